//! The findings on a terminal: a screen for each cache.

use std::fmt::Write as _;

use comfy_table::{CellAlignment, Table, presets};
use console::style;

use super::{groups, prose};
use crate::analysis::size::{Finding, Findings, policies};
use crate::cli::figures::percent;
use crate::cli::view::{bold, wrapped};
use crate::model::curve::MissCurve;
use crate::printable;

/// For the labels of the plot's rows, and for the headings of facts.
const MARGIN: usize = 13;
const ROWS: u8 = 10;
const COLUMNS_TO_DOUBLE: usize = 15;

const POLICY: &str = "Save this, and try it with `tailcache plan -f FILE`. See docs/shared-redis.md.";

pub fn all(findings: &Findings) -> String {
    let mut parts: Vec<String> = findings.caches.iter().map(cache).collect();
    if let Some((heading, rows)) = prose::split(findings) {
        parts.push(format!("{}\n{}", bold(heading), table(&rows)).trim_end().to_owned() + "\n");
    }
    parts.extend(prose::caveat(findings).map(|caveat| wrapped(&caveat, 0) + "\n"));
    if findings.caches.iter().all(|finding| finding.watch.groups.is_none()) && !findings.caches.is_empty() {
        parts.push("To see which keys take the memory and which miss, add --by-prefix.\n".to_owned());
    }
    parts.extend(policies(findings).into_iter().map(|policy| format!("{}\n{POLICY}\n\n{policy}", bold("A policy"))));
    parts.join("\n")
}

fn cache(finding: &Finding) -> String {
    let mut text = format!("{}  {}\n\n", bold(prose::title(finding)), printable::line(&finding.watch.last.server));
    if let Some(curve) = finding.curve() {
        text += &plot(finding, curve);
    }
    text += &facts(prose::facts(finding));
    if let Some(breakdown) = &finding.breakdown {
        text += &format!("\n{}\n", table(&groups::table::rows(breakdown)));
    }
    if finding.watch.groups.is_some() {
        text += &format!("\n{}", facts(groups::prose::facts(finding)));
    }
    text
}

fn facts(facts: Vec<(&str, String)>) -> String {
    let line =
        |(heading, fact): (&str, String)| format!("{}{}\n", bold(format!("{heading:MARGIN$}")), wrapped(&fact, MARGIN));
    facts.into_iter().map(line).collect()
}

/// All but its first column are aligned right.
fn table(rows: &[impl AsRef<[String]>]) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).add_rows(rows.iter().map(|row| row.as_ref().iter().map(printable::line)));
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table.trim_fmt()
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
