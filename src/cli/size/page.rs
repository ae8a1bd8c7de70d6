//! The findings as a page.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{groups, prose};
use crate::analysis::size::{Finding, Findings};
use crate::api::{Bytes, Problem};
use crate::chart::{self, COLORS, INK, Scale};
use crate::cli::figures::percent;
use crate::cli::page::Page;
use crate::model::curve::{Estimate, MissCurve, Verdict};

const CURVE: RGBColor = COLORS[1];
const ADVICE: RGBColor = COLORS[0];

pub fn write(findings: &Findings, failures: &[Problem]) -> anyhow::Result<Page> {
    let mut page = Page::new("Cache sizes");
    for paragraph in prose::caveat(findings).into_iter().chain(failures.iter().map(|it| format!("Not read: {it}"))) {
        page.paragraph(&paragraph);
    }
    if let Some((heading, rows)) = prose::split(findings) {
        page.paragraph(&heading);
        page.table("figures", rows.iter().map(|[name, figures @ ..]| (name.as_str(), &figures[..])));
    }
    for finding in &findings.caches {
        page.heading(&prose::title(finding), &finding.watch.last.server);
        if let Some((curve, figures)) = finding.curve().zip(prose::figures(finding)) {
            let caption = "The solid line is measured, and the dashed one extrapolated. The band is the 90% confidence \
                           interval.";
            page.plot(&plot(finding, curve)?, caption);
            page.table("figures", figures.iter().map(|(heading, figures)| (*heading, &figures[..])));
        }
        page.facts(&prose::facts(finding));
        if finding.watch.groups.is_some() {
            groups::page::write(&mut page, finding)?;
        }
    }
    Ok(page)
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
        let area = SVGBackend::with_string(&mut svg, (860, 320)).into_drawing_area();
        let limit = |doublings: &f64| size.scale(doublings.exp2()).to_string();
        let x = Scale { range: -3.0..1.0, title: "limit", ticks: 5, label: &limit };
        let y = Scale { range: 0.0..top, title: "lookups that miss", ticks: 6, label: &|ratio| percent(*ratio) };
        let mut chart = chart::plot(&area, 12, x, y)?;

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
            let style = ("sans-serif", 17).into_font().color(&colour).pos(Pos::new(HPos::Center, VPos::Top));
            let text = Text::new(label, (0, below), style);
            chart.draw_series([EmptyElement::at((doublings(limit), ratio))
                + Circle::new((0, 0), 6, colour.filled())
                + text])?;
        }
        area.present()?;
    }
    Ok(svg)
}
