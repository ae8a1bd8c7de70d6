//! An objective's latency and blame in the past, from range queries.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::client::Client;
use super::estimate::Estimator;
use super::grid::Grid;
use super::histogram::Histogram;
use super::promql;
use super::reading::{Measure, Reading};
use super::reply::Sample;
use super::samples::{self, no_signal};
use crate::api::{Metric, Objective, Problem};

/// A week in minutes.
const MOMENTS: usize = 10_080;
/// Prometheus, Thanos and Mimir allow 11,000, but the answer must be small too.
const MOMENTS_AT_ONCE: usize = 720;
const MOMENTS_AT_ONCE_BY_BACKEND: usize = 60;

pub struct Past<'a> {
    client: &'a Client,
    objective: &'a Objective,
    requests: &'a Metric,
    /// From the first samples of the period to its end.
    pub grid: Grid,
    /// The seconds between two samples of a series.
    spacing: i64,
}

/// The histograms of a moment, by the objective's label.
pub struct Moment {
    pub time: i64,
    requests: Histogram,
    calls: Option<Histogram>,
}

impl<'a> Past<'a> {
    /// Finds where in the `period` the objective's histogram of `requests` begins, and how often it has samples.
    pub async fn find(
        client: &'a Client,
        objective: &'a Objective,
        requests: &'a Metric,
        mut period: Range<i64>,
    ) -> Result<Self, Problem> {
        loop {
            let survey = Grid::of_about(200, &period, 1);
            let mut counts = Vec::new();
            let query = promql::samples_in(requests, &format!("[{}s]", survey.step));
            let note = |time, samples: &[Sample]| counts.extend(samples[0].number().map(|count| (time, count)));
            client.each_moment(&query, survey, MOMENTS_AT_ONCE, note).await?;
            let Some(&(first, _)) = counts.first() else {
                return Err(no_signal(format!(
                    "Prometheus has no series of {} with these labels in that time; correct metric and matchLabels",
                    requests.name
                )));
            };
            let asked = period.end - period.start;
            period.start = period.start.max(first - survey.step);
            if 2 * (period.end - period.start) >= asked {
                let grid = Grid::of_about(MOMENTS, &period, objective.window.as_secs() as i64 / 4);
                return Ok(Self { client, objective, requests, grid, spacing: spacing(&counts, survey.step) });
            }
        }
    }

    /// How many seconds each moment of a grid with this `step` looks back, so as to miss no sample.
    pub fn window(&self, step: i64) -> i64 {
        (self.objective.window.as_secs() as i64).max(step + self.spacing).max(5 * self.spacing / 2)
    }

    /// The moments of [`grid`](Self::grid) that tell of the tail, in order. `advance` is told of each time that is read.
    pub async fn latencies(&self, advance: impl Fn(i64)) -> Result<Vec<(i64, Measure)>, Problem> {
        let Objective { percentile, min_requests, .. } = *self.objective;
        let mut read = Vec::new();
        let visit = |time, samples: &[Sample]| {
            let histogram = samples::histogram(self.requests, &samples.iter().collect::<Vec<_>>(), "").ok();
            let measure = histogram.map(|it| Reading::from_histogram(it, self.requests.unit, percentile).measure());
            let is_telling = |it: &Measure| it.latency.is_some() && it.requests.map(f64::round) >= Some(min_requests);
            read.push((time, Layout::of(samples), measure.filter(is_telling)));
            advance(time);
        };
        self.client.each_moment(&self.query(self.requests, None, self.grid), self.grid, MOMENTS_AT_ONCE, visit).await?;

        let runs: Vec<_> = read.chunk_by(|a, b| a.1 == b.1).collect();
        let layout = |index: Option<usize>| Some(&runs.get(index?)?[0].1);
        let is_mixed = |index: usize| match [index.checked_sub(1), Some(index), Some(index + 1)].map(layout) {
            [Some(before), Some(own), Some(after)] => own.is_sum_of(before, after),
            _ => false,
        };
        let whole = runs.iter().enumerate().filter(|(index, _)| !is_mixed(*index)).flat_map(|(_, run)| *run);
        Ok(whole.filter_map(|(time, _, measure)| Some((*time, (*measure)?))).collect())
    }

