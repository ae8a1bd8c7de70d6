//! The runs of all seeds, as Markdown tables or JSON.

use std::{fmt, iter};

use comfy_table::Table;
use serde::Serialize;

use super::{
    figures::{Figures, Run},
    setup::Setup,
};
use crate::output::{Interval, Spread, name, table::markdown};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    setups: Vec<Summary>,
    gains: Vec<Gain>,
    runs: Vec<Run>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Summary {
    setup: Setup,
    violation_percent: Spread,
    database_violation_percent: Spread,
    p99_ms: Spread,
    backends: Vec<Hits>,
}

/// By how much `setup` did better than `against` on the same seeds.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Gain {
    setup: Setup,
    against: Setup,
    violation_points: Interval,
    p99_ms: Interval,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Hits {
    name: &'static str,
    hit_percent: Spread,
    predicted_hit_percent: Option<Spread>,
}

impl Report {
    pub fn new(setups: &[Setup], backends: &[&'static str], runs: Vec<Run>) -> Self {
        let summary = |&setup| {
            let runs = || runs.iter().filter(|run| run.setup == setup);
            let hits = |(index, &name): (usize, _)| Hits {
                name,
                hit_percent: runs().map(|run| run.measured.hit_percents[index]).collect(),
                predicted_hit_percent: runs().map(|run| Some(run.predicted.as_ref()?.hit_percents[index])).collect(),
            };
            Summary {
                setup,
                violation_percent: runs().map(|run| run.measured.violation_percent).collect(),
                database_violation_percent: runs().map(|run| run.measured.database_violation_percent).collect(),
                p99_ms: runs().map(|run| run.measured.p99_ms).collect(),
                backends: backends.iter().enumerate().map(hits).collect(),
            }
        };
        let summaries: Vec<Summary> = setups.iter().map(summary).collect();
        let to_baseline = best_baseline(&summaries)
            .into_iter()
            .flat_map(|best| setups.iter().filter(|setup| !setup.is_baseline()).map(|&setup| (setup, best.setup)));
        let rivals = [(Setup::Adaptive, Setup::RobinHood), (Setup::Steered, Setup::SharedHyperbolic)];
        let gains = to_baseline.chain(rivals).filter_map(|(setup, against)| Gain::new(setup, against, &runs)).collect();
        Self { setups: summaries, gains, runs }
    }

    fn violations(&self) -> Table {
        let best = best_baseline(&self.setups).map(|best| best.violation_percent.mean).filter(|&best| best > 0.0);
        let rows = self.setups.iter().map(|summary| {
            [
                name(&summary.setup),
                format!("{:.1}", summary.violation_percent),
                best.map(|best| format!("{:.2}", summary.violation_percent.mean / best)).unwrap_or_default(),
                format!("{:.1}", summary.database_violation_percent),
                format!("{:.0}", summary.p99_ms),
            ]
        });
        markdown(["set-up", "violations %", "of the best baseline's", "by the databases alone %", "P99 ms"], rows)
    }

    fn gains(&self) -> Table {
        let rows = self.gains.iter().map(|Gain { setup, against, violation_points, p99_ms }| {
            [name(setup), name(against), violation_points.to_string(), p99_ms.to_string()]
        });
        markdown(["gain (95% interval)", "over", "violations, points", "P99 ms"], rows)
    }

    fn hits(&self) -> Table {
        let backends = self.setups.first().into_iter().flat_map(|summary| &summary.backends);
        let header = iter::once("hits %: measured (predicted)").chain(backends.map(|hits| hits.name));
        let rows = self.setups.iter().map(|summary| {
            let cells = summary.backends.iter().map(|hits| match hits.predicted_hit_percent {
                Some(predicted) => format!("{:.1} ({:.1})", hits.hit_percent, predicted.mean),
                None => format!("{:.1}", hits.hit_percent),
            });
            iter::once(name(&summary.setup)).chain(cells)
        });
        markdown(header, rows)
    }

    /// Between the means of a predicted and a measured hit ratio, in points, and where it is.
    fn largest_gap(&self) -> Option<(f64, Setup, &'static str)> {
        let gaps = self.setups.iter().flat_map(|summary| {
            summary.backends.iter().filter_map(|hits| {
                Some(((hits.predicted_hit_percent?.mean - hits.hit_percent.mean).abs(), summary.setup, hits.name))
            })
        });
        gaps.max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

impl Gain {
    /// `None` unless both ran on two seeds or more.
    fn new(setup: Setup, against: Setup, runs: &[Run]) -> Option<Self> {
        let of = |setup| runs.iter().filter(move |run| run.setup == setup).map(|run| &run.measured);
        let paired = |figure: fn(&Figures) -> f64| {
            let gains = iter::zip(of(setup), of(against)).map(|(own, other)| figure(other) - figure(own));
            Interval::of(&gains.collect::<Vec<_>>())
        };
        let (violation_points, p99_ms) = (paired(|run| run.violation_percent)?, paired(|run| run.p99_ms)?);
        Some(Self { setup, against, violation_points, p99_ms })
    }
}

fn best_baseline(summaries: &[Summary]) -> Option<&Summary> {
    let baselines = summaries.iter().filter(|summary| summary.setup.is_baseline());
    baselines.min_by(|a, b| a.violation_percent.mean.total_cmp(&b.violation_percent.mean))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n", self.violations())?;
        if !self.gains.is_empty() {
            write!(f, "{}\n\n", self.gains())?;
        }
        write!(f, "{}", self.hits())?;
        if let Some((gap, setup, backend)) = self.largest_gap() {
            write!(f, "\n\nThe simulator's largest gap is {gap:.1} points, for {backend} under {}.", name(&setup))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report() -> Report {
        let run = |setup, violation_percent, hits, predicted: Option<f64>| {
            let figures = |hits| Figures {
                violation_percent,
                database_violation_percent: 0.0,
                p99_ms: 100.0,
                hit_percents: vec![hits],
            };
            Run { setup, seed: 0, measured: figures(hits), predicted: predicted.map(figures) }
        };
        let runs = vec![
            run(Setup::Even, 40.0, 50.0, Some(51.0)),
            run(Setup::SharedLfu, 20.0, 70.0, None),
            run(Setup::SharedLfu, 20.0, 70.0, None),
            run(Setup::RobinHood, 4.0, 60.0, Some(59.0)),
            run(Setup::RobinHood, 6.0, 62.0, Some(59.0)),
        ];
        Report::new(&[Setup::Even, Setup::SharedLfu, Setup::RobinHood], &["catalog"], runs)
    }

    #[test]
    fn strategies_are_held_against_the_best_baseline() {
        let table = report().violations().to_string();
        let row = table.lines().find(|row| row.contains("robinhood")).unwrap();
        assert!(row.contains("5.0 ± 1.4") && row.contains("0.25"), "{row}");
    }

    #[test]
    fn gain_is_over_the_best_baseline_seed_by_seed() {
        let [Gain { setup, against, violation_points, .. }] = report().gains[..] else { panic!("not one gain") };
        assert_eq!((setup, against), (Setup::RobinHood, Setup::SharedLfu));
        assert_eq!(violation_points.to_string(), "15.0 (2.3 to 27.7)");
    }

    #[test]
    fn gap_counts_either_way_and_only_where_there_is_a_prediction() {
        assert_eq!(report().largest_gap(), Some((2.0, Setup::RobinHood, "catalog")));
    }
}
