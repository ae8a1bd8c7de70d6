//! What happens to a backend's share when one of its pods is replaced. The share always stays with the backend.
//!
//! - If the old pod goes first, it leaves a *reservation*, which keeps its part of the share for [`GRACE`]. The next cache
//!   that joins the backend takes that part, and joins the same shard. A replica's reservation counts as that replica did.
//! - If nobody joins in that time, the backend's other caches grow into it. A backend with none gives its share up.
//! - If the new pod comes first, as in a rolling update, it is a *surge pod*, for which the share is divided further. If
//!   an older pod goes within [`GRACE`], the surge pod is its successor. Otherwise it was a scale-up.
//! - With one budget, a new leader rebuilds the reservations from `reserved` and `reservedCaches` in the status.

use std::collections::{HashMap, HashSet};

use tokio::time::Instant;

use super::cache_state::{Arrival, GRACE, TrackedCache};
use crate::api::{Bytes, Policy};
use crate::control::handover::Sizes;
use crate::control::snapshot::Size;

/// Of one backend. A status may have been edited to say anything.
const MOST_INHERITED: usize = 1024;

#[derive(Clone, Debug)]
pub struct Reservation {
    pub backend: usize,
    /// The name of the shard that it shared with other caches, if it did.
    pub shard_name: Option<String>,
    pub share: Bytes,
    pub original_limit: Bytes,
    since: Instant,
}

/// By budget, oldest first.
#[derive(Default)]
pub struct Reservations(HashMap<String, Vec<Reservation>>);

/// A cache that has gone, and was only ever there beside the one that took over from it or that it was to replace.
pub struct Surplus {
    pub backend: usize,
    /// `None` for a replica.
    pub first_limit: Option<Bytes>,
}

impl Reservations {
    pub fn of(&self, budget: &str) -> &[Reservation] {
        self.0.get(budget).map_or(&[], Vec::as_slice)
    }

    /// Takes in who has come and gone since the step under the policy `before`.
    pub fn update(
        &mut self,
        (before, policy): (&Policy, &Policy),
        departed: &[TrackedCache],
        caches: &mut [TrackedCache],
    ) -> Vec<Surplus> {
        // Caches that an edit no longer selects will not be replaced.
        let now_at = |backend: usize| {
            let was = &before.backends[backend];
            policy.backends.iter().position(|is| is.name == was.name && is.location == was.location)
        };
        self.0.retain(|_, reservations| {
            reservations.retain_mut(|reservation| {
                now_at(reservation.backend).map(|index| reservation.backend = index).is_some()
                    && reservation.since.elapsed() < GRACE
            });
            !reservations.is_empty()
        });

        let mut surge_pods: Vec<usize> = (0..caches.len()).filter(|&index| caches[index].state.is_surge()).collect();
        let mut surplus = Vec::new();
        for cache in departed {
            let Some(backend) = now_at(cache.discovered.backend) else { continue };
            surplus.extend(self.leave(cache, backend, caches, &mut surge_pods));
        }
        self.join(caches);
        surplus
    }

