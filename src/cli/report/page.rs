//! The findings as a page.

use std::collections::BTreeMap;

use super::prose;
use crate::analysis::report::{After, BeforeAndSince, Episode, Findings, Timeline, Usage};
use crate::api::Bytes;
use crate::chart::{Axis, COLORS, Chart, GREY, INK, Kind, Panel, Series};
use crate::cli::page::Page;

/// About one for each pixel.
const POINTS: i64 = 700;

pub fn write(findings: &Findings) -> anyhow::Result<Page> {
    let mut page = Page::new(&format!("Tail latency of {}", findings.title));
    page.paragraph(&prose::period(findings));
    page.heading("Verdict", "");
    page.paragraph(&prose::verdict(findings));
    prose::notes(findings).for_each(|note| page.paragraph(&note));
    if let Some(after) = &findings.after {
        since_applied(&mut page, findings, after)?;
    }
    for (index, timeline) in findings.timelines.iter().enumerate() {
        let episodes: Vec<&Episode> = findings.episodes.iter().filter(|episode| episode.timeline == index).collect();
        page.heading("Episodes", &timeline.objective);
        page.paragraph(&prose::summary(findings, timeline));
        let caption = "Each point is the highest latency in its period. Each episode has the colour of its bottleneck.";
        page.plot(&latency(findings, timeline, &episodes).svg()?, caption);
        if !episodes.is_empty() {
            page.columns(prose::EPISODE_TITLES, episodes.into_iter().map(prose::episode));
        }
    }
    Ok(page)
}

fn latency(findings: &Findings, timeline: &Timeline, episodes: &[&Episode]) -> Chart {
    let width = ((findings.period.end - findings.period.start) / POINTS).max(timeline.step);
    let mut highest = BTreeMap::<i64, f64>::new();
    for (time, measure) in &timeline.moments {
        let point = highest.entry(time / width * width).or_default();
        *point = point.max(1000.0 * measure.latency.unwrap_or_default().as_secs_f64());
    }
    let series = Series { name: format!("P{}", timeline.percentile), color: INK, points: line(highest, width) };

    fn name(episode: &Episode) -> &str {
        episode.bottleneck.as_ref().map_or("unknown", |(culprit, _)| culprit.name())
    }
    let mut seconds = BTreeMap::<&str, i64>::new();
    episodes.iter().for_each(|it| *seconds.entry(name(it)).or_default() += it.stretch.time.end - it.stretch.time.start);
    let mut featured: Vec<&str> = seconds.keys().copied().collect();
    featured.sort_by_key(|name| -seconds[name]);
    let mark = |episode: &&Episode| {
        let own = featured.iter().zip(COLORS).find(|(featured, _)| **featured == name(episode));
        let (name, color) = own.map_or(("others", GREY), |(name, color)| (*name, color));
        (episode.stretch.time.start as f64..episode.stretch.time.end as f64, name.to_owned(), color)
    };
    let panel = Panel { series: vec![series], marks: episodes.iter().map(mark).collect(), ..Panel::default() };
    let target_ms = timeline.target.map(|target| 1000.0 * target.as_secs_f64());
    chart(findings, panel, "latency (ms)", target_ms)
}

fn since_applied(page: &mut Page, findings: &Findings, after: &After) -> anyhow::Result<()> {
    page.heading(&prose::applied(findings, after), "");
    page.paragraph(&prose::comparison(findings, after).join(" "));
    if after.backends.is_empty() {
        return Ok(());
    }
    page.columns(prose::BACKEND_TITLES, prose::backends(after));

    let moved =
        |it: &BeforeAndSince| it.since.limit.zip(it.before.limit).map(|(since, before)| since.0.abs_diff(before.0));
    let mut featured: Vec<&BeforeAndSince> = after.backends.iter().collect();
    featured.sort_by_key(|course| std::cmp::Reverse(moved(course)));
    let caption = if featured.len() > COLORS.len() { "The backends whose size changed most." } else { "" };
    let mut plot = |y_label: &str, figure: fn(&Usage) -> Option<f64>| {
        let series = |(backend, color): (&&BeforeAndSince, _)| {
            let known = backend.moments.iter().filter_map(|(time, usage)| Some((*time, figure(usage)?)));
            let width = (findings.period.end - findings.period.start) / 100 + 1;
            Series { name: backend.name.clone(), color, points: line(known, width) }
        };
        let before = findings.period.start as f64..after.applied as f64;
        let marks = (!before.is_empty()).then(|| (before, "before".to_owned(), GREY)).into_iter().collect();
        let panel = Panel { series: featured.iter().zip(COLORS).map(series).collect(), marks, ..Panel::default() };
        chart(findings, panel, y_label, None).svg().map(|svg| page.plot(&svg, caption))
    };
    plot("size (MiB)", |usage| Some(usage.limit?.fraction_of(Bytes::mib(1))))?;
    plot("lookups that miss (%)", |usage| Some(100.0 * usage.miss_ratio()?))
}

fn chart(findings: &Findings, panel: Panel, y_label: &str, target_ms: Option<f64>) -> Chart {
    let axis = Axis::Time(findings.period.clone());
    Chart { panels: vec![panel], axis, y_label: y_label.to_owned(), kind: Kind::Lines { target_ms } }
}

/// It breaks where two points are over `width` seconds apart.
fn line(points: impl IntoIterator<Item = (i64, f64)>, width: i64) -> Vec<(f64, f64)> {
    let points: Vec<(i64, f64)> = points.into_iter().collect();
    let pieces = points.chunk_by(|a, b| b.0 - a.0 <= width);
    pieces.flat_map(|piece| piece.iter().map(|(time, value)| (*time as f64, *value)).chain([(0.0, f64::NAN)])).collect()
}
