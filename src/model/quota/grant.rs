//! What a policy asks of a keeper.

use crate::api::Bytes;

/// What one group is to have of one server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    /// A fraction of the memory that all keys take. With `None` it has what the server gives it.
    pub share: Option<f64>,
    /// While it has less, each of its keys that has a TTL is kept until that ends.
    pub min: Bytes,
    pub max: Bytes,
}
