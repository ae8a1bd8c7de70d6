//! The misses that a larger cache would save: measured from the keys that came back, and extrapolated beyond those.

use std::ops::Range;

use super::depths::Depths;
use super::survey::Survey;
use super::usage::{Estimate, Traffic};

/// Two stretches of depth, of one length, from which the curve is carried on.
const MIDDLE: Range<f64> = 0.25..0.5;
const END: Range<f64> = 0.75..1.0;
/// A distance that is within so many times the measured one counts as measured.
const NEARLY: f64 = 1.15;

/// Distances are beyond the cache's end, as parts of the memory that its keys take.
pub struct Gain<'a> {
    pub survey: &'a Survey,
    pub traffic: &'a Traffic,
    pub keys: u64,
}

impl Gain<'_> {
    /// The part of the lookups that would turn into hits.
    pub fn at(&self, distance: f64) -> Estimate {
        let (error, read) = (self.survey.order.model_error(), self.traffic.part_read());
        let measured = self.measured(0.0..distance);
        // A server does not evict exactly in order, so a key that only just fits may not.
        let surely_measured = self.measured(0.0..(1.0 + distance) * (1.0 - error) - 1.0).low * (1.0 - error) * read;
        let beyond = self.extrapolated(self.reach()..distance).times(self.correction());

        let likely = (measured.likely + beyond.likely).min(self.savable());
        // A cache that is still filling may be filling with keys that are never read again.
        let low = if self.traffic.is_filling() { 0.0 } else { surely_measured + beyond.low };
        let high = match self.is_measured(distance) {
            true => measured.high * (1.0 + error) + beyond.high,
            // Any of the other misses may be of a loop that is just out of reach.
            false => self.savable(),
        };
        Estimate { low: low.min(likely), likely, high: high.clamp(likely, self.savable()) }
    }

    pub fn is_measured(&self, distance: f64) -> bool {
        let unaccounted = self.savable() - self.measured(0.0..self.reach()).likely;
        distance <= self.reach() * NEARLY || unaccounted <= (self.savable() * 0.05).max(0.001)
    }

    pub fn reach(&self) -> f64 {
        self.survey.returns.reach()
    }

    /// One miss for each eviction, or for each key that a cache gains while it fills.
    fn savable(&self) -> f64 {
        let traffic = self.traffic;
        if traffic.is_filling() { self.fills() } else { traffic.savable_miss_ratio() }
    }

    /// The part of the lookups that miss and then store their key.
    fn fills(&self) -> f64 {
        self.traffic.for_each_lookup(self.traffic.misses.min(self.traffic.new_keys()))
    }

    fn measured(&self, distances: Range<f64>) -> Estimate {
        self.survey.returns.within(distances).times(self.fills())
    }

    /// By how much the extrapolation was wrong over the farther half of what is measured. It takes some returns to tell.
    fn correction(&self) -> f64 {
        let stretch = self.reach() / 2.0..self.reach();
        let few = 5.0 / self.survey.returns.fewest_arrivals().max(1.0) * self.fills() + f64::EPSILON;
        // Far more returns than expected are of a loop, which has then ended.
        ((self.measured(stretch.clone()).likely + few) / (self.extrapolated(stretch).likely + few)).min(1.5)
    }

    /// Hits thin out with depth, and are taken to go on doing so for as long as the keys would live.
    fn extrapolated(&self, distances: Range<f64>) -> Estimate {
        const STEP: f64 = 1.05;
        let Self { survey, traffic, keys } = self;
        let [middle, end] = [MIDDLE, END].map(|depths| survey.uses_in(&Depths::only(&depths)));
        // More hits at the end than in the middle are of a loop, or of keys that memcached protects, and may stop there.
        let at_the_end = Estimate { low: end.low.min(middle.low), likely: end.likely.min(middle.likely), ..end };
        let seconds_to_turn_over = *keys as f64 / traffic.a_second(traffic.new_keys().max(1));
        let saved = |at_the_end: f64, thinning: f64| {
            let (mut depth, last, mut saved) = (1.0 + distances.start, 1.0 + distances.end, 0.0);
            while depth < last {
                let middle = depth * STEP.sqrt();
                let density = at_the_end / (END.end - END.start) * (middle / centre(&END)).powf(-thinning);
                let alive = survey.lifetimes.outlasting((middle - centre(&END)) * seconds_to_turn_over);
                saved += density * alive * (last.min(depth * STEP) - depth);
                depth *= STEP;
            }
            saved * traffic.part_read()
        };
        let (error, thinning) = (survey.order.model_error(), self.thinning());
        Estimate {
            low: saved(at_the_end.low * (1.0 - error) * survey.order.misses_for_a_use().0, thinning + 2.0),
            likely: saved(at_the_end.likely, thinning),
            high: saved(at_the_end.high * (1.0 + error) + survey.resolution(), (thinning - 1.0).max(0.0)),
        }
    }

    /// The power of the depth by which hits fall between the middle and the end. Under Zipf's law it is about 1, and a
    /// few hits move it little from there.
    fn thinning(&self) -> f64 {
        const SPREAD: f64 = 0.15;
        let Survey { uses, variance, .. } = self.survey;
        let distance = (centre(&END) / centre(&MIDDLE)).ln();
        let measured = ((uses.within(MIDDLE) + 1.0) / (uses.within(END) + 1.0)).ln() / distance;
        let doubt = |depths: Range<f64>| (variance.within(depths.clone()) + 1.0) / (uses.within(depths) + 1.0).powi(2);
        let trust = SPREAD.powi(2) / (SPREAD.powi(2) + (doubt(MIDDLE) + doubt(END)) / distance.powi(2));
        1.0 + trust * (measured.clamp(0.0, 3.0) - 1.0)
    }
}

fn centre(depths: &Range<f64>) -> f64 {
    f64::midpoint(depths.start, depths.end)
}
