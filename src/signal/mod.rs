//! The signal: which backends block the slowest requests, read from Prometheus.

mod blame;
mod client;
mod estimate;
mod grid;
pub mod histogram;
mod means;
mod names;
mod past;
pub mod promql;
mod reader;
pub mod reading;
pub mod reply;
mod samples;
mod tail;

pub use blame::Signal;
pub use client::Client;
pub use estimate::{Estimator, NONE};
pub use grid::Grid;
pub use names::Names;
pub use past::{Latencies, Past};
pub use reader::Reader;
pub use reading::Measure;
