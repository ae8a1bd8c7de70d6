//! What a keeper knows of its server.

use std::ops::{Add, Sub};
use std::time::Duration;

use crate::api::Bytes;
use crate::model::quota::Samples;

#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// The memory that it has for keys. A replica has none and no groups, because it holds what its primary does.
    pub capacity: Bytes,
    /// One for each prefix, and a last one for all other keys.
    pub groups: Vec<GroupReading>,
    /// The time in which it evicts as many keys as it has. `None` while it evicts none.
    pub turnover: Option<Duration>,
    /// How long a key lasts with no use, if the keeper cannot come round to it in that time.
    pub outpaced_by: Option<Duration>,
    /// Each group's fraction of all keys.
    pub keys: Vec<f64>,
    pub samples: Samples,
    pub is_nearly_full: bool,
    pub is_by_frequency: bool,
    pub is_in_a_cluster: bool,
    /// Since the keeper started.
    pub lookups: Lookups,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GroupReading {
    pub bytes: Bytes,
    /// The keeper has come across one of its keys, which may be too few for the samples to show.
    pub has_keys: bool,
    /// The fraction of its keys that is being touched.
    pub protected: f64,
    /// No more can be done for it.
    pub is_at_most: bool,
    pub is_below_min: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Lookups {
    /// Those of the server's clients.
    pub hits: u64,
    pub misses: u64,
    /// The keeper's, which the server counts as hits too.
    pub own: u64,
}

impl Add for Lookups {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            hits: self.hits.saturating_add(other.hits),
            misses: self.misses.saturating_add(other.misses),
            own: self.own.saturating_add(other.own),
        }
    }
}

impl Sub for Lookups {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            hits: self.hits.saturating_sub(other.hits),
            misses: self.misses.saturating_sub(other.misses),
            own: self.own.saturating_sub(other.own),
        }
    }
}
