//! A policy's strategy, and the size of its steps.

use std::time::Duration;

use crate::api::Strategy;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    pub strategy: Strategy,
    /// The fraction of its share that a backend pays in a step.
    pub tax: f64,
    /// The fraction of a cache that a step may evict.
    pub max_step: f64,
    /// From one step to the next.
    pub interval: Duration,
    /// How far the signal looks back.
    pub window: Duration,
    /// How many of the policy's steps this one stands for. That is 1, except in a projection.
    pub steps: f64,
}

impl Rule {
    /// Shrinks the step by the part of the slow requests that no backend is blamed for.
    pub(super) fn matching(self, blame: &[f64]) -> Self {
        let matched: f64 = blame.iter().sum();
        // Parts that make up the whole can add up to a hair under 1.
        if matched > 1.0 - 1e-9 { self } else { Self { tax: self.tax * matched, ..self } }
    }

    /// One step that does as much as those of this `time` would. Taxes compound.
    pub(super) fn stretched_to(self, time: Duration) -> Self {
        let steps = time.div_duration_f64(self.interval);
        let compound = |rate: f64| 1.0 - (1.0 - rate).powf(steps);
        Self { tax: compound(self.tax), max_step: compound(self.max_step), interval: time, steps, ..self }
    }
}
