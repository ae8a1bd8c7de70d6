//! Which of each group's keys are touched.
//!
//! Nothing is remembered of any key. Its hash puts it on a circle, of which one arc is protected. The keys in the gap are
//! left to the server, which evicts those that nobody reads. The gap moves round the circle, so every key is tested in
//! turn, and a longer arc gives the group's keys a longer life. A feedback loop sets the arc by the memory that the group
//! lacks.

use super::Quota;
use crate::api::Bytes;

/// The arc grows by this much at once, and by the second in each turnover, for a group that lacks all of its share.
const PROPORTIONAL_GAIN: f64 = 2.5;
const INTEGRAL_GAIN: f64 = 2.5;
/// A key stays in the gap for as long as the unprotected keys take to turn over, less this part of a turnover: it was last
/// touched some time before, and Redis begins to evict keys before they are the very oldest. In a longer gap, keys that are
/// read now and then would miss again and again.
const HEAD_START: f64 = 0.1;
const SHORTEST_GAP: f64 = 0.1;
/// Under LFU a key keeps the count of a touch for minutes, so a short gap would end with every key touched.
const GAP_BY_FREQUENCY: f64 = 2.5;
/// Every key comes into the gap at least once in so many turnovers.
const LONGEST_CYCLE: f64 = 12.0;
/// A group with a smaller share than this is too small for a sample to measure well, or to pay for the others.
const SMALL: f64 = 0.05;

/// Of one group.
#[derive(Clone, Copy, Debug, Default)]
pub struct Protection {
    /// The protected fraction of the circle.
    pub arc: f64,
    /// No longer arc is allowed.
    pub is_at_most: bool,
    /// Its keys that have a TTL are protected in the gap too.
    pub is_below_min: bool,
    integral: f64,
    rotation: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Protections {
    pub groups: Vec<Protection>,
    /// The protected fraction of all the memory, over about the last turnover. A gap that followed it at once would feed
    /// every swing of the arcs.
    protected: f64,
}

impl Protection {
    pub fn covers(&self, hash: u64) -> bool {
        (hash as f64 / u64::MAX as f64 + self.rotation).fract() < self.arc
    }

    /// About what fraction of its keys is touched.
    pub fn fraction(&self) -> f64 {
        if self.is_below_min { 1.0 } else { self.arc }
    }
}

impl Protections {
    /// The groups now have `bytes`, so many `turnovers` after the last call.
    pub fn update(&mut self, quotas: &[Quota], bytes: &[Bytes], turnovers: f64, is_by_frequency: bool) {
        self.groups.resize(quotas.len(), Protection::default());
        let total: Bytes = bytes.iter().copied().sum();
        let used: Vec<f64> = bytes.iter().map(|own| own.fraction_of(total)).collect();
        let protected: f64 = self.groups.iter().zip(&used).map(|(group, used)| group.fraction() * used).sum();
        self.protected += (protected - self.protected) * turnovers.min(1.0);
        let by_recency = (1.0 - self.protected - HEAD_START).max(SHORTEST_GAP);
        let time_in_the_gap = if is_by_frequency { GAP_BY_FREQUENCY } else { by_recency };
        let longest_arc = 1.0 - time_in_the_gap / LONGEST_CYCLE;
        let errors = self.errors(quotas, &used, total);

        for (group, error) in self.groups.iter_mut().zip(&errors) {
            group.rotation = (group.rotation + (1.0 - group.arc) * turnovers / time_in_the_gap).fract();
            // A group that is growing as fast as it can would overshoot if the lack added up meanwhile.
            if !group.is_at_most || *error < 0.0 {
                group.integral = (group.integral + INTEGRAL_GAIN * error * turnovers).clamp(0.0, longest_arc);
            }
        }
        // To protect all groups alike is to protect none, at a cost.
        let large = self.groups.iter().zip(&used).filter(|(_, used)| **used > SMALL);
        let common = large.map(|(group, _)| group.integral).reduce(f64::min).unwrap_or_default();
        for (index, group) in self.groups.iter_mut().enumerate() {
            group.integral = (group.integral - common).max(0.0);
            group.arc = (group.integral + PROPORTIONAL_GAIN * errors[index]).clamp(0.0, longest_arc);
            group.is_at_most = group.arc == longest_arc;
            group.is_below_min = bytes[index] < quotas[index].min;
        }
    }

