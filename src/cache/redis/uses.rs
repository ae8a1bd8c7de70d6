//! Telling from two replies of `OBJECT` whether a key was used in between. Each function takes keys that were looked at
//! together: as they were first seen, and their later marks unless they have gone.

use crate::api::Bytes;
use crate::model::curve::Watched;

/// The frequency of a new key, up to which every use adds one.
const NEW: u32 = 5;
/// The default of `lfu-log-factor`, which only `CONFIG` could tell.
const LOG_FACTOR: f32 = 10.0;

/// A key at the first look.
#[derive(Clone, Copy)]
pub struct Seen {
    /// Its idle time or its frequency.
    pub mark: u32,
    pub bytes: Bytes,
    pub time_to_live: Option<u32>,
}

impl Seen {
    fn watched(&self, coldness: u32, uses: f32) -> Watched {
        Watched { coldness, uses, bytes: self.bytes, time_to_live: self.time_to_live }
    }
}

pub fn by_idle_time(keys: &[Seen], later: &[Option<u32>]) -> Vec<Watched> {
    // The server's clock ticks in whole seconds. A key that was left alone shows how many ticks there were.
    let aged = keys.iter().zip(later).filter_map(|(key, later)| (*later)?.checked_sub(key.mark));
    let ticks = aged.max().unwrap_or_default();
    let watched = |(key, later): (&Seen, &Option<u32>)| {
        let was_used = later.is_some_and(|idle| idle < key.mark || idle <= ticks && idle - key.mark < ticks);
        key.watched(key.mark, was_used.into())
    };
    keys.iter().zip(later).map(watched).collect()
}

/// Above that of a new key, a use raises a frequency only by chance, so a step up stands for several. Only the first
/// step counts: by then a smaller cache would have the key too.
pub fn by_frequency(keys: &[Seen], later: &[Option<u32>]) -> Vec<Watched> {
    // All frequencies fall together when the minute changes, and most keys show no more than that.
    let can_fall = keys.iter().zip(later).filter(|(key, _)| key.mark > 0);
    let mut falls: Vec<u32> = can_fall.filter_map(|(key, later)| Some(key.mark.saturating_sub((*later)?))).collect();
    falls.sort_unstable();
    let decay = falls.get(falls.len() / 2).copied().unwrap_or_default();

    let watched = |(key, later): (&Seen, &Option<u32>)| {
        let if_unused = key.mark.saturating_sub(decay);
        let uses = if *later > Some(if_unused) { if_unused.saturating_sub(NEW) as f32 * LOG_FACTOR + 1.0 } else { 0.0 };
        key.watched(u32::MAX - key.mark, uses)
    };
    keys.iter().zip(later).map(watched).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn uses<const N: usize>(
        by: fn(&[Seen], &[Option<u32>]) -> Vec<Watched>,
        keys: [(u32, Option<u32>); N],
    ) -> Vec<f32> {
        by(&keys.map(|key| Seen { mark: key.0, bytes: Bytes(1), time_to_live: None }), &keys.map(|key| key.1))
            .iter()
            .map(|key| key.uses)
            .collect()
    }

    #[test]
    fn key_was_used_if_it_aged_less_than_the_others() {
        let keys = [(100, Some(103)), (100, Some(2)), (1, Some(3)), (1, Some(4)), (50, None)];
        assert_eq!(uses(by_idle_time, keys), [0.0, 1.0, 1.0, 0.0, 0.0]);
    }

    #[test]
    fn tick_in_the_middle_of_a_batch_is_no_use() {
        assert_eq!(uses(by_idle_time, [(100, Some(103)), (100, Some(104))]), [0.0, 0.0]);
    }

    #[test]
    fn keys_that_were_all_used_count_as_used() {
        assert_eq!(uses(by_idle_time, [(9, Some(1)), (7, Some(0))]), [1.0, 1.0]);
    }

    #[test]
    fn step_in_frequency_stands_for_the_uses_that_it_takes_even_when_all_decay() {
        assert_eq!(uses(by_frequency, [(5, Some(5)), (5, Some(6)), (6, Some(8)), (5, None)]), [0.0, 1.0, 11.0, 0.0]);
        assert_eq!(uses(by_frequency, [(5, Some(4)), (6, Some(5)), (5, Some(5)), (0, Some(0))]), [0.0, 0.0, 1.0, 0.0]);
    }
}
