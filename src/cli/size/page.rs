//! The findings as one HTML page, which needs nothing else and runs no script.

use std::fmt::Write as _;

use plotters::prelude::*;

use super::finding::{Finding, Findings};
use super::prose;
use crate::api::{Bytes, Problem};
use crate::model::curve::{Estimate, MissCurve, Verdict};

const INK: RGBColor = RGBColor(36, 41, 47);
const GRID: RGBColor = RGBColor(230, 232, 235);
const CURVE: RGBColor = RGBColor(0, 114, 178);
const ADVICE: RGBColor = RGBColor(213, 94, 0);

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Cache sizes</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #24292f; max-width: 760px; margin: 2em auto; padding: 0 1em }
h2 { margin: 2em 0 0; overflow-wrap: anywhere }
small { color: #57606a; font-weight: normal }
svg { max-width: 100%; height: auto }
table { border-collapse: collapse; width: 100%; margin: 1em 0 }
th, td { padding: .25em .75em .25em 0; text-align: left; vertical-align: top; border-top: 1px solid #e6e8eb }
th { white-space: nowrap }
.figures td { text-align: right; font-variant-numeric: tabular-nums }
</style>
<h1>Cache sizes</h1>
"#;

pub fn write(findings: &Findings, failures: &[Problem]) -> anyhow::Result<String> {
    let mut page = String::from(HEAD);
    for paragraph in prose::caveat(findings).into_iter().chain(failures.iter().map(|it| format!("Not read: {it}"))) {
        writeln!(page, "<p>{}</p>", escaped(&paragraph))?;
    }
    if let Some((heading, rows)) = prose::split(findings) {
        let rows = rows.iter().map(|[name, figures @ ..]| (name.as_str(), &figures[..]));
        writeln!(page, "<p>{}</p>{}", escaped(&heading), table("figures", rows))?;
    }
    for finding in &findings.caches {
        let (title, server) = (escaped(&prose::title(finding)), escaped(&finding.watch.last.server));
        writeln!(page, "<h2>{title} <small>{server}</small></h2>")?;
        if let Some((curve, figures)) = finding.curve().zip(prose::figures(finding)) {
            page += &plot(finding, curve)?;
            page += "<small>The solid line is measured, and the dashed one extrapolated. The band holds the truth nine \
                     times in ten.</small>";
            page += &table("figures", figures.iter().map(|(heading, figures)| (*heading, &figures[..])));
        }
        let facts = prose::facts(finding);
        page += &table("facts", facts.iter().map(|(heading, fact)| (*heading, std::slice::from_ref(fact))));
    }
    Ok(page)
}

fn table<'a>(class: &str, rows: impl Iterator<Item = (&'a str, &'a [String])>) -> String {
    let row = |(heading, cells): (&str, &[String])| {
        let cells: String = cells.iter().map(|cell| format!("<td>{}</td>", escaped(cell))).collect();
        format!("<tr><th>{}</th>{cells}</tr>\n", escaped(heading))
    };
    format!("<table class=\"{class}\">\n{}</table>\n", rows.map(row).collect::<String>())
}

/// Its horizontal axis counts doublings of the present size.
fn plot(finding: &Finding, curve: &MissCurve) -> anyhow::Result<String> {
    let (size, top) = (finding.watch.reading.contents.size(), finding.highest_miss_ratio());
    let doublings = |limit: Bytes| limit.fraction_of(size).log2().clamp(-3.0, 1.0);
    let points: Vec<_> = finding.watch.reading.limits().map(|limit| (limit, curve.at(limit))).collect();
    let line = |limits: &[(Bytes, Estimate)]| -> Vec<(f64, f64)> {
        limits.iter().map(|(limit, estimate)| (doublings(*limit), estimate.likely)).collect()
    };
    let measured = points.iter().take_while(|(limit, _)| !curve.is_extrapolated(*limit)).count().max(1);

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (760, 320)).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder.margin(12).margin_right(32).x_label_area_size(44).y_label_area_size(76);
        let mut chart = builder.build_cartesian_2d(-3.0..1.0, 0.0..top)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(INK)
            .label_style(("sans-serif", 17, &INK))
            .x_labels(5)
            .y_labels(6)
            .x_label_formatter(&|doublings: &f64| size.scale(doublings.exp2()).to_string())
            .y_label_formatter(&|ratio| prose::percent(*ratio))
            .x_desc("limit")
            .y_desc("lookups that miss")
            .draw()?;

        let upper = points.iter().map(|(limit, estimate)| (doublings(*limit), estimate.high));
        let lower = points.iter().rev().map(|(limit, estimate)| (doublings(*limit), estimate.low));
        chart.draw_series([Polygon::new(upper.chain(lower).collect::<Vec<_>>(), CURVE.mix(0.18))])?;
        chart.draw_series(LineSeries::new(line(&points[..measured]), CURVE.stroke_width(3)))?;
        chart.draw_series(DashedLineSeries::new(line(&points[measured - 1..]), 7, 6, CURVE.stroke_width(3)))?;

        let is_a_change = matches!(finding.advice.verdict, Verdict::Shrink | Verdict::Grow | Verdict::Limit);
        let advised = finding.advice.limit.filter(|_| is_a_change).map(|limit| (limit, "advised", ADVICE, 12));
        for (limit, label, colour, below) in [(size, "now", INK, -24)].into_iter().chain(advised) {
            let ratio = curve.at(limit).likely;
            let below = if ratio < top * 0.12 { -24 } else { below };
            let text = Text::new(label, (-14, below), ("sans-serif", 17).into_font().color(&colour));
            chart.draw_series([EmptyElement::at((doublings(limit), ratio))
                + Circle::new((0, 0), 6, colour.filled())
                + text])?;
        }
        area.present()?;
    }
    Ok(svg)
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
