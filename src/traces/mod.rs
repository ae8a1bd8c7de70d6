//! The signal from OpenTelemetry traces: spans in, a histogram of latency by blocking backend out.
//!
//! `formats` decodes spans, `intake` cuts each down to what attribution needs, `buffer` holds them until a request's
//! children have had time to arrive, `tree` finds the requests, `attribution` finds what each waited for, and `metrics`
//! counts them.

mod attribution;
mod backend;
mod buffer;
mod callees;
mod counter;
mod databases;
mod facts;
pub mod formats;
pub mod framing;
mod intake;
mod metrics;
mod names;
mod pipeline;
mod proxies;
pub mod receiver;
mod recent;
mod refusals;
mod rules;
mod span;
#[cfg(test)]
mod tests;
mod tree;
mod waits;

pub use attribution::Attribution;
pub use buffer::Limits;
pub use intake::Intake;
pub use pipeline::Pipeline;
pub use rules::Rules;
pub use span::Span;
pub use tree::Tree;
pub use waits::Waits;

/// The name of the histogram that the receiver publishes.
pub const HISTOGRAM: &str = "tailcache_request_duration_seconds";
