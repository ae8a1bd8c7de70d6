//! What a watch has shown of a cache's groups of keys: a row for each that matters.

use std::collections::BTreeMap;
use std::time::Duration;

use super::advice::{Advice, Server};
use super::curve::{Point, curve};
use super::events::{ENOUGH_EVENTS, Events, Exit, Fills};
use super::group::{FEWEST_EVENTS, Group, Ttls};
use super::observed::Groups;
use super::purpose::Purpose;
use super::rows::{self, Rows};
use super::times::Times;
use super::tree::REST;
use crate::api::Bytes;
use crate::model::curve::{Choice, Estimate, IDLE_TIMES, Order, Reading, cheapest};

/// A split must be sure to save this part of all fills.
const LEAST_GAIN: f64 = 0.03;
/// A group with this part of the memory or of the fills is worth a longer watch.
const LARGE: f64 = 0.05;
/// For up to this part of a watch, a Redis may be saving a snapshot and so note no reads.
const MOST_BLIND: f64 = 0.2;

pub struct Breakdown {
    /// From the most memory down, with the row for the other keys last.
    pub rows: Vec<Row>,
    /// The part of the keys whose sizes were read.
    pub fraction: f64,
    /// The prefixes of groups that lose their keys early, and for which there was no room.
    pub also_evicted_early: Vec<String>,
    pub split: Option<Split>,
    /// For a watch that would tell why keys are filled, if this one was too short.
    pub time_needed: Option<Duration>,
}

/// Times are in seconds. What the watch could not tell is `None`.
pub struct Row {
    /// `None` for the keys of no other row.
    pub prefix: Option<String>,
    pub purpose: Purpose,
    /// Its keys look like a cache's, and either have TTLs or are evicted already.
    may_shrink: bool,
    pub keys: f64,
    pub memory: Estimate,
    /// For each of [`IDLE_TIMES`].
    pub idle: Option<[Bytes; IDLE_TIMES.len()]>,
    pub ttls: Option<Ttls>,
    pub part_without_ttl: Option<f64>,
    pub lifetime: Option<f64>,
    pub fills: Option<Fills>,
    /// Many of the fills that count as new may be of keys that left before the watch.
    pub is_new_in_doubt: bool,
    pub curve: Vec<Point>,
    pub advice: Vec<Advice>,
}

/// The same memory, divided so that there are fewer misses.
pub struct Split {
    /// By row.
    pub memory: Vec<Bytes>,
    /// A second.
    pub saved_misses: Estimate,
}

impl Breakdown {
    /// `None` if no key could be listed.
    pub fn new(observed: &Groups, reading: &Reading, order: Order, hides_reads: bool) -> Option<Self> {
        let (tree, groups) = (&observed.tree, groups(observed)?);
        let hides_reads = hides_reads || groups[REST].span.is_some_and(|span| span.blind > span.seconds * MOST_BLIND);
        let mut idle = Times::default();
        groups.iter().for_each(|group| idle += &group.events.idle_when_evicted);
        let server = Server {
            order,
            traffic: reading.traffic,
            memory: groups.iter().map(|group| group.memory().likely).sum(),
            idle_when_evicted: idle.quantile(0.5).filter(|_| idle.count() >= FEWEST_EVENTS),
            hides_reads,
        };

        let Rows { row_of, left_out } = rows::choose(tree, &groups, &server);
        let mut merged = BTreeMap::<usize, Group>::new();
        for (group, row) in groups.iter().zip(row_of) {
            merged.entry(row).and_modify(|all| all.absorb(group)).or_insert_with(|| group.clone());
        }
        merged.retain(|&row, group| row != REST || group.amount.keys > 0 || group.events.fills > 0.0);
        let row = |(&row, group)| Row::new((row != REST).then(|| tree.prefix(row)), group, &server);
        let mut rows: Vec<Row> = merged.iter().map(row).collect();
        rows.sort_by_key(|row| (row.prefix.is_none(), std::cmp::Reverse(row.bytes())));

        Some(Self {
            fraction: groups[REST].fraction,
            also_evicted_early: left_out.into_iter().map(|group| tree.prefix(group).to_owned()).collect(),
            split: if hides_reads { None } else { split(&rows) },
            time_needed: time_needed(&merged, &server),
            rows,
        })
    }

    /// A second, if they were measured.
    pub fn fills(&self) -> Option<f64> {
        self.rows.iter().map(|row| row.fills.map(Fills::total)).sum()
    }
}

