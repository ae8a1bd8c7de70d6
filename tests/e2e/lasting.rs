//! Memory that holds a target stays where it is needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{Exporter, MIB, Prometheus, Redis};

use crate::support::Load::*;
use crate::support::*;

/// Looks up random keys among 3,000, stores those that miss, and returns how many did.
const LOOK_UP: &str = "
    local misses = 0
    math.randomseed(ARGV[1])
    for _ = 1, 1000 do
        local key = 'item:' .. math.random(3000)
        if redis.call('TOUCH', key) == 0 then
            redis.call('SET', key, string.rep('x', ARGV[2]))
            misses = misses + 1
        end
    end
    return misses";

/// A service whose requests take 20 ms if they hit its cache, and 400 ms if they miss.
#[derive(Default)]
struct Requests {
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Requests {
    async fn serve(&self, cache: &Redis) -> Result<Status> {
        for round in 1..1200 {
            let misses: u64 =
                cache.command(&["EVAL", LOOK_UP, "0", &round.to_string(), &VALUE_SIZE.to_string()]).await?;
            self.hits.fetch_add(1000 - misses, Relaxed);
            self.misses.fetch_add(misses, Relaxed);
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        anyhow::bail!("the load ran out")
    }

    fn histogram(&self) -> String {
        let hits = self.hits.load(Relaxed);
        let all = hits + self.misses.load(Relaxed);
        let buckets = [("0.018", 0), ("0.02", hits), ("0.36", hits), ("0.4", all), ("+Inf", all)];
        let series = |part: &str, labels: &str, count: u64| {
            format!("http_request_duration_seconds_{part}{{blocking_backend=\"a\"{labels}}} {count}\n")
        };
        buckets.map(|(le, count)| series("bucket", &format!(",le=\"{le}\""), count)).concat()
            + &series("count", "", all)
    }
}

#[tokio::test]
async fn lasting_cause_misses_the_target_only_once() -> Result<()> {
    let requests = Arc::new(Requests::default());
    let page = requests.clone();
    let (exporter, a, b) =
        tokio::try_join!(Exporter::serve(move || page.histogram()), Redis::start(40), full_redis(96))?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    let policy = Policy::new("136Mi").prometheus(&prometheus).set("strategy", "Adaptive");
    let policy = policy.backend(by_address("a", &a)).backend(by_address("b", &b));
    let policy =
        policy.objective(json!({"metric": "http_request_duration_seconds", "window": "3s", "target": "100ms"}));
    let mut running = Running::start(&policy, &[])?;
    let is_met = |wanted: bool| {
        move |status: &Status| (status.0["objectives"][0]["met"] == wanted).then_some(()).context(status.0.to_string())
    };
    let loads = [Filling(&b, 20)];
    let watch = under_load(&loads, async {
        running.until(is_met(false)).await?;
        running.until(is_met(true)).await?;
        for _ in 0..15 {
            is_met(true)(&running.step().await?)?;
        }
        running.step().await
    });

    let status = tokio::select! {
        status = watch => status?,
        failure = requests.serve(&a) => failure?,
    };

    ensure!(a.limit().await? > 46 * MIB && status.backend("a")?["trouble"].as_f64() > Some(0.0), "{}", status.0);
    Ok(())
}
