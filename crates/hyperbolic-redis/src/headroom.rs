//! How far under `maxmemory` to stay.
//!
//! The module evicts between two turns of the event loop, and the server before any command that finds it over the
//! limit. So the room that is left must hold all that one turn writes.

use std::time::Instant;

/// The least and the most, as shares of the limit.
const LEAST: u64 = 256;
const MOST: u64 = 8;
const HALF_LIFE_SECONDS: f64 = 2.0;

pub struct Headroom {
    /// The most that one turn has lately added.
    peak: u64,
    relaxed: Instant,
}

impl Headroom {
    pub fn new() -> Self {
        Self { peak: 0, relaxed: Instant::now() }
    }

    pub fn bytes(&self, limit: u64) -> u64 {
        (2 * self.peak).clamp(limit / LEAST, limit / MOST)
    }

    /// Notes what one turn added. It can at most double the room, so one huge write does not empty the cache.
    pub fn note(&mut self, growth: u64, limit: u64) {
        self.peak = self.peak.max(growth.min(self.bytes(limit)));
    }

    /// Lets old bursts fade.
    pub fn relax(&mut self) {
        let half_lives = self.relaxed.elapsed().as_secs_f64() / HALF_LIFE_SECONDS;
        self.peak = (self.peak as f64 / half_lives.exp2()) as u64;
        self.relaxed = Instant::now();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_follows_steady_bursts_but_not_a_single_one() {
        let (mut headroom, limit) = (Headroom::new(), 256_000);
        headroom.note(100_000, limit);
        assert_eq!(headroom.bytes(limit), 2000);
        (0..5).for_each(|_| headroom.note(5000, limit));
        assert_eq!(headroom.bytes(limit), 10_000);
        (0..5).for_each(|_| headroom.note(100_000, limit));
        assert_eq!(headroom.bytes(limit), 32_000);
    }
}
