//! The table of the groups, for the screen and the page alike.

use crate::api::Bytes;
use crate::cli::figures::{count, time};
use crate::model::curve::IDLE_TIMES;
use crate::model::groups::{Breakdown, Fills, Row, Ttls};

/// The causes of a fill, as they are shown.
pub const CAUSES: [&str; 4] = ["new", "expired", "evicted", "deleted"];

pub fn by_cause(fills: Fills) -> [f64; CAUSES.len()] {
    [fills.new, fills.expired, fills.evicted, fills.deleted]
}

pub fn name(row: &Row) -> &str {
    row.prefix.as_deref().unwrap_or("(the rest)")
}

/// The first row has the titles. A column that is empty throughout is left out.
pub fn rows(breakdown: &Breakdown) -> Vec<Vec<String>> {
    let idle = longest_idle(breakdown);
    let mut titles = ["prefix", "keys", "memory"].map(String::from).to_vec();
    titles.push(format!("idle {}", time(IDLE_TIMES[idle].as_secs_f64())));
    titles.extend(["TTL", "lasts"].map(String::from));
    titles.extend(CAUSES.map(|cause| format!("{cause}/s")));
    titles.push("best split".to_owned());

    let has_deletes = breakdown.rows.iter().any(|row| row.fills.is_some_and(|fills| fills.deleted > 0.0));
    let cells = |(index, row): (usize, &Row)| {
        let fills = row.fills.map(|fills| by_cause(fills).map(count));
        let fill = |cause: usize| fills.as_ref().map(|fills| fills[cause].clone());
        vec![
            Some(name(row).to_owned()),
            Some(count(row.keys.round())),
            Some(row.bytes().to_string()),
            row.idle.map(|bytes| bytes[idle].to_string()),
            ttl(row),
            row.lifetime.map(time),
            fill(0).map(|new| if row.is_new_in_doubt { format!("≤{new}") } else { new }),
            fill(1),
            fill(2),
            fill(3).filter(|_| has_deletes),
            breakdown.split.as_ref().map(|split| split.memory[index].to_string()),
        ]
    };
    let cells: Vec<Vec<Option<String>>> = breakdown.rows.iter().enumerate().map(cells).collect();
    let shown: Vec<usize> = (0..titles.len()).filter(|&column| cells.iter().any(|row| row[column].is_some())).collect();
    let line = |row: &Vec<Option<String>>| shown.iter().map(|&it| row[it].clone().unwrap_or("-".into())).collect();
    [shown.iter().map(|&column| titles[column].clone()).collect()].into_iter().chain(cells.iter().map(line)).collect()
}

fn ttl(row: &Row) -> Option<String> {
    let Some(Ttls { shortest, longest }) = row.ttls else {
        return row.part_without_ttl.map(|_| "none".to_owned());
    };
    let range =
        if shortest < longest * 0.8 { format!("{}–{}", time(shortest), time(longest)) } else { time(longest) };
    Some(if row.part_without_ttl > Some(0.05) { format!("{range}, none") } else { range })
}

/// The index of the longest of [`IDLE_TIMES`] for which a twentieth of the memory has been idle, or else of the shortest.
fn longest_idle(breakdown: &Breakdown) -> usize {
    let all: Bytes = breakdown.rows.iter().map(Row::bytes).sum();
    let idle = |index: usize| breakdown.rows.iter().filter_map(|row| Some(row.idle?[index])).sum::<Bytes>();
    (0..IDLE_TIMES.len()).rfind(|&index| idle(index) > all / 20).unwrap_or_default()
}
