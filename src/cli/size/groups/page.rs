//! The groups on the page.

use plotters::prelude::*;

use super::{prose, table};
use crate::analysis::size::Finding;
use crate::api::Bytes;
use crate::chart::{self, COLORS, INK, Scale};
use crate::cli::figures::count;
use crate::cli::page::{Bar, Page};
use crate::model::groups::{Breakdown, Fills, Point, Row};

pub fn write(page: &mut Page, finding: &Finding) -> anyhow::Result<()> {
    page.heading("By prefix", &finding.target.name);
    if let Some(breakdown) = &finding.breakdown {
        page.table(
            "figures groups",
            table::rows(breakdown).iter().filter_map(|row| row.split_first()).map(|it| (&**it.0, it.1)),
        );
        bars(page, breakdown);
    }
    page.facts(&prose::facts(finding));

    let rows = finding.breakdown.iter().flat_map(|breakdown| &breakdown.rows);
    let curves: Vec<(RGBColor, &Row)> = COLORS.into_iter().zip(rows.filter(|row| !row.curve.is_empty())).collect();
    if !curves.is_empty() {
        let caption = "Each group's misses with a server of its own. The dot is its present memory, and the band is the \
                       90% confidence interval.";
        page.plot(&plot(&curves)?, caption);
        page.legend(curves.iter().map(|(colour, row)| (*colour, table::name(row))));
    }
    Ok(())
}

fn bars(page: &mut Page, breakdown: &Breakdown) {
    let most_memory = breakdown.rows.iter().map(Row::bytes).max().unwrap_or_default();
    let most_fills = breakdown.rows.iter().filter_map(|row| row.fills).map(Fills::total).fold(f64::EPSILON, f64::max);
    let bars = |row: &Row| {
        let fills = row.fills.map(table::by_cause).unwrap_or_default().map(|fills| fills / most_fills);
        let fills: Bar = COLORS.into_iter().zip(fills).collect();
        (table::name(row).to_owned(), [vec![(INK, row.bytes().fraction_of(most_memory))], fills])
    };
    page.bars(["memory", "fills"], breakdown.rows.iter().map(bars));
    page.legend(COLORS.into_iter().zip(table::CAUSES));
}

fn plot(curves: &[(RGBColor, &Row)]) -> anyhow::Result<String> {
    let at = |point: &Point, change: f64| (point.memory.0 as f64, point.misses - point.change.likely + change);
    let highest = || curves.iter().flat_map(|(_, row)| &row.curve).map(|point| at(point, point.change.high));
    let (right, top) = highest().fold((1.0, 1.0), |(right, top), (x, y)| (x.max(right), y.max(top)));
    // The marks of the axis fall on round numbers of this unit.
    let unit = f64::from(1024).powf(right.log(1024.0).floor());
    let place = |(bytes, misses): (f64, f64)| (bytes / unit, misses);

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (860, 360)).into_drawing_area();
        let memory = |units: &f64| Bytes((units * unit) as u64).to_string();
        let x = Scale { range: 0.0..right * 1.03 / unit, title: "memory", ticks: 6, label: &memory };
        let y = Scale { range: 0.0..top * 1.05, title: "misses a second", ticks: 6, label: &|misses| count(*misses) };
        let mut chart = chart::plot(&area, 12, x, y)?;
        for (colour, row) in curves {
            let line = |of: fn(&Point) -> f64| row.curve.iter().map(move |point| place(at(point, of(point))));
            let band = line(|point| point.change.high).chain(line(|point| point.change.low).rev());
            chart.draw_series([Polygon::new(band.collect::<Vec<_>>(), colour.mix(0.15))])?;
            chart.draw_series(LineSeries::new(line(|point| point.change.likely), colour.stroke_width(3)))?;
            let now = place((row.memory.likely, row.fills.map_or(0.0, Fills::total)));
            chart.draw_series([Circle::new(now, 6, colour.filled())])?;
        }
        area.present()?;
    }
    Ok(svg)
}