    /// Those moments of the `grid` that can be read.
    pub async fn moments(&self, grid: Grid) -> Result<Vec<Moment>, Problem> {
        let mut calls = match &self.objective.calls {
            Some(metric) => Some((self.histograms(metric, true, grid).await?, metric.unit)),
            None => None,
        };
        let requests = self.histograms(self.requests, calls.is_none(), grid).await?;
        let moment = |(time, requests)| {
            let calls = match &mut calls {
                Some((calls, unit)) => Some(calls.remove(&time)?.scaled(unit.in_units_of(self.requests.unit))),
                None => None,
            };
            Some(Moment { time, requests, calls })
        };
        Ok(requests.into_iter().filter_map(moment).collect())
    }

    /// An estimator that has learnt from these `moments` as much as the operator's would in half an hour.
    pub fn estimator<'m>(&self, moments: impl Iterator<Item = &'m Moment> + Clone) -> Estimator {
        let mut estimator = Estimator::default();
        for Moment { requests, calls, .. } in moments.cycle().take(360) {
            calls.iter().for_each(|calls| drop(estimator.attribute(requests, calls, self.objective.percentile)));
        }
        estimator
    }

    /// The requests in the band by value of the label, or why they say nothing of the tail.
    pub fn blocked(&self, moment: Moment, estimator: &mut Estimator) -> Result<BTreeMap<String, f64>, Problem> {
        let percentile = self.objective.percentile;
        let mut reading = Reading::from_histogram(moment.requests, self.requests.unit, percentile);
        if let Some((metric, calls)) = self.objective.calls.as_ref().zip(moment.calls) {
            reading = reading.estimated(metric, &calls, estimator, percentile);
        }
        reading.blindness.map_or(Ok(reading.blocked), Err)
    }

    async fn histograms(
        &self,
        metric: &Metric,
        by_label: bool,
        grid: Grid,
    ) -> Result<BTreeMap<i64, Histogram>, Problem> {
        let label = by_label.then_some(self.objective.backend_label.as_str());
        let (mut histograms, mut labelled) = (BTreeMap::new(), Ok(()));
        let visit = |time, samples: &[Sample]| match label.map_or(Ok(()), |it| samples::require_label(samples, it)) {
            Ok(()) => {
                let histogram =
                    samples::histogram(metric, &samples.iter().collect::<Vec<_>>(), label.unwrap_or_default());
                histograms.extend(histogram.map(|histogram| (time, histogram)));
            }
            Err(problem) => labelled = Err(problem.about(&metric.name)),
        };
        self.client.each_moment(&self.query(metric, label, grid), grid, MOMENTS_AT_ONCE_BY_BACKEND, visit).await?;
        if histograms.is_empty() { labelled.map(|()| histograms) } else { Ok(histograms) }
    }

    fn query(&self, metric: &Metric, label: Option<&str>, grid: Grid) -> String {
        promql::increases(metric, label, &format!("[{}s]", self.window(grid.step)))
    }
}

/// From how many samples each `step` of a survey had. Medians are not misled by gaps.
fn spacing(counts: &[(i64, f64)], step: i64) -> i64 {
    let mut sorted: Vec<f64> = counts.iter().map(|(_, count)| *count).collect();
    sorted.sort_by(f64::total_cmp);
    let mut pauses: Vec<i64> = counts.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    pauses.sort_unstable();
    let pause = pauses.get(pauses.len() * 3 / 4).copied().unwrap_or(step);
    (pause as f64 / sorted[sorted.len() / 2].max(1.0)).round().max(1.0) as i64
}

/// The bounds of a classic histogram.
#[derive(PartialEq)]
struct Layout(Vec<u64>);

impl Layout {
    fn of(samples: &[Sample]) -> Self {
        let bounds = samples.iter().filter_map(|sample| Some(sample.label("le")?.parse::<f64>().ok()?.to_bits()));
        Self(Vec::from_iter(bounds.collect::<BTreeSet<_>>()))
    }

    /// As while a rollout changes the buckets. The counts of such a moment may look sound, and are not.
    fn is_sum_of(&self, before: &Self, after: &Self) -> bool {
        before != after && before.0.iter().chain(&after.0).all(|bound| self.0.contains(bound))
    }
}
