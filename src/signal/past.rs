//! An objective's latency and blame in the past, from range queries.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use super::calls::Calls;
use super::client::Client;
use super::estimate::Estimator;
use super::grid::Grid;
use super::histogram::{Histogram, requests_for};
use super::owner::Owners;
use super::promql;
use super::reading::{Measure, Reading};
use super::reply::Sample;
use super::samples::{self, no_signal};
use super::thin::{Pool, Pooler};
use crate::api::{Metric, Objective, Problem};

/// A week in minutes.
const MOMENTS: usize = 10_080;
/// Prometheus, Thanos and Mimir allow 11,000, but the answer must be small too.
const MOMENTS_AT_ONCE: usize = 720;
const MOMENTS_AT_ONCE_BY_BACKEND: usize = 60;

/// The longest that a quiet time is pooled for. Beyond it, a few slow minutes would pass for hours.
const LONGEST_POOL: i64 = 3600;

/// By Unix seconds.
type Histograms = BTreeMap<i64, Histogram>;

pub struct Past<'a> {
    client: &'a Client,
    objective: &'a Objective,
    requests: &'a Metric,
    /// From the first samples of the period to its end.
    pub grid: Grid,
    /// The seconds between two samples of a series.
    pub spacing: i64,
    /// The objective's, in seconds.
    least_window: i64,
}

/// What the moments that tell of the tail say of its latency.
pub struct Latencies {
    /// In order.
    pub moments: Vec<(i64, Measure)>,
    /// For each moment that had too few requests by itself: for how many seconds it was pooled with others.
    pub pooled: Vec<i64>,
    /// If the target shares a wide bucket with the percentile for much of the time: that bucket.
    pub blur: Option<Range<Duration>>,
}

