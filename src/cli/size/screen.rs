//! The findings on a terminal: a screen for each cache.

use std::fmt::Write as _;

use comfy_table::{CellAlignment, Table, presets};
use console::style;

use super::prose;
use crate::analysis::size::{Finding, Findings};
use crate::cli::figures::percent;
use crate::cli::view::{bold, wrapped};
use crate::model::curve::MissCurve;
use crate::printable;

/// For the labels of the plot's rows, and for the headings of facts.
const MARGIN: usize = 13;
const ROWS: u8 = 10;
const COLUMNS_TO_DOUBLE: usize = 15;

pub fn all(findings: &Findings) -> String {
    let mut parts: Vec<String> = findings.caches.iter().map(cache).collect();
    if let Some((heading, rows)) = prose::split(findings) {
        let mut table = Table::new();
        table.load_preset(presets::NOTHING).add_rows(rows.iter().map(|row| row.iter().map(printable::line)));
        table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        parts.push(format!("{}\n{}", bold(heading), table.trim_fmt()).trim_end().to_owned() + "\n");
    }
    parts.extend(prose::caveat(findings).map(|caveat| wrapped(&caveat, 0) + "\n"));
    parts.join("\n")
}

fn cache(finding: &Finding) -> String {
    let mut text = format!("{}  {}\n\n", bold(prose::title(finding)), printable::line(&finding.watch.last.server));
    if let Some(curve) = finding.curve() {
        text += &plot(finding, curve);
    }
    for (heading, fact) in prose::facts(finding) {
        let _ = writeln!(text, "{}{}", bold(format!("{heading:MARGIN$}")), wrapped(&fact, MARGIN));
    }
    text
}

/// Miss ratio against limit, which doubles from one mark on the axis to the next.
fn plot(finding: &Finding, curve: &MissCurve) -> String {
    let (smallest, top) = (finding.doublings()[0], finding.highest_miss_ratio());
    let row_of = |ratio: f64| (ratio / top * f64::from(ROWS)).round() as u8;
    let columns = (0..=4 * COLUMNS_TO_DOUBLE).map(|column| {
        let doublings = column as f64 / COLUMNS_TO_DOUBLE as f64;
        let limit = finding.doublings()[3].scale(2_f64.powf(doublings - 3.0)).max(smallest);
        (curve.at(limit), curve.is_extrapolated(limit))
    });
    let columns: Vec<_> = columns.collect();

    let mut text = String::new();
    for row in (0..=ROWS).rev() {
        let cells = columns.iter().map(|(estimate, is_extrapolated)| match row_of(estimate.likely) == row {
            true => style(if *is_extrapolated { '○' } else { '●' }).cyan().to_string(),
            false if (row_of(estimate.low)..=row_of(estimate.high)).contains(&row) => style('░').dim().to_string(),
            false => " ".to_owned(),
        });
        let label = (row % (ROWS / 2) == 0).then(|| percent(top * f64::from(row) / f64::from(ROWS)));
        let line = format!("{:>1$} ┤{2}", label.unwrap_or_default(), MARGIN - 2, cells.collect::<String>());
        let _ = writeln!(text, "{}", line.trim_end());
    }
    let _ = writeln!(text, "{:>MARGIN$}┬{}", '└', format!("{:─>COLUMNS_TO_DOUBLE$}", '┬').repeat(4));
    for (heading, figures) in prose::figures(finding).into_iter().flatten() {
        let mut line = heading.to_owned();
        for (index, figure) in figures.iter().enumerate() {
            let start = MARGIN + index * COLUMNS_TO_DOUBLE - figure.chars().count() / 2;
            line = format!("{line:0$} {figure}", start - 1);
        }
        let _ = writeln!(text, "{line}");
    }
    let legend = "● measured   ○ extrapolated   ░ 90% confidence interval";
    text + &format!("{:MARGIN$}{}\n\n", "", style(legend).dim())
}
