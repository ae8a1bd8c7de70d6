//! What a shorter TTL would do to a group, by the ages of its keys. Times are in seconds.
//!
//! A key's age is the present TTL less what it has left, and its age when it was last read is that less its idle time.
//! So one look tells how late in their lives keys are read, even where that is days.

use super::group::Group;
use super::key::Key;

pub struct Ages<'a> {
    group: &'a Group<'a>,
    present_ttl: f64,
    /// The oldest quarter of its keys.
    pub old: Vec<&'a Key>,
}

impl<'a> Ages<'a> {
    pub fn new(group: &'a Group<'a>, present_ttl: f64) -> Self {
        let mut old: Vec<&Key> = group.keys.iter().copied().filter(|key| key.expires.is_some()).collect();
        old.sort_by_key(|key| key.expires);
        old.truncate(old.len().div_ceil(4));
        Self { group, present_ttl, old }
    }

    fn of(&self, key: &Key) -> f64 {
        key.time_to_live(self.group.now).map_or(0.0, |left| self.present_ttl - left)
    }

    /// The keys a second that would be stored once more. A key that was read late within the last `ttl` is one in that time.
    pub fn refills_in_the_slice(&self, ttl: f64) -> f64 {
        self.group.count(|key| self.is_refilled(key, ttl)) / ttl
    }

    /// A job may not have run lately, but the oldest keys show what part of all keys it reads.
    pub fn part_read_after(&self, ttl: f64) -> f64 {
        self.old.iter().filter(|key| self.is_read_after(key, ttl)).count() as f64 / self.old.len() as f64
    }

    pub fn part_freed(&self, ttl: f64) -> f64 {
        self.group.part_in(|key| self.of(key) > ttl && !self.is_refilled(key, ttl))
    }

    fn is_read_after(&self, key: &Key, ttl: f64) -> bool {
        self.of(key) - key.least_idle(self.group.now) > ttl
    }

    fn is_refilled(&self, key: &Key, ttl: f64) -> bool {
        self.is_read_after(key, ttl) && key.least_idle(self.group.now) <= ttl
    }
}
