//! What the runs come to, as Markdown tables or JSON.

use std::{fmt, iter};

use anyhow::Result;
use comfy_table::Table;
use serde::Serialize;

use crate::output::{Format, Interval, Spread, table::markdown};

/// One set-up on one seed.
#[derive(Serialize)]
pub struct Run {
    pub setup: String,
    pub seed: u64,
    /// The figures that set-ups are compared by. Less is better.
    pub results: Vec<Figure>,
    pub details: Vec<Figure>,
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |figure: &Figure| Some(format!("{} {:.1}", figure.name, figure.value?));
        let figures: Vec<_> = self.results.iter().chain(&self.details).filter_map(shown).collect();
        write!(f, "{}, seed {}: {}", self.setup, self.seed, figures.join("; "))
    }
}

/// Every run of a benchmark has the same names, in the same order.
#[derive(Serialize)]
pub struct Figure {
    name: String,
    value: Option<f64>,
}

pub fn figure(name: impl Into<String>, value: impl Into<Option<f64>>) -> Figure {
    Figure { name: name.into(), value: value.into() }
}

/// Every set-up must have run on the same seeds, in the same order. The first of each of the `pairs` is compared with the
/// second.
pub fn print(runs: &[Run], pairs: &[[String; 2]], format: Format) -> Result<()> {
    match format {
        Format::Text => {
            println!(
                "{}\n\n{}\n\n{}",
                means(runs, |run| &run.results),
                gains(runs, pairs),
                means(runs, |run| &run.details)
            )
        }
        Format::Json => println!("{}", serde_json::to_string(runs)?),
    }
    Ok(())
}

type Figures = fn(&Run) -> &Vec<Figure>;

fn means(runs: &[Run], figures: Figures) -> Table {
    let first_seed = runs.iter().filter(|run| run.seed == runs[0].seed);
    let rows = first_seed.map(|first| {
        let cell = move |column| match values(runs, &first.setup, figures, column) {
            Some(values) => format!("{:.1}", values.into_iter().collect::<Spread>()),
            None => String::new(),
        };
        iter::once(first.setup.clone()).chain((0..figures(first).len()).map(cell))
    });
    markdown(titles("set-up", runs, figures), rows)
}

/// A pair has a row only if both ran on two seeds or more.
fn gains(runs: &[Run], pairs: &[[String; 2]]) -> Table {
    let results: Figures = |run| &run.results;
    let rows = pairs.iter().filter_map(|[setup, against]| {
        let gain = |column| {
            let paired = iter::zip(values(runs, setup, results, column)?, values(runs, against, results, column)?);
            Some(Interval::of(&paired.map(|(own, other)| other - own).collect::<Vec<_>>())?.to_string())
        };
        let cells: Vec<String> = (0..runs.first()?.results.len()).map(gain).collect::<Option<_>>()?;
        Some(iter::once(format!("{setup} over {against}")).chain(cells))
    });
    markdown(titles("gain (95% interval)", runs, results), rows)
}

/// By seed. `None` if a run lacks it.
fn values(runs: &[Run], setup: &str, figures: Figures, column: usize) -> Option<Vec<f64>> {
    runs.iter().filter(|run| run.setup == setup).map(|run| figures(run)[column].value).collect()
}

fn titles<'a>(first: &'a str, runs: &'a [Run], figures: Figures) -> impl Iterator<Item = &'a str> {
    iter::once(first).chain(runs.first().into_iter().flat_map(figures).map(|figure| figure.name.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gains_are_paired_by_seed_and_only_for_set_ups_that_ran() {
        let run = |(setup, seed, value): (&str, u64, f64)| Run {
            setup: setup.to_owned(),
            seed,
            results: vec![figure("violations", value)],
            details: Vec::new(),
        };
        let runs = [("start", 1, 40.0), ("adaptive", 1, 30.0), ("start", 2, 20.0), ("adaptive", 2, 10.0)].map(run);
        let pairs = [["adaptive", "start"], ["adaptive", "by-hand"]].map(|pair| pair.map(String::from));

        let (gains, means) = (gains(&runs, &pairs).to_string(), means(&runs, |run| &run.results).to_string());

        assert!(gains.contains("adaptive over start | 10.0 (10.0 to 10.0)") && !gains.contains("by-hand"), "{gains}");
        assert!(means.contains("30.0 ± 14.1") && means.matches("adaptive").count() == 1, "{means}");
    }
}
