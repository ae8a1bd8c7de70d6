//! Carrying out a plan: shrink first, confirm it, then grow by no more than the budget has room for.

use tokio::time::Instant;

use super::deadline::Deadline;
use crate::allocate::{Growth, grants};
use crate::api::Bytes;
use crate::cache::{Cache, Observation, WriteError};
use crate::control::concurrency::in_turns;
use crate::control::inventory::{Batch, BudgetCaches, Connected};
use crate::control::plan::Plan;
use crate::control::snapshot::Snapshot;

/// A new limit for a primary and its replicas, or for one cache alone.
struct Resize<'a, C> {
    /// The primary comes first.
    members: Vec<Connected<'a, C>>,
    reservations: usize,
    limit: Bytes,
    page_size: Bytes,
}

/// Returns whether a shrink ran out of time.
pub async fn limits<C: Cache>(
    snapshot: &Snapshot,
    plan: &mut Plan,
    caches: &mut BudgetCaches<'_, C>,
    deadline: &Deadline,
) -> bool {
    let batch = caches.batch;
    if !try_first_writes(resizes(snapshot, plan, caches), batch).await {
        plan.call_off();
        return false;
    }
    let shrinks =
        in_turns(batch.width, resizes(snapshot, plan, caches).into_iter(), |resize| resize.shrink(batch, deadline));
    let is_behind = shrinks.await.contains(&true);

    let resizes = resizes(snapshot, plan, caches);
    let growths: Vec<Growth> = resizes.iter().map(Resize::growth).collect();
    let room = plan.room(snapshot);
    let is_over = growths.iter().flat_map(|growth| &growth.sizes).copied().sum::<Bytes>() > room;
    let granted = resizes.into_iter().zip(grants(room, &growths));
    in_turns(batch.width, granted, |(resize, limit)| resize.grow(limit, is_over, batch)).await;
    is_behind
}

/// Takes the limit from each cache that was found with none. From then on it is held for having none.
pub async fn remove_added_limits<C: Cache>(caches: &mut BudgetCaches<'_, C>) {
    let batch = caches.batch;
    let mut due = caches.connected();
    due.retain(|cache| {
        let is_ours = cache.state.original.is_some_and(|it| it.limit.is_none()) && present_limit(cache).is_some();
        is_ours && cache.state.hold().is_none() && !cache.discovered.is_terminating
    });
    in_turns(batch.width, due.into_iter(), |cache| remove_limit(cache, batch)).await;
}

async fn remove_limit<C: Cache>(mut cache: Connected<'_, C>, batch: Batch) {
    set_limit(&mut cache, None, batch).await;
    batch.observe(vec![cache], true).await;
}

/// Writes the limit that it already has to each cache that is about to be resized for the first time, and returns
/// whether all took it. Some servers reveal only then that they cannot be resized, and nothing should be evicted for
/// the sake of one that cannot grow.
async fn try_first_writes<C: Cache>(resizes: Vec<Resize<'_, C>>, batch: Batch) -> bool {
    let mut due = Vec::new();
    for Resize { members, limit, .. } in resizes {
        let is_due = |cache: &Connected<C>| {
            cache.state.last_seen.as_ref().is_some_and(|seen| !seen.has_taken_a_write && seen.size() != limit)
        };
        due.extend(members.into_iter().filter(is_due));
    }
    let writes = in_turns(batch.width, due.into_iter(), |cache| try_first_write(cache, batch));
    !writes.await.contains(&false)
}

async fn try_first_write<C: Cache>(mut cache: Connected<'_, C>, batch: Batch) -> bool {
    let limit = present_limit(&cache);
    let has_succeeded = set_limit(&mut cache, limit, batch).await;
    if !has_succeeded {
        // The next plan is made without it.
        cache.state.leave_alone();
    }
    has_succeeded
}

fn resizes<'a, C: Cache>(snapshot: &Snapshot, plan: &Plan, caches: &'a mut BudgetCaches<C>) -> Vec<Resize<'a, C>> {
    let mut caches: Vec<_> = caches.connected().into_iter().map(Some).collect();
    let mut resizes = Vec::new();
    for (backend, plan) in snapshot.backends.iter().zip(&plan.backends) {
        for (shard, next) in
            backend.movable.iter().zip(plan.allocation.iter().flat_map(|allocation| &allocation.limits))
        {
            let members = shard.members.iter().filter_map(|member| caches[member.index].take()).collect();
            resizes.push(Resize {
                members,
                reservations: shard.reservations,
                limit: next.limit,
                page_size: shard.page_size,
            });
        }
    }
    resizes
}

impl<C: Cache> Resize<'_, C> {
    /// Replicas hold whatever their primary does, so they go only as far as it got. Returns whether time ran out.
    async fn shrink(mut self, batch: Batch, deadline: &Deadline) -> bool {
        let Some((primary, replicas)) = self.members.split_first_mut() else { return false };
        let before = primary.state.size();
        let Some(deadline) = deadline.for_next_shrink() else { return self.limit < before };
        shrink(primary, self.limit, deadline, batch).await;
        let reached = primary.state.size();
        for replica in replicas {
            shrink(replica, self.limit.max(reached), deadline, batch).await;
        }
        self.limit < reached && reached < before
    }

    fn growth(&self) -> Growth {
        // A replica holds all that its primary does, whatever its own limit, and so will one that has yet to come.
        let primary = self.members.first().map_or(Bytes::ZERO, |primary| primary.state.size());
        let sizes = self.members.iter().map(|member| member.state.size().max(primary));
        let sizes = sizes.chain(vec![primary; self.reservations]).collect();
        Growth { sizes, limit: self.limit, page_size: self.page_size }
    }

    /// The primary goes last, so that it never has more than a replica is counted for. While the budget `is_over`, a
    /// replica does not even catch up with its primary.
    async fn grow(mut self, limit: Bytes, is_over: bool, batch: Batch) {
        for member in self.members.iter_mut().rev() {
            let limit = if is_over { limit.min(member.state.size()) } else { limit };
            let is_due = limit >= member.state.size() && present_limit(member).is_none_or(|now| now < limit);
            if member.state.hold().is_some() || is_due && !set_limit(member, Some(limit), batch).await {
                return;
            }
        }
    }
}

fn present_limit<C>(cache: &Connected<'_, C>) -> Option<Bytes> {
    cache.state.observation()?.limit
}

async fn shrink<C: Cache>(cache: &mut Connected<'_, C>, limit: Bytes, deadline: Instant, batch: Batch) {
    if limit < cache.state.size() {
        cache.state.writing(limit);
        let result = cache.connection.shrink(limit, deadline).await;
        note(cache, result, batch);
    }
}

/// Returns whether the cache took it.
async fn set_limit<C: Cache>(cache: &mut Connected<'_, C>, limit: Option<Bytes>, batch: Batch) -> bool {
    let size = cache.state.size();
    cache.state.writing(limit.unwrap_or(size));
    let result = cache.connection.set_limit(limit).await;
    let (before, excess) = (cache.state.observation().cloned().unwrap_or_default(), size - limit.unwrap_or(Bytes::MAX));
    note(cache, result.map(|()| Observation { limit, excess, ..before }), batch)
}

fn note<C: Cache>(cache: &mut Connected<'_, C>, result: Result<Observation, WriteError>, batch: Batch) -> bool {
    batch.after_call(cache);
    let has_succeeded = result.is_ok();
    match result {
        Ok(now) => cache.state.confirmed(now),
        Err(WriteError::Failed(problem)) => cache.state.failed(problem),
        Err(WriteError::Fenced) => {}
    }
    has_succeeded
}
