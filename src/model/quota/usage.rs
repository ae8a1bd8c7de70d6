//! Each group's memory, as a moving average over samples of the keys.

use crate::api::Bytes;

/// The average looks back about this part of a turnover, and over no more than ten samples.
const TURNOVERS: f64 = 0.08;
const LEAST_WEIGHT: f64 = 0.1;
/// `MEMORY USAGE` leaves out the server's tables. Whatever more it fails to explain is in a few large keys.
const MOST_OVERHEAD: f64 = 1.5;

#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// As `MEMORY USAGE` counts it.
    sampled: Vec<f64>,
    keys: Vec<f64>,
    /// What all keys take, as the server counts it.
    pub total: Bytes,
}

impl Usage {
    /// A sample of this `fraction` of the keys has found so many keys and bytes in each group, so many `turnovers` after
    /// the last.
    pub fn add(&mut self, found: &[(usize, Bytes)], fraction: f64, turnovers: f64, total: Bytes) {
        // A cache that is filling, or has been flushed, soon has other keys than it had.
        let growth = total.0.abs_diff(self.total.0) as f64 / total.0.max(1) as f64;
        let weight = ((turnovers + growth) / TURNOVERS).max(fraction).clamp(LEAST_WEIGHT, 1.0);
        self.sampled.resize(found.len(), 0.0);
        self.keys.resize(found.len(), 0.0);
        for (group, &(keys, bytes)) in found.iter().enumerate() {
            self.sampled[group] += (bytes.0 as f64 / fraction - self.sampled[group]) * weight;
            self.keys[group] += (keys as f64 / fraction - self.keys[group]) * weight;
        }
        self.total = total;
    }

    /// Each group's fraction of all keys.
    pub fn keys(&self) -> Vec<f64> {
        let all = self.keys.iter().sum::<f64>().max(1.0);
        self.keys.iter().map(|keys| keys / all).collect()
    }

    pub fn bytes(&self) -> Vec<Bytes> {
        let Some((_, named)) = self.sampled.split_last() else { return Vec::new() };
        let scale = (self.total.0 as f64 / self.sampled.iter().sum::<f64>()).min(MOST_OVERHEAD);
        let mut bytes: Vec<Bytes> = named.iter().map(|sampled| Bytes((sampled * scale) as u64)).collect();
        bytes.push(self.total - bytes.iter().copied().sum());
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_one_sample(sampled: [u64; 3], total: u64) -> Vec<u64> {
        let mut usage = Usage::default();
        usage.add(&sampled.map(|bytes| (1, Bytes(bytes))), 0.1, 0.0, Bytes(total));
        usage.bytes().iter().map(|bytes| bytes.0).collect()
    }

    #[test]
    fn overhead_is_spread_over_all_groups_but_a_large_key_that_was_missed_is_not() {
        assert_eq!(after_one_sample([40, 20, 20], 1000), [500, 250, 250]);
        assert_eq!(after_one_sample([40, 20, 20], 10_000), [600, 300, 9100]);
        assert_eq!(after_one_sample([0, 0, 0], 0), [0, 0, 0]);
    }
}