    /// What each group lacks, as a fraction of its share. It is -1 for one that is to be left alone.
    fn errors(&self, quotas: &[Quota], used: &[f64], total: Bytes) -> Vec<f64> {
        let groups = 0..quotas.len();
        let is_displacing = groups.clone().any(|at| quotas[at].displaces_others(used[at], self.groups[at].fraction()));
        let beyond_max = |at: usize| used[at] - quotas[at].max.fraction_of(total);
        let worst_excess = groups.clone().map(beyond_max).fold(-1.0, f64::max);
        let error = |at: usize| {
            let Quota { share, .. } = quotas[at];
            let is_held = is_displacing || quotas[at].is_raised();
            let lack = if is_held { (share - used[at]) / share.max(SMALL) } else { -1.0 };
            // What one has beyond its max must go to any that can use it, whether or not they have their shares.
            lack.max(worst_excess).min(-beyond_max(at) / share.max(SMALL)).max(-1.0)
        };
        groups.map(error).collect()
    }

    pub fn keeps_a_min(&self) -> bool {
        self.groups.iter().any(|group| group.is_below_min)
    }

    pub fn is_idle(&self) -> bool {
        self.groups.iter().all(|group| group.fraction() == 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Amounts are in MiB, of 100.
    fn quota(found: u64, share: u64) -> Quota {
        Quota { share: share as f64 / 100.0, found: found as f64 / 100.0, min: Bytes::ZERO, max: Bytes::MAX }
    }

    fn settled(quotas: [Quota; 3], used: [u64; 3]) -> Protections {
        let mut protections = Protections::default();
        (0..100).for_each(|_| protections.update(&quotas, &used.map(Bytes::mib), 0.1, false));
        protections
    }

    fn is_touched(quotas: [Quota; 3], used: [u64; 3]) -> Vec<bool> {
        settled(quotas, used).groups.iter().map(|group| group.fraction() > 0.0).collect()
    }

    #[test]
    fn shares_that_drift_by_themselves_are_left_alone() {
        assert!(settled([quota(40, 40), quota(40, 40), quota(20, 20)], [60, 30, 10]).is_idle());
    }

    #[test]
    fn other_keys_are_protected_once_a_gain_costs_them() {
        assert_eq!(is_touched([quota(40, 60), quota(40, 20), quota(20, 20)], [55, 30, 15]), [true, false, true]);
    }

    #[test]
    fn min_of_a_few_logins_makes_no_other_key_be_touched() {
        let logins = Quota { min: Bytes::mib(10), ..quota(1, 10) };
        assert_eq!(is_touched([logins, quota(49, 40), quota(50, 50)], [1, 69, 30]), [true, false, false]);
    }

    #[test]
    fn excess_over_a_max_goes_to_others_when_the_gainer_cannot_use_it() {
        let noisy = Quota { max: Bytes::mib(30), ..quota(70, 30) };
        assert_eq!(is_touched([noisy, quota(5, 45), quota(25, 25)], [65, 5, 30]), [false, true, true]);
    }

    #[test]
    fn every_key_of_a_group_that_never_fills_its_share_is_let_go_in_time() {
        let (quotas, used) = ([quota(10, 80), quota(80, 10), quota(10, 10)], [20, 70, 10]);
        let mut protections = settled(quotas, used);
        let mut always_covered: Vec<u64> = (0..1000).map(|key| key * (u64::MAX / 1000)).collect();
        assert!(protections.groups[0].is_at_most);
        for _ in 0..(LONGEST_CYCLE * 10.0) as usize {
            protections.update(&quotas, &used.map(Bytes::mib), 0.1, false);
            always_covered.retain(|hash| protections.groups[0].covers(*hash));
        }
        assert_eq!(always_covered, [0_u64; 0]);
    }
}
