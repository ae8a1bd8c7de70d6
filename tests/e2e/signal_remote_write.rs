//! Remote write delivers the buckets of one scrape at different times, and the signal is steady all the same.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus, Redis, Traffic};

use crate::support::*;

const PODS: u32 = 48;
const RUNS: usize = 10;

fn blame_of_a(status: &Status) -> Result<f64> {
    status.expect("Ready", true, "Recommending")?;
    status.backend("a")?["blamePercent"].as_f64().context("no blame")
}

/// Pods that one Prometheus scrapes and sends on to `receiver` in four shards. All runs five times as fast as usual, so
/// the batch deadline of 5 s is 1 s, and the default window 12 s.
struct Fleet {
    sender: Prometheus,
    receiver: Prometheus,
    policy: Policy,
    _servers: (Vec<Exporter>, Redis, Redis),
}

impl Fleet {
    async fn start(receiver: Prometheus, usual_scrape_seconds: u64) -> Result<Self> {
        let traffic: Vec<_> = (0..PODS).map(|pod| Traffic::new(&[("a", f64::from(50 + pod)), ("b", 30.0)])).collect();
        let pods = try_join_all(traffic.iter().map(Exporter::start)).await?;
        let targets: Vec<_> = pods.iter().map(Exporter::address).collect();
        let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
        let queue = json!({"min_shards": 4, "max_shards": 4, "max_samples_per_send": 50, "batch_send_deadline": "1s"});
        let interval = Duration::from_secs(usual_scrape_seconds) / 5;
        let sender = Prometheus::start_sender(&targets, interval, &receiver, queue).await?;
        let policy = (Policy::new("128Mi").set("mode", "Recommend"))
            .backend(by_address("a", &a))
            .backend(by_address("b", &b))
            .objective(json!({"metric": "http_request_duration_seconds", "window": "12s"}));
        Ok(Self { sender, receiver, policy, _servers: (pods, a, b) })
    }

    /// The statuses of runs that read the receiver, each at its own moment of a second.
    async fn statuses(&self, window: &str, steps_a_run: usize) -> Result<Vec<Status>> {
        let policy = self.policy.clone().prometheus(&self.receiver).set("objectives.0.window", window);
        let runs = (0..RUNS).map(async |index| {
            tokio::time::sleep(Duration::from_secs(1).mul_f64(index as f64 / RUNS as f64)).await;
            let mut run = Running::start(&policy, &[])?;
            let mut statuses = Vec::new();
            for _ in 0..steps_a_run {
                statuses.push(run.step().await?);
            }
            anyhow::Ok(statuses)
        });
        Ok(try_join_all(runs).await?.into_iter().flatten().collect())
    }

    async fn expect_the_direct_blame(&self, window: &str, steps_a_run: usize) -> Result<()> {
        let direct = self.policy.clone().prometheus(&self.sender).set("objectives.0.window", window);
        let direct = blame_of_a(&plan(&direct).await?)?;
        let statuses = self.statuses(window, steps_a_run).await?;
        let (read, lost): (Vec<_>, Vec<_>) = statuses.iter().map(blame_of_a).partition(Result::is_ok);

        ensure!(lost.is_empty(), "{} of {} steps had no signal, such as {:?}", lost.len(), statuses.len(), lost[0]);
        let farthest = read.into_iter().flatten().map(|blame| (blame - direct).abs()).fold(0.0, f64::max);
        println!("the blame was at most {farthest} points from the direct scrape's {direct}%");
        ensure!(farthest <= 2.0);
        Ok(())
    }
}

#[tokio::test]
async fn every_step_has_the_blame_of_a_direct_scrape() -> Result<()> {
    let fleet = Fleet::start(Prometheus::start_receiver().await?, 15).await?;
    fleet.sender.scraped(6).await?;
    fleet.expect_the_direct_blame("12s", 30).await
}

#[tokio::test]
async fn slow_scrapes_into_prometheus_3_name_the_window_and_work_with_one_of_four_scrapes() -> Result<()> {
    let cases = [(30, "24s"), (60, "48s")].map(async |(seconds, long_enough)| {
        let receiver = Prometheus::start_version_3(&[], Duration::from_secs(15), json!({})).await?;
        let fleet = Fleet::start(receiver, seconds).await?;
        fleet.sender.scraped(3).await?;
        for status in fleet.statuses("12s", 12).await? {
            // The pods' own shares run from 62% to 77%.
            let is_read = blame_of_a(&status).is_ok_and(|blame| (62.0..=77.0).contains(&blame));
            ensure!(is_read || status.0["conditions"].to_string().contains("window"), "{seconds} s: {status:?}");
        }
        fleet.expect_the_direct_blame(long_enough, 12).await.with_context(|| format!("scrapes every {seconds} s"))
    });
    try_join_all(cases).await.map(drop)
}

/// A store may read the parts of one query at different moments, so that the counts are torn and their ages are not.
#[tokio::test]
async fn counts_that_fall_are_read_again_from_an_earlier_moment() -> Result<()> {
    let (store, a) = tokio::try_join!(Stub::start(), full_redis(64))?;
    let answer = |all: &str| {
        let bucket = |le, count| json!({"metric": {"blocking_backend": "a", "le": le}, "value": [0, count]});
        let check = |name| json!({"metric": {"tailcache_check": name}, "value": [0, "0"]});
        let result = [bucket("0.1", "9000"), bucket("+Inf", all), check("age"), check("skew")];
        json!({"status": "success", "data": {"resultType": "vector", "result": result}})
    };
    store.answer_in_turn([answer("8000"), answer("9000")]);
    let policy = Policy::new("64Mi").set("prometheus.url", store.url()).backend(by_address("a", &a));

    let status = plan(&policy.objective(json!({"metric": "http_request_duration_seconds"}))).await?;

    assert_eq!(blame_of_a(&status)?, 100.0);
    assert!(store.requests()[1].body.contains("offset+10000ms"), "{:?}", store.requests());
    Ok(())
}
