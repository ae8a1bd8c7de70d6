//! A strategy, and how large its next step is.

use crate::api::Strategy;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    pub strategy: Strategy,
    /// The fraction of its share that a backend pays in this step.
    pub tax: f64,
    /// The fraction of a cache that a step may evict.
    pub max_step: f64,
    /// How many steps the signal looks back.
    pub steps_in_window: f64,
}

impl Rule {
    /// Shrinks the step by the part of the slow requests that no backend is blamed for.
    pub fn matching(self, blame: &[f64]) -> Self {
        let matched: f64 = blame.iter().sum();
        // Parts that make up the whole can add up to a hair under 1.
        if matched > 1.0 - 1e-9 { self } else { Self { tax: self.tax * matched, ..self } }
    }
}
