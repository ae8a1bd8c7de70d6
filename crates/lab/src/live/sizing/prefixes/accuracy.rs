//! Each framework's keys in a full cache: popular ones that do not all fit, some that are read once, and some that expire.

use std::{path::Path, time::Duration};

use anyhow::Result;
use futures::future::try_join_all;
use tailcache_harness::frameworks::{self, Framework};
use tailcache_harness::{KeyGroup, Mix, Reads, Truth};

use super::said::{by_prefix, error, figure, row};
use crate::live::sizing::server::{Kind, Server, WATCH};
use crate::output::{name, table};

/// The load turns this over in about half a minute.
const LIMIT_MIB: u64 = 64;
const WARM_UP: Duration = Duration::from_secs(60);
/// A group with less than this part of the memory, or of the fills, is not judged by that.
const LARGE: f64 = 0.05;

fn groups(framework: &Framework) -> [KeyGroup; 3] {
    let [popular, once, expiring] = framework.shapes.map(|(template, _)| template);
    [
        KeyGroup {
            template: popular,
            reads: Reads::Among(40_000, 3.0),
            a_second: 900.0,
            bytes: 3000,
            ttl: Some(86_400),
        },
        KeyGroup { template: once, reads: Reads::Once, a_second: 60.0, bytes: 3200, ttl: Some(3600) },
        KeyGroup { template: expiring, reads: Reads::Among(3000, 1.0), a_second: 400.0, bytes: 3100, ttl: Some(8) },
    ]
}

pub async fn run(binary: &Path, kinds: &[Kind]) -> Result<()> {
    let mut rows = Vec::new();
    for &kind in kinds {
        rows.extend(try_join_all(frameworks::ALL.iter().map(|it| compare(binary, kind, it))).await?.concat());
    }
    let header =
        ["server", "watch", "keys of", "prefix", "memory is off by", "fills are off by", "main cause", "true one"];
    println!("{}\n", table::markdown(header, rows));
    Ok(())
}

async fn compare(binary: &Path, kind: Kind, framework: &Framework) -> Result<Vec<Vec<String>>> {
    let server = Server::start(kind, LIMIT_MIB).await?;
    let load = server.load(&groups(framework))?;
    tokio::time::sleep(WARM_UP).await;
    let mut rows = Vec::new();
    for time in [WATCH, 4 * WATCH] {
        let figures = watch(binary, &server, &load, framework, time).await?;
        let case = [name(&kind), format!("{} s", time.as_secs()), framework.name.to_owned()];
        rows.extend(figures.into_iter().map(|figures| [&case[..], &figures].concat()));
    }
    Ok(rows)
}

async fn watch(
    binary: &Path,
    server: &Server,
    load: &Mix,
    framework: &Framework,
    time: Duration,
) -> Result<Vec<Vec<String>>> {
    load.fills()?;
    let (said, _) = by_prefix(binary, server, time).await?;
    let truths = load.fills()?;
    let mut memories = Vec::new();
    for group in 0..truths.len() {
        memories.push(server.memory_of(&load.names(group)).await?);
    }

    let all_fills: f64 = truths.iter().map(|truth| truth.total()).sum();
    let mut rows = Vec::new();
    for (((_, prefix), truth), &memory) in framework.shapes.iter().zip(truths).zip(&memories) {
        let row = row(&said, prefix)?;
        let [new, expired, evicted] = ["new", "expired", "evicted"].map(|cause| figure(&row["fillsPerSecond"][cause]));
        let fills = Truth { new, expired, evicted };
        let if_large = |part: f64, text: String| if part >= LARGE { text } else { format!("({text})") };
        let cause = |fills: Truth| {
            format!(
                "{} {:.0}%",
                fills.main_cause(),
                100.0 * fills.new.max(fills.expired).max(fills.evicted) / fills.total()
            )
        };
        rows.push(vec![
            prefix.replace('|', "\\|"),
            if_large(memory / memories.iter().sum::<f64>(), error(figure(&row["bytes"]), memory)),
            if_large(truth.total() / all_fills, error(fills.total(), truth.total())),
            cause(fills),
            cause(truth),
        ]);
    }
    Ok(rows)
}
