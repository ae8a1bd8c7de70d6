//! What a pod says of the caches in it. The operator and `tailcache init` both go by this.

pub mod declared;
pub mod pod;
