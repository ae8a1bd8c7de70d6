//! `steerBy: Touch` holds key prefixes at their shares of a stock Redis that allows no `CONFIG`.

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use tailcache_harness::{CacheOptions, Flavor, KeyGroup, Mix, Redis};

use crate::support::size::cluster_node;
use crate::support::touch::*;
use crate::support::*;

/// With these weights, of what the two backends were `found` with.
fn wanted(found: [f64; 3], [a, b]: [u32; 2]) -> [f64; 3] {
    let part = |weight| (found[0] + found[1]) * f64::from(weight) / f64::from(a + b);
    [part(a), part(b), found[2]]
}

/// In each of the servers, over the next turnover.
async fn expect_shares(servers: &[&Redis], wanted: [f64; 3]) -> Result<()> {
    for shares in mean_shares(servers).await? {
        println!("shares {shares:.1?}, wanted {wanted:.1?}");
        let is_near = (0..3).all(|at| (shares[at] - wanted[at]).abs() < 5.0);
        ensure!(is_near, "the shares are {shares:.1?} and not {wanted:.1?}");
    }
    Ok(())
}

/// A load for each backend alone, on a server that has its share of the memory of `shared`.
async fn servers_of_their_own(shared: &Redis, eviction: &str, shares: [f64; 3]) -> Result<Vec<(Mix, Redis)>> {
    let overhead = shared.stat("used_memory_startup").await? as f64;
    let for_keys = shared.limit().await? as f64 - overhead;
    let start = async |backend: usize| {
        let limit = format!("{:.0}", overhead + for_keys * shares[backend] / 100.0);
        let options = CacheOptions::new(16).args(["--maxmemory", &limit, "--maxmemory-policy", eviction]);
        let redis = Redis::start_with(options).await?;
        anyhow::Ok((Mix::start(redis.address(), false, &LOAD[backend..=backend])?, redis))
    };
    try_join_all([0, 1].map(start)).await
}

/// Gives the backends each pair of weights in turn. Their shares are measured in the fifth turnover, and their misses in that
/// and the sixth.
async fn follows_the_weights(flavor: Flavor, eviction: &str, weights: &[[u32; 2]]) -> Result<()> {
    let redis = managed(flavor, eviction).await?;
    let load = Mix::start(redis.address(), false, &LOAD)?;
    turn_over(&redis, 0.1).await?;
    let found = shares(&[&redis]).await?;
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator_with(&["--allow-addresses"]).await?;

    for &weights in weights {
        let own = servers_of_their_own(&redis, eviction, wanted(found, weights)).await?;
        namespace.apply(&weighted(touching(&[&redis], &["a", "b"]), weights)).await?;
        turn_over(&redis, 4.0).await?;

        let fills = || anyhow::Ok((load.fills()?, [own[0].0.fills()?[0], own[1].0.fills()?[0]]));
        fills()?;
        expect_shares(&[&redis], wanted(found, weights)).await?;
        turn_over(&redis, 1.0).await?;
        let (steered, alone) = fills()?;
        for backend in [0, 1] {
            let [steered, alone] = [steered[backend], alone[backend]].map(|it| it.total() / LOAD[backend].a_second);
            println!("{eviction}, weight {}: {steered:.3} miss, and alone {alone:.3}", weights[backend]);
            // The usual difference is up to 0.03, and either figure varies by 0.01.
            ensure!((steered - alone).abs() < 0.05, "{steered:.3} of its lookups miss, and alone {alone:.3}");
        }
    }
    Ok(())
}

#[tokio::test]
async fn backends_miss_as_in_servers_of_their_shares_also_after_the_weights_are_reversed() -> Result<()> {
    follows_the_weights(Flavor::Redis, "volatile-lru", &[[3, 1], [1, 3]]).await
}

#[tokio::test]
async fn weights_hold_under_lfu() -> Result<()> {
    follows_the_weights(Flavor::Redis8, "allkeys-lfu", &[[3, 1]]).await
}

#[tokio::test]
async fn weights_hold_in_each_primary_of_a_cluster() -> Result<()> {
    // The tags are those of slots 3300, 7365 and 15495.
    const TEMPLATES: [[&str; 3]; 3] = [
        ["a:{b}<n>", "b:{b}<n>", "other:{b}<n>"],
        ["a:{c}<n>", "b:{c}<n>", "other:{c}<n>"],
        ["a:{a}<n>", "b:{a}<n>", "other:{a}<n>"],
    ];
    let slots = [["0", "5460"], ["5461", "10922"], ["10923", "16383"]];
    let nodes = try_join_all(slots.map(|slots| cluster_node(Flavor::Valkey, Some(slots), &NO_CONFIG))).await?;
    let servers: Vec<&Redis> = nodes.iter().map(|(node, _)| node).collect();
    for (node, bus) in &nodes[1..] {
        servers[0].command::<()>(&["CLUSTER", "MEET", "127.0.0.1", &node.address().port().to_string(), bus]).await?;
    }
    try_join_all(servers.iter().map(|node| reports(node, &["CLUSTER", "INFO"], "cluster_state:ok"))).await?;
    // At the full rate, three sweeps would be at the bound of their cost whenever the machine is busy.
    let load = |(node, templates): (&&Redis, [&'static str; 3])| {
        let group = |at: usize| KeyGroup { template: templates[at], a_second: 0.6 * LOAD[at].a_second, ..LOAD[at] };
        Mix::start(node.address(), false, &[0, 1, 2].map(group))
    };
    let _loads: Vec<Mix> = servers.iter().zip(TEMPLATES).map(load).collect::<Result<_>>()?;
    turn_over(servers[0], 0.1).await?;
    let found = shares(&servers).await?;

    let _running = Running::start(&weighted(touching(&servers, &["a", "b"]), [3, 1]), &[])?;
    turn_over(servers[0], 4.0).await?;

    expect_shares(&servers, wanted(found, [3, 1])).await?;
    let alone = plan(&touching(&servers[..1], &["a", "b"])).await?;
    alone.0["warnings"][0].as_str().filter(|it| it.contains("one node of a cluster")).map(drop).context("no warning")
}

#[tokio::test]
async fn max_holds_back_one_prefix_and_the_server_is_plain_again_once_tailcache_stops() -> Result<()> {
    let redis = managed(Flavor::Valkey, "allkeys-lru").await?;
    let _load = Mix::start(redis.address(), false, &LOAD)?;
    turn_over(&redis, 0.1).await?;
    let found = shares(&[&redis]).await?;

    let running = Running::start(&touching(&[&redis], &["a"]).set("backends.0.max", "3Mi"), &[])?;
    turn_over(&redis, 3.0).await?;
    let [held, ..] = shares(&[&redis]).await?;
    drop(running);
    turn_over(&redis, 1.0).await?;

    // It has about 15Mi for keys.
    assert!((15.0..25.0).contains(&held), "it has {held:.1}% of the keys");
    expect_shares(&[&redis], found).await
}
