//! Keys that were evicted, in the order in which a larger cache would still have them, and which of them came back.

use std::collections::VecDeque;
use std::ops::{AddAssign, Range};
use std::time::Duration;

use foldhash::HashMap;

use super::depths::LAYERS;
use super::usage::Estimate;
use crate::api::Bytes;

/// How far behind the cache's end a key is remembered. Such a *distance* is a part of the memory that the keys take.
pub const REACH: f64 = 2.0;
const LAYER: f64 = REACH / LAYERS as f64;
/// However small they are.
const MOST_GHOSTS: usize = 50_000;
/// A layer is measured once so many keys have come in that might have come from it.
const FEWEST_ARRIVALS: f64 = 64.0;

#[derive(Clone, Copy)]
pub struct Ghost {
    pub id: u64,
    pub bytes: Bytes,
    pub expires: Option<Duration>,
}

#[derive(Clone, Default)]
pub struct Ghosts {
    /// The last to be evicted is at the front.
    list: VecDeque<Ghost>,
    /// How long the list has been kept, how many keys have entered it, and the longest that any of them had to live.
    age: Duration,
    entered: usize,
    longest_life: Duration,
}

/// For each layer of distance: the keys that came back from it, and all that came in while such a return would have
/// been recognised. A watch begins with no ghosts, so it has seen less of the far layers than of the near ones.
#[derive(Clone, Debug, PartialEq)]
pub struct Returns {
    returned: [f64; LAYERS],
    /// Of those misses, a larger cache would only postpone so many if their keys go on being read.
    postponed: [f64; LAYERS],
    arrivals: [f64; LAYERS],
}

impl Ghosts {
    /// Takes in one gap between two looks at a slice whose keys take this much `memory`. The `arrivals` are
    /// ids, each with the time at which it expires.
    pub fn advance(
        &mut self,
        gap: Range<Duration>,
        evicted: Vec<Ghost>,
        arrivals: &HashMap<u64, Option<Duration>>,
        memory: Bytes,
        returns: &mut Returns,
    ) {
        // On average a key came back halfway through the gap, when half of the gap's changes had happened.
        let mut ahead = evicted.iter().map(|ghost| ghost.bytes).sum::<Bytes>() / 2;
        let mut reach = 0.0;
        self.list.retain(|ghost| {
            let distance = ahead.fraction_of(memory);
            if distance >= REACH || ghost.expires.is_some_and(|expires| expires <= (gap.start + gap.end) / 2) {
                return false;
            }
            let is_back = arrivals.contains_key(&ghost.id);
            if is_back {
                let layer = (distance / LAYER) as usize;
                returns.returned[layer] += 1.0;
                returns.postponed[layer] += part_of_life_spent(ghost.expires, arrivals[&ghost.id], gap.end);
            }
            ahead += if is_back { ghost.bytes / 2 } else { ghost.bytes };
            reach = distance + f64::EPSILON;
            !is_back
        });

        // Once every key that was evicted before the watch has expired, there is none behind the list's end.
        if self.entered as f64 >= FEWEST_ARRIVALS && self.age >= self.longest_life {
            reach = REACH;
        }
        let recognised = ((reach / LAYER).ceil() as usize).min(LAYERS);
        returns.arrivals[..recognised].iter_mut().for_each(|count| *count += arrivals.len() as f64);

        self.age += gap.end - gap.start;
        self.entered += evicted.len();
        for ghost in evicted {
            let life = ghost.expires.map_or(Duration::MAX, |expires| expires.saturating_sub(gap.end));
            self.longest_life = self.longest_life.max(life);
            self.list.push_front(ghost);
        }
        self.list.truncate(MOST_GHOSTS);
    }
}

/// A key that is stored again gets a new TTL, and one that a larger cache had kept would not.
fn part_of_life_spent(expired: Option<Duration>, expires: Option<Duration>, now: Duration) -> f64 {
    match (expired, expires) {
        (Some(old), Some(new)) if new > old.max(now) => 1.0 - old.saturating_sub(now).div_duration_f64(new - now),
        _ => 0.0,
    }
}

impl Default for Returns {
    fn default() -> Self {
        Self { returned: [0.0; LAYERS], postponed: [0.0; LAYERS], arrivals: [0.0; LAYERS] }
    }
}

impl AddAssign<&Self> for Returns {
    fn add_assign(&mut self, other: &Self) {
        for layer in 0..LAYERS {
            self.returned[layer] += other.returned[layer];
            self.postponed[layer] += other.postponed[layer];
            self.arrivals[layer] += other.arrivals[layer];
        }
    }
}

impl Returns {
    /// The distance up to which returns have been measured.
    pub fn reach(&self) -> f64 {
        self.measured_layers() as f64 * LAYER
    }

    /// Of the keys that come in, the part that come back from these distances, as far as those are measured.
    pub fn within(&self, distances: Range<f64>) -> Estimate {
        let (mut share, mut postponed, mut variance, mut resolution) = (0.0, 0.0, 0.0, 0.0);
        for layer in 0..self.measured_layers() {
            let [start, end] = [distances.start, distances.end].map(|it| (it / LAYER - layer as f64).clamp(0.0, 1.0));
            let weight = (end - start) / self.arrivals[layer];
            share += self.returned[layer] * weight;
            postponed += self.postponed[layer] * weight;
            variance += self.returned[layer] * weight * weight;
            resolution = weight.max(resolution);
        }
        let Estimate { low, likely, high } = Estimate::around(share, variance);
        Estimate { low: (low - postponed).max(0.0), likely: likely - postponed / 2.0, high: high + 2.5 * resolution }
    }

    /// How many keys came in while the farthest measured layer was watched.
    pub fn fewest_arrivals(&self) -> f64 {
        self.arrivals[self.measured_layers().saturating_sub(1)]
    }

    fn measured_layers(&self) -> usize {
        self.arrivals.partition_point(|count| *count >= FEWEST_ARRIVALS)
    }
}
