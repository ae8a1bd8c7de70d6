//! The curve against servers of a quarter, half and twice the size, and the advice against a server that follows it.

use std::{path::Path, thread, time::Duration, time::Instant};

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde::Deserialize;
use tailcache_harness::{MIB, Output};
use tokio::task::spawn_blocking;

use super::client::Client;
use super::server::{Kind, Server, WATCH};
use super::workload::{LIMIT_MIB, Workload};
use crate::output::{name, table};

/// The first is the one that is watched.
const LIMITS_MIB: [u64; 4] = [LIMIT_MIB, LIMIT_MIB / 4, LIMIT_MIB / 2, LIMIT_MIB * 2];
const TICK: Duration = Duration::from_millis(25);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Said {
    curve: Vec<Point>,
    no_curve: Option<String>,
    recommended_bytes: u64,
    most_miss_ratio_rise: Option<f64>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Point {
    bytes: u64,
    miss_ratio: f64,
    low: f64,
    high: f64,
}

struct Outcome {
    workload: String,
    present: f64,
    /// For each of the other limits: the real miss ratio, and what was said.
    points: Vec<(f64, Point)>,
    advised_mib: u64,
    /// By how much the miss ratio was to rise at most, and did, if the advice was a change.
    rise: Option<(f64, f64)>,
}

pub async fn run(binary: &Path, kind: Kind, workloads: Vec<Workload>) -> Result<()> {
    let outcomes = try_join_all(workloads.into_iter().map(|workload| compare(binary, kind, workload))).await?;
    let row = |outcome: &Outcome| {
        let cell = |(real, said): &(f64, Point)| {
            let mark = if (said.low..=said.high).contains(real) { "" } else { " *" };
            format!("{real:.3} ({:+.3}){mark}", said.miss_ratio - real)
        };
        let cells: Vec<String> = outcome.points.iter().map(cell).collect();
        let rise = outcome.rise.map_or(String::new(), |(most, real)| format!(": {real:+.4} of at most {most:+.4}"));
        let (name, present) = (outcome.workload.clone(), format!("{:.3}", outcome.present));
        [
            name,
            cells[0].clone(),
            cells[1].clone(),
            present,
            cells[2].clone(),
            format!("{}Mi{rise}", outcome.advised_mib),
        ]
    };
    let header = [&name(&kind), "a quarter", "half", "as it is", "twice", "advice, and the rise in misses"];
    println!("{}", table::markdown(header, outcomes.iter().map(row)));

    let points = || outcomes.iter().flat_map(|outcome| &outcome.points);
    let count = points().count();
    let errors = || points().map(|(real, said)| (said.miss_ratio - real).abs());
    println!(
        "Mean error {:.3}, largest {:.3}. The range held {} of {count} (* where not), and was {:.3} wide on average.\n",
        errors().sum::<f64>() / count as f64,
        errors().fold(0.0, f64::max),
        points().filter(|(real, said)| (said.low..=said.high).contains(real)).count(),
        points().map(|(_, said)| said.high - said.low).sum::<f64>() / count as f64,
    );
    Ok(())
}

async fn compare(binary: &Path, kind: Kind, workload: Workload) -> Result<Outcome> {
    let mut servers = try_join_all(LIMITS_MIB.map(|limit| Server::start(kind, limit))).await?;
    let clients = servers.iter().map(Client::connect).collect::<Result<_>>()?;
    let load = Load { workload, clients, began: Instant::now() }.warm_up(kind).await?;

    let watch = async { Output::of(servers[0].size_command(binary), "").await?.success() };
    let (said, (mut load, real)) = tokio::try_join!(watch, load.serve(WATCH, 1.0))?;
    let said: Said = serde_json::from_str(&said)?;
    let point = |index: usize| {
        let point = said.curve.iter().find(|point| point.bytes == LIMITS_MIB[index] * MIB);
        Ok((real[index], *point.with_context(|| format!("{} got no curve: {:?}", load.workload.name, said.no_curve))?))
    };
    let points = (1..LIMITS_MIB.len()).map(point).collect::<Result<_>>()?;

    let (workload, advised_mib, mut rise) = (load.workload.name.clone(), said.recommended_bytes / MIB, None);
    if advised_mib != LIMIT_MIB {
        load.clients.truncate(1);
        servers.truncate(1);
        servers.push(Server::start(kind, advised_mib).await?);
        load.clients.push(Client::connect(&servers[1])?);
        let (_, real) = load.warm_up(kind).await?.serve(WATCH, 1.0).await?;
        rise = said.most_miss_ratio_rise.map(|most| (most, real[1] - real[0]));
    }
    Ok(Outcome { workload, present: real[0], points, advised_mib, rise })
}

/// The same requests to several servers.
struct Load {
    workload: Workload,
    clients: Vec<Client>,
    began: Instant,
}

impl Load {
    /// Fills them fast, and then lets idle times settle. Frequencies take minutes to.
    async fn warm_up(self, kind: Kind) -> Result<Self> {
        let (filled, _) = self.serve(Duration::from_secs(30), 3.0).await?;
        Ok(filled.serve(Duration::from_secs(if kind == Kind::Lfu { 150 } else { 60 }), 1.0).await?.0)
    }

    /// Returns each server's miss ratio in that time.
    async fn serve(mut self, time: Duration, speed: f64) -> Result<(Self, Vec<f64>)> {
        let serve = move || {
            self.clients.iter_mut().for_each(|client| (client.lookups, client.misses) = (0, 0));
            let (start, mut tick) = (Instant::now(), Instant::now());
            while start.elapsed() < time {
                let count = self.workload.a_second(self.began.elapsed()) * speed * TICK.as_secs_f64();
                let requests: Vec<_> = (0..count as usize).map(|_| self.workload.next()).collect();
                self.clients.iter_mut().try_for_each(|client| client.serve(&requests))?;
                tick += TICK;
                thread::sleep(tick.saturating_duration_since(Instant::now()));
            }
            let ratios = self.clients.iter().map(|client| client.misses as f64 / client.lookups as f64).collect();
            Ok((self, ratios))
        };
        spawn_blocking(serve).await?
    }
}
