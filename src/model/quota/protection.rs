//! Which of each group's keys are touched.
//!
//! Nothing is remembered of any key. Its hash puts it on a circle, of which one arc is protected. The keys in the gap are
//! left to the server, which evicts those that nobody reads. The gap moves round the circle, so every key is tested in
//! turn, and a longer arc gives the group's keys a longer life. A feedback loop sets the arc by the memory that the group
//! lacks.

use super::grant::Quota;
use super::pace::Eviction;
use super::samples::Samples;
use super::usage::Usage;
use crate::api::Bytes;

/// The arc grows by this much at once, and by the second in each turnover, for a group that lacks all of its share.
const PROPORTIONAL_GAIN: f64 = 2.5;
const INTEGRAL_GAIN: f64 = 2.5;
/// A key stays in the gap for as long as the unprotected keys take to turn over, less this part of a turnover: it was last
/// touched some time before, and Redis begins to evict keys before they are the very oldest. In a longer gap, keys that are
/// read now and then would miss again and again.
const HEAD_START: f64 = 0.2;
const SHORTEST_GAP: f64 = 0.1;
/// Under LFU a key keeps the count of a touch for minutes, so a short gap would end with every key touched.
const GAP_BY_FREQUENCY: f64 = 2.0;
/// Every key comes into the gap at least once in so many turnovers.
const LONGEST_CYCLE: f64 = 10.0;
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
    /// The protected fraction of all keys, over about the last turnover. A gap that followed it at once would feed
    /// every swing of the arcs.
    protected: f64,
}

impl Protection {
    pub fn covers(&self, hash: u64) -> bool {
        // Keys leave the gap at the end of the arc that moves. They are about to be evicted there, so a change acts at once.
        (hash as f64 / u64::MAX as f64 + 1.0 - self.rotation).fract() < self.arc
    }

    /// About what fraction of its keys is touched.
    pub fn fraction(&self) -> f64 {
        if self.is_below_min { 1.0 } else { self.arc }
    }
}

impl Protections {
    /// The groups now have this `usage`, so many `turnovers` after the last call.
    pub fn update(&mut self, quotas: &[Quota], usage: &Usage, turnovers: f64, eviction: Eviction) {
        self.groups.resize(quotas.len(), Protection::default());
        let (bytes, keys, total) = (usage.bytes(), usage.keys(), usage.total);
        let used: Vec<f64> = bytes.iter().map(|own| own.fraction_of(total)).collect();
        self.protected += (self.part_of(&keys) - self.protected) * turnovers.min(1.0);
        let by_recency = (1.0 - self.protected - HEAD_START).max(SHORTEST_GAP);
        let time_in_the_gap = if eviction.is_by_frequency { GAP_BY_FREQUENCY } else { by_recency };
        let longest_arc = 1.0 - time_in_the_gap / LONGEST_CYCLE;
        let errors = errors(quotas, &used, total);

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
        self.leave_keys_to_evict(&keys, eviction.samples);
    }

    /// Shortens the arcs until few enough of all `keys` are protected. Those under a `min` come first.
    fn leave_keys_to_evict(&mut self, keys: &[f64], samples: Samples) {
        let protected = |is_below_min: bool| -> f64 {
            let groups = self.groups.iter().zip(keys).filter(|(group, _)| group.is_below_min == is_below_min);
            groups.map(|(group, keys)| group.fraction() * keys).sum()
        };
        let most = samples.most_protected(self.keeps_a_min());
        let (room, wanted) = ((most - protected(true)).max(0.0), protected(false));
        for group in self.groups.iter_mut().filter(|group| wanted > room && !group.is_below_min && group.arc > 0.0) {
            (group.arc, group.is_at_most) = (group.arc * room / wanted, true);
        }
    }

    /// The protected fraction of all keys, of which the groups have these fractions.
    pub fn part_of(&self, keys: &[f64]) -> f64 {
        self.groups.iter().zip(keys).map(|(group, keys)| group.fraction() * keys).sum()
    }

    pub fn keeps_a_min(&self) -> bool {
        self.groups.iter().any(|group| group.is_below_min)
    }

    pub fn is_idle(&self) -> bool {
        self.groups.iter().all(|group| group.fraction() == 0.0)
    }
}

