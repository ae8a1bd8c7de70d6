//! The signal: which backends block the slowest requests, read from Prometheus.

mod blame;
mod calls;
mod client;
mod estimate;
mod grid;
pub mod histogram;
mod names;
pub mod owner;
mod past;
pub mod promql;
mod reader;
pub mod reading;
pub mod reply;
mod resolution;
mod samples;
mod tail;
mod thin;
mod window;

pub use blame::Signal;
pub use calls::Calls;
pub use client::Client;
pub use estimate::{Estimator, NONE};
pub use grid::Grid;
pub use names::Names;
pub use past::{Latencies, Past};
pub use reader::Reader;
pub use reading::Measure;
pub use resolution::Resolution;
pub use window::window_for;
