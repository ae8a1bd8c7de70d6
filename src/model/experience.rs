//! What a backend's caches have shown of their misses at different sizes, for when there is no measured curve.
//!
//! The odds of a hit are taken to grow as the memory in use to some power. That power is measured again each time that
//! the memory has changed enough, so a curve need not keep that shape for long.

use std::time::Duration;

use super::curve::MissModel;
use super::meter::Sample;
use crate::api::Bytes;

/// Steps that make one measurement of the odds.
const EPOCH: u32 = 12;
/// Two measurements are compared once the memory in use differs by this factor.
const CONTRAST: f64 = 1.2;
/// The power of an unknown cache, and how much of the way back to that each epoch goes, since workloads change.
const USUAL: f64 = 0.55;
const FORGETTING: f64 = 0.004;
/// The variance of a power from one size to the next, and that of the odds' logarithm at one size.
const VARIANCE: f64 = 0.025;
const ODDS_VARIANCE: f64 = 0.0005;
/// Memory does not cost hits. A power measured below this means that the workload changed.
const IMPLAUSIBLE: f64 = -0.2;
/// The power of a cache whose keys have just come to fit.
const MOST: f64 = 10.0;
/// The miss ratio of a cache that has yet to be measured.
const USUAL_MISS_RATIO: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
pub struct Experience {
    caches: usize,
    power: f64,
    epoch: Epoch,
    /// The latest whole epoch with lookups, and the one that later ones are compared with.
    latest: Option<Epoch>,
    anchor: Option<Epoch>,
    /// Moving averages over about one epoch, a second.
    hits: f64,
    misses: f64,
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

impl Default for Experience {
    fn default() -> Self {
        Self { caches: 0, power: USUAL, epoch: Epoch::default(), latest: None, anchor: None, hits: 0.0, misses: 0.0 }
    }
}

impl Experience {
    /// Takes in one step of all of a backend's caches. With only some, it would look like less memory with the same odds.
    pub fn learn(&mut self, caches: impl ExactSizeIterator<Item = Sample>, step: Duration) {
        // What was learnt of other caches would mislead.
        if caches.len() != self.caches {
            *self = Self { caches: caches.len(), ..Self::default() };
        }
        let (mut hits, mut misses) = (0.0, 0.0);
        for cache in caches {
            let flow = cache.flow.unwrap_or_default();
            hits += flow.hits;
            misses += flow.misses;
            self.epoch.used += cache.live().0 as f64;
            self.epoch.new_keys += flow.new_keys * step.as_secs_f64();
        }
        self.hits += (hits - self.hits) / f64::from(EPOCH);
        self.misses += (misses - self.misses) / f64::from(EPOCH);
        self.epoch.hits += hits * step.as_secs_f64();
        self.epoch.counted_misses += misses * step.as_secs_f64();
        self.epoch.steps += 1;
        if self.epoch.steps == EPOCH {
            let epoch = std::mem::take(&mut self.epoch);
            self.compare(epoch);
        }
    }

    /// For caches that now have this much `memory`. A `measured` model is minutes old, so it is passed over if they have
    /// since begun to miss more than it allows.
    pub fn model(&self, memory: Bytes, measured: Option<MissModel>) -> MissModel {
        let counted_ratio = self.misses / (self.hits + self.misses).max(f64::MIN_POSITIVE);
        measured.filter(|model| model.explains(memory, counted_ratio)).unwrap_or_else(|| {
            let miss_ratio = self.latest.map(|epoch| epoch.misses() / (epoch.hits + epoch.misses()).max(1.0));
            MissModel::assumed(memory, miss_ratio.unwrap_or(USUAL_MISS_RATIO), self.power.max(0.0))
        })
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
    use crate::model::Flow;

    /// After a cache has doubled in size, with these odds of a hit at each multiple of its first size.
    fn after_doubling_as_counted(odds: fn(f64) -> f64, count: fn(Flow) -> Flow) -> Experience {
        let mut experience = Experience::default();
        for size in (0..120).map(|step| 1.0 + f64::from(step) / 120.0) {
            let (misses, used) = (1000.0 / (1.0 + odds(size)), Bytes::mib(100).scale(size));
            let flow = count(Flow { hits: 1000.0 - misses, misses, new_keys: misses, ..Flow::default() });
            experience.learn([Sample { limit: used, used, flow: Some(flow) }].into_iter(), Duration::from_secs(5));
        }
        experience
    }

    fn after_doubling(odds: fn(f64) -> f64) -> Experience {
        after_doubling_as_counted(odds, |flow| flow)
    }

    fn is_futile(experience: Experience) -> bool {
        experience.model(Bytes::mib(200), None).payoff(Bytes::mib(200)) < 0.15
    }

    #[test]
    fn power_nears_the_one_that_the_odds_grow_by() {
        assert!((after_doubling(|size| size).power - 1.0).abs() < 0.15);
        assert!((after_doubling(|size| size.powf(0.3)).power - 0.3).abs() < 0.1);
    }

    #[test]
    fn absent_keys_writes_and_uncounted_misses_change_nothing() {
        let miscounts: [fn(Flow) -> Flow; 3] = [
            |flow| Flow { misses: flow.misses + 1000.0, ..flow },
            |flow| Flow { new_keys: flow.new_keys + 1000.0, ..flow },
            |flow| Flow { misses: 0.0, ..flow },
        ];
        for count in miscounts {
            assert_eq!(after_doubling_as_counted(|size| size, count).power, after_doubling(|size| size).power);
        }
    }

    #[test]
    fn memory_is_futile_where_it_brought_no_hits() {
        assert!(is_futile(after_doubling(|_| 1.0)));
        assert!(is_futile(after_doubling(|_| 0.0)));
        assert!(!is_futile(after_doubling(f64::sqrt)));
    }

    #[test]
    fn hits_that_fall_as_memory_grows_are_put_down_to_the_workload() {
        assert!(!is_futile(after_doubling(|size| 1.0 / size)));
    }
}
