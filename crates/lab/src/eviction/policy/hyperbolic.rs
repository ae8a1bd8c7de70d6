//! A cache around the rule that the Redis module uses.

use hyperbolic::{Item, Rule, SAMPLE, Weight};
use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};

use super::cache::{Cache, Key, Setup};

pub struct Hyperbolic {
    size: usize,
    rule: Rule,
    entries: Vec<Entry>,
    /// By key: where in `entries` it is.
    places: Vec<Option<u32>>,
    rng: SmallRng,
}

struct Entry {
    key: Key,
    item: Item,
    weight: Weight,
}

impl Hyperbolic {
    pub fn new(Setup { size, keys, beta, seed }: Setup) -> Self {
        let rule = beta.map_or_else(Rule::adaptive, Rule::fixed);
        // Not the stream from which the same seed draws a workload.
        Self { size, rule, entries: Vec::new(), places: vec![None; keys], rng: SmallRng::seed_from_u64(!seed) }
    }

    fn evict(&mut self) {
        let count = self.entries.len();
        let (mut victim, mut lowest) = (0, f64::INFINITY);
        for draw in 0..SAMPLE.min(count) {
            let place =
                if count <= SAMPLE { draw } else { (((self.rng.next_u64() >> 32) * count as u64) >> 32) as usize };
            let Entry { item, weight, .. } = self.entries[place];
            let priority = self.rule.priority(item, weight);
            if priority < lowest {
                (victim, lowest) = (place, priority);
            }
        }
        let Entry { key, item, weight } = self.entries.swap_remove(victim);
        self.rule.evict(key.hash, item, weight);
        self.places[key.index as usize] = None;
        if let Some(moved) = self.entries.get(victim) {
            self.places[moved.key.index as usize] = Some(victim as u32);
        }
    }
}

impl Cache for Hyperbolic {
    fn request(&mut self, key: Key) -> bool {
        if let Some(place) = self.places[key.index as usize] {
            self.rule.hit(&mut self.entries[place as usize].item);
            return true;
        }
        if self.entries.len() == self.size {
            self.evict();
        }
        let weight = Weight::new(key.cost.into());
        let item = self.rule.insert(key.hash, weight, self.entries.len());
        self.places[key.index as usize] = Some(self.entries.len() as u32);
        self.entries.push(Entry { key, item, weight });
        false
    }

    fn beta(&self) -> Option<f64> {
        Some(self.rule.beta())
    }
}
