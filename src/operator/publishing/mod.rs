//! What the operator tells others: status, events, metrics and its health.

pub mod events;
pub mod metrics;
mod moves;
pub mod server;
pub mod status;
