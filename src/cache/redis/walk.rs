//! Listing the names of a chosen part of a Redis's keys, a batch at a time.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use tokio::time::sleep;

use super::scan::{self, Cursors, Stretch};
use super::session::{KEYS_IN_SLOT, SCAN, Session, figure};
use super::snapshot::Keyspace;
use crate::cache::sampler::{Failure, NoCurve};

/// Redis serves nobody else during a batch. This many keys take it about a tenth of a millisecond.
pub const BATCH: usize = 32;
const SLOTS_IN_A_BATCH: usize = 256;
/// Between two batches.
pub const PAUSE: Duration = Duration::from_millis(1);

pub enum Chosen {
    InEveryDatabase(Stretch),
    ByDatabase(Vec<(u32, Stretch)>),
}

/// What is left of one pass over the chosen keys.
pub struct Walk {
    stretches: VecDeque<(u32, Stretch)>,
    cursors: Cursors,
    /// How many keys to ask for as a rule, and in the next batch.
    batch: usize,
    count: usize,
    /// It lists one batch from the start of each stretch, wherever that ends.
    is_loose: bool,
}

pub struct Batch {
    pub database: u32,
    pub names: Vec<Vec<u8>>,
}

impl Chosen {
    /// About this `fraction` of the keys, at random. Returns the fraction that it has chosen too.
    pub async fn new(session: &mut Session, keyspace: &Keyspace, fraction: f64) -> Result<(Self, f64), Failure> {
        let chance = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
        if fraction >= 1.0 || keyspace.cursors == Cursors::Plain {
            let stretch = scan::of_a_table(fraction, chance);
            let fraction = (stretch.end - stretch.start) as f64 / scan::EVERYTHING.end as f64;
            return Ok((Self::InEveryDatabase(stretch), fraction));
        }
        let mut stretches = Vec::new();
        for &(database, _) in &keyspace.databases {
            let keys = keys_in_slots(session, database).await?;
            stretches.extend(scan::of_slots(&keys, fraction, chance).into_iter().map(|stretch| (database, stretch)));
        }
        Ok((Self::ByDatabase(stretches), fraction))
    }

    pub fn walk(&self, keyspace: &Keyspace) -> Walk {
        let stretches = match self {
            Self::InEveryDatabase(stretch) => keyspace.databases.iter().map(|it| (it.0, stretch.clone())).collect(),
            Self::ByDatabase(stretches) => stretches.clone().into(),
        };
        Walk { stretches, cursors: keyspace.cursors, batch: BATCH, count: BATCH, is_loose: false }
    }
}

impl Walk {
    pub fn in_batches_of(self, batch: usize) -> Self {
        Self { batch, count: batch, ..self }
    }

    /// For about so many `keys` in all. Finding the very end of each of many stretches would take ten times the calls.
    pub fn loosely(self, keys: usize) -> Self {
        let batch = keys.div_ceil(self.stretches.len().max(1));
        Self { is_loose: true, ..self.in_batches_of(batch) }
    }

    pub fn stretches(&self) -> usize {
        self.stretches.len()
    }

    /// `None` at the end.
    pub async fn next(&mut self, session: &mut Session) -> Result<Option<Batch>, Failure> {
        while let Some((database, stretch)) = self.stretches.front().cloned() {
            let (next, names) = self.scan(session, database, stretch.start).await?;
            if self.is_loose {
                self.stretches.pop_front();
                return Ok(Some(Batch { database, names }));
            }
            if next > stretch.end && self.count > 1 {
                // Some of these keys are beyond the end, and there is no telling which. Approach it more slowly.
                self.count = self.count.div_ceil(4);
                continue;
            }
            self.stretches[0].1.start = next;
            if next >= stretch.end {
                self.stretches.pop_front();
                self.count = self.batch;
            }
            if next <= stretch.end {
                return Ok(Some(Batch { database, names }));
            }
        }
        Ok(None)
    }

    /// Returns the next position, and the names of the keys up to it.
    async fn scan(
        &self,
        session: &mut Session,
        database: u32,
        position: u128,
    ) -> Result<(u128, Vec<Vec<u8>>), Failure> {
        let cursors = self.cursors;
        let reply = session.ask(database, SCAN, [(cursors.cursor_at(position), "COUNT", self.count)]).await?.pop();
        let parsed = reply.and_then(|reply| redis::from_redis_value::<(u64, Vec<Vec<u8>>)>(reply).ok());
        match parsed {
            Some((cursor, names)) if cursors.position_of(cursor) > position => Ok((cursors.position_of(cursor), names)),
            _ => Err(Failure::Lasting(NoCurve::OtherOrder)),
        }
    }
}

async fn keys_in_slots(session: &mut Session, database: u32) -> Result<Vec<u64>, Failure> {
    let mut keys = Vec::with_capacity(scan::SLOTS);
    for first in (0..scan::SLOTS).step_by(SLOTS_IN_A_BATCH) {
        let replies = session.ask(database, KEYS_IN_SLOT, first..first + SLOTS_IN_A_BATCH).await?;
        keys.extend(replies.iter().map(|reply| u64::from(figure(reply).unwrap_or_default())));
        sleep(PAUSE).await;
    }
    Ok(keys)
}
