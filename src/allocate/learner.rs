//! What more memory would do for a backend, learnt from what its caches report.
//!
//! The odds of a hit are taken to grow as the memory in use to some power, the *payoff*. It is measured again each
//! time that the memory has changed enough, so a curve need not keep that shape for long.

use crate::api::Bytes;

/// Blame counts at once, and fades over this many steps. Memory that has just cured a backend would otherwise be taken
/// straight back.
const BLAME_STEPS: f64 = 12.0;
/// How many steps the moving average of misses looks back.
const FILL_STEPS: f64 = 4.0;
/// Steps that make one measurement of the odds.
const EPOCH: u32 = 12;
/// Two measurements are compared once the memory in use differs by this factor.
const CONTRAST: f64 = 1.2;
/// The payoff of an unknown cache, and how much of the way back to that each epoch goes, since workloads change.
const USUAL_PAYOFF: f64 = 0.55;
const FORGETTING: f64 = 0.004;
/// The variance of a payoff from one size to the next, and that of the odds' logarithm at one size.
const PAYOFF_VARIANCE: f64 = 0.025;
const ODDS_VARIANCE: f64 = 0.0005;
/// Memory does not cost hits. A payoff measured below this means that the workload changed.
const IMPLAUSIBLE: f64 = -0.2;
/// The least lets a cache that is just short of fitting its keys get there. The most is that of one which just has.
const LEAST_PAYOFF: f64 = 0.02;
const MOST_PAYOFF: f64 = 10.0;
/// Below this hit ratio, even better odds save few misses.
const FEW_HITS: f64 = 0.1;

/// One backend's caches during one step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub used: Bytes,
    pub hits: u64,
    pub misses: u64,
    /// How many items make up `used`.
    pub items: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outlook {
    /// Its smooth blame, or what has yet to fade of a higher one.
    pub blame: f64,
    pub used: Bytes,
    /// By what percentage 1% more memory raises the odds of a hit.
    pub payoff: f64,
    /// How much its misses bring in. `None` while its caches report no lookups.
    pub fill_per_step: Option<Bytes>,
}

#[derive(Clone, Copy, Debug)]
pub struct Learner {
    last: Usage,
    blame: f64,
    /// A moving average of the misses in a step.
    misses: Option<f64>,
    epoch: Epoch,
    /// The latest whole epoch with lookups, and the one that later ones are compared with.
    latest: Option<Epoch>,
    anchor: Option<Epoch>,
    payoff: f64,
}

/// Sums over its steps.
#[derive(Clone, Copy, Debug, Default)]
struct Epoch {
    steps: u32,
    used: f64,
    hits: f64,
    misses: f64,
}

impl Outlook {
    pub fn is_futile(&self) -> bool {
        self.payoff < USUAL_PAYOFF / 4.0
    }
}

impl Default for Outlook {
    fn default() -> Self {
        Learner::default().outlook()
    }
}

impl Default for Learner {
    fn default() -> Self {
        let (last, epoch) = Default::default();
        Self { last, blame: 0.0, misses: None, epoch, latest: None, anchor: None, payoff: USUAL_PAYOFF }
    }
}

impl Learner {
    /// Takes in one step.
    pub fn observe(&mut self, usage: Usage, smooth_blame: f64) {
        self.observe_part(usage, smooth_blame);
        self.epoch.steps += 1;
        self.epoch.used += usage.used.0 as f64;
        self.epoch.hits += usage.hits as f64;
        self.epoch.misses += usage.misses as f64;
        if self.epoch.steps == EPOCH {
            let epoch = std::mem::take(&mut self.epoch);
            self.learn(epoch);
        }
    }

    /// Takes in a step in which only some of the caches count. Nothing is learnt from it: it would look like less
    /// memory with the same odds.
    pub fn observe_part(&mut self, usage: Usage, smooth_blame: f64) {
        self.blame = smooth_blame.max(self.blame * (1.0 - 1.0 / BLAME_STEPS));
        let misses = usage.misses as f64;
        let average = self.misses.map_or(misses, |average| average + (misses - average) / FILL_STEPS);
        (self.last, self.misses) = (usage, Some(average).filter(|_| usage.hits > 0 || usage.misses > 0));
    }

    pub fn outlook(&self) -> Outlook {
        let Usage { used, items, .. } = self.last;
        let hit_ratio = self.latest.map_or(1.0, |epoch| epoch.hits / (epoch.hits + epoch.misses));
        Outlook {
            blame: self.blame,
            used,
            payoff: (self.payoff * (hit_ratio / FEW_HITS).min(1.0)).max(LEAST_PAYOFF),
            fill_per_step: self.misses.map(|misses| (used / items as usize).scale(misses)),
        }
    }

    fn learn(&mut self, now: Epoch) {
        self.payoff += (USUAL_PAYOFF - self.payoff) * FORGETTING;
        if now.hits + now.misses == 0.0 || now.used == 0.0 {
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
            self.payoff += (measured.min(MOST_PAYOFF) - self.payoff) * PAYOFF_VARIANCE / (PAYOFF_VARIANCE + noise);
        }
    }
}

impl Epoch {
    fn log_odds(&self) -> f64 {
        ((self.hits + 1.0) / (self.misses + 1.0)).ln()
    }

    /// Of [`Self::log_odds`]. A count's logarithm has a variance of one over that count.
    fn variance(&self) -> f64 {
        1.0 / (self.hits + 1.0) + 1.0 / (self.misses + 1.0) + ODDS_VARIANCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After a cache has doubled in size, with these odds of a hit at each multiple of its first size.
    fn after_doubling(odds: fn(f64) -> f64) -> Outlook {
        let mut learner = Learner::default();
        for size in (0..120).map(|step| 1.0 + f64::from(step) / 120.0) {
            let misses = (5000.0 / (1.0 + odds(size))) as u64;
            learner.observe(Usage { used: Bytes::mib(100).scale(size), hits: 5000 - misses, misses, items: 1 }, 0.0);
        }
        learner.outlook()
    }

    #[test]
    fn payoff_nears_the_power_that_the_odds_grow_by() {
        assert!((after_doubling(|size| size).payoff - 1.0).abs() < 0.15);
        assert!((after_doubling(|size| size.powf(0.3)).payoff - 0.3).abs() < 0.1);
    }

    #[test]
    fn blame_rises_at_once_and_fades_slowly() {
        let mut learner = Learner::default();
        let blames = [0.1, 0.96, 0.0].map(|blame| {
            learner.observe(Usage::default(), blame);
            (100.0 * learner.outlook().blame).round()
        });
        assert_eq!(blames, [10.0, 96.0, 88.0]);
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
