//! Charts over time or cache size, as SVG.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 860;
const PANEL_HEIGHT: u32 = 250;
const LEGEND_HEIGHT: u32 = 34;
/// Where the plot begins, and how much of that is left empty before the label of its axis.
const LEFT: i32 = 80;
const LEFT_MARGIN: i32 = 10;
const INK: RGBColor = RGBColor(36, 41, 47);
const GRID: RGBColor = RGBColor(230, 232, 235);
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
    /// Minutes or sizes, and values. The series of one panel have the same minutes or sizes.
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub title: String,
    pub series: Vec<Series>,
}

/// Panels, one above the other, that share their scales and the legend of the first.
pub struct Chart {
    pub panels: Vec<Panel>,
    pub y_label: String,
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Lines {
        target_ms: f64,
    },
    /// Areas, the first at the bottom.
    Stack {
        total: f64,
    },
    /// Lines over cache size.
    Curves,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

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
        let end = points().map(|point| point.0).fold(1.0, f64::max);
        let top = match self.kind {
            Kind::Lines { target_ms } => 1.05 * points().map(|point| point.1).fold(1.2 * target_ms, f64::max),
            Kind::Stack { total } => total,
            Kind::Curves => 1.05 * points().map(|point| point.1).fold(0.01, f64::max),
        };
        area.draw_text(&panel.title, &text(19), (LEFT, 20))?;
        let mut chart = ChartBuilder::on(area)
            .margin_top(38)
            .margin_left(LEFT_MARGIN)
            .margin_right(20)
            .x_label_area_size(42)
            .y_label_area_size(LEFT - LEFT_MARGIN)
            .build_cartesian_2d(0.0..end, 0.0..top)?;
        let tick = |value: &f64| ((value * 100.0).round() / 100.0).to_string();
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(INK)
            .label_style(("sans-serif", 16, &INK))
            .y_labels(7)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc(if matches!(self.kind, Kind::Curves) { "objects cached" } else { "minutes" })
            .y_desc(&self.y_label)
            .draw()?;

        match self.kind {
            Kind::Lines { .. } | Kind::Curves => {
                for Series { color, points, .. } in &panel.series {
                    chart.draw_series(LineSeries::new(points.iter().copied(), color.stroke_width(2)))?;
                }
                if let Kind::Lines { target_ms } = self.kind {
                    chart.draw_series(DashedLineSeries::new(
                        [(0.0, target_ms), (end, target_ms)],
                        10,
                        8,
                        INK.into(),
                    ))?;
                }
            }
            // From the top down, each covering the lower part of the one before.
            Kind::Stack { .. } => {
                for (index, series) in panel.series.iter().enumerate().rev() {
                    let height =
                        |at: usize| panel.series[..=index].iter().map(|s| s.points[at].1).sum::<f64>().min(top);
                    let edge = series.points.iter().enumerate().map(|(at, point)| (point.0, height(at)));
                    chart.draw_series(AreaSeries::new(edge, 0.0, series.color))?;
                }
            }
        }
        Ok(())
    }

    fn draw_legend(&self, area: &Area) -> Result<()> {
        let series = self.panels.first().map_or(&[][..], |panel| &panel.series);
        let (mut x, y) = (LEFT, LEGEND_HEIGHT as i32 / 2);
        // No font is at hand to measure, so every character is taken to be this wide.
        let (character, gap) = (8, 34);
        let room = (WIDTH as i32 - LEFT) / character - series.len() as i32 * gap / character;
        let fits = series.iter().map(|series| series.name.chars().count()).sum::<usize>() <= room as usize;
        for Series { name, color, .. } in series {
            let name = if fits { name.clone() } else { shorten(name, room as usize / series.len()) };
            area.draw(&Rectangle::new([(x, y - 6), (x + 12, y + 6)], color.filled()))?;
            area.draw_text(&name, &text(16), (x + 18, y))?;
            x += gap + character * name.chars().count() as i32;
        }
        if let Kind::Lines { target_ms } = self.kind {
            for dash in [x, x + 14] {
                area.draw(&PathElement::new([(dash, y), (dash + 8, y)], INK))?;
            }
            area.draw_text(&format!("target, {target_ms} ms"), &text(16), (x + 28, y))?;
        }
        Ok(())
    }
}

/// One line for each name and its points.
pub fn by_cache_size(
    title: &str,
    y_label: &str,
    curves: impl Iterator<Item = (String, Vec<(f64, f64)>)>,
) -> Result<String> {
    let series = curves.zip(COLORS).map(|((name, points), color)| Series { name, color, points }).collect();
    Chart { panels: vec![Panel { title: title.to_owned(), series }], y_label: y_label.into(), kind: Kind::Curves }.svg()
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