impl Row {
    fn new(prefix: Option<&str>, group: &Group, server: &Server) -> Self {
        let purpose = prefix.map_or(Purpose::Cache, Purpose::of);
        let is_expendable = group.part_without_ttl() == Some(0.0) || group.events.exits(Exit::Evicted) >= ENOUGH_EVENTS;
        Self {
            prefix: prefix.map(str::to_owned),
            purpose,
            may_shrink: prefix.is_some() && purpose == Purpose::Cache && is_expendable,
            keys: group.all_keys(),
            memory: group.memory(),
            idle: group.idle(),
            ttls: group.ttls(),
            part_without_ttl: group.part_without_ttl(),
            lifetime: group.lifetime(),
            fills: group.fills(),
            is_new_in_doubt: group.time_needed().is_some(),
            curve: curve(group, server.order),
            // The other keys are of many kinds, and no advice fits them all.
            advice: if prefix.is_some() { Advice::all(group, purpose, server) } else { Vec::new() },
        }
    }

    pub fn bytes(&self) -> Bytes {
        Bytes(self.memory.likely as u64)
    }

    pub fn recommended_ttl(&self) -> Option<u32> {
        self.advice.iter().find_map(|advice| advice.ttl())
    }
}

/// One for each node of the tree.
fn groups(observed: &Groups) -> Option<Vec<Group<'_>>> {
    let ((amounts, fraction), tracker) = (observed.amounts()?, observed.tracker.as_ref());
    let group = |(index, amount)| Group {
        amount,
        fraction,
        keys: Vec::new(),
        now: tracker.map_or(Duration::ZERO, |tracker| tracker.now),
        events: tracker.and_then(|tracker| tracker.events.get(&index)).cloned().unwrap_or_default(),
        span: tracker.map(|tracker| tracker.span).filter(|span| span.gaps > 0),
    };
    let mut groups: Vec<Group> = amounts.into_iter().enumerate().map(group).collect();
    tracker.iter().flat_map(|tracker| tracker.keys.values()).for_each(|key| groups[key.group].keys.push(key));
    Some(groups)
}

/// Each group is judged by the pessimistic end of its curve.
fn split(rows: &[Row]) -> Option<Split> {
    let choices = |row: &Row| {
        let points = row.curve.iter().filter(|point| row.may_shrink || point.memory >= row.bytes());
        let choices: Vec<_> = points.map(|point| Choice { limit: point.memory, cost: point.change.high }).collect();
        if choices.is_empty() { vec![Choice { limit: row.bytes(), cost: 0.0 }] } else { choices }
    };
    let fills: f64 = rows.iter().filter_map(|row| row.fills).map(Fills::total).sum();
    let present: Vec<Bytes> = rows.iter().map(Row::bytes).collect();
    let memory = cheapest(&rows.iter().map(choices).collect::<Vec<_>>(), &present, fills * LEAST_GAIN)?;

    let mut saved = Estimate::default();
    for (row, memory) in rows.iter().zip(&memory) {
        // Memory that bought nothing may leave a group between two points.
        let below = row.curve.iter().rfind(|point| point.memory <= *memory);
        let above = row.curve.iter().find(|point| point.memory >= *memory);
        if let Some((below, above)) = below.zip(above) {
            saved.low -= below.change.high;
            saved.likely -= f64::midpoint(below.change.likely, above.change.likely);
            saved.high -= above.change.low;
        }
    }
    Some(Split { memory, saved_misses: saved })
}

/// A key that comes back is recognised only if it left during the watch. So a watch should last for two of its lives, and
/// see enough fills.
fn time_needed(rows: &BTreeMap<usize, Group>, server: &Server) -> Option<Duration> {
    let mut all = Events::default();
    rows.values().for_each(|group| all += &group.events);
    let watched = rows.values().next()?.span?.seconds;
    let large = rows.values().filter(|group| group.events.fills >= all.fills * LARGE);
    let is_changing = server.traffic.new_keys() as f64 > ENOUGH_EVENTS.max(all.fills * 2.0);
    let for_events = is_changing.then(|| watched * ENOUGH_EVENTS / LARGE / all.fills.max(1.0));
    let needed = large.filter_map(Group::time_needed).chain(for_events).fold(0.0, f64::max);
    (needed > watched).then(|| Duration::from_secs_f64(needed * 1.25))
}
