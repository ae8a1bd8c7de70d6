//! Carrying out a plan: shrink first, confirm it, then grow by no more than the budget has room for.

use tokio::time::Instant;

use super::budget::BudgetPlan;
use super::cache_state::Managed;
use super::turn::{Deadline, Turn};
use crate::allocate::{Growth, grants};
use crate::api::Bytes;
use crate::cache::{Cache, Observation, WriteError};
use crate::control::turns::in_turns;

/// A new limit for a primary and its replicas, or for one cache alone.
struct Resize<'a, C> {
    /// The primary comes first.
    members: Vec<&'a mut Managed<C>>,
    limit: Bytes,
    granule: Bytes,
}

/// Writes the limit that it already has to each cache that is about to be resized for the first time, and returns
/// whether all took it. Some servers reveal only then that they cannot be resized, and nothing should be evicted for
/// the sake of one that cannot grow.
pub async fn try_first_writes<C: Cache>(plan: &BudgetPlan, caches: &mut [Managed<C>], turn: Turn) -> bool {
    let mut due = Vec::new();
    for Resize { members, limit, .. } in resizes(plan, caches) {
        let is_due = |cache: &&mut Managed<C>| {
            cache.state.last_seen.as_ref().is_some_and(|seen| !seen.has_taken_a_write && seen.size() != limit)
        };
        due.extend(members.into_iter().filter(is_due));
    }
    let writes = in_turns(turn.width, due.into_iter(), |cache| set_limit(cache, present_limit(cache), turn));
    !writes.await.contains(&false)
}

/// Returns whether a shrink ran out of time.
pub async fn apply<C: Cache>(plan: &BudgetPlan, caches: &mut [Managed<C>], turn: Turn, deadline: &Deadline) -> bool {
    let shrinks = in_turns(turn.width, resizes(plan, caches).into_iter(), |resize| resize.shrink(turn, deadline));
    let is_behind = shrinks.await.contains(&true);

    let spare = plan.memory - plan.unread() - caches.iter().map(|cache| cache.state.size()).sum();
    let resizes = resizes(plan, caches);
    let granted = grants(spare, &resizes.iter().map(Resize::growth).collect::<Vec<_>>());
    in_turns(turn.width, resizes.into_iter().zip(granted), |(resize, limit)| resize.grow(limit, turn)).await;
    is_behind
}

fn resizes<'a, C>(plan: &BudgetPlan, caches: &'a mut [Managed<C>]) -> Vec<Resize<'a, C>> {
    let mut caches: Vec<_> = caches.iter_mut().map(Some).collect();
    let resizes = plan.groups().filter_map(|group| {
        let members = group.members.iter().filter_map(|member| caches[member.place].take()).collect();
        Some(Resize { members, limit: group.limit?, granule: group.granule })
    });
    resizes.collect()
}

impl<C: Cache> Resize<'_, C> {
    /// Replicas hold whatever their primary does, so they go only as far as it got. Returns whether time ran out.
    async fn shrink(mut self, turn: Turn, deadline: &Deadline) -> bool {
        let Some((primary, replicas)) = self.members.split_first_mut() else { return false };
        let before = primary.state.size();
        let Some(deadline) = deadline.for_next_shrink() else { return self.limit < before };
        shrink(primary, self.limit, deadline, turn).await;
        let reached = primary.state.size();
        for replica in replicas {
            shrink(replica, self.limit.max(reached), deadline, turn).await;
        }
        self.limit < reached && reached < before
    }

    fn growth(&self) -> Growth {
        let sizes = self.members.iter().map(|member| member.state.size()).collect();
        Growth { sizes, limit: self.limit, granule: self.granule }
    }

    /// The primary goes last, so that it never has more than a replica is counted for.
    async fn grow(self, limit: Bytes, turn: Turn) {
        for member in self.members.into_iter().rev() {
            let is_due = limit >= member.state.size() && present_limit(member).is_none_or(|now| now < limit);
            if member.state.problem().is_some() || is_due && !set_limit(member, Some(limit), turn).await {
                return;
            }
        }
    }
}

fn present_limit<C>(cache: &Managed<C>) -> Option<Bytes> {
    cache.state.observation()?.limit
}

async fn shrink<C: Cache>(cache: &mut Managed<C>, limit: Bytes, deadline: Instant, turn: Turn) {
    if limit < cache.state.size() {
        cache.state.writing(limit);
        let result = cache.connection.shrink(limit, deadline).await;
        note(cache, result, turn);
    }
}

/// Returns whether the cache took it.
async fn set_limit<C: Cache>(cache: &mut Managed<C>, limit: Option<Bytes>, turn: Turn) -> bool {
    let size = cache.state.size();
    cache.state.writing(limit.unwrap_or(size));
    let result = cache.connection.set_limit(limit).await;
    let (before, excess) = (cache.state.observation().cloned().unwrap_or_default(), size - limit.unwrap_or(Bytes::MAX));
    note(cache, result.map(|()| Observation { limit, excess, ..before }), turn)
}

fn note<C: Cache>(cache: &mut Managed<C>, result: Result<Observation, WriteError>, turn: Turn) -> bool {
    turn.after_call(cache);
    let has_succeeded = result.is_ok();
    match result {
        Ok(now) => cache.state.confirmed(now),
        Err(WriteError::Failed(problem)) => cache.state.failed(problem),
        Err(WriteError::Fenced) => {}
    }
    has_succeeded
}
