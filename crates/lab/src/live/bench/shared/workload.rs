//! The benchmark's load, built on the paper's principle.
//!
//! Backends differ in their share of the requests and in how well they cache. Two of them lose capacity in turn,
//! gradually, down to about the misses that a shared LRU cache leaves them, so that this cache violates the target
//! about 30% of the time. That baseline alone set the depth of the loss. Nothing here may be tuned to a strategy.

use std::time::Duration;

use crate::live::workload::{Backend, Slowdown, Workload};

pub const MEMORY_MIB: u64 = 256;
/// A run has this many equal parts. The first two are load that does not count, in which Redis learns the keys' recency
/// and frequency.
const PARTS: u32 = 14;
const WARM_UP: u32 = 2;
/// The parts of a backend's turn: its queries slow down, stay slow, and recover.
const DECLINE: u32 = 4;
const TROUGH: u32 = 1;
const RECOVERY: u32 = 1;
/// Whose turn it is, and how many times slower it gets.
const TURNS: [(&str, f64); 2] = [("pricing", 5.4), ("reviews", 6.7)];

pub fn warm_up(duration: Duration) -> Duration {
    duration / PARTS * WARM_UP
}

pub fn workload(seed: u64, duration: Duration) -> Workload {
    // Large values compress the time that a cache takes to fill, as the clock is compressed, under a light load.
    let backend = |name, share, keys, skew| Backend {
        name,
        share,
        keys,
        skew,
        value_size: 64_000,
        workers: 1,
        service_time: Duration::from_millis(5),
        ..Backend::PLAIN
    };
    let mut slowdowns = Vec::new();
    let (part, mut at) = (duration / PARTS, warm_up(duration));
    for (backend, factor) in TURNS {
        slowdowns.push(Slowdown { backend, at, over: part * DECLINE, factor });
        slowdowns.push(Slowdown { backend, at: at + part * (DECLINE + TROUGH), over: part * RECOVERY, factor: 1.0 });
        at += part * (DECLINE + TROUGH + RECOVERY);
    }
    Workload {
        seed,
        requests_per_second: 200.0,
        history: Duration::from_secs(40),
        duration,
        // A busy one with a long tail, two whose keys would each fill half the memory, and one that hardly caches.
        backends: vec![
            backend("catalog", 0.9, 10_000, 0.9),
            backend("pricing", 0.5, 2_000, 0.6),
            backend("reviews", 0.4, 1_800, 0.7),
            backend("profiles", 0.2, 15_000, 0.5),
        ],
        slowdowns,
    }
}
