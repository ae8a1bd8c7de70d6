//! Redis and memcached behind one trait: observe and resize. And a watcher that samples their keys.
//! Nothing here reads a value or deletes a key.

mod any;
mod any_sampler;
mod counter;
mod endpoint;
mod fence;
mod fields;
mod host;
mod link;
pub mod memcached;
mod observation;
pub mod redis;
mod sampler;
pub mod slots;
#[cfg(test)]
mod tests;
mod watch;
mod watcher;

pub use any::{AnyCache, Cache};
pub use endpoint::Endpoint;
pub use fence::{Fence, WriteError};
pub use host::{Host, Stream, Tunnel, Witness};
pub use observation::{Configured, Observation, Upstream};
#[cfg(test)]
pub use observation::{Persistence, Replication};
pub use sampler::NoCurve;
pub use watch::{LONGEST_WATCH, Watch};
pub use watcher::Watcher;
