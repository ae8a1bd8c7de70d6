//! Sampling the keys, for each group's memory and for how long keys lie idle.
//!
//! It has a connection of its own, so that the sweep need not wait for it.

use std::mem;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::prefixes::Prefixes;
use super::throttle::Throttle;
use crate::api::Bytes;
use crate::cache::endpoint::Endpoint;
use crate::cache::redis::scan::Cursors;
use crate::cache::redis::session::{IDLE_TIME, SIZE, Session, figure};
use crate::cache::redis::snapshot::Report;
use crate::cache::redis::walk::{Batch, Chosen};
use crate::cache::sampler::{Failure, NoCurve};

/// With this many keys of like sizes, a share is right within two points.
const KEYS: f64 = 2048.0;
/// Idle times are read for so many of those. Each counts as a lookup.
const IDLE_TIMES: f64 = 128.0;
const BATCH: usize = 128;
/// Where each slot of a cluster has a table, choosing other keys takes a command for each slot, and is done only this often.
const SAME_KEYS_FOR: Duration = Duration::from_mins(2);

pub struct Census {
    session: Session,
    prefixes: Prefixes,
    choice: Option<Choice>,
    throttle: Throttle,
    /// Some managed servers block `OBJECT`, and the keeper can do without.
    lacks_idle_times: bool,
}

struct Choice {
    keys: Chosen,
    fraction: f64,
    made: Instant,
}

pub struct Sample {
    /// Of all the keys.
    pub fraction: f64,
    /// By group: its keys, and their memory.
    pub found: Vec<(usize, Bytes)>,
    /// What all keys take, as the server counts it.
    pub total: Bytes,
    /// A key that has been idle for less than this is not evicted.
    pub safe_idle_time: Option<Duration>,
}

impl Census {
    pub fn new(endpoint: Endpoint, prefixes: Prefixes) -> Self {
        Self {
            session: Session::new(endpoint),
            prefixes,
            choice: None,
            throttle: Throttle::default(),
            lacks_idle_times: false,
        }
    }

    /// It takes at most the part `duty` of the server's time.
    pub async fn take(&mut self, duty: f64) -> Result<Sample, Failure> {
        let Self { session, prefixes, .. } = self;
        let Report { snapshot, keyspace, .. } = &session.report().await?;
        if keyspace.is_sparse || snapshot.order == Err(NoCurve::Replica) {
            session.hang_up();
            return Err(Failure::Passing(NoCurve::Disturbed));
        }
        let wanted = (KEYS / keyspace.keys()).min(1.0);
        let is_fit = |it: &Choice| {
            keyspace.cursors == Cursors::BySlot
                && it.made.elapsed() < SAME_KEYS_FOR
                && (0.5..2.0).contains(&(it.fraction / wanted))
        };
        let choice = match self.choice.take().filter(is_fit) {
            Some(choice) => choice,
            None => {
                let (keys, fraction) = Chosen::new(session, keyspace, wanted).await?;
                Choice { keys, fraction, made: Instant::now() }
            }
        };
        let (walk, mut fraction) = (choice.keys.walk(keyspace), choice.fraction);
        let is_by_slot = matches!(choice.keys, Chosen::ByDatabase(_));
        let mut walk = if is_by_slot { walk.loosely(KEYS as usize) } else { walk.in_batches_of(BATCH) };
        self.choice = Some(choice);
        let one_in = (keyspace.keys() * fraction / IDLE_TIMES).max(1.0) as usize;

        let (mut found, mut idle_times, mut listed) = (vec![(0, Bytes::ZERO); prefixes.groups()], Vec::new(), 0);
        while let Some(Batch { database, names }) = walk.next(session).await? {
            for (name, size) in names.iter().zip(session.ask(database, SIZE, &names).await?) {
                let (keys, bytes) = &mut found[prefixes.group_of(name)];
                *keys += 1;
                *bytes += Bytes(figure(&size).unwrap_or_default().into());
            }
            listed += names.len();
            if !keyspace.is_by_frequency && !self.lacks_idle_times {
                let some: Vec<_> = names.iter().step_by(one_in).collect();
                match session.look_up(database, IDLE_TIME, &some).await {
                    Err(Failure::Lasting(NoCurve::Refused(_) | NoCurve::Denied { .. })) => self.lacks_idle_times = true,
                    replies => idle_times.extend(replies?.iter().filter_map(figure)),
                }
            }
            sleep(self.throttle.pause_after(mem::take(&mut session.server_time), duty)).await;
        }
        if is_by_slot {
            fraction = (listed.max(1) as f64 / keyspace.keys()).min(1.0);
        }

        // Keys that cannot be evicted may be the ones that have been idle longest. Idle times are rounded down.
        idle_times.sort_unstable();
        let contents = snapshot.contents;
        let quantile = keyspace.samples.safe_quantile() * contents.keys as f64 / keyspace.keys().max(1.0);
        let safe = idle_times.get((idle_times.len() as f64 * quantile) as usize);
        let safe_idle_time = safe.map(|seconds| Duration::from_secs_f64(f64::from(*seconds) + 0.5));
        Ok(Sample { fraction, found, total: contents.used - contents.overhead, safe_idle_time })
    }
}
