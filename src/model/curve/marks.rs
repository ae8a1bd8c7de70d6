//! Telling from what a server notes of a key whether the key was used between two looks.

/// So many keys in a row were looked at within one tick of the server's clock, or nearly.
pub const TOGETHER: usize = 64;
/// The frequency of a new key, up to which every use adds one.
const NEW: u32 = 5;
/// The default of `lfu-log-factor`, which only `CONFIG` could tell.
const LOG_FACTOR: f32 = 10.0;

/// What a server notes of a key's use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    /// Redis's whole seconds since the last use.
    Idle(u32),
    /// Redis's logarithmic count of uses, which falls by one each minute.
    Frequency(u32),
    /// memcached's idle time misses some reads. `reads` changes with each read that it does note, and `version` with
    /// each write.
    Item { idle: u32, was_read: bool, reads: u32, version: u32 },
}

impl Mark {
    /// The colder key is evicted first.
    pub fn coldness(self) -> u32 {
        match self {
            Self::Idle(idle) | Self::Item { idle, .. } => idle,
            Self::Frequency(frequency) => u32::MAX - frequency,
        }
    }

    /// Whether a use may have been too recent for a clock of whole seconds to tell.
    pub(super) fn is_fresh(self) -> bool {
        matches!(self, Self::Idle(..=1))
    }

    /// Whether the next use may well leave the mark as it is.
    pub fn is_saturated(self) -> bool {
        matches!(self, Self::Frequency(frequency) if frequency > NEW)
    }
}

/// For each key, the uses between its two marks that a cache without it would have missed. The keys must have been
/// looked at together, because those that were left alone show how far the server's clock has moved.
pub fn uses(marks: &[(Mark, Mark)]) -> Vec<f32> {
    let (ticks, decay) = (ticks(marks), decay(marks));
    let uses = |marks: &(Mark, Mark)| match *marks {
        (Mark::Idle(earlier), Mark::Idle(later)) => f32::from(later <= ticks && later < earlier.saturating_add(ticks)),
        // Above that of a new key, a use raises a frequency only by chance, so a step up stands for several. Only the
        // first step counts: by then a smaller cache would have the key too.
        (Mark::Frequency(earlier), Mark::Frequency(later)) if later > earlier.saturating_sub(decay) => {
            earlier.saturating_sub(decay + NEW) as f32 * LOG_FACTOR + 1.0
        }
        (Mark::Item { reads: earlier, version: written, .. }, Mark::Item { reads, version, .. }) => {
            f32::from(version == written && reads != earlier)
        }
        _ => 0.0,
    };
    marks.iter().map(uses).collect()
}

/// The whole seconds that the server's clock has moved. Looks are over a second apart.
fn ticks(marks: &[(Mark, Mark)]) -> u32 {
    let mut ticks = 1;
    for marks in marks {
        if let (Mark::Idle(earlier), Mark::Idle(later)) = *marks {
            ticks = ticks.max(later.saturating_sub(earlier));
        }
    }
    ticks
}

/// All frequencies fall together when the minute changes, and most keys show no more than that.
fn decay(marks: &[(Mark, Mark)]) -> u32 {
    let fall = |marks: &(Mark, Mark)| match *marks {
        (Mark::Frequency(earlier @ 1..), Mark::Frequency(later)) => Some(earlier.saturating_sub(later)),
        _ => None,
    };
    let mut falls: Vec<u32> = marks.iter().filter_map(fall).collect();
    falls.sort_unstable();
    falls.get(falls.len() / 2).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::Mark::{Frequency, Idle};
    use super::*;

    fn used<const N: usize>(mark: fn(u32) -> Mark, keys: [(u32, u32); N]) -> Vec<f32> {
        uses(&keys.map(|(earlier, later)| (mark(earlier), mark(later))))
    }

    #[test]
    fn key_was_used_if_it_aged_less_than_the_others() {
        assert_eq!(used(Idle, [(100, 103), (100, 2), (1, 3), (1, 4)]), [0.0, 1.0, 1.0, 0.0]);
    }

    #[test]
    fn tick_in_the_middle_of_a_batch_is_no_use() {
        assert_eq!(used(Idle, [(100, 103), (100, 104)]), [0.0, 0.0]);
    }

    #[test]
    fn keys_that_are_all_in_constant_use_count_as_used() {
        assert_eq!(used(Idle, [(0, 0), (0, 0)]), [1.0, 1.0]);
    }

    #[test]
    fn step_in_frequency_stands_for_the_uses_that_it_takes_even_when_all_decay() {
        assert_eq!(used(Frequency, [(5, 5), (5, 6), (6, 8)]), [0.0, 1.0, 11.0]);
        assert_eq!(used(Frequency, [(5, 4), (6, 5), (5, 5), (0, 0)]), [0.0, 0.0, 1.0, 0.0]);
    }
}
