//! The keys with the lowest priority that the scan has met, and their names.

use std::collections::VecDeque;

use hyperbolic::SAMPLE;

use crate::entry::KeyHash;

pub struct Candidate {
    /// As it was when the scan met the key.
    pub priority: f64,
    pub database: i32,
    pub hash: KeyHash,
    pub name: Box<[u8]>,
}

/// In order of priority.
#[derive(Default)]
pub struct Pool(VecDeque<Candidate>);

impl Pool {
    #[inline]
    pub fn offer(&mut self, priority: f64, database: i32, hash: KeyHash, name: &[u8]) {
        if self.is_full() && self.0.back().is_some_and(|highest| highest.priority <= priority) {
            return;
        }
        self.0.retain(|other| other.hash != hash || other.database != database);
        self.0.truncate(SAMPLE - 1);
        let place = self.0.partition_point(|other| other.priority < priority);
        self.0.insert(place, Candidate { priority, database, hash, name: name.into() });
    }

    pub fn take_lowest(&mut self) -> Option<Candidate> {
        self.0.pop_front()
    }

    pub fn lowest_priority(&self) -> f64 {
        self.0.front().map_or(f64::INFINITY, |lowest| lowest.priority)
    }

    pub fn is_full(&self) -> bool {
        self.0.len() == SAMPLE
    }

    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Candidate>() + self.0.iter().map(|other| other.name.len()).sum::<usize>()
    }
}
