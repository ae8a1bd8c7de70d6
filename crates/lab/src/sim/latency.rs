//! Exact enough latency distributions for judging a run. The controller never sees these.

use super::clock::WINDOW;

const BINS_PER_SECOND: f64 = 2000.0;
/// Requests slower than this, which takes several timeouts in a row, are counted as this slow.
const BINS: usize = 4096;

#[derive(Clone)]
pub struct Latencies(Vec<u32>);

impl Default for Latencies {
    fn default() -> Self {
        Self(vec![0; BINS])
    }
}

impl Latencies {
    pub fn record(&mut self, seconds: f64, count: u32) {
        self.0[((seconds * BINS_PER_SECOND) as usize).min(BINS - 1)] += count;
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(count, more)| *count += more);
    }

    pub fn remove(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(count, less)| *count -= less);
    }

    /// Lets old counts fade, so that the distribution follows about the last minute.
    pub fn fade(&mut self) {
        self.0.iter_mut().for_each(|count| *count -= count.div_ceil(WINDOW as u32));
    }

    pub fn median_ms(&self) -> f64 {
        self.ms_exceeded_by_one_in(2)
    }

    pub fn p99_ms(&self) -> f64 {
        self.ms_exceeded_by_one_in(100)
    }

    pub fn p999_ms(&self) -> f64 {
        self.ms_exceeded_by_one_in(1000)
    }

    fn ms_exceeded_by_one_in(&self, requests: u64) -> f64 {
        let mut above = self.0.iter().map(|&count| u64::from(count)).sum::<u64>() / requests;
        let is_at_rank = |count: &u32| above.checked_sub(u64::from(*count)).map(|rest| above = rest).is_none();
        self.0.iter().rposition(is_at_rank).map_or(0.0, |bin| (bin as f64 + 0.5) / BINS_PER_SECOND * 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn p99_ignores_the_slowest_hundredth() {
        let mut latencies = Latencies::default();
        [(0.010, 980), (0.100, 10), (0.900, 10)]
            .into_iter()
            .for_each(|(seconds, count)| latencies.record(seconds, count));
        assert_eq!(latencies.p99_ms().floor(), 100.0);
    }
}
