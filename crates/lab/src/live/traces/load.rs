//! `tailcache-lab traces-load`: the receiver's speed and memory at a given rate of spans, and at ten times that.

use std::{
    cell::Cell,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, ensure};
use comfy_table::{CellAlignment, Table, presets::NOTHING};
use futures::future::try_join_all;
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    batches::{self, FRONT, SPANS_PER_ROUND, TRACES_PER_ROUND},
    receiver::Receiver,
};
use crate::live::{demo::binary, otlp::Reply};

const OVERLOAD: u32 = 10;
const MAX_RESIDENT_MIB: f64 = 256.0;
const CONNECTIONS: usize = 8;
/// The receiver's default wait, and a margin.
const SETTLING: Duration = Duration::from_secs(9);

#[derive(clap::Args)]
pub struct Options {
    /// The program to measure, which should be a release build [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    tailcache: Option<PathBuf>,
    /// Spans a second in the first phase
    #[arg(long, default_value_t = 300_000, value_parser = clap::value_parser!(u32).range(10_000..=10_000_000))]
    rate: u32,
    /// How long each phase sends
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Flags for `tailcache traces`
    #[arg(last = true)]
    flags: Vec<String>,
}

#[derive(Default)]
struct Sent {
    rounds: Cell<u32>,
    bytes: Cell<usize>,
    batches: Cell<u32>,
    refused_batches: Cell<u32>,
}

struct Phase {
    rate: u32,
    sent: Sent,
    seconds: f64,
    accepted_spans: f64,
    refused_spans: f64,
    incomplete_spans: f64,
    counted_requests: f64,
    cpu_seconds: f64,
    peak_mib: f64,
}

pub async fn run(options: Options) -> Result<()> {
    let binary = options.tailcache.clone().map_or_else(binary, Ok)?;
    let normal = Phase::measure(&binary, options.rate, &options).await?;
    let overload = Phase::measure(&binary, OVERLOAD * options.rate, &options).await?;
    println!("\n{}", table([&normal, &overload]));

    let peak = normal.peak_mib.max(overload.peak_mib);
    ensure!(peak < MAX_RESIDENT_MIB, "the receiver took {peak:.0} MiB, and should stay under {MAX_RESIDENT_MIB}");
    ensure!(normal.sent.refused_batches.get() == 0, "the receiver refused spans in the first phase");
    ensure!(normal.counted_requests == normal.requests(), "the first phase did not count each request once");
    ensure!(normal.spans() / normal.cpu_seconds >= f64::from(normal.rate), "the first phase needs more than one core");
    ensure!(normal.spans() / normal.seconds >= 0.95 * f64::from(normal.rate), "the first phase fell behind its rate");
    Ok(())
}

impl Phase {
    async fn measure(binary: &Path, rate: u32, options: &Options) -> Result<Self> {
        println!("Offering a new receiver {rate} spans a second for {} s.", options.seconds);
        let receiver = Receiver::start(binary, &options.flags).await?;
        let (batches, sent) = (batches::round(), Sent::default());
        let interval = Duration::from_secs(SPANS_PER_ROUND.into()) / rate;
        let start = Instant::now();
        let end = start + Duration::from_secs(options.seconds);

        // Nothing is sent again, so that refusals do not change what is offered.
        let connection = async || loop {
            let round = sent.rounds.get();
            let due = start + round * interval;
            if due.max(Instant::now()) >= end {
                return anyhow::Ok(());
            }
            sent.rounds.set(round + 1);
            sleep_until(due).await;
            for batch in &batches {
                let message = batch.for_round(round);
                sent.bytes.update(|bytes| bytes + message.len());
                let reply = receiver.client.send(message).await?;
                sent.batches.update(|count| count + 1);
                sent.refused_batches.update(|count| count + u32::from(reply == Reply::TryLater));
            }
        };
        try_join_all((0..CONNECTIONS).map(|_| connection())).await?;
        let seconds = start.elapsed().as_secs_f64();

        // Attribution comes after the wait, and is part of the cost.
        sleep(SETTLING).await;
        let metrics = receiver.metrics().await?;
        let front = format!("service_name=\"{FRONT}\"");
        Ok(Self {
            rate,
            sent,
            seconds,
            accepted_spans: metrics.sum("tailcache_traces_accepted_spans_total", &[]),
            refused_spans: metrics.sum("tailcache_traces_dropped_spans_total", &["reason=\"full\""]),
            incomplete_spans: metrics.sum("tailcache_traces_dropped_spans_total", &["reason=\"incomplete\""]),
            counted_requests: metrics.sum("tailcache_request_duration_seconds_count", &[&front]),
            cpu_seconds: receiver.process.cpu_seconds()?,
            peak_mib: receiver.process.peak_resident_mib()?,
        })
    }

    fn spans(&self) -> f64 {
        f64::from(self.sent.rounds.get()) * f64::from(SPANS_PER_ROUND)
    }

    fn requests(&self) -> f64 {
        f64::from(self.sent.rounds.get()) * f64::from(TRACES_PER_ROUND)
    }
}

fn table(phases: [&Phase; 2]) -> Table {
    let mut table = Table::new();
    table.load_preset(NOTHING).set_header(["", "load", "overload"]);
    let mut add = |label: &str, figure: fn(&Phase) -> f64| {
        let [normal, overload] = phases.map(|phase| format!("{:.0}", figure(phase)));
        table.add_row([label, &normal, &overload]);
    };
    add("spans a second, aimed at", |phase| phase.rate.into());
    add("spans a second, offered", |phase| phase.spans() / phase.seconds);
    add("bytes a span", |phase| phase.sent.bytes.get() as f64 / phase.spans());
    add("spans sent", Phase::spans);
    add("spans accepted", |phase| phase.accepted_spans);
    add("spans refused", |phase| phase.refused_spans);
    add("spans dropped as incomplete", |phase| phase.incomplete_spans);
    add("batches sent", |phase| phase.sent.batches.get().into());
    add("batches answered with 503", |phase| phase.sent.refused_batches.get().into());
    add("requests sent", Phase::requests);
    add("requests counted", |phase| phase.counted_requests);
    add("spans sent per CPU-second", |phase| phase.spans() / phase.cpu_seconds);
    add("spans accepted per CPU-second", |phase| phase.accepted_spans / phase.cpu_seconds);
    add("peak resident MiB", |phase| phase.peak_mib);
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}
