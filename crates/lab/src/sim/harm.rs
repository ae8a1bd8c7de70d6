//! Who is worse off than with the starting sizes, under the same requests.

use std::fmt;

use serde::Serialize;

use super::outcome::Outcome;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Harm {
    /// The backend whose miss ratio rose most, and by how many points. That is negative if all fell.
    pub backend: String,
    pub miss_ratio_points: f64,
    /// As multiples of the figures with the starting sizes.
    pub misses: f64,
    pub p999: f64,
}

impl Harm {
    pub fn new(outcome: &Outcome, untouched: &Outcome) -> Self {
        let rises = (outcome.backends.iter().zip(&untouched.backends))
            .map(|(now, before)| (&*now.name, 100.0 * (before.hit_ratio - now.hit_ratio)));
        let (backend, miss_ratio_points) = rises.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        Self {
            backend: backend.to_owned(),
            miss_ratio_points,
            misses: outcome.misses.max(1) as f64 / untouched.misses.max(1) as f64,
            p999: outcome.p999_ms / untouched.p999_ms.max(f64::MIN_POSITIVE),
        }
    }
}

impl fmt::Display for Harm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { backend, miss_ratio_points, misses, p999 } = self;
        write!(
            f,
            "Against the starting sizes: {misses:.2} times the misses, {p999:.2} times the P99.9, and at worst \
             {miss_ratio_points:+.1} points of miss ratio, for {backend}."
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::outcome::BackendOutcome;

    #[test]
    fn harm_names_the_backend_that_lost_most_though_the_whole_gained() {
        let outcome = |misses, p999_ms, hit_ratios: [f64; 2]| {
            let backend = |(name, hit_ratio): (&str, f64)| BackendOutcome {
                name: name.to_owned(),
                hit_ratio,
                ..BackendOutcome::default()
            };
            let backends = ["a", "b"].into_iter().zip(hit_ratios).map(backend).collect();
            Outcome { misses, p999_ms, backends, ..Outcome::default() }
        };
        let harm = Harm::new(&outcome(50, 300.0, [0.9, 0.75]), &outcome(100, 200.0, [0.5, 1.0]));
        assert_eq!((&*harm.backend, harm.miss_ratio_points, harm.misses, harm.p999), ("b", 25.0, 0.5, 1.5));
    }
}
