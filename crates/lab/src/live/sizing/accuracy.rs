//! The curve against servers of a quarter, half and twice the size, and the advice against a server that follows it.

use std::{collections::BTreeMap, path::Path, thread, time::Duration, time::Instant};

use anyhow::{Context, Result};
use futures::future::try_join_all;
use tailcache_harness::{Client, MIB};
use tokio::task::spawn_blocking;

use super::server::{Kind, Point, Said, Server, WATCH, size};
use super::workload::{LIMIT_MIB, Workload};
use crate::output::{name, table};

/// The first is the one that is watched.
const LIMITS_MIB: [u64; 4] = [LIMIT_MIB, LIMIT_MIB / 4, LIMIT_MIB / 2, LIMIT_MIB * 2];
const TICK: Duration = Duration::from_millis(25);
/// So many default watches make a long one, in which each workload turns the cache over about twice or more.
const WATCHES: u32 = 5;

/// Of one watch.
struct Outcome {
    workload: String,
    present: f64,
    /// For each of the other limits: the real miss ratio, and what was said.
    points: Vec<(f64, Point)>,
    advice: String,
}

pub async fn run(binary: &Path, kind: Kind, workloads: Vec<Workload>) -> Result<()> {
    let all = try_join_all(workloads.into_iter().map(|workload| compare(binary, kind, workload))).await?;
    for (index, watch) in [WATCH, WATCH * WATCHES].into_iter().enumerate() {
        print(&format!("{}, {} s", name(&kind), watch.as_secs()), all.iter().map(|(outcomes, _)| &outcomes[index]));
    }
    let rows = all.iter().map(|(outcomes, verdicts)| [outcomes[0].workload.clone(), verdicts.clone()]);
    println!("{}\n", table::markdown([&name(&kind), "the verdicts of ten watches"], rows));
    Ok(())
}

fn print<'a>(title: &str, outcomes: impl Iterator<Item = &'a Outcome> + Clone) {
    let row = |outcome: &Outcome| {
        let [quarter, half, twice] = [0, 1, 2].map(|index| {
            let (real, said) = outcome.points[index];
            let mark = if (said.low..=said.high).contains(&real) { "" } else { " *" };
            format!("{real:.3} ({:+.3}){mark}{}", said.miss_ratio - real, if said.extrapolated { " e" } else { "" })
        });
        [outcome.workload.clone(), quarter, half, format!("{:.3}", outcome.present), twice, outcome.advice.clone()]
    };
    let header = [title, "a quarter", "half", "as it is", "twice", "advice, and the rise in misses"];
    println!("{}", table::markdown(header, outcomes.clone().map(row)));

    let points = || outcomes.clone().flat_map(|outcome| &outcome.points);
    let count = points().count();
    let errors = || points().map(|(real, said)| (said.miss_ratio - real).abs());
    println!(
        "Mean error {:.3}, largest {:.3}. The range held {} of {count} (* where not), and was {:.3} wide on average. \
         e marks an extrapolation, and ! a rise above what was said.\n",
        errors().sum::<f64>() / count as f64,
        errors().fold(0.0, f64::max),
        points().filter(|(real, said)| (said.low..=said.high).contains(real)).count(),
        points().map(|(_, said)| said.high - said.low).sum::<f64>() / count as f64,
    );
}

/// Returns the outcomes of a default watch and of a long one, and the verdicts of ten default ones during the long one.
async fn compare(binary: &Path, kind: Kind, workload: Workload) -> Result<([Outcome; 2], String)> {
    let servers = try_join_all(LIMITS_MIB.map(|limit| Server::start(kind, limit))).await?;
    let clients = servers.iter().map(Server::client).collect::<Result<_>>()?;
    let (name, url) = (workload.name.clone(), servers[0].url());
    let load = Load { workload: workload.clone(), clients, began: Instant::now() };
    let load = load.warm_up(kind).await?;

    let one_after_another = async || {
        let mut all = Vec::new();
        for _ in 0..WATCHES {
            all.push(size(binary, &url, WATCH).await?);
        }
        anyhow::Ok(all)
    };
    let (real, long, some, others) = tokio::try_join!(
        load.serve_watches(),
        size(binary, &url, WATCH * WATCHES),
        one_after_another(),
        one_after_another()
    )?;
    let mut verdicts = BTreeMap::<&str, u32>::new();
    some.iter().chain(&others).for_each(|said| *verdicts.entry(&said.verdict).or_default() += 1);
    let verdicts: Vec<String> = verdicts.iter().map(|(verdict, count)| format!("{count} {verdict}")).collect();

    let said = [&some[0], &long];
    drop(servers);
    // Servers of the advised sizes get the same requests from the start, since a trace changes as it goes on.
    let servers = try_join_all(said.map(|said| Server::start(kind, said.recommended_bytes / MIB))).await?;
    let clients = servers.iter().map(Server::client).collect::<Result<_>>()?;
    let then = Load { workload, clients, began: Instant::now() }.warm_up(kind).await?.serve_watches().await?;
    let outcome = |index: usize| outcome(&name, said[index], &real[index], then[index][index] - real[index][0]);
    Ok(([outcome(0)?, outcome(1)?], verdicts.join(", ")))
}

fn outcome(workload: &str, said: &Said, real: &[f64], rise: f64) -> Result<Outcome> {
    let point = |index: usize| {
        let point = said.curve.iter().find(|point| point.bytes == LIMITS_MIB[index] * MIB);
        Ok((real[index], *point.with_context(|| format!("{workload} got no curve: {:?}", said.no_curve))?))
    };
    Ok(Outcome {
        workload: workload.to_owned(),
        present: real[0],
        points: (1..LIMITS_MIB.len()).map(point).collect::<Result<_>>()?,
        advice: said.advice((said.recommended_bytes != LIMIT_MIB * MIB).then_some(rise)),
    })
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

    /// Returns each server's miss ratio during a default watch, and during a long one that begins with it.
    async fn serve_watches(self) -> Result<[Vec<f64>; 2]> {
        let (load, first) = self.serve(WATCH, 1.0).await?;
        let (_, rest) = load.serve(WATCH * (WATCHES - 1), 1.0).await?;
        let whole = first.iter().zip(rest).map(|(first, rest)| rest + (first - rest) / f64::from(WATCHES)).collect();
        Ok([first, whole])
    }

    /// Returns each server's miss ratio in that time.
    async fn serve(mut self, time: Duration, speed: f64) -> Result<(Self, Vec<f64>)> {
        let serve = move || {
            self.clients.iter_mut().for_each(|client| (client.lookups, client.misses) = (0, 0));
            let (start, mut tick) = (Instant::now(), Instant::now());
            while start.elapsed() < time {
                let count = self.workload.a_second(self.began.elapsed()) * speed * TICK.as_secs_f64();
                let requests: Vec<_> = (0..count as usize).map(|_| self.workload.next()).collect();
                self.clients.iter_mut().try_for_each(|client| client.serve(&requests).map(drop))?;
                tick += TICK;
                thread::sleep(tick.saturating_duration_since(Instant::now()));
            }
            let ratios = self.clients.iter().map(|client| client.misses as f64 / client.lookups as f64).collect();
            Ok((self, ratios))
        };
        spawn_blocking(serve).await?
    }
}
