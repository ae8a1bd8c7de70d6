//! The traces that lack spans because the buffer was full. Counted without them, their requests would get wrong blame.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::recent::short;

const BYTES_PER_PART: usize = 32;
/// A few batches' worth, however small the buffer.
const LEAST_PARTS: usize = 16_384;
/// Two to this power is the number of bits for the traces beyond that.
const OVERFLOW_BITS: u32 = 23;

/// Remembers each refusal for at least `lifetime`, in two generations.
pub struct Refusals {
    generations: [Generation; 2],
    capacity: usize,
    lifetime: Duration,
    newer_since: Option<Instant>,
}

#[derive(Default)]
struct Generation {
    /// A trace, and a part of it: the spans that came in one message, known by the first of their ids.
    parts: BTreeSet<(u64, u64)>,
    /// A bit for the traces that found no room in `parts`. Traces share bits by their ids alone, so those that are lost
    /// for another's sake are a fair sample.
    overflow: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    Nothing,
    /// Its senders may yet send the rest again.
    Awaited,
    ForGood,
}

impl Refusals {
    pub fn new(memory: usize, lifetime: Duration) -> Self {
        let capacity = (memory / BYTES_PER_PART).max(LEAST_PARTS);
        Self { generations: Default::default(), capacity, lifetime, newer_since: None }
    }

    pub fn refused(&mut self, trace: u128, part: u64) {
        let [newer, older] = &mut self.generations;
        older.parts.remove(&(short(trace), part));
        if newer.parts.len() + older.parts.len() < self.capacity || newer.parts.contains(&(short(trace), part)) {
            newer.parts.insert((short(trace), part));
        } else {
            let (word, bit) = overflow_place(trace);
            newer.overflow.resize(1 << (OVERFLOW_BITS - 6), 0);
            newer.overflow[word] |= bit;
        }
    }

    pub fn awaits(&self, trace: u128, part: u64) -> bool {
        self.generations.iter().any(|generation| generation.parts.contains(&(short(trace), part)))
    }

    pub fn received(&mut self, trace: u128, part: u64) {
        for generation in &mut self.generations {
            generation.parts.remove(&(short(trace), part));
        }
    }

    pub fn lack(&self, trace: u128) -> Lack {
        let ((word, bit), parts) = (overflow_place(trace), (short(trace), 0)..=(short(trace), u64::MAX));
        let generations = || self.generations.iter();
        if generations().any(|generation| generation.overflow.get(word).is_some_and(|bits| bits & bit != 0)) {
            Lack::ForGood
        } else if generations().any(|generation| generation.parts.range(parts.clone()).next().is_some()) {
            Lack::Awaited
        } else {
            Lack::Nothing
        }
    }

    pub fn forget_old(&mut self, now: Instant) {
        if now >= *self.newer_since.get_or_insert(now) + self.lifetime {
            self.generations = [Generation::default(), std::mem::take(&mut self.generations[0])];
            self.newer_since = Some(now);
        }
    }
}

fn overflow_place(trace: u128) -> (usize, u64) {
    let bit = short(trace) >> (u64::BITS - OVERFLOW_BITS);
    ((bit / 64) as usize, 1 << (bit % 64))
}
