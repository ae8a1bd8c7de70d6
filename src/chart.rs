//! Charts as SVG, for the pages of `size` and `report` and for the lab.

use std::ops::Range;

use anyhow::Result;
use k8s_openapi::jiff::Timestamp;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 860;
const PANEL_HEIGHT: u32 = 250;
const LEGEND_HEIGHT: u32 = 34;
/// How opaque a mark is.
const TINT: f64 = 0.4;
/// Where the plot begins, and how much of that is left empty before the label of its axis.
const LEFT: i32 = 80;
const LEFT_MARGIN: i32 = 10;
pub const INK: RGBColor = RGBColor(36, 41, 47);
const GRID: RGBColor = RGBColor(230, 232, 235);
/// For what has no colour of its own.
pub const GREY: RGBColor = RGBColor(208, 212, 217);
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
pub const COLORS: [RGBColor; 6] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];

pub struct Series {
    pub name: String,
    pub color: RGBColor,
    /// Places on the [`Axis`], and values. A line breaks at a NaN. Stacked series must have the same places.
    pub points: Vec<(f64, f64)>,
}

#[derive(Default)]
pub struct Panel {
    pub title: String,
    pub series: Vec<Series>,
    /// Stretches of the axis that are tinted, each with what the legend calls its colour.
    pub marks: Vec<(Range<f64>, String, RGBColor)>,
}

/// Panels, one above the other, that share their scales and the legend of the first.
pub struct Chart {
    pub panels: Vec<Panel>,
    pub axis: Axis,
    pub y_label: String,
    pub kind: Kind,
}

/// The horizontal one.
pub enum Axis {
    Minutes,
    Objects,
    /// In Unix seconds.
    Time(Range<i64>),
}

#[derive(Clone, Copy)]
pub enum Kind {
    Lines {
        target_ms: Option<f64>,
    },
    /// Areas, the first at the bottom.
    Stack {
        total: f64,
    },
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// One side of a plot.
pub struct Scale<'a> {
    pub range: Range<f64>,
    pub title: &'a str,
    pub ticks: usize,
    pub label: &'a dyn Fn(&f64) -> String,
}

/// Draws the axes and the grid of a plot, below `top` pixels of the `area`.
pub fn plot<'a, 'b>(area: &'a Area<'b>, top: u32, x: Scale, y: Scale) -> Result<Plot<'a, 'b>> {
    let mut plot = ChartBuilder::on(area)
        .margin_top(top)
        .margin_left(LEFT_MARGIN)
        .margin_right(36)
        .x_label_area_size(42)
        .y_label_area_size(LEFT - LEFT_MARGIN)
        .build_cartesian_2d(x.range, y.range)?;
    plot.configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(INK)
        .label_style(("sans-serif", 16, &INK))
        .x_labels(x.ticks)
        .y_labels(y.ticks)
        .x_label_formatter(x.label)
        .y_label_formatter(y.label)
        .x_desc(x.title)
        .y_desc(y.title)
        .draw()?;
    Ok(plot)
}

impl Axis {
    /// Where it is zero, and its unit, so that its ticks fall on whole days, hours or minutes.
    fn origin_and_unit(&self) -> (f64, f64) {
        let Self::Time(period) = self else { return (0.0, 1.0) };
        let (round, unit) = match period.end - period.start {
            ..=10_800 => (3600, 60.0),
            10_801..=259_200 => (86_400, 3600.0),
            _ => (86_400, 86_400.0),
        };
        ((period.start - period.start.rem_euclid(round)) as f64, unit)
    }

    fn label(&self, place: f64) -> String {
        let Self::Time(period) = self else { return number(&place) };
        let (origin, unit) = self.origin_and_unit();
        let format = match period.end - period.start {
            ..=600 => "%H:%M:%S",
            601..=86_400 => "%H:%M",
            86_401..=432_000 => "%b %-d %H:%M",
            _ => "%b %-d",
        };
        let time = Timestamp::from_second((origin + place * unit).round() as i64).unwrap_or_default();
        time.strftime(format).to_string()
    }
}

