//! Stretches of the order in which `SCAN` lists keys.
//!
//! A cursor counts through a hash table with its bits reversed. So a key's *position* in that order depends only on its
//! hash, and the keys between two positions are the same ones however the table grows or shrinks.

use std::ops::Range;

use crate::cache::fields::Fields;

pub const SLOTS: usize = 1 << SLOT_BITS;
const SLOT_BITS: u32 = 14;
/// The position after the last key.
const END: u128 = 1 << 64;
const SLOT_WIDTH: u128 = END >> SLOT_BITS;

/// From one position up to another.
pub type Stretch = Range<u128>;

pub const EVERYTHING: Stretch = 0..END;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Cursors {
    /// A database is one table.
    #[default]
    Plain,
    /// Each slot has a table, and its number is in the cursor's low bits.
    BySlot,
}

impl Cursors {
    pub fn of(fields: &Fields) -> Self {
        let is_at_least = |name, least: [u32; 2]| {
            fields.text(name).is_some_and(|text| text.split('.').map_while(|part| part.parse::<u32>().ok()).ge(least))
        };
        let has_slot_tables = is_at_least("redis_version", [7, 4]) || is_at_least("valkey_version", [8, 0]);
        if has_slot_tables && fields.number("cluster_enabled") == Some(1) { Self::BySlot } else { Self::Plain }
    }

    pub fn cursor_at(self, position: u128) -> u64 {
        let position = position as u64;
        match self {
            Self::Plain => position.reverse_bits(),
            Self::BySlot => (position << SLOT_BITS).reverse_bits() << SLOT_BITS | position >> (64 - SLOT_BITS),
        }
    }

    /// Of a cursor that `SCAN` has returned.
    pub fn position_of(self, cursor: u64) -> u128 {
        match self {
            _ if cursor == 0 => END,
            Self::Plain => cursor.reverse_bits().into(),
            Self::BySlot => (cursor << (64 - SLOT_BITS) | (cursor >> SLOT_BITS).reverse_bits() >> SLOT_BITS).into(),
        }
    }
}

/// About this `fraction` of one table. Its ends are so round that they fall between buckets. `chance` is from 0 to 1.
pub fn of_a_table(fraction: f64, chance: f64) -> Stretch {
    if fraction >= 1.0 {
        return EVERYTHING;
    }
    let width = ((END as f64 * fraction) as u128).max(16);
    let unit = 1 << (width.ilog2() - 3);
    let width = width / unit * unit;
    let start = ((END - width) as f64 * chance) as u128 / unit * unit;
    start..start + width
}

/// About this `fraction` of slots that have so many `keys` each. Hash tags can put all keys of one kind in one slot, so
/// the stretches are spaced evenly through the keys, and not through the slots.
pub fn of_slots(keys: &[u64], fraction: f64, chance: f64) -> Vec<Stretch> {
    const MOST_STRETCHES: f64 = 32.0;
    const FEWEST_KEYS: f64 = 64.0;
    let total = keys.iter().map(|count| *count as f64).sum::<f64>();
    let count = (total * fraction / FEWEST_KEYS).clamp(1.0, MOST_STRETCHES).floor();
    let stretch = |index: usize| {
        let start = (index as f64 + chance * (1.0 - fraction)) * total / count;
        position_after(keys, start)..position_after(keys, start + fraction * total / count)
    };
    (0..count as usize).map(stretch).filter(|stretch| !stretch.is_empty()).collect()
}

/// The position with about so many keys ahead of it, rounded to fall between buckets.
fn position_after(keys: &[u64], mut ahead: f64) -> u128 {
    const KEYS_IN_A_PART: u64 = 16;
    for (slot, &count) in keys.iter().enumerate() {
        if ahead < count as f64 {
            let parts = 1_u64 << (count / KEYS_IN_A_PART).max(1).ilog2().min(32);
            let part = (ahead / count as f64 * parts as f64) as u128;
            return slot as u128 * SLOT_WIDTH + part * (SLOT_WIDTH / u128::from(parts));
        }
        ahead -= count as f64;
    }
    END
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cursor_counts_with_its_bits_reversed_within_its_slot() {
        assert_eq!([0b10, 0b01, 0b11, 0].map(|it| Cursors::Plain.position_of(it) / (END / 4)), [1, 2, 3, 4]);
        let (cursor, position) = (0b01 << SLOT_BITS | 7, 7 * SLOT_WIDTH + SLOT_WIDTH / 2);
        assert_eq!((Cursors::BySlot.position_of(cursor), Cursors::BySlot.cursor_at(position)), (position, cursor));
    }

    #[test]
    fn slot_with_half_of_the_keys_has_half_of_the_stretches() {
        let mut keys = vec![100; 5000];
        keys[1234] = 500_000;
        let stretches = of_slots(&keys, 0.01, 0.3);
        let in_it = stretches.iter().filter(|stretch| stretch.start / SLOT_WIDTH == 1234);
        let part = in_it.map(|stretch| (stretch.end - stretch.start) as f64 / SLOT_WIDTH as f64).sum::<f64>();
        assert!(stretches.len() == 32 && (0.009..0.011).contains(&part), "{part}");
    }
}
