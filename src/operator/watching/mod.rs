//! What the operator knows of the cluster: policies, pods and Secrets, and which of them a policy may use.

pub mod conflicts;
pub mod entry;
pub mod mirror;
pub mod permissions;
pub mod pods;
pub mod policies;
pub mod secrets;
mod tenancy;
