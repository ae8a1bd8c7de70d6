//! An HTML page that needs nothing else and runs no script. All text is escaped on its way in.

use std::fs::{File, OpenOptions};
use std::io::Write as _;
use std::path::Path;

use anyhow::Context;
use plotters::style::RGBColor;

use crate::printable;

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #24292f; max-width: 860px; margin: 2em auto; padding: 0 1em }
h1, h2, p, td { overflow-wrap: anywhere }
h2 { margin: 2em 0 0 }
small { color: #57606a; font-weight: normal }
svg { max-width: 100%; height: auto }
table { border-collapse: collapse; width: 100%; margin: 1em 0 }
th, td { padding: .25em .75em .25em 0; text-align: left; vertical-align: top; border-top: 1px solid #e6e8eb }
th { white-space: nowrap }
.figures td { text-align: right; font-variant-numeric: tabular-nums }
.groups { font-size: .85em }
.groups th { white-space: normal; overflow-wrap: anywhere; min-width: 9em }
.groups td { white-space: nowrap }
.bars td { width: 30% }
.wide { overflow-x: auto }
.bars th { white-space: normal; overflow-wrap: anywhere; font-weight: normal; width: 40% }
.bars span { display: inline-block; height: .9em }
.key { display: inline-block; width: .9em; height: .9em; margin: 0 .3em 0 1em }
</style>
"#;

pub struct Page(String);

pub type Bar = Vec<(RGBColor, f64)>;

impl Page {
    pub fn new(title: &str) -> Self {
        Self(format!("{HEAD}<title>{0}</title>\n<h1>{0}</h1>\n", escaped(title)))
    }

    pub fn heading(&mut self, text: &str, aside: &str) {
        self.0 += &format!("<h2>{} <small>{}</small></h2>\n", escaped(text), escaped(aside));
    }

    pub fn paragraph(&mut self, text: &str) {
        let part = |(index, part): (usize, &str)| if index % 2 == 1 { tagged("code", &[part]) } else { escaped(part) };
        self.0 += &format!("<p>{}</p>\n", text.split('`').enumerate().map(part).collect::<String>());
    }

    /// Takes what `chart` has drawn, which escapes its own text.
    pub fn plot(&mut self, svg: &str, caption: &str) {
        self.0 += &format!("{svg}<small>{}</small>\n", escaped(caption));
    }

    /// Each row has a heading. With the `class` "figures" its cells are aligned right.
    pub fn table<'a>(&mut self, class: &'static str, rows: impl Iterator<Item = (&'a str, &'a [String])>) {
        let row =
            |(heading, cells): (&str, &[String])| format!("<tr>{}{}\n", tagged("th", &[heading]), tagged("td", cells));
        let rows: String = rows.map(row).collect();
        self.0 += &format!("<div class=\"wide\"><table class=\"{class}\">\n{rows}</table></div>\n");
    }

    /// Each with its heading.
    pub fn facts(&mut self, facts: &[(&str, String)]) {
        self.table("facts", facts.iter().map(|(heading, fact)| (*heading, std::slice::from_ref(fact))));
    }

    /// Each row has a heading and a bar for each of the `titles`. A bar is a list of colours, each with its part of the width.
    pub fn bars<const N: usize>(&mut self, titles: [&str; N], rows: impl Iterator<Item = (String, [Bar; N])>) {
        let piece = |(colour, part): &(RGBColor, f64)| {
            format!("<span style=\"width: {:.1}%; {}\"></span>", 99.0 * part, background(*colour))
        };
        let cell = |bar: &Bar| format!("<td>{}</td>", bar.iter().map(piece).collect::<String>());
        let row = |(heading, bars): (String, [Bar; N])| {
            format!("<tr>{}{}\n", tagged("th", &[heading]), bars.iter().map(cell).collect::<String>())
        };
        let rows: String = rows.map(row).collect();
        self.0 += &format!("<table class=\"bars\">\n<tr><th></th>{}\n{rows}</table>\n", tagged("td", &titles));
    }

    /// What each colour stands for.
    pub fn legend<'a>(&mut self, entries: impl Iterator<Item = (RGBColor, &'a str)>) {
        let entry = |(colour, text)| format!("<i class=\"key\" style=\"{}\"></i>{}", background(colour), escaped(text));
        self.0 += &format!("<p><small>{}</small></p>\n", entries.map(entry).collect::<String>());
    }

    /// Each column has a title.
    pub fn columns<const N: usize>(&mut self, titles: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
        let rows: String = rows.into_iter().map(|row| format!("<tr>{}\n", tagged("td", &row))).collect();
        self.0 += &format!("<table>\n<tr>{}\n{rows}</table>\n", tagged("th", &titles));
    }
}

/// Where a page is to go. It is opened first, so that a wrong path wastes no work, and emptied last.
pub struct PageFile(File);

impl PageFile {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(path);
        file.map(Self).with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn write(mut self, page: &Page) -> anyhow::Result<()> {
        // A pipe has no length.
        _ = self.0.set_len(0);
        self.0.write_all(page.0.as_bytes()).context("cannot write the report")
    }
}

fn background(RGBColor(red, green, blue): RGBColor) -> String {
    format!("background: rgb({red}, {green}, {blue})")
}

fn tagged(tag: &str, cells: &[impl AsRef<str>]) -> String {
    cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell.as_ref()))).collect()
}

fn escaped(text: &str) -> String {
    printable::line(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
