//! Synthetic sequences of keys, and what a miss on a key costs.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use clap::ValueEnum;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

/// Popularity shifts once in this many requests, as in the paper.
const SHIFT_EVERY: u32 = 100;

/// The workloads of the hyperbolic caching paper. In each, a key's rank decides its popularity by Zipf's law.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Workload {
    /// Ranks never change
    Zipf,
    /// Every 100 requests, a new key takes a rank in the top tenth, and the last key retires
    Introduce,
    /// Every 100 requests, a random key takes the first rank
    Promote,
}

/// The dimensions of a workload.
#[derive(clap::Args, Clone, Copy)]
pub struct Shape {
    /// How many keys a workload draws from
    #[arg(long, default_value_t = Shape::PAPER.keys, conflicts_with = "trace", value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    pub keys: u32,
    /// How many requests a workload makes
    #[arg(long, default_value_t = Shape::PAPER.requests, conflicts_with = "trace", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    pub requests: u32,
    /// The exponent of Zipf's law
    #[arg(long, default_value_t = Shape::PAPER.alpha, conflicts_with = "trace", value_parser = alpha)]
    pub alpha: f64,
}

impl Shape {
    /// That of the paper's Figure 11.
    pub const PAPER: Self = Self { keys: 100_000, requests: 5_000_000, alpha: 1.0 };
}

fn alpha(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|alpha| (0.0..=10.0).contains(alpha)).ok_or("must be from 0 to 10")
}

impl Workload {
    /// The keys requested, in order.
    pub fn generate(self, Shape { keys, requests, alpha }: Shape, seed: u64) -> Result<Vec<u32>> {
        let mut rng = SmallRng::seed_from_u64(seed);
        let ranks = Zipf::new(f64::from(keys), alpha).context("no such Zipf distribution")?;
        let mut by_rank: VecDeque<u32> = (0..keys).collect();
        let request = |request| {
            match self {
                Self::Introduce if request % SHIFT_EVERY == 0 => {
                    by_rank.pop_back();
                    by_rank.insert(rng.random_range(0..keys.div_ceil(10)) as usize, keys + request / SHIFT_EVERY);
                }
                Self::Promote if request % SHIFT_EVERY == 0 => {
                    let key = by_rank.remove(rng.random_range(0..keys) as usize).expect("every rank has a key");
                    by_rank.push_front(key);
                }
                _ => {}
            }
            by_rank[(rng.sample(ranks) as usize).min(by_rank.len()) - 1]
        };
        Ok((1..=requests).map(request).collect())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Costs {
    /// Every miss costs 1
    Equal,
    /// A miss costs 100 on a tenth of the keys, 10 on another tenth, and 1 on the rest
    Mixed,
}

impl Costs {
    pub fn of(self, key: u32) -> u32 {
        match (self, hash(key) % 10) {
            (Self::Mixed, 0) => 100,
            (Self::Mixed, 1) => 10,
            _ => 1,
        }
    }
}

/// SplitMix64. Keys are often numbered in order of popularity, and nothing that is drawn from them should follow it.
pub fn hash(key: u32) -> u64 {
    let mix = |bits: u64, shift: u32| bits ^ (bits >> shift);
    let bits = (u64::from(key) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mix(mix(mix(bits, 30).wrapping_mul(0xbf58_476d_1ce4_e5b9), 27).wrapping_mul(0x94d0_49bb_1331_11eb), 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SMALL: Shape = Shape { keys: 1000, requests: 20_000, alpha: 1.0 };

    #[test]
    fn seed_decides_the_keys() -> Result<()> {
        for workload in Workload::value_variants() {
            assert_eq!(workload.generate(SMALL, 1)?, workload.generate(SMALL, 1)?);
            assert_ne!(workload.generate(SMALL, 1)?, workload.generate(SMALL, 2)?);
            assert_eq!(workload.generate(Shape { keys: 1, ..SMALL }, 1)?.len(), 20_000);
        }
        Ok(())
    }

    #[test]
    fn only_introduce_has_new_keys_and_promote_unseats_the_first() -> Result<()> {
        let count = |workload: Workload, wanted: fn(u32) -> bool| -> Result<usize> {
            Ok(workload.generate(SMALL, 1)?.into_iter().filter(|&key| wanted(key)).count())
        };
        assert_eq!(count(Workload::Zipf, |key| key >= 1000)? + count(Workload::Promote, |key| key >= 1000)?, 0);
        assert!(count(Workload::Introduce, |key| key >= 1000)? > 1000);
        // The first of 1,000 ranks has 13.4% of the requests.
        assert!((2500..2850).contains(&count(Workload::Zipf, |key| key == 0)?));
        assert!(count(Workload::Promote, |key| key == 0)? < 300);
        Ok(())
    }

    #[test]
    fn mixed_costs_fall_on_a_tenth_a_tenth_and_the_rest() {
        let percent = |cost| ((0..100_000).filter(|&key| Costs::Mixed.of(key) == cost).count() + 500) / 1000;
        assert_eq!([100, 10, 1].map(percent), [10, 10, 80]);
    }
}
