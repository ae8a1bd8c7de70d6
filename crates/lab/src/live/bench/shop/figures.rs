//! What a run of the shop comes to, and the tables of all runs.

use std::{iter, ops::Range, time::Duration};

use anyhow::{Context, Result};
use serde::Serialize;
use tailcache_harness::MIB;

use super::script::{ROUNDS, Script};
use super::setup::Setup;
use super::stand::EndOfCalm;
use crate::live::service::{Log, Period};
use crate::output::{Interval, Spread, name, table::markdown};
use crate::shop::{BACKENDS, INCIDENTS, TARGET};

const WINDOW: Duration = Duration::from_mins(1);

/// One set-up on one seed.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    setup: Setup,
    seed: u64,
    /// By round.
    violation_percents: Vec<f64>,
    /// By round, and then by incident.
    p99_ms: Vec<f64>,
    timeout_percent: f64,
    calm_p999_ms: f64,
    /// By backend.
    calm_miss_percents: Vec<f64>,
    /// At the end of the calm. The forecast is what tailcache then projects.
    limits_mib: f64,
    settled: Settled,
    forecast: Settled,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Settled {
    p99_ms: Option<f64>,
    /// By backend.
    miss_percents: Vec<Option<f64>>,
}

type Column = (&'static str, fn(&Run) -> f64);

const LATENCIES: [Column; 8] = [
    ("violations %, round 1", |run| run.violation_percents[0]),
    ("violations %, round 2", |run| run.violation_percents[1]),
    ("P99 ms, catalog slow 1", |run| run.p99_ms[0]),
    ("P99 ms, reviews slow 1", |run| run.p99_ms[1]),
    ("P99 ms, catalog slow 2", |run| run.p99_ms[2]),
    ("P99 ms, reviews slow 2", |run| run.p99_ms[3]),
    ("timed out %", |run| run.timeout_percent),
    ("P99.9 ms in calm", |run| run.calm_p999_ms),
];

impl Run {
    pub fn new(setup: Setup, seed: u64, script: Script, log: &Log, end: &EndOfCalm) -> Result<Self> {
        let millis = |span: Range<Duration>, percentile: fn(&Period) -> Option<Duration>| {
            Some(1000.0 * percentile(&log.period(span))?.as_secs_f64())
        };
        let (measured, calm) = (script.measured(), script.measured().start..script.calm);
        let misses = |span: Range<Duration>| -> Vec<_> {
            let period = log.period(span);
            BACKENDS.iter().map(|backend| Some(100.0 - 100.0 * period.hit_ratio(backend.name)?)).collect()
        };
        let projected_latency = end.status.objectives.first().and_then(|it| it.projected_latency.as_deref());
        let forecast = Settled {
            p99_ms: projected_latency.and_then(|latency| latency.strip_suffix("ms")?.parse().ok()),
            miss_percents: end.status.backends.iter().map(|it| Some(100.0 * it.projected_miss_ratio?)).collect(),
        };
        let run = || {
            Some(Self {
                setup,
                seed,
                violation_percents: (0..ROUNDS)
                    .map(|round| log.violation_percent(script.round(round), WINDOW, TARGET))
                    .collect(),
                p99_ms: (0..ROUNDS)
                    .flat_map(|round| INCIDENTS.iter().map(move |incident| script.span(incident, round)))
                    .map(|span| millis(span, Period::p99))
                    .collect::<Option<_>>()?,
                timeout_percent: 100.0 * log.period(measured).timeout_ratio()?,
                calm_p999_ms: millis(calm.clone(), Period::p999)?,
                calm_miss_percents: misses(calm).into_iter().collect::<Option<_>>()?,
                limits_mib: end.limits.iter().sum::<u64>() as f64 / MIB as f64,
                settled: Settled {
                    p99_ms: millis(script.settled(), Period::p99),
                    miss_percents: misses(script.settled()),
                },
                forecast,
            })
        };
        run().context("the service answered no requests for a whole period")
    }
}

/// As Markdown. Every set-up must have run on the same seeds, in the same order.
pub fn tables(setups: &[Setup], runs: &[Run]) -> String {
    let of = |setup: Setup| runs.iter().filter(move |run| run.setup == setup);
    let titles = |first: &'static str| iter::once(first).chain(LATENCIES.map(|(title, _)| title));

    let latencies = setups.iter().map(|&setup| {
        let cells = LATENCIES.map(|(_, figure)| format!("{:.1}", of(setup).map(figure).collect::<Spread>()));
        iter::once(name(&setup)).chain(cells)
    });
    let gains = Setup::PAIRS.into_iter().filter_map(|(setup, against)| {
        let gain = |(_, figure): &Column| {
            let gains = iter::zip(of(setup), of(against)).map(|(own, other)| figure(other) - figure(own));
            Some(Interval::of(&gains.collect::<Vec<_>>())?.to_string())
        };
        let cells: Vec<String> = LATENCIES.iter().map(gain).collect::<Option<_>>()?;
        Some(iter::once(format!("{} over {}", name(&setup), name(&against))).chain(cells))
    });
    let misses = setups.iter().map(|&setup| {
        let mean = move |backend: usize| of(setup).map(|run| run.calm_miss_percents[backend]).collect::<Spread>().mean;
        iter::once(name(&setup)).chain((0..BACKENDS.len()).map(move |backend| format!("{:.1}", mean(backend))))
    });
    let settled = runs.iter().flat_map(|run| {
        let row = |what: &str, figures: &Settled| -> Vec<String> {
            let figures = iter::once(&figures.p99_ms).chain(&figures.miss_percents);
            let cells = figures.map(|figure| figure.map_or("-".to_owned(), |figure| format!("{figure:.1}")));
            [format!("{}{what}", name(&run.setup)), run.seed.to_string(), format!("{:.0}", run.limits_mib)]
                .into_iter()
                .chain(cells)
                .collect()
        };
        iter::once(row("", &run.settled)).chain(run.setup.only_recommends().then(|| row(", forecast", &run.forecast)))
    });
    let of_settled = ["end of the calm", "seed", "limits, MiB", "P99 ms"].into_iter().chain(BACKENDS.map(|it| it.name));
    format!(
        "{}\n\n{}\n\n{}\n\n{}",
        markdown(titles("set-up"), latencies),
        markdown(titles("gain (95% interval)"), gains),
        markdown(iter::once("misses in calm %").chain(BACKENDS.map(|backend| backend.name)), misses),
        markdown(of_settled, settled)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gains_are_paired_by_seed_and_only_for_set_ups_that_ran() {
        let run = |setup, violation_percent| Run {
            setup,
            seed: 0,
            violation_percents: vec![violation_percent; 2],
            p99_ms: vec![0.0; 4],
            timeout_percent: 0.0,
            calm_p999_ms: 0.0,
            calm_miss_percents: vec![0.0; 4],
            limits_mib: 0.0,
            settled: Settled::default(),
            forecast: Settled::default(),
        };
        let runs = [(Setup::Start, 40.0), (Setup::Adaptive, 30.0), (Setup::Start, 20.0), (Setup::Adaptive, 10.0)];
        let text = tables(&[Setup::Start, Setup::Adaptive], &runs.map(|(setup, percent)| run(setup, percent)));
        assert!(text.contains("adaptive over start | 10.0 (10.0 to 10.0)") && !text.contains("by-hand"), "{text}");
    }
}
