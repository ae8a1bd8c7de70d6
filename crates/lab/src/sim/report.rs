//! One run as an HTML page that needs no other file.

use anyhow::Result;

use super::outcome::Outcome;
use super::plots;

const STYLE: &str = "body { font: 16px/1.5 sans-serif; color: #24292f; background: white; max-width: 860px; \
    margin: 2em auto; padding: 0 1em } h1 { font-size: 1.5em; overflow-wrap: anywhere } \
    svg { max-width: 100%; height: auto; margin-top: 1em } table { border-collapse: collapse; margin-top: 1.5em } \
    th, td { padding: .2em 1em; text-align: right; border-bottom: 1px solid #e6e8eb } \
    tr > :first-child { text-align: left; overflow-wrap: anywhere }";

/// `summary` is in paragraphs, and the first row of `table` is its header.
pub fn report(title: &str, summary: &[String], table: &[[String; 4]], outcome: &Outcome) -> Result<String> {
    let title = escape(title);
    let summary = summary.iter().map(|paragraph| element("p", paragraph)).collect::<String>();
    let plots = [
        plots::p99("P99 over the last minute", &[("all requests", outcome)])?,
        plots::blame(&[("Who held up the requests around P99", outcome)])?,
        plots::memory(&[("Where the memory was", outcome)])?,
    ]
    .concat();
    let row = |(index, cells): (usize, &[String; 4])| {
        format!(
            "<tr>{}</tr>",
            cells.each_ref().map(|cell| element(if index == 0 { "th" } else { "td" }, cell)).concat()
        )
    };
    let rows = table.iter().enumerate().map(row).collect::<Vec<_>>().join("\n");
    Ok(format!(
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>
{summary}
{plots}
<table>
{rows}
</table>
</html>
"#
    ))
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escape(text))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use crate::sim::scenario::{Scenario, ScenarioName};
    use crate::sim::{Settings, StrategyName};

    #[test]
    fn report_stands_alone_escapes_names_and_lumps_small_backends() -> anyhow::Result<()> {
        let name = "<b>&".to_owned();
        let mut scenario = Scenario::new(ScenarioName::Spikes, 1);
        (scenario.setup.warm_up, scenario.setup.ticks) = (0, 12);
        scenario.setup.backends.iter_mut().for_each(|backend| backend.name.clone_from(&name));
        let outcome = scenario.run(Settings::new(StrategyName::RobinHood), &|| ());

        let row = [(); 4].map(|()| name.clone());
        let page = super::report(&name, &row, std::slice::from_ref(&row), &outcome)?;

        assert_eq!(page.matches("<svg").count(), 3);
        assert!(page.contains("&lt;b&gt;&amp;") && page.contains("14 more"));
        for unwanted in ["<b>", "<script", "src=", "href=", "url("] {
            assert!(!page.contains(unwanted), "{unwanted}");
        }
        Ok(())
    }
}