impl Chart {
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let panel_height = if self.panels.len() == 1 { PANEL_HEIGHT + 50 } else { PANEL_HEIGHT };
        let size = (WIDTH, LEGEND_HEIGHT + panel_height * self.panels.len() as u32);
        {
            let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            root.fill(&WHITE)?;
            let (panels, legend) = root.split_vertically(size.1 - LEGEND_HEIGHT);
            for (panel, area) in self.panels.iter().zip(panels.split_evenly((self.panels.len(), 1))) {
                self.draw_panel(panel, &area)?;
            }
            self.draw_legend(&legend)?;
            root.present()?;
        }
        Ok(svg)
    }

    fn draw_panel(&self, panel: &Panel, area: &Area) -> Result<()> {
        let points = || self.panels.iter().flat_map(|panel| &panel.series).flat_map(|series| &series.points);
        let highest = |least: f64| 1.05 * points().map(|point| point.1).fold(least, f64::max);
        let top = match self.kind {
            Kind::Lines { target_ms } => highest(target_ms.map_or(0.01, |target| 1.2 * target)),
            Kind::Stack { total } => total,
        };
        let (origin, unit) = self.axis.origin_and_unit();
        let place = |at: f64| (at - origin) / unit;
        let reach = 0.0..points().map(|point| point.0).fold(1.0, f64::max);
        let (range, title, ticks) = match &self.axis {
            Axis::Minutes => (reach, "minutes", 10),
            Axis::Objects => (reach, "objects cached", 10),
            Axis::Time(period) => (place(period.start as f64)..place(period.end as f64), "UTC", 8),
        };
        area.draw_text(&panel.title, &text(19), (LEFT, 20))?;
        let x = Scale { range: range.clone(), title, ticks, label: &|place| self.axis.label(*place) };
        let mut chart = plot(area, 38, x, Scale { range: 0.0..top, title: &self.y_label, ticks: 7, label: &number })?;

        // However short a stretch is, it can be seen.
        let least = 2.0 * (range.end - range.start) / f64::from(WIDTH);
        chart.draw_series(panel.marks.iter().map(|(stretch, _, color)| {
            let (from, to) = (place(stretch.start) - least, place(stretch.end) + least);
            Rectangle::new([(from.max(range.start), 0.0), (to.min(range.end), top)], color.mix(TINT).filled())
        }))?;
        match self.kind {
            Kind::Lines { target_ms } => {
                for Series { color, points, .. } in &panel.series {
                    for line in points.split(|point| point.1.is_nan()) {
                        let line = line.iter().map(|point| (place(point.0), point.1));
                        chart.draw_series(LineSeries::new(line, color.stroke_width(2)))?;
                    }
                }
                if let Some(target) = target_ms {
                    let ends = [(range.start, target), (range.end, target)];
                    chart.draw_series(DashedLineSeries::new(ends, 10, 8, INK.into()))?;
                }
            }
            // From the top down, each covering the lower part of the one before.
            Kind::Stack { .. } => {
                for (index, series) in panel.series.iter().enumerate().rev() {
                    let height =
                        |at: usize| panel.series[..=index].iter().map(|s| s.points[at].1).sum::<f64>().min(top);
                    let edge = series.points.iter().enumerate().map(|(at, point)| (place(point.0), height(at)));
                    chart.draw_series(AreaSeries::new(edge, 0.0, series.color))?;
                }
            }
        }
        Ok(())
    }

    fn draw_legend(&self, area: &Area) -> Result<()> {
        let mut entries: Vec<(&String, RGBAColor)> = Vec::new();
        for Panel { series, marks, .. } in self.panels.iter().take(1) {
            let marks = marks.iter().map(|(_, name, color)| (name, color.mix(TINT)));
            for entry in series.iter().map(|it| (&it.name, it.color.to_rgba())).chain(marks) {
                entries.extend((!entries.contains(&entry)).then_some(entry));
            }
        }
        let target = if let Kind::Lines { target_ms } = self.kind { target_ms } else { None };
        let (mut x, y) = (LEFT, LEGEND_HEIGHT as i32 / 2);
        // No font is at hand to measure, so every character is taken to be this wide.
        let (character, gap) = (8, 34);
        let width = WIDTH as i32 - LEFT - if target.is_some() { 130 } else { 0 };
        let room = ((width - entries.len() as i32 * gap) / character).max(0) as usize;
        let fits = entries.iter().map(|(name, _)| name.chars().count()).sum::<usize>() <= room;
        for &(name, color) in &entries {
            let name = if fits { name.clone() } else { shorten(name, (room / entries.len()).max(3)) };
            area.draw(&Rectangle::new([(x, y - 6), (x + 12, y + 6)], color.filled()))?;
            area.draw_text(&name, &text(16), (x + 18, y))?;
            x += gap + character * name.chars().count() as i32;
        }
        if let Some(target_ms) = target {
            for dash in [x, x + 14] {
                area.draw(&PathElement::new([(dash, y), (dash + 8, y)], INK))?;
            }
            area.draw_text(&format!("target, {} ms", number(&target_ms)), &text(16), (x + 28, y))?;
        }
        Ok(())
    }
}

fn number(value: &f64) -> String {
    ((value * 100.0).round() / 100.0).to_string()
}

fn text(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK).pos(Pos::new(HPos::Left, VPos::Center))
}

/// Keeps both ends, since names tend to share one of them.
fn shorten(name: &str, most: usize) -> String {
    let characters: Vec<char> = name.chars().collect();
    if characters.len() <= most {
        return name.to_owned();
    }
    let (head, tail) = (&characters[..most / 2], &characters[characters.len() - (most - 1) / 2..]);
    head.iter().chain(&['…']).chain(tail).collect()
}
