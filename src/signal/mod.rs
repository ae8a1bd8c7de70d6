//! The signal: which backends block the slowest requests, read from Prometheus.

mod blame;
mod client;
pub mod histogram;
mod names;
mod promql;
mod reader;
pub mod reading;
pub mod reply;
mod tail;

pub use blame::Signal;
pub use client::Client;
pub use reader::Reader;
pub use reading::Measure;
