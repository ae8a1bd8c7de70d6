//! What `tailcache size` learns from keys that leave a cache, and from those that come back.

use std::process::Command;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use tailcache_harness::{CacheOptions, Memcached, Process, Redis, Signal, eventually};

use crate::support::size::*;
use crate::support::*;

/// Keys of this size turn a cache of 16 MiB over in a few seconds, with few requests.
const LARGE: usize = 7000;

async fn empty_redises() -> Result<Vec<Redis>> {
    try_join_all(flavors().into_iter().map(|flavor| Redis::start_as(flavor, CacheOptions::new(16)))).await
}

fn large<'a>(cache: impl Into<Cache<'a>>, count: u32) -> Keys<'a> {
    Keys { value_bytes: LARGE, ..Keys::of(cache, count) }
}

#[tokio::test]
async fn loop_that_does_not_fit_is_measured_and_every_watch_has_one_verdict() -> Result<()> {
    let redises = empty_redises().await?;
    try_join_all(redises.iter().map(|redis| large(redis, 3100).write())).await?;
    // Half the lookups go round 3,000 keys, which take 1.4 times the limit, once in six seconds.
    let serve = async |tick: u32| {
        let numbers = || (0..50).flat_map(|i| [100 + (tick * 50 + i) % 3000, rand::random_range(0..100)]).collect();
        try_join_all(redises.iter().map(|redis| large(redis, 0).look_aside(numbers()))).await.map(drop)
    };

    let watches = try_join_all([(); 3].map(|()| sizes_of(16, &redises)));
    for said in while_serving(serve, watches).await?.concat() {
        let twice = said["curve"].as_array().and_then(|curve| curve.last()).context("there is no curve")?;
        assert!(said["missRatio"].as_f64() > Some(0.3) && said["verdict"] == "Grow", "{said}");
        assert!(misses_at(&said, 2.0)? < 0.08 && twice["low"].as_f64() < Some(0.02), "{said}");
    }
    Ok(())
}

#[tokio::test]
async fn keys_that_sink_through_a_whole_turnover_unread_are_dead_and_a_shorter_watch_says_how_long_that_is()
-> Result<()> {
    let (redises, memcached) = tokio::try_join!(empty_redises(), Memcached::start(16))?;
    let caches: Vec<Cache> = redises.iter().map(Cache::from).chain([Cache::from(&memcached)]).collect();
    try_join_all(caches.iter().map(|cache| large(*cache, 2400).write())).await?;
    // A quarter of the lookups are for keys that never come again.
    let serve = async |tick: u32| {
        let numbers =
            || (0..120).map(|i| if i < 30 { 9000 + tick * 30 + i } else { rand::random_range(0..50) }).collect();
        try_join_all(caches.iter().map(|cache| large(*cache, 0).look_aside(numbers()))).await.map(drop)
    };

    let both = async { tokio::try_join!(sizes_of(4, caches.clone()), sizes_of(16, caches.clone())) };
    let (short, long) = while_serving(serve, both).await?;

    for (short, long) in short.iter().zip(&long) {
        assert!(
            short["verdict"] == "CannotTell" && (6..120).contains(&short["watchSeconds"].as_u64().unwrap()),
            "{short}"
        );
        assert!(long["verdict"] == "Shrink" && advised_mib(long) <= 12, "{long}");
    }
    Ok(())
}

#[tokio::test]
async fn ctrl_c_gives_what_it_has() -> Result<()> {
    let redis = filled(flavors()[0], &[]).await?;
    let watch = async {
        let size = Process::spawn(Command::new(TAILCACHE).args(["size", &url(&redis), "--duration", "1h"]))?;
        eventually("a few looks", DEADLINE, || async {
            let stats: String = redis.command(&["INFO", "commandstats"]).await?;
            let looks = stats.lines().find(|line| line.starts_with("cmdstat_object")).context("there was no look")?;
            let calls: u32 = looks.split(['=', ',']).nth(1).context("no count")?.parse()?;
            (calls > 8000).then_some(()).context("too few")
        })
        .await?;
        size.signal(Signal::SIGINT)?;
        anyhow::Ok((size.wait(DEADLINE).await?, size.stdout()))
    };

    let (status, screen) = while_reading(&[(Keys::of(&redis, FILLING), 200)], watch).await?;

    assert!(status.success() && screen.contains('●') && screen.contains("lookups to the server's"), "{screen}");
    Ok(())
}
