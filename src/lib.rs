//! tailcache cuts a service's tail latency by moving cache memory to the backend that holds up its slowest requests.
//!
//! The product is the `tailcache` command and the `TailCachePolicy` resource; this library has no stable interface.
//! `docs/architecture.md` has a map of the code.

mod allocate;
mod analysis;
mod api;
mod cache;
mod call;
mod chart;
mod cli;
mod control;
mod discover;
mod exposition;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod hosts;
mod model;
mod operator;
mod printable;
mod signal;
mod tls;
mod traces;

#[doc(hidden)]
pub use cli::main;

/// What this repository's benchmarks, fuzz targets and lab call. It changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::allocate::{
        Allocator, BackendInput, Move, Range, Rule, SMALLEST_CACHE, Shard, SignalInput, StepInput,
    };
    pub use crate::api::{Budget, Bytes, Policy, Scope, Strategy, TailCachePolicy};
    pub use crate::cli::text::decode as decode_text;
    pub use crate::control::{plan, snapshot};
    pub use crate::model::curve;
    pub use crate::model::{Counters, Flow, Meter, Sample};
    pub use crate::printable::line as printable;
    pub use crate::signal::histogram::{Bucket, Histogram};
    pub use crate::signal::{Calls, Estimator, Resolution};

    pub mod chart {
        pub use crate::chart::{Axis, COLORS, Chart, GREY, Kind, Panel, Series};
    }
}

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    /// The same cases on every run.
    pub fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(2018), failure_persistence: None, ..Config::default() }
    }
}
