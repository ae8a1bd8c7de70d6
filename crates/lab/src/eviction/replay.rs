//! Playing requests against a simulated cache, and counting its misses.

use std::collections::HashMap;

use serde::Serialize;

use super::policy::{Cache, Key};
use super::workload::{Costs, hash};

/// Requests whose keys are renumbered from 0, so that a cache can keep arrays where it would need hash tables.
pub struct Requests {
    order: Vec<u32>,
    keys: Vec<Key>,
}

/// Shares of the requests, and of what they would cost with no cache.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Misses {
    pub miss_ratio: f64,
    /// From the first eviction on, as the paper counts. A cache that never evicts has none.
    pub warm_miss_ratio: Option<f64>,
    pub cost_ratio: f64,
}

impl Requests {
    pub fn new(mut order: Vec<u32>, costs: Costs) -> Self {
        let (mut indexes, mut keys) = (HashMap::new(), Vec::new());
        for key in &mut order {
            *key = *indexes.entry(*key).or_insert_with_key(|&key| {
                let index = keys.len() as u32;
                keys.push(Key { index, cost: costs.of(key), hash: hash(key) });
                index
            });
        }
        Self { order, keys }
    }

    pub fn count(&self) -> usize {
        self.order.len()
    }

    pub fn distinct_keys(&self) -> usize {
        self.keys.len()
    }

    /// Starts from an empty cache with room for `size` keys.
    pub fn replay(&self, cache: &mut dyn Cache, size: usize) -> Misses {
        let (mut misses, mut missed_cost, mut cost) = (0, 0, 0);
        let mut warm_requests = None;
        for (done, &index) in self.order.iter().enumerate() {
            let key = self.keys[index as usize];
            cost += u64::from(key.cost);
            if !cache.request(key) {
                if misses == size {
                    warm_requests = Some(self.count() - done);
                }
                misses += 1;
                missed_cost += u64::from(key.cost);
            }
        }
        Misses {
            miss_ratio: misses as f64 / self.count() as f64,
            warm_miss_ratio: warm_requests.map(|requests| (misses - size) as f64 / requests as f64),
            cost_ratio: missed_cost as f64 / cost as f64,
        }
    }
}
