//! Throughput with and without the module, by `redis-benchmark`.

use anyhow::Result;
use tailcache_harness::{Flavor, Redis};

use super::server::{backstop_share, benchmark, cpu_seconds, start};
use crate::output::{progress, table::print};

struct Load {
    name: &'static str,
    test: &'static str,
    limit_mib: u64,
    /// How many names the requests are drawn from.
    keys: u64,
}

const LOADS: [Load; 2] = [
    Load { name: "GET", test: "get", limit_mib: 256, keys: 200_000 },
    Load { name: "SET, evicting", test: "set", limit_mib: 40, keys: 1 << 30 },
];
/// Commands in a pipeline, and requests in one measurement. That is short, because a shared machine's speed drifts.
const DEPTHS: [(u64, u64); 2] = [(1, 10_000), (16, 100_000)];
/// Enough writes to give nearly every name of the first load a value, and to fill the second's cache.
const WARM_UP: u64 = 1_000_000;

struct Measurement {
    per_second: f64,
    per_cpu_second: f64,
}

pub async fn run(module: &str, rounds: u32) -> Result<()> {
    let bar = progress::bar(Flavor::ALL.len() * LOADS.len() * DEPTHS.len() * rounds as usize);
    let mut rows = Vec::new();
    for flavor in Flavor::ALL {
        for load in &LOADS {
            let stock = start(flavor, load.limit_mib, &[]).await?;
            // Classes make every write look its prefix up.
            let arguments = ["--loadmodule", module, "CLASS", "key:0000", "10", "CLASS", "other:", "100"];
            let loaded = start(flavor, load.limit_mib, &arguments).await?;
            for server in [&stock, &loaded] {
                benchmark(server, "set", load.keys, WARM_UP, 16).await?;
            }
            for depth in DEPTHS {
                let mut pairs = Vec::new();
                for _ in 0..rounds {
                    pairs.push((measure(&stock, load, depth).await?, measure(&loaded, load, depth).await?));
                    bar.inc(1);
                }
                let spread = |figure: fn(&(Measurement, Measurement)) -> f64| spread(pairs.iter().map(figure));
                let [least, ratio, most] = spread(|(stock, loaded)| loaded.per_second / stock.per_second);
                rows.push(vec![
                    format!("{flavor:?}"),
                    load.name.to_owned(),
                    depth.0.to_string(),
                    format!("{:.0}", spread(|(stock, _)| stock.per_second)[1]),
                    format!("{ratio:.2} ({least:.2} to {most:.2})"),
                    format!("{:.2}", spread(|(stock, loaded)| loaded.per_cpu_second / stock.per_cpu_second)[1]),
                    backstop_share(&loaded).await?,
                ]);
            }
        }
    }
    bar.finish_and_clear();
    let header = ["server", "load", "pipeline", "stock, a second", "with the module", "by CPU time", "backstop"];
    print(&format!("Throughput against allkeys-lru: the median of {rounds} rounds, in turns"), &header, 2, rows);
    Ok(())
}

async fn measure(server: &Redis, load: &Load, (pipeline, requests): (u64, u64)) -> Result<Measurement> {
    let before = cpu_seconds(server).await?;
    let per_second = benchmark(server, load.test, load.keys, requests, pipeline).await?;
    Ok(Measurement { per_second, per_cpu_second: requests as f64 / (cpu_seconds(server).await? - before) })
}

/// The least, the median and the most.
fn spread(figures: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    [0, figures.len() / 2, figures.len() - 1].map(|rank| figures[rank])
}
