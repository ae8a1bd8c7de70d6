//! Listing all the keys again and again, a batch at a time, and touching those that are protected.

use std::hash::{BuildHasher, RandomState};
use std::iter::repeat_n;
use std::time::Duration;

use tokio::time::Instant;

use super::prefixes::Prefixes;
use crate::cache::fence::Fence;
use crate::cache::redis::scan::EVERYTHING;
use crate::cache::redis::session::{Session, TOUCH, TTL, figure};
use crate::cache::redis::snapshot::Keyspace;
use crate::cache::redis::walk::{Batch, Chosen, Walk};
use crate::cache::sampler::Failure;
use crate::model::quota::Protections;

/// Listing this many keys, or touching them, takes a server about a quarter of a millisecond.
pub const BATCH: usize = 256;

pub struct Sweep {
    pub fence: Fence,
    hasher: RandomState,
    walk: Option<Walk>,
    /// When the present sweep began, and when the last whole one did.
    began: Option<Instant>,
    last_began: Option<Instant>,
}

impl Sweep {
    pub fn new(fence: Fence) -> Self {
        Self { fence, hasher: RandomState::new(), walk: None, began: None, last_began: None }
    }

    /// Whether some key may have gone untouched for much longer than a `sweep` should take, as at the start or after a stall.
    pub fn is_overdue(&self, sweep: Duration) -> bool {
        self.last_began.is_none_or(|began| began.elapsed() > sweep.mul_f64(2.5))
    }

    /// After the last batch it begins again. `None` if there are no keys.
    pub async fn list(&mut self, session: &mut Session, keyspace: &Keyspace) -> Result<Option<Batch>, Failure> {
        if let Some(walk) = &mut self.walk
            && let Some(batch) = walk.next(session).await?
        {
            return Ok(Some(batch));
        }
        self.last_began = self.began.replace(Instant::now());
        self.walk.insert(Chosen::InEveryDatabase(EVERYTHING).walk(keyspace).in_batches_of(BATCH)).next(session).await
    }

    /// Each protected key is touched so many `times`. A command has one key, since a cluster allows no more, and since the
    /// server's count of calls then tells anyone how many of its hits are ours.
    pub async fn touch(
        &self,
        session: &mut Session,
        Batch { database, names }: &Batch,
        prefixes: &Prefixes,
        protections: &Protections,
        times: usize,
    ) -> Result<(), Failure> {
        let (mut protected, mut if_expiring) = (Vec::new(), Vec::new());
        for name in names {
            let group = protections.groups[prefixes.group_of(name)];
            if group.covers(self.hasher.hash_one(name)) {
                protected.push(name);
            } else if group.is_below_min {
                if_expiring.push(name);
            }
        }
        let ttls = session.look_up(*database, TTL, &if_expiring).await?;
        protected.extend(if_expiring.into_iter().zip(ttls).filter(|(_, ttl)| figure(ttl).is_some()).map(|it| it.0));

        let touches: Vec<_> = protected.into_iter().flat_map(|name| repeat_n(name, times)).collect();
        for touches in touches.chunks(BATCH).take_while(|_| self.fence.is_open()) {
            session.look_up(*database, TOUCH, touches).await?;
        }
        Ok(())
    }
}
