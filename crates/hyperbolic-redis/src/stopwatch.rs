//! Times the gap from a miss to the write that follows it, in fixed memory.

use std::time::{Duration, Instant};

use crate::entry::KeyHash;

const PLACES: usize = 1024;
/// A write that comes later than this is not taken for the answer to the miss.
const PATIENCE: Duration = Duration::from_secs(30);
/// Of the misses that find their place taken, one in this many takes it over. If all did, slow misses would never be
/// timed on a busy server. If none did, misses that no write follows would hold every place.
const TAKEOVER: u32 = 16;

#[derive(Default)]
pub struct Stopwatch {
    /// Empty until it is first used.
    misses: Vec<Option<(KeyHash, Instant)>>,
    clashes: u32,
}

impl Stopwatch {
    /// A key that misses again starts again: whoever asked before may never write it.
    pub fn start(&mut self, key: KeyHash, now: Instant) {
        self.misses.resize(PLACES, None);
        let place = &mut self.misses[usize::from(key.low) % PLACES];
        if place.is_some_and(|(other, since)| other != key && now - since < PATIENCE) {
            self.clashes = (self.clashes + 1) % TAKEOVER;
            if self.clashes != 0 {
                return;
            }
        }
        *place = Some((key, now));
    }

    pub fn stop(&mut self, key: KeyHash, now: Instant) -> Option<Duration> {
        let (_, since) = self.misses.get_mut(usize::from(key.low) % PLACES)?.take_if(|(other, _)| *other == key)?;
        Some(now - since).filter(|gap| *gap < PATIENCE)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.misses)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn only_the_last_miss_is_timed_and_only_if_it_is_recent() {
        let (mut watch, key, zero) = (Stopwatch::default(), KeyHash::new(7), Instant::now());
        watch.start(key, zero);
        assert_eq!(watch.stop(key, zero + PATIENCE), None);
        watch.start(key, zero);
        watch.start(key, zero + 900 * MS);
        assert_eq!(watch.stop(key, zero + 905 * MS), Some(5 * MS));
        assert_eq!(watch.stop(key, zero + 906 * MS), None);
    }

    #[test]
    fn misses_that_no_write_follows_do_not_stop_the_timing() {
        let (mut watch, now) = (Stopwatch::default(), Instant::now());
        (0..50_000).for_each(|key| watch.start(KeyHash::new(key), now));
        let timed = (50_000..60_000).map(KeyHash::new).filter_map(|key| {
            watch.start(key, now);
            watch.stop(key, now + MS)
        });
        assert!(timed.count() > 500);
    }
}
