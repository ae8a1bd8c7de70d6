//! Holding groups of keys at their shares of a stock Redis, by choosing which keys to `TOUCH` and how often.
//!
//! A touched key looks as if it had just been read, so the server evicts others. Every list here has one entry for each
//! key prefix, and a last one for all other keys.

mod pace;
mod protection;
mod usage;

pub use self::pace::{Eviction, Pace};
pub use self::protection::Protections;
pub use self::usage::Usage;
use crate::api::Bytes;

/// A share that is less than this above the one found is not worth a touch.
const LEAST_GAIN: f64 = 0.01;
/// Up to this much of the memory can be kept for one group before the others are said to pay for it.
const NEGLIGIBLE: f64 = 0.02;

/// What one group is to have of one server. Shares are fractions of the memory that all keys take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    pub share: f64,
    /// Its share while nothing was touched.
    pub found: f64,
    /// While it has less, each of its keys that has a TTL is kept until that ends.
    pub min: Bytes,
    pub max: Bytes,
}

impl Quota {
    fn is_raised(&self) -> bool {
        self.share > self.found + LEAST_GAIN
    }

    /// Whether this group is being given memory at the others' expense. It has the share `used`, and the fraction
    /// `protected` of its keys is being touched.
    ///
    /// Until some group is, the shares that the server arrives at by itself are the ones found, and are left alone.
    pub fn displaces_others(&self, used: f64, protected: f64) -> bool {
        self.is_raised() && (used - self.found).max(used * protected) > NEGLIGIBLE
    }
}
