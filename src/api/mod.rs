//! The `TailCachePolicy` resource: what people write, what it means, and what we report back.

mod bytes;
mod crd;
mod credentials;
mod policy;
mod problem;
mod quantity;
#[cfg(test)]
mod reference;
mod spec;
mod status;
mod validate;

pub use bytes::Bytes;
pub use crd::{crd_yaml, schema_of};
pub use credentials::{Credentials, Lack, Origin, READABLE, Secrets};
pub use policy::*;
pub use problem::{Problem, Reason};
pub use quantity::Quantity;
pub use spec::{
    MAX_ALIASES, MAX_BACKENDS, MAX_CACHES, MAX_TEXT, Mode, Scope, SecretRef, SteerBy, Strategy, TailCachePolicy,
    TailCachePolicySpec, Unit,
};
pub use status::*;
pub use validate::parse_url;

#[cfg(any(test, fuzzing))]
pub fn policy_from_yaml(spec: &str) -> Result<Policy, Problem> {
    Policy::try_from(&serde_saphyr::from_str::<TailCachePolicySpec>(spec).expect("the spec has the right shape"))
}
