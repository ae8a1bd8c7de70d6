//! What a run comes to.

use serde::Serialize;

use super::setup::Setup;

/// One set-up on one seed.
#[derive(Serialize)]
pub struct Run {
    pub setup: Setup,
    pub seed: u64,
    pub measured: Figures,
    pub predicted: Option<Figures>,
}

/// Of the time after the warm-up.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    pub violation_percent: f64,
    /// Those that the misses alone would have caused, had the machine and the caches added no time.
    pub database_violation_percent: f64,
    pub p99_ms: f64,
    /// By backend.
    pub hit_percents: Vec<f64>,
}
