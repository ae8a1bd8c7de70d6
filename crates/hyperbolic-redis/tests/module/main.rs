//! The module in real Redis and Valkey.

mod costs;
mod eviction;
mod life;
mod random;
mod server;
mod tracking;
