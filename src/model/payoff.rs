//! What more memory would do for a backend, learnt from how its caches have fared at different sizes.
//!
//! The odds of a hit are taken to grow as the memory in use to some power, the *payoff*. It is measured again each
//! time that the memory has changed enough, so a curve need not keep that shape for long.

use std::time::Duration;

use super::meter::Sample;

/// Steps that make one measurement of the odds.
const EPOCH: u32 = 12;
/// Two measurements are compared once the memory in use differs by this factor.
const CONTRAST: f64 = 1.2;
/// The payoff of an unknown cache, and how much of the way back to that each epoch goes, since workloads change.
const USUAL: f64 = 0.55;
const FORGETTING: f64 = 0.004;
/// The variance of a payoff from one size to the next, and that of the odds' logarithm at one size.
const VARIANCE: f64 = 0.025;
const ODDS_VARIANCE: f64 = 0.0005;
/// Memory does not cost hits. A payoff measured below this means that the workload changed.
const IMPLAUSIBLE: f64 = -0.2;
/// The least lets a cache that is just short of fitting its keys get there. The most is that of one which just has.
const LEAST: f64 = 0.02;
const MOST: f64 = 10.0;
/// Below this hit ratio, even better odds save few misses.
const FEW_HITS: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct Payoff {
    power: f64,
    epoch: Epoch,
    /// The latest whole epoch with lookups, and the one that later ones are compared with.
    latest: Option<Epoch>,
    anchor: Option<Epoch>,
}

/// Sums over its steps.
#[derive(Clone, Copy, Debug, Default)]
struct Epoch {
    steps: u32,
    used: f64,
    hits: f64,
    counted_misses: f64,
    new_keys: f64,
}

impl Default for Payoff {
    fn default() -> Self {
        Self { power: USUAL, epoch: Epoch::default(), latest: None, anchor: None }
    }
}

impl Payoff {
    /// Takes in one step of all of a backend's caches. With only some, it would look like less memory with the same odds.
    pub fn learn(&mut self, caches: impl Iterator<Item = Sample>, step: Duration) {
        for cache in caches {
            let flow = cache.flow.unwrap_or_default();
            self.epoch.used += cache.live().0 as f64;
            self.epoch.hits += flow.hits * step.as_secs_f64();
            self.epoch.counted_misses += flow.misses * step.as_secs_f64();
            self.epoch.new_keys += flow.new_keys * step.as_secs_f64();
        }
        self.epoch.steps += 1;
        if self.epoch.steps == EPOCH {
            let epoch = std::mem::take(&mut self.epoch);
            self.compare(epoch);
        }
    }

    /// By what percentage 1% more memory raises the odds of a hit.
    pub fn power(&self) -> f64 {
        let hit_ratio = self.latest.map_or(1.0, |epoch| epoch.hits / (epoch.hits + epoch.misses()).max(1.0));
        (self.power * (hit_ratio / FEW_HITS).min(1.0)).max(LEAST)
    }

    pub fn is_futile(&self) -> bool {
        self.power() < USUAL / 4.0
    }

    fn compare(&mut self, now: Epoch) {
        self.power += (USUAL - self.power) * FORGETTING;
        if now.hits + now.counted_misses == 0.0 || now.used == 0.0 {
            return;
        }
        self.latest = Some(now);
        let then = *self.anchor.get_or_insert(now);
        let growth = (now.used / then.used).ln();
        if growth.abs() < CONTRAST.ln() {
            return;
        }
        self.anchor = Some(now);

        let measured = (now.log_odds() - then.log_odds()) / growth;
        if measured > IMPLAUSIBLE {
            let noise = (now.variance() + then.variance()) / (growth * growth);
            self.power += (measured.min(MOST) - self.power) * VARIANCE / (VARIANCE + noise);
        }
    }
}

impl Epoch {
    /// Those that memory could have saved: each was counted, and then stored a key. Some commands count none at all.
    fn misses(&self) -> f64 {
        if self.counted_misses > 0.0 { self.counted_misses.min(self.new_keys) } else { self.new_keys }
    }

    fn log_odds(&self) -> f64 {
        ((self.hits + 1.0) / (self.misses() + 1.0)).ln()
    }

    /// Of [`Self::log_odds`]. A count's logarithm has a variance of one over that count.
    fn variance(&self) -> f64 {
        1.0 / (self.hits + 1.0) + 1.0 / (self.misses() + 1.0) + ODDS_VARIANCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Bytes;
    use crate::model::Flow;

    /// After a cache has doubled in size, with these odds of a hit at each multiple of its first size.
    fn after_doubling_as_counted(odds: fn(f64) -> f64, count: fn(Flow) -> Flow) -> Payoff {
        let mut payoff = Payoff::default();
        for size in (0..120).map(|step| 1.0 + f64::from(step) / 120.0) {
            let (misses, used) = (1000.0 / (1.0 + odds(size)), Bytes::mib(100).scale(size));
            let flow = count(Flow { hits: 1000.0 - misses, misses, new_keys: misses, ..Flow::default() });
            payoff.learn([Sample { limit: used, used, flow: Some(flow) }].into_iter(), Duration::from_secs(5));
        }
        payoff
    }

    fn after_doubling(odds: fn(f64) -> f64) -> Payoff {
        after_doubling_as_counted(odds, |flow| flow)
    }

    #[test]
    fn payoff_nears_the_power_that_the_odds_grow_by() {
        assert!((after_doubling(|size| size).power() - 1.0).abs() < 0.15);
        assert!((after_doubling(|size| size.powf(0.3)).power() - 0.3).abs() < 0.1);
    }

    #[test]
    fn absent_keys_writes_and_uncounted_misses_change_nothing() {
        let miscounts: [fn(Flow) -> Flow; 3] = [
            |flow| Flow { misses: flow.misses + 1000.0, ..flow },
            |flow| Flow { new_keys: flow.new_keys + 1000.0, ..flow },
            |flow| Flow { misses: 0.0, ..flow },
        ];
        for count in miscounts {
            assert_eq!(after_doubling_as_counted(|size| size, count).power(), after_doubling(|size| size).power());
        }
    }

    #[test]
    fn memory_is_futile_where_it_brought_no_hits() {
        assert!(after_doubling(|_| 1.0).is_futile());
        assert!(after_doubling(|_| 0.0).is_futile());
        assert!(!after_doubling(f64::sqrt).is_futile());
    }

    #[test]
    fn hits_that_fall_as_memory_grows_are_put_down_to_the_workload() {
        assert!(!after_doubling(|size| 1.0 / size).is_futile());
    }
}
