//! What pods say of the caches in them. The operator, `tailcache init` and `tailcache size` all go by this.

pub mod declared;
pub mod likeness;
pub mod namespace;
pub mod pod;