    fn leave(
        &mut self,
        TrackedCache { discovered, state, .. }: &TrackedCache,
        backend: usize,
        caches: &mut [TrackedCache],
        surge_pods: &mut Vec<usize>,
    ) -> Option<Surplus> {
        // A primary that is left alone will be given a replica again, whichever of the two came first.
        let is_beside = |other: &&TrackedCache| other.state.shard_name == state.shard_name;
        let was_a_pair =
            !surge_pods.is_empty() && state.shard_name.is_some() && caches.iter().filter(is_beside).count() == 1;
        let is_successor = |surge_pod: &usize| {
            let TrackedCache { discovered: other, state: theirs, .. } = &caches[*surge_pod];
            !(was_a_pair && theirs.shard_name == state.shard_name)
                && (other.backend, &other.budget_id) == (backend, &discovered.budget_id)
                && theirs.arrival.map(|arrival| arrival.at) > state.arrival.map(|arrival| arrival.at)
        };
        let was_counted_twice = if let Some(position) = surge_pods.iter().position(is_successor) {
            let successor = &mut caches[surge_pods.swap_remove(position)].state;
            successor.arrival = successor.arrival.map(|arrival| Arrival { is_surge: false, ..arrival });
            successor.shard_name = successor.shard_name.take().or(state.shard_name.clone());
            successor.is_in_initial
        } else if state.is_surge() && state.shard_name.is_none() {
            true
        } else {
            let share = state.share.map_or(Bytes::ZERO, Size::bytes);
            let reservation = Reservation {
                backend,
                shard_name: state.shard_name.clone(),
                share,
                original_limit: state.original_limit(),
                since: Instant::now(),
            };
            self.0.entry(discovered.budget_id.clone()).or_default().push(reservation);
            false
        };
        let is_surplus = was_counted_twice && state.is_in_initial && state.first_limit.is_some();
        is_surplus.then(|| Surplus { backend, first_limit: state.first_limit_as_primary() })
    }

    fn join(&mut self, caches: &mut [TrackedCache]) {
        let (known, new): (Vec<_>, Vec<_>) = caches.iter_mut().partition(|cache| cache.state.arrival.is_some());
        if new.is_empty() {
            return;
        }
        let settled: HashSet<_> = known.iter().map(|old| (old.discovered.backend, &old.discovered.budget_id)).collect();
        let at = Instant::now();
        for TrackedCache { discovered, state, .. } in new {
            let reservation = self.0.get_mut(&discovered.budget_id).and_then(|reservations| {
                let position = reservations.iter().position(|reservation| reservation.backend == discovered.backend)?;
                Some(reservations.remove(position))
            });
            let is_surge = reservation.is_none() && settled.contains(&(discovered.backend, &discovered.budget_id));
            state.arrival = Some(Arrival { at, is_surge });
            if let Some(Reservation { shard_name, share, .. }) = reservation {
                state.shard_name = shard_name;
                state.share = Some(Size::Read(share));
            }
        }
    }

    /// For a new leader: the reservations of a backend that had these `sizes` under the last one, and now has `caches`.
    pub fn inherit(
        &mut self,
        budget: &str,
        backend: usize,
        sizes: Sizes,
        original_limit: Option<Bytes>,
        caches: &[&TrackedCache],
    ) {
        let each = sizes.per_cache();
        let present: Bytes = caches.iter().map(|cache| cache.state.first_limit.unwrap_or(each)).sum();
        let lost = sizes.caches.saturating_sub(caches.len());
        let share = (sizes.reserved + each * lost) / (sizes.reservations + lost);
        // Since the status was stored, successors may have come, or the others may have grown into the memory.
        let awaited = (sizes.caches + sizes.reservations).saturating_sub(caches.len());
        let unclaimed = sizes.limits + sizes.reserved - present;
        let count = awaited.min(unclaimed.fraction_of(share).round() as usize);
        // Whose replica it was is not stored. It can only have been that of a cache which is alone.
        let shard_name = (caches.len() == 1).then(|| caches[0].state.observation()?.replication.id.clone()).flatten();
        let reservation = |_| Reservation {
            backend,
            shard_name: shard_name.clone(),
            share: share.min(unclaimed / count),
            original_limit: original_limit.unwrap_or(each),
            since: Instant::now(),
        };
        self.0.entry(budget.to_owned()).or_default().extend((0..count.min(MOST_INHERITED)).map(reservation));
    }

    /// Keeps up with what `each` of a backend's reservations now has, as after a cut of the budget.
    pub fn set_shares(&mut self, budget: &str, each: impl Fn(usize) -> Bytes) {
        for reservation in self.0.get_mut(budget).into_iter().flatten() {
            reservation.share = each(reservation.backend);
        }
    }
}
