//! Under `Touch`: each backend's share from step to step, beside the share that it was found with.
//!
//! A shared Redis divides its memory by itself, and that changes through the day. So the shares found follow what is
//! measured, until one backend gains at the others' expense. From then on they stay, until that gain has gone.

use std::collections::HashMap;
use std::mem;

use super::servers::SharedServers;
use super::snapshots::{BackendShare, Division};
use crate::api::{Backend, Bytes, Location, Policy, Status, Strategy};
use crate::cache::redis::keeper::GroupReading;
use crate::control::handover::Handover;
use crate::model::quota::Quota;

/// A share that is less than this above the one found is not worth a touch.
const LEAST_GAIN: f64 = 0.01;
/// Up to this much of the memory can be kept for one backend before the others are said to pay for it.
const NEGLIGIBLE: f64 = 0.02;
/// By how much the other keys may be touched less than the backends', and what part of their shares those cede in a
/// turnover if none of the other keys is touched and all of theirs are.
const MARGIN: f64 = 0.1;
const CEDED_IN_A_TURNOVER: f64 = 0.5;
/// Blame moves a share no further than this ahead of keys for which no more can be done.
const MOST_AHEAD: f64 = 0.1;

#[derive(Default)]
pub struct ShareHistory {
    /// By backend: the shares found, from the status, until a server has been read.
    inherited: HashMap<String, f64>,
    /// What the shares are of. With other prefixes or other servers, they start afresh.
    subject: Vec<(Option<String>, Location)>,
    /// In the order of the policy's backends. It is empty until a server has been read.
    backends: Vec<Share>,
    /// Some backend has memory that the server would have given to others.
    is_displacing: bool,
    /// The part of their shares that the backends have given up to the other keys since.
    ceded: f64,
}

#[derive(Clone, Copy, Default)]
struct Share {
    now: f64,
    found: f64,
}

impl Share {
    fn is_raised(self) -> bool {
        self.now > self.found + LEAST_GAIN
    }
}

impl ShareHistory {
    pub fn new(status: &Status) -> Self {
        let inherited =
            status.backends.iter().filter_map(|it| Some((it.name.clone(), Handover::load(it).initial_share?)));
        Self { inherited: inherited.collect(), ..Self::default() }
    }

    pub fn division(&mut self, policy: &Policy, servers: &SharedServers) -> Division {
        let subject: Vec<_> = policy.backends.iter().map(|it| (it.key_prefix.clone(), it.location.clone())).collect();
        if subject != self.subject || !policy.writes() {
            *self = Self { inherited: mem::take(&mut self.inherited), subject, ..Self::default() };
        }
        let groups = servers.groups();
        let all_keys: Bytes = groups.iter().map(|group| group.bytes).sum();
        let used: Vec<f64> = groups.iter().map(|group| group.bytes.fraction_of(all_keys)).collect();
        if !groups.is_empty() {
            let turnover = servers.readings().filter_map(|reading| reading.turnover).max();
            self.follow(
                policy,
                &groups,
                &used,
                turnover.map_or(0.0, |it| policy.interval.div_duration_f64(it).min(1.0)),
            );
        }

        let shares = || policy.backends.iter().enumerate().map(|(index, backend)| (index, backend, self.share(index)));
        let min = |backend: &Backend| backend.min.unwrap_or_default().fraction_of(servers.capacity());
        let weight = |(_, backend, share): (usize, &Backend, Share)| backend.weight.unwrap_or(share.found);
        let total_weight = shares().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let backend = |own @ (index, backend, Share { now, found }): (usize, &Backend, Share)| {
            let is_stuck = policy.strategy != Strategy::Static && groups.get(index).is_some_and(|it| it.is_at_most);
            let most = if is_stuck { (used[index] + MOST_AHEAD).max(now).max(found) } else { 1.0 };
            BackendShare { now, found, weight: weight(own) / total_weight, most: most.max(min(backend)) }
        };
        // The other keys pay only for the part of the minimums that the backends cannot raise among themselves.
        let least: f64 = shares().map(|(_, backend, share)| min(backend).max(share.found * policy.floor)).sum();
        let total = shares().map(|(.., share)| share.found).sum::<f64>().max(least).min(1.0);
        Division { total, backends: shares().map(backend).collect() }
    }

