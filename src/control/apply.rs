//! Carrying out a decision: shrink first, confirm it, then grow by no more than the budget has room for.

use std::time::Duration;

use tokio::time::Instant;

use super::in_turns;
use super::record::Record;
use crate::allocate::{Part, divide};
use crate::api::{Bytes, Reason};
use crate::cache::{Cache, Endpoint, Observation, WriteError};

/// A limit for a primary and its replicas, or for one cache alone.
#[derive(Clone, Debug)]
pub struct Move {
    /// Places among this step's targets. The primary comes first.
    pub caches: Vec<usize>,
    pub to: Bytes,
    pub granule: Bytes,
}

/// A connection to a cache, and what is known about that cache.
pub struct Managed<C> {
    pub cache: C,
    pub endpoint: Endpoint,
    pub record: Record,
    /// On the connection that it was last read by.
    pub is_connected: bool,
}

/// What one pool may take of a step.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// How many of its caches may be written to at once.
    pub width: usize,
    /// No shrink begins after this.
    pub deadline: Instant,
    /// What a shrink that begins just before the deadline is given all the same.
    pub overtime: Duration,
}

/// Makes one pool's `moves`, whose caches are in `groups` and may have `room` between them.
/// Returns whether a shrink ran out of time.
pub async fn apply<C: Cache>(
    moves: &[Move],
    groups: &mut [Vec<&mut Managed<C>>],
    room: Bytes,
    allowance: Allowance,
) -> bool {
    let shrinks = in_turns(allowance.width, groups.iter_mut().zip(moves), |(group, planned)| {
        shrink(group, planned.to, allowance)
    });
    let is_behind = shrinks.await.contains(&true);

    let sizes: Vec<Vec<Bytes>> =
        groups.iter().map(|group| group.iter().map(|member| member.size()).collect()).collect();
    let limits = grants(room - sizes.iter().flatten().copied().sum(), moves, &sizes);
    in_turns(allowance.width, groups.iter_mut().zip(limits), |(group, limit)| grow(group, limit)).await;
    is_behind
}

/// The limit that each move can have when its caches have these `sizes` and only `spare` is left to grow into.
pub fn grants(spare: Bytes, moves: &[Move], sizes: &[Vec<Bytes>]) -> Vec<Bytes> {
    let needs =
        moves.iter().zip(sizes).flat_map(|(planned, sizes)| sizes.iter().map(|size| Part::of(planned.to - *size)));
    let mut granted = divide(spare, needs).into_iter();
    let limit = |(planned, sizes): (&Move, &Vec<Bytes>)| {
        let reached = sizes.iter().zip(&mut granted).map(|(size, grant)| *size + grant);
        reached.fold(planned.to, Bytes::min).round_down(planned.granule)
    };
    moves.iter().zip(sizes).map(limit).collect()
}

/// Replicas hold whatever their primary does, so they go only as far as it got.
async fn shrink<C: Cache>(group: &mut [&mut Managed<C>], to: Bytes, allowance: Allowance) -> bool {
    let Some((primary, replicas)) = group.split_first_mut() else { return false };
    let (before, now) = (primary.size(), Instant::now());
    if now > allowance.deadline {
        return to < before;
    }
    let deadline = allowance.deadline.max(now + allowance.overtime);
    primary.shrink(to, deadline).await;
    let reached = primary.size();
    for replica in replicas {
        replica.shrink(to.max(reached), deadline).await;
    }
    to < reached && reached < before
}

/// The primary goes last, so that it never has more than a replica is counted for.
async fn grow<C: Cache>(group: &mut [&mut Managed<C>], limit: Bytes) {
    for member in group.iter_mut().rev() {
        let is_due = limit >= member.size() && member.seen().limit.is_none_or(|now| now < limit);
        if member.record.problem().is_some() || is_due && !member.set_limit(Some(limit)).await {
            return;
        }
    }
}

impl<C: Cache> Managed<C> {
    /// With `is_managed`, nobody else is expected to change its limit.
    pub async fn observe(&mut self, is_managed: bool) {
        self.record.observed(self.cache.observe().await, is_managed);
        self.is_connected = self.cache.rest();
    }

    /// Writes the limit that it already has. Some servers reveal only then that they cannot be resized, and nothing
    /// should be evicted for the sake of one that cannot grow.
    pub async fn prove(&mut self) -> bool {
        self.set_limit(self.seen().limit).await;
        self.record.is_proven
    }

    pub fn size(&self) -> Bytes {
        self.record.size().unwrap_or_default()
    }

    fn seen(&self) -> Observation {
        self.record.seen.clone().unwrap_or_default()
    }

    async fn shrink(&mut self, to: Bytes, deadline: Instant) {
        if to < self.size() {
            self.record.writing(to);
            let result = self.cache.shrink(to, deadline).await;
            self.settle(result);
        }
    }

    async fn set_limit(&mut self, limit: Option<Bytes>) -> bool {
        let before = self.seen();
        let excess = self.size() - limit.unwrap_or(Bytes::MAX);
        if let Err(error) = self.reconnect(&before).await {
            return self.settle(Err(error));
        }
        self.record.writing(limit.unwrap_or(self.size()));
        let result = self.cache.set_limit(limit).await;
        self.settle(result.map(|()| Observation { limit, excess, ..before }))
    }

    /// A new connection may lead to another server than the one that the decision was made for.
    async fn reconnect(&mut self, before: &Observation) -> Result<(), WriteError> {
        if !self.is_connected && self.cache.observe().await?.incarnation != before.incarnation {
            return Err(Reason::CacheUnreachable.because("it restarted during the step; retrying").into());
        }
        Ok(())
    }

    fn settle(&mut self, result: Result<Observation, WriteError>) -> bool {
        self.is_connected = self.cache.rest();
        let succeeded = result.is_ok();
        match result {
            Ok(now) => self.record.confirmed(now),
            Err(WriteError::Failed(problem)) => self.record.failed(problem),
            Err(WriteError::Fenced) => {}
        }
        succeeded
    }
}
