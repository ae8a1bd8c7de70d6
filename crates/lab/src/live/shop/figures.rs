//! What a run of the shop comes to, and the tables of all runs.

use std::{iter, ops::Range, time::Duration};

use anyhow::{Context, Result};
use serde::Serialize;

use super::script::{CALM, MEASURED, span};
use super::setup::Setup;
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
    violation_percent: f64,
    /// By incident.
    p99_ms: Vec<f64>,
    timeout_percent: f64,
    calm_p999_ms: f64,
    /// By backend.
    calm_miss_percents: Vec<f64>,
}

type Column = (&'static str, fn(&Run) -> f64);

const LATENCIES: [Column; 5] = [
    ("violations %", |run| run.violation_percent),
    ("P99 ms, catalog slow", |run| run.p99_ms[0]),
    ("P99 ms, reviews slow", |run| run.p99_ms[1]),
    ("timed out %", |run| run.timeout_percent),
    ("P99.9 ms in calm", |run| run.calm_p999_ms),
];

impl Run {
    pub fn new(setup: Setup, seed: u64, log: &Log) -> Result<Self> {
        let millis = |span: Range<Duration>, percentile: fn(&Period) -> Option<Duration>| {
            Some(1000.0 * percentile(&log.period(span))?.as_secs_f64())
        };
        let calm = log.period(MEASURED.start..CALM.end);
        let misses = BACKENDS.iter().map(|backend| Some(100.0 - 100.0 * calm.hit_ratio(backend.name)?));
        let run = || {
            Some(Self {
                setup,
                seed,
                violation_percent: log.violation_percent(MEASURED, WINDOW, TARGET),
                p99_ms: INCIDENTS.iter().map(|incident| millis(span(incident), Period::p99)).collect::<Option<_>>()?,
                timeout_percent: 100.0 * log.period(MEASURED).timeout_ratio()?,
                calm_p999_ms: millis(MEASURED.start..CALM.end, Period::p999)?,
                calm_miss_percents: misses.collect::<Option<_>>()?,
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
    format!(
        "{}\n\n{}\n\n{}",
        markdown(titles("set-up"), latencies),
        markdown(titles("gain (95% interval)"), gains),
        markdown(iter::once("misses in calm %").chain(BACKENDS.map(|backend| backend.name)), misses)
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
            violation_percent,
            p99_ms: vec![0.0; 2],
            timeout_percent: 0.0,
            calm_p999_ms: 0.0,
            calm_miss_percents: vec![0.0; 4],
        };
        let runs = [(Setup::Start, 40.0), (Setup::Adaptive, 30.0), (Setup::Start, 20.0), (Setup::Adaptive, 10.0)];
        let text = tables(&[Setup::Start, Setup::Adaptive], &runs.map(|(setup, percent)| run(setup, percent)));
        assert!(text.contains("adaptive over start | 10.0 (10.0 to 10.0)") && !text.contains("by-hand"), "{text}");
    }
}