    fn share(&self, backend: usize) -> Share {
        self.backends.get(backend).copied().unwrap_or_default()
    }

    /// Each backend's, and then that of all other keys.
    fn all_shares(&self) -> impl Iterator<Item = Share> {
        let rest = |of: fn(&Share) -> f64| (1.0 - self.backends.iter().map(of).sum::<f64>()).max(0.0);
        self.backends.iter().copied().chain([Share { now: rest(|it| it.now), found: rest(|it| it.found) }])
    }

    fn follow(&mut self, policy: &Policy, groups: &[GroupReading], used: &[f64], turnovers: f64) {
        if self.backends.is_empty() {
            let inherited = mem::take(&mut self.inherited);
            let found = |backend: &Backend| inherited.get(&backend.name).copied().filter(|_| policy.writes());
            self.is_displacing = policy.backends.iter().all(|backend| found(backend).is_some());
            let share = |(backend, &now): (&Backend, &f64)| Share { now, found: found(backend).unwrap_or(now) };
            self.backends = policy.backends.iter().zip(used).map(share).collect();
        }
        // Only touches begin a gain. It lasts for as long as the memory does, though few keys may need a touch by then.
        let displaces = |(index, share): (usize, Share)| {
            let gain = if self.is_displacing { used[index] - share.found } else { 0.0 };
            share.is_raised() && gain.max(used[index] * groups[index].protected) > NEGLIGIBLE
        };
        let is_displacing = self.all_shares().enumerate().any(displaces);
        self.is_displacing = is_displacing;
        if is_displacing {
            self.make_room_for_other_keys(groups, used, turnovers);
        } else {
            self.ceded = 0.0;
            for (share, &used) in self.backends.iter_mut().zip(used) {
                *share = Share { now: (share.now + used - share.found).max(0.0), found: used };
            }
        }
    }

    /// The traffic of the other keys may grow, and they must not pay for a gain then either. Left alone, they would last as
    /// long as the backends' keys do on average. So while far fewer of them are touched, the backends cede memory to them.
    fn make_room_for_other_keys(&mut self, groups: &[GroupReading], used: &[f64], turnovers: f64) {
        let Some((others, named)) = groups.split_last() else { return };
        let large = || named.iter().zip(used).filter(|(_, used)| **used > NEGLIGIBLE);
        let Some(least) = large().map(|(group, _)| group.protected).reduce(f64::min) else { return };
        let mean = large().map(|(it, used)| it.protected * used).sum::<f64>() / large().map(|it| it.1).sum::<f64>();
        let has_a_use = used[named.len()] + NEGLIGIBLE > 1.0 - self.backends.iter().map(|it| it.now).sum::<f64>()
            && used[named.len()] > NEGLIGIBLE;
        let shortfall = if has_a_use { least.midpoint(mean) - MARGIN - others.protected } else { -MARGIN };
        let ceded = (self.ceded + shortfall * turnovers * CEDED_IN_A_TURNOVER).clamp(0.0, 0.9);
        let factor = (1.0 - ceded) / (1.0 - self.ceded);
        self.backends.iter_mut().for_each(|it| *it = Share { now: it.now * factor, found: it.found * factor });
        self.ceded = ceded;
    }

    pub fn remember(&mut self, planned: impl Iterator<Item = f64>) {
        self.backends.iter_mut().zip(planned).for_each(|(share, planned)| share.now = planned);
    }

    /// One for each backend, and a last one for all other keys. The bounds are for all the servers together.
    pub fn quotas(&self, policy: &Policy) -> Vec<Quota> {
        let bounds = policy.backends.iter().map(|backend| (backend.min, backend.max)).chain([(None, None)]);
        let quota = |(share, (min, max)): (Share, (Option<Bytes>, Option<Bytes>))| Quota {
            share: (self.is_displacing || share.is_raised()).then_some(share.now),
            min: min.unwrap_or_default(),
            max: max.unwrap_or(Bytes::MAX),
        };
        self.all_shares().zip(bounds).map(quota).collect()
    }

    /// A backend's share found, while a new leader could not measure that.
    pub fn initial(&self, index: usize, name: &str) -> Option<f64> {
        self.is_displacing.then(|| self.share(index).found / (1.0 - self.ceded)).or(self.inherited.get(name).copied())
    }
}
