//! Redis and memcached behind one trait: observe and resize. Nothing here reads or deletes a key.

mod any;
mod endpoint;
mod fence;
mod fields;
mod host;
mod link;
pub mod memcached;
mod observation;
pub mod redis;
pub mod slots;
#[cfg(test)]
mod tests;

pub use any::{AnyCache, Cache};
pub use endpoint::Endpoint;
pub use fence::{Fence, WriteError};
pub use host::{Host, Witness};
pub use observation::{Configured, Observation, Upstream};
#[cfg(test)]
pub use observation::{Persistence, Replication};
