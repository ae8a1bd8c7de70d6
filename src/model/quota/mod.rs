//! Holding groups of keys at their shares of a stock Redis, by choosing which keys to `TOUCH` and how often.
//!
//! A touched key looks as if it had just been read, so the server evicts others. Every list here has one entry for each
//! key prefix, and a last one for all other keys.

mod grant;
mod pace;
mod protection;
mod samples;
mod usage;

pub use self::grant::Quota;
pub use self::pace::{Eviction, FAST_BY_FREQUENCY, Pace};
pub use self::protection::Protections;
pub use self::samples::Samples;
pub use self::usage::Usage;
