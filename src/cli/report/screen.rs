//! The findings on a terminal.

use std::ops::Range;

use super::prose;
use crate::analysis::report::{Episode, Findings};
use crate::cli::view::{bold, columns, wrapped};

/// The longest so many. JSON and the page have all.
const EPISODES_SHOWN: usize = 30;

pub fn all(findings: &Findings) -> String {
    let mut parts = vec![format!("{}  {}", bold(&findings.title), prose::period(findings))];
    for (index, timeline) in findings.timelines.iter().enumerate() {
        parts.push(wrapped(&prose::summary(findings, timeline), 0));
        parts.extend(episodes(findings.episodes.iter().filter(|episode| episode.timeline == index).collect()));
    }
    parts.extend(prose::notes(findings).map(|note| wrapped(&note, 0)));
    if let Some(after) = &findings.after {
        parts.push(bold(prose::applied(findings, after)));
        if !after.backends.is_empty() {
            parts.push(table(prose::BACKEND_TITLES, 1..4, prose::backends(after)));
        }
        parts.push(wrapped(&prose::comparison(findings, after).join(" "), 0));
    }
    parts.push(format!("{}\n{}", bold("Verdict"), wrapped(&prose::verdict(findings), 0)));
    parts.join("\n\n") + "\n"
}

fn episodes(mut episodes: Vec<&Episode>) -> Option<String> {
    let more = match episodes.len().checked_sub(1)?.checked_sub(EPISODES_SHOWN) {
        Some(beyond) => format!("\nand {} shorter, which --output json and --report list", beyond + 1),
        None => String::new(),
    };
    episodes.sort_by_key(|episode| episode.stretch.time.start - episode.stretch.time.end);
    episodes.truncate(EPISODES_SHOWN);
    episodes.sort_by_key(|episode| episode.stretch.time.start);
    Some(table(prose::EPISODE_TITLES, 1..3, episodes.into_iter().map(prose::episode)) + &more)
}

fn table<const N: usize>(titles: [&str; N], figures: Range<usize>, rows: impl Iterator<Item = [String; N]>) -> String {
    columns(titles.map(str::to_uppercase).each_ref().map(String::as_str), figures, rows)
}
