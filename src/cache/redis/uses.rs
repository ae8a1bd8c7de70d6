//! Telling from two replies of `OBJECT` whether a key was used in between. Each function takes keys that were looked at
//! together: their first figures and sizes, and their second figures unless they have gone.

use crate::api::Bytes;
use crate::model::curve::Watched;

/// The frequency of a new key, up to which every use adds one.
const NEW: u32 = 5;
/// The default of `lfu-log-factor`, which only `CONFIG` could tell.
const LOG_FACTOR: u32 = 10;

pub fn by_idle_time(first: &[(u32, Bytes)], second: &[Option<u32>]) -> Vec<Watched> {
    let pairs = || first.iter().zip(second);
    // The server's clock ticks in whole seconds. A key that was left alone shows how many ticks there were.
    let ticks = pairs().filter_map(|((before, _), after)| (*after)?.checked_sub(*before)).max().unwrap_or_default();
    let watched = |(&(before, bytes), after): (&(u32, Bytes), &Option<u32>)| {
        let was_used = after.is_some_and(|after| after < before || after <= ticks && after - before < ticks);
        Watched { coldness: before, bytes, uses: f32::from(was_used) }
    };
    pairs().map(watched).collect()
}

/// Above that of a new key, a use raises a frequency only by chance. So each step up stands for several.
pub fn by_frequency(first: &[(u32, Bytes)], second: &[Option<u32>]) -> Vec<Watched> {
    const HIGHEST: u32 = u8::MAX as u32;
    let pairs = || first.iter().zip(second).map(|(&(before, bytes), after)| (before.min(HIGHEST), bytes, *after));
    // All frequencies fall together when the minute changes, and most keys show no more than that.
    let mut falls: Vec<u32> = pairs()
        .filter(|(before, ..)| *before > 0)
        .filter_map(|(before, _, after)| Some(before.saturating_sub(after?)))
        .collect();
    falls.sort_unstable();
    let decay = falls.get(falls.len() / 2).copied().unwrap_or_default();

    let watched = |(before, bytes, after): (u32, Bytes, Option<u32>)| {
        let steps = before.saturating_sub(decay)..after.unwrap_or_default().min(HIGHEST);
        let uses: u32 = steps.map(|from| from.saturating_sub(NEW) * LOG_FACTOR + 1).sum();
        Watched { coldness: HIGHEST - before, bytes, uses: uses as f32 }
    };
    pairs().map(watched).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn uses<const N: usize>(
        by: fn(&[(u32, Bytes)], &[Option<u32>]) -> Vec<Watched>,
        keys: [(u32, Option<u32>); N],
    ) -> Vec<f32> {
        by(&keys.map(|key| (key.0, Bytes(1))), &keys.map(|key| key.1)).iter().map(|key| key.uses).collect()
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
        assert_eq!(uses(by_frequency, [(5, Some(5)), (5, Some(6)), (6, Some(8)), (5, None)]), [0.0, 1.0, 32.0, 0.0]);
        assert_eq!(uses(by_frequency, [(5, Some(4)), (6, Some(5)), (5, Some(5)), (0, Some(0))]), [0.0, 0.0, 1.0, 0.0]);
    }
}