/// What each group lacks, as a fraction of its share. It is -1 for one that is to be left alone.
fn errors(quotas: &[Quota], used: &[f64], total: Bytes) -> Vec<f64> {
    let groups = 0..quotas.len();
    let beyond_max = |at: usize| used[at] - quotas[at].max.fraction_of(total);
    let worst_excess = groups.clone().map(beyond_max).fold(-1.0, f64::max);
    let error = |at: usize| {
        let scale = quotas[at].share.unwrap_or(used[at]).max(SMALL);
        let lack = quotas[at].share.map_or(-1.0, |share| (share - used[at]) / scale);
        // What one has beyond its max must go to any that can use it, whether or not they have their shares.
        lack.max(worst_excess).min(-beyond_max(at) / scale).max(-1.0)
    };
    groups.map(error).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Amounts are in MiB, of 100.
    fn quota(share: u64) -> Quota {
        Quota { share: Some(share as f64 / 100.0), ..LEFT_ALONE }
    }

    const LEFT_ALONE: Quota = Quota { share: None, min: Bytes::ZERO, max: Bytes::MAX };

    /// With keys of one size.
    fn usage(used: [u64; 3]) -> Usage {
        let mut usage = Usage::default();
        usage.add(&used.map(|mib| (mib as usize, Bytes::mib(mib))), 1.0, 0.0, Bytes::mib(100));
        usage
    }

    fn settled(quotas: [Quota; 3], used: [u64; 3]) -> Protections {
        settled_with(Samples::default(), quotas, used)
    }

    fn settled_with(samples: Samples, quotas: [Quota; 3], used: [u64; 3]) -> Protections {
        let (mut protections, eviction) = (Protections::default(), Eviction { samples, ..Eviction::default() });
        (0..100).for_each(|_| protections.update(&quotas, &usage(used), 0.1, eviction));
        protections
    }

    fn is_touched(quotas: [Quota; 3], used: [u64; 3]) -> Vec<bool> {
        settled(quotas, used).groups.iter().map(|group| group.fraction() > 0.0).collect()
    }

    #[test]
    fn only_groups_that_lack_a_share_or_a_min_are_touched() {
        assert!(settled([LEFT_ALONE; 3], [60, 30, 10]).is_idle());
        assert_eq!(is_touched([60, 20, 20].map(quota), [55, 30, 15]), [true, false, true]);
        let logins = Quota { min: Bytes::mib(10), ..LEFT_ALONE };
        assert_eq!(is_touched([logins, LEFT_ALONE, LEFT_ALONE], [1, 69, 30]), [true, false, false]);
    }

    #[test]
    fn excess_over_a_max_goes_to_others_when_the_gainer_cannot_use_it() {
        let noisy = Quota { max: Bytes::mib(30), ..quota(30) };
        assert_eq!(is_touched([noisy, quota(45), quota(25)], [65, 5, 30]), [false, true, true]);
    }

    #[test]
    fn max_that_is_out_of_reach_does_not_crowd_out_the_keys_under_a_min() {
        let (logins, pages) = (Quota { min: Bytes::mib(50), ..LEFT_ALONE }, Quota { max: Bytes::mib(1), ..LEFT_ALONE });
        for (samples, most) in [(Samples::default(), 0.65), (Samples::ELASTICACHE, 5.0 / 12.0)] {
            let groups = settled_with(samples, [logins, pages, quota(60)], [40, 15, 45]).groups;
            assert!((0.4 + 0.45 * groups[2].arc - most).abs() < 1e-9, "{groups:?}");
        }
    }

    #[test]
    fn every_key_of_a_group_that_never_fills_its_share_is_let_go_in_time() {
        let (quotas, used) = ([80, 10, 10].map(quota), [20, 70, 10]);
        let mut protections = settled(quotas, used);
        let mut always_covered: Vec<u64> = (0..1000).map(|key| key * (u64::MAX / 1000)).collect();
        assert!(protections.groups[0].is_at_most);
        for _ in 0..(LONGEST_CYCLE * 10.0) as usize {
            protections.update(&quotas, &usage(used), 0.1, Eviction::default());
            always_covered.retain(|hash| protections.groups[0].covers(*hash));
        }
        assert_eq!(always_covered, [0_u64; 0]);
    }
}
