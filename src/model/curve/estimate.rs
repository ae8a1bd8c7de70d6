//! The miss ratio that a cache would have at another limit.

use std::ops::Range;

use super::depths::Depths;
use super::survey::Survey;
use super::usage::{Contents, Hidden, Traffic};
use crate::api::Bytes;

/// Two stretches of depth, of one length, from which the curve is carried on beyond the present size.
const MIDDLE: Range<f64> = 0.25..0.5;
const END: Range<f64> = 0.75..1.0;

/// A miss ratio, and the range that holds the true one nine times in ten or more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub low: f64,
    pub likely: f64,
    pub high: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MissCurve {
    survey: Survey,
    traffic: Traffic,
    keys: u64,
    hidden: Hidden,
    /// The memory that a lower limit takes keys from, and the rest of what is used.
    evictable: Bytes,
    fixed: Bytes,
}

impl MissCurve {
    /// `None` with too few events.
    pub fn new(survey: Survey, contents: &Contents, traffic: Traffic) -> Option<Self> {
        if survey.shortfall().is_some() {
            return None;
        }
        // A cache that evicts wavers about its limit.
        let used = if traffic.evictions > 0 { contents.size() } else { contents.used.min(contents.size()) };
        // Memory that the sample does not explain may be in a few huge keys, which are then taken to stay.
        let evictable = (used - contents.overhead).min(survey.most_memory_of(contents.keys)).max(Bytes(1));
        Some(Self { survey, traffic, keys: contents.keys, hidden: contents.hidden, evictable, fixed: used - evictable })
    }

    /// What no eviction is known to free.
    pub fn fixed(&self) -> Bytes {
        self.fixed
    }

    /// Whether the miss ratio at this limit depends on keys that the cache does not have.
    pub fn is_extrapolated(&self, limit: Bytes) -> bool {
        self.part_at(limit) > 1.0 && self.traffic.savable_miss_ratio() > 0.0
    }

    pub fn at(&self, limit: Bytes) -> Estimate {
        let (now, change) = (self.present(), self.change_at(limit));
        // Two servers of one size differ by about this much.
        let chance = 2.0 * (now * (1.0 - now) / self.traffic.lookups().max(1) as f64).sqrt();
        let [low, likely, high] =
            [change.low - chance, change.likely, change.high + chance].map(|change| (now + change).clamp(0.0, 1.0));
        Estimate { low, likely, high }
    }

    /// By how much the miss ratio would rise at this limit.
    pub fn change_at(&self, limit: Bytes) -> Estimate {
        match self.part_at(limit) {
            part if part < 1.0 => self.loss(part),
            part => self.gain(part),
        }
    }

    /// The part of the lookups that a sample of this size may well see nothing of.
    pub(super) fn resolution(&self) -> f64 {
        2.5 / self.survey.lookups
    }

    fn present(&self) -> f64 {
        self.traffic.for_each_lookup(self.traffic.misses)
    }

    /// How much of what the keys take now there is room for.
    fn part_at(&self, limit: Bytes) -> f64 {
        (limit - self.fixed).fraction_of(self.evictable)
    }

    fn loss(&self, part: f64) -> Estimate {
        let Self { survey, traffic, .. } = self;
        let leaving = traffic.for_each_lookup(traffic.evictions + traffic.expirations) * survey.lookups;
        let lost = |part: f64| self.count(&survey.uses.evicted_at(part, leaving));
        let error = survey.order.model_error();
        // These may all be of the deeper half.
        let untraced = traffic.untraceable() * (2.0 * (1.0 - part)).min(1.0);
        // The writes may be for other keys than the reads, so that all the deep uses are reads, or fewer.
        let read = traffic.part_read();
        let (fewest, most) = survey.order.misses_for_a_use();
        let hits = 1.0 - self.present();
        // The hits that no look has seen are for a few keys at best, and at worst for all hidden keys alike.
        let hidden_hits = (hits - self.count(&Depths::only(&(0.0..1.0))).likely).max(0.0);
        let lost_of = |hidden: Bytes| hidden_hits * (hidden - self.evictable.scale(part)).fraction_of(hidden);
        let Hidden { warm, hot } = self.hidden;
        Estimate {
            low: (lost(part.powf(1.0 - error)).low * read * read * fewest).min(hits),
            likely: (lost(part).likely * read + lost_of(warm) / 2.0).min(hits),
            high: (lost(part.powf(1.0 + error)).high * most + self.resolution() + untraced + lost_of(warm + hot))
                .min(hits),
        }
    }

    /// Hits thin out with depth, and are taken to go on doing so for as long as the keys would live.
    fn gain(&self, part: f64) -> Estimate {
        const STEP: f64 = 1.05;
        let Self { survey, traffic, .. } = self;
        let [middle, end] = [MIDDLE, END].map(|depths| self.count(&Depths::only(&depths)));
        // More hits at the end than in the middle are of a loop, or of keys that memcached protects, and may stop there.
        let at_the_end = Estimate { low: end.low.min(middle.low), likely: end.likely.min(middle.likely), ..end };
        let thinning = self.thinning();
        let seconds_to_turn_over = self.keys as f64 / traffic.a_second(traffic.evictions.max(1));
        let saved = |at_the_end: f64, thinning: f64| {
            let (mut depth, mut saved) = (1.0, 0.0);
            while depth < part {
                let middle = depth * STEP.sqrt();
                let density = at_the_end / (END.end - END.start) * (middle / centre(&END)).powf(-thinning);
                let alive = survey.lifetimes.outlasting((middle - centre(&END)) * seconds_to_turn_over);
                saved += density * alive * (part.min(depth * STEP) - depth);
                depth *= STEP;
            }
            (saved * traffic.part_read()).min(traffic.savable_miss_ratio())
        };
        let error = survey.order.model_error();
        Estimate {
            low: -saved(at_the_end.high * (1.0 + error) + self.resolution(), (thinning - 1.0).max(0.0)),
            likely: -saved(at_the_end.likely, thinning),
            high: -saved(at_the_end.low * (1.0 - error) * survey.order.misses_for_a_use().0, thinning + 2.0),
        }
    }

    /// The power of the depth by which hits fall between the middle and the end. Under Zipf's law it is about 1, and a
    /// few hits move it little from there.
    fn thinning(&self) -> f64 {
        const SPREAD: f64 = 0.15;
        let Survey { uses, variance, .. } = &self.survey;
        let distance = (centre(&END) / centre(&MIDDLE)).ln();
        let measured = ((uses.within(MIDDLE) + 1.0) / (uses.within(END) + 1.0)).ln() / distance;
        let doubt = |depths: Range<f64>| (variance.within(depths.clone()) + 1.0) / (uses.within(depths) + 1.0).powi(2);
        let trust = SPREAD.powi(2) / (SPREAD.powi(2) + (doubt(MIDDLE) + doubt(END)) / distance.powi(2));
        1.0 + trust * (measured.clamp(0.0, 3.0) - 1.0)
    }

    /// The uses in these parts of the layers, for each lookup.
    fn count(&self, parts: &Depths) -> Estimate {
        let Survey { uses, variance, lookups, .. } = &self.survey;
        let (count, deviation) = (uses.weighted_by(parts), variance.weighted_by(parts).sqrt());
        let [low, likely, high] =
            [(count - 2.0 * deviation).max(0.0), count, count + 2.0 * deviation].map(|count| count / lookups);
        Estimate { low, likely, high }
    }
}

fn centre(depths: &Range<f64>) -> f64 {
    f64::midpoint(depths.start, depths.end)
}
