//! How many keys to watch, and when to look at them, within what the server can afford.

use std::time::Duration;

use super::order::Order;
use super::usage::Traffic;

/// Both servers keep time in whole seconds, and Redis's clock may be a tenth of one late.
const SHORTEST_GAP: Duration = Duration::from_millis(1200);
const LONGEST_GAP: Duration = Duration::from_secs(60);
/// A frequency falls each minute, which hides a step up in the same gap.
const LONGEST_GAP_UNDER_LFU: Duration = Duration::from_secs(15);
/// The part of a core that listing the keys may cost the server.
const LOAD: f64 = 0.015;
/// Plans leave room for a slice that turns out larger than was meant.
const SLACK: f64 = 0.9;
/// Listing a key that has expired makes Redis drop it. Its own search for expired keys then finds few in the slice, and
/// crawls through that at so many keys a second while they pile up elsewhere (redis/redis#15411).
const CRAWL: f64 = 200.0;
/// So a slice is small enough for no more than this part of all keys to expire meanwhile.
const MOST_PILED_UP: f64 = 0.05;

/// How many lookups a watch may add to those that the server counts.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// A part of the server's own lookups,
    share: f64,
    /// or so many a second if that is more.
    least_a_second: f64,
    least_keys: usize,
    pub most_keys: usize,
    /// A watch has at least so many, even where fewer looks at more keys would see more uses.
    fewest_gaps: u32,
}

impl Allowance {
    /// For a command that a person runs and waits for.
    pub const BRIEF: Self =
        Self { share: 1.0, least_a_second: 200.0, least_keys: 64, most_keys: 20_000, fewest_gaps: 1 };
    /// For such a command that tells groups of keys apart, and must see enough of each group's keys come and go.
    pub const BY_PREFIX: Self = Self { least_a_second: 4000.0, fewest_gaps: 8, ..Self::BRIEF };
    /// For watching one cache after another, for ever.
    pub const STEADY: Self = Self { share: 0.1, least_a_second: 0.0, least_keys: 256, most_keys: 2000, fewest_gaps: 1 };
}

/// What a look costs a server.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// The lookups that it counts for each key, and the further ones for a key that is new to the slice.
    pub lookups: f64,
    pub first_lookups: f64,
    /// The most keys a second that its time and the network allow.
    pub keys_a_second: f64,
    /// Its time for a look, however few keys the slice has.
    pub overhead: Duration,
    /// Whether a look makes it drop the expired keys of the slice.
    pub expires_keys: bool,
}

/// A cache as it is now.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub order: Order,
    pub keys: u64,
    pub costs: Costs,
    /// Since the last look, or since the watch began.
    pub traffic: Traffic,
}

#[derive(Clone, Debug)]
pub struct Pace {
    allowance: Allowance,
    duration: Duration,
    /// The least of any gap so far, since a load that has been may come again.
    longest_gap: Duration,
}

impl Pace {
    pub fn new(allowance: Allowance, duration: Duration) -> Self {
        Self { allowance, duration, longest_gap: LONGEST_GAP.min(duration / allowance.fewest_gaps) }
    }

    /// The shortest watch in which the server can afford two looks.
    pub fn shortest_watch(costs: &Costs) -> Duration {
        costs.overhead.div_f64(LOAD / 2.0)
    }

    /// Call at each look.
    pub fn note(&mut self, now: &Conditions) {
        self.longest_gap = self.best_gap(now);
    }

    /// How many keys the slice should have, if the cache has that many.
    pub fn keys(&self, now: &Conditions) -> usize {
        let Conditions { keys, costs, traffic, .. } = now;
        let gap = self.best_gap(now).min(self.duration.mul_f64(SLACK)).max(self.shortest_gap(costs));
        let gaps = self.duration.div_duration_f64(gap);
        let new_in_the_watch =
            traffic.a_second(traffic.new_keys()) * self.duration.as_secs_f64() / (*keys).max(1) as f64;
        let lookups_for_a_key = costs.lookups * (1.0 + gaps) + costs.first_lookups * (1.0 + new_in_the_watch.min(gaps));

        let by_lookups = self.lookups_a_second(traffic) * self.duration.as_secs_f64() / lookups_for_a_key;
        let by_time = costs.keys_a_second * self.duration.as_secs_f64() / (1.0 + gaps);
        let mut most = by_lookups.min(by_time) * SLACK;
        if costs.expires_keys {
            most = most.min(CRAWL * MOST_PILED_UP * *keys as f64 / traffic.a_second(traffic.expirations));
        }
        (most as usize).clamp(self.allowance.least_keys, self.allowance.most_keys)
    }

    /// How long after the last look the next one should be, if it lists so many `keys` and adds so many `lookups`. The
    /// gaps divide evenly what was `left` of the watch at the last look. `None` if there is no time for another.
    pub fn gap(&self, now: &Conditions, keys: f64, lookups: f64, left: Duration) -> Option<Duration> {
        let by_lookups = if lookups > 0.0 { lookups / self.lookups_a_second(&now.traffic) } else { 0.0 };
        let shortest = self.shortest_gap(&now.costs).as_secs_f64().max(by_lookups).max(keys / now.costs.keys_a_second);
        let most_gaps = (left.as_secs_f64() / shortest).floor();
        let gaps = left.div_duration_f64(self.best_gap(now)).ceil().min(most_gaps);
        (gaps >= 1.0).then(|| left.div_f64(gaps))
    }

    /// The most lookups that may have been added when the server has had this much `traffic` of its own.
    pub fn most_lookups(&self, traffic: &Traffic) -> f64 {
        let Allowance { share, least_a_second, .. } = self.allowance;
        (share * traffic.lookups() as f64).max(least_a_second * self.duration.as_secs_f64())
    }

    fn lookups_a_second(&self, traffic: &Traffic) -> f64 {
        (self.allowance.share * traffic.lookups_a_second()).max(self.allowance.least_a_second)
    }

    /// The longer the gap, the more keys a watch can afford, and the more uses it sees.
    fn best_gap(&self, now: &Conditions) -> Duration {
        let to_sink = Duration::try_from_secs_f64(now.traffic.seconds_to_sink(now.keys)).unwrap_or(LONGEST_GAP);
        let longest = if now.order == Order::Frequency { LONGEST_GAP_UNDER_LFU } else { LONGEST_GAP };
        to_sink.min(longest).min(self.longest_gap).max(SHORTEST_GAP)
    }

    /// A watch has one look more than it has gaps.
    fn shortest_gap(&self, costs: &Costs) -> Duration {
        let looks = (self.duration.as_secs_f64() * LOAD / costs.overhead.as_secs_f64()).floor();
        self.duration.mul_f64(SLACK).div_f64((looks - 1.0).clamp(1.0, 1e9)).max(SHORTEST_GAP)
    }
}