/// The histograms of a moment, by the objective's label.
pub struct Moment {
    pub time: i64,
    requests: Histogram,
    calls: Option<Calls>,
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
            let counts = sample_counts(client, requests, survey).await?;
            let asked = period.end - period.start;
            period.start = period.start.max(counts[0].0 - survey.step);
            if 2 * (period.end - period.start) >= asked {
                if let Some(calls) = &objective.calls {
                    sample_counts(client, calls, survey).await?;
                }
                let (spacing, least_window) = (spacing(&counts, survey.step), objective.window.as_secs() as i64);
                let grid = Grid::of_about(MOMENTS, &period, least_window / 4);
                return Ok(Self { client, objective, requests, grid, spacing, least_window });
            }
        }
    }

    /// Of the series of its requests and of its calls, by the histogram's name: the first that were several at one time, or
    /// else the latest. So a job that was renamed has one owner.
    pub async fn owners(&self) -> Result<Vec<(&'a str, Owners)>, Problem> {
        let (survey, mut all) =
            (Grid::of_about(200, &(self.grid.first - self.grid.step..self.grid.last), 1), Vec::new());
        for metric in [self.requests].into_iter().chain(&self.objective.calls) {
            let mut owners = Owners::default();
            let note = |_, samples: &[Sample]| {
                if owners.mixture().is_none() {
                    owners = samples::owners(samples);
                }
            };
            self.client.each_moment(&promql::owners(metric), survey, MOMENTS_AT_ONCE, note).await?;
            all.push((metric.name.as_str(), owners));
        }
        Ok(all)
    }

    /// How many seconds each moment of a grid with this `step` looks back, so as to miss no sample.
    pub fn window(&self, step: i64) -> i64 {
        self.least_window.max(step + self.spacing).max(5 * self.spacing / 2)
    }

    /// On its [`grid`](Self::grid). `advance` is told of each time that is read.
    pub async fn latencies(&self, advance: impl Fn(i64)) -> Result<Latencies, Problem> {
        let Objective { percentile, min_requests, target, .. } = *self.objective;
        let (unit, step) = (self.requests.unit, self.grid.step);
        // A request is in the windows of several moments.
        let enough = requests_for(min_requests, percentile) * self.window(step) as f64 / step as f64;
        let mut pooler = Pooler::new(enough, (LONGEST_POOL / step).max(2) as usize);
        let (mut read, mut pooled, mut blurs) = (Vec::<(i64, Layout, Option<Measure>)>::new(), Vec::new(), Vec::new());
        let mut judge = |read: &mut [(i64, Layout, Option<Measure>)], Pool { moments, requests }| {
            let bucket = requests.bucket_at(percentile).map(|it| unit.duration(it.lower)..unit.duration(it.upper));
            let reading = Reading::from_histogram(requests, unit, percentile);
            let seems_above = reading.coarseness.is_some() && !reading.off_the_scale && reading.latency > target;
            let blur = bucket.filter(|bucket| seems_above && target > Some(bucket.start));
            let length = moments.len() as i64 * step;
            for (.., measure) in &mut read[moments] {
                *measure = Some(reading.measure()).filter(|it| it.latency.is_some());
                blurs.extend(blur.clone());
                pooled.extend((length > step).then_some(length));
            }
        };
        let visit = |time, samples: &[Sample]| {
            let histogram = samples::histogram(self.requests, &samples.iter().collect::<Vec<_>>(), "").ok();
            let (index, layout) = (read.len(), Layout::of(samples));
            let follows = read.last().is_some_and(|last| last.0 == time - step && last.1 == layout);
            let is_thin =
                histogram.as_ref().is_some_and(|it| it.requests() < requests_for(min_requests - 0.5, percentile));
            read.push((time, layout, None));
            let ended = if follows && is_thin { None } else { pooler.finish() };
            let own = histogram.and_then(|requests| match is_thin {
                true => pooler.add(index, requests),
                false => Some(Pool { moments: index..index + 1, requests }),
            });
            ended.into_iter().chain(own).for_each(|pool| judge(&mut read, pool));
            advance(time);
        };
        self.client.each_moment(&self.query(self.requests, None, self.grid), self.grid, MOMENTS_AT_ONCE, visit).await?;
        pooler.finish().into_iter().for_each(|pool| judge(&mut read, pool));

        let runs: Vec<_> = read.chunk_by(|a, b| a.1 == b.1).collect();
        let layout = |index: Option<usize>| Some(&runs.get(index?)?[0].1);
        let is_mixed = |index: usize| match [index.checked_sub(1), Some(index), Some(index + 1)].map(layout) {
            [Some(before), Some(own), Some(after)] => own.is_sum_of(before, after),
            _ => false,
        };
        let whole = runs.iter().enumerate().filter(|(index, _)| !is_mixed(*index)).flat_map(|(_, run)| *run);
        let moments: Vec<_> = whole.filter_map(|(time, _, measure)| Some((*time, (*measure)?))).collect();
        let blur = blurs.iter().max_by_key(|bucket| bucket.end).cloned().filter(|_| 4 * blurs.len() > moments.len());
        Ok(Latencies { moments, pooled, blur })
    }

    /// Those moments of the `grid` that can be read.
    pub async fn moments(&self, grid: Grid) -> Result<Vec<Moment>, Problem> {
        let requests = self.histograms(self.requests, self.objective.calls.is_none(), grid).await?;
        let Some(metric) = &self.objective.calls else {
            return Ok(requests.into_iter().map(|(time, requests)| Moment { time, requests, calls: None }).collect());
        };
        let mut calls = self.calls(metric, &requests, grid).await?;
        let moment = |(time, requests)| Some(Moment { time, requests, calls: Some(calls.remove(&time)?) });
        Ok(requests.into_iter().filter_map(moment).collect())
    }

    /// In the unit of the `requests`.
    async fn calls(&self, metric: &Metric, requests: &Histograms, grid: Grid) -> Result<BTreeMap<i64, Calls>, Problem> {
        let Objective { percentile, backend_label: label, .. } = self.objective;
        let (calls, scale) = (self.histograms(metric, true, grid).await?, metric.unit.in_units_of(self.requests.unit));
        let mut calls: BTreeMap<_, _> =
            calls.into_iter().map(|(time, it)| (time, Calls::new(it.scaled(scale)))).collect();
        if calls.iter().any(|(time, calls)| requests.get(time).is_some_and(|it| calls.need_totals(it, *percentile))) {
            let add = |time, totals: &[Sample]| {
                calls.entry(time).and_modify(|calls| calls.totals = samples::totals(totals, label, scale));
            };
            let query = promql::total_times(metric, label, &format!("[{}s]", self.window(grid.step)));
            self.client.each_moment(&query, grid, MOMENTS_AT_ONCE, add).await?;
        }
        Ok(calls)
    }

    /// An estimator that has learnt from these `moments` as much as the operator's would in half an hour.
    pub fn estimator<'m>(&self, moments: impl Iterator<Item = &'m Moment> + Clone) -> Estimator {
        let mut estimator = Estimator::default();
        for Moment { requests, calls, .. } in moments.cycle().take(360) {
            calls.iter().for_each(|calls| drop(calls.attribute(&mut estimator, requests, self.objective.percentile)));
        }
        estimator
    }

    /// The requests in the band by value of the label, or why they say nothing of the tail.
    pub fn blocked(&self, moment: Moment, estimator: &mut Estimator) -> Result<BTreeMap<String, f64>, Problem> {
        let percentile = self.objective.percentile;
        let mut reading = Reading::from_histogram(moment.requests, self.requests.unit, percentile);
        if let Some((metric, calls)) = self.objective.calls.as_ref().zip(moment.calls) {
            reading = reading.estimated(metric, &calls, estimator, self.objective);
        }
        reading.blindness.map_or(Ok(reading.blocked), Err)
    }

    async fn histograms(&self, metric: &Metric, by_label: bool, grid: Grid) -> Result<Histograms, Problem> {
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

/// How many samples a series of the `metric` has in each step of a `survey`, where it has any. There is at least one.
async fn sample_counts(client: &Client, metric: &Metric, survey: Grid) -> Result<Vec<(i64, f64)>, Problem> {
    // Prometheus 2 counts a sample at either end of a range.
    let (query, mut counts) = (promql::samples_in(metric, &format!("[{}ms]", 1000 * survey.step - 1)), Vec::new());
    let note = |time, samples: &[Sample]| counts.extend(samples[0].number().map(|count| (time, count)));
    client.each_moment(&query, survey, MOMENTS_AT_ONCE, note).await?;
    if counts.is_empty() {
        return Err(no_signal(format!(
            "Prometheus has no series of {} with these labels in that time; correct metric and matchLabels",
            metric.name
        )));
    }
    Ok(counts)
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
