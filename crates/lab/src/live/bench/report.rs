//! The runs of all seeds, as Markdown tables or JSON.

use std::{fmt, iter};

use comfy_table::Table;
use serde::Serialize;

use super::{figures::Run, setup::Setup};
use crate::output::{Spread, name, table::markdown};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    setups: Vec<Summary>,
    runs: Vec<Run>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Summary {
    setup: Setup,
    violation_percent: Spread,
    p99_ms: Spread,
    backends: Vec<Hits>,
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
                p99_ms: runs().map(|run| run.measured.p99_ms).collect(),
                backends: backends.iter().enumerate().map(hits).collect(),
            }
        };
        Self { setups: setups.iter().map(summary).collect(), runs }
    }

    fn violations(&self) -> Table {
        let baselines = self.setups.iter().filter(|summary| summary.setup.is_baseline());
        let best = baselines.map(|summary| summary.violation_percent.mean).min_by(f64::total_cmp);
        let rows = self.setups.iter().map(|Summary { setup, violation_percent, p99_ms, .. }| {
            let ratio = best.filter(|&best| best > 0.0).map(|best| format!("{:.2}", violation_percent.mean / best));
            [name(setup), format!("{violation_percent:.1}"), ratio.unwrap_or_default(), format!("{p99_ms:.0}")]
        });
        markdown(["set-up", "violations %", "of the best baseline's", "P99 ms"], rows)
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

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}", self.violations(), self.hits())?;
        if let Some((gap, setup, backend)) = self.largest_gap() {
            write!(f, "\n\nThe simulator's largest gap is {gap:.1} points, for {backend} under {}.", name(&setup))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::bench::figures::Figures;

    fn report() -> Report {
        let run = |setup, violation_percent, hits, predicted: Option<f64>| {
            let figures = |hits| Figures { violation_percent, p99_ms: 100.0, hit_percents: vec![hits] };
            Run { setup, seed: 0, measured: figures(hits), predicted: predicted.map(figures) }
        };
        let runs = vec![
            run(Setup::Even, 40.0, 50.0, Some(51.0)),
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
    fn gap_counts_either_way_and_only_where_there_is_a_prediction() {
        assert_eq!(report().largest_gap(), Some((2.0, Setup::RobinHood, "catalog")));
    }
}
