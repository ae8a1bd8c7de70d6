//! The advice for the groups, and how far their figures can be trusted, in words.

use super::table::name;
use crate::analysis::size::Finding;
use crate::api::Bytes;
use crate::cache::{LONGEST_WATCH, NoCurve};
use crate::cli::figures::{count, duration, percent, time};
use crate::model::curve::Estimate;
use crate::model::groups::{Advice, Breakdown, Purpose, Row};

/// Each with its heading.
pub fn facts(finding: &Finding) -> Vec<(&'static str, String)> {
    let why = finding.watch.no_curve.unwrap_or(NoCurve::Disturbed);
    let Some(breakdown) = &finding.breakdown else {
        return vec![("No prefixes", format!("Its keys could not be listed, because {why}."))];
    };
    let mut facts = Vec::new();
    // A full cache evicts most of its keys early, which for all but logins is no more than a miss.
    let mut evicted_early = Vec::new();
    for row in &breakdown.rows {
        for &it in &row.advice {
            match it {
                Advice::EvictedEarly { memory, .. } if row.purpose != Purpose::Logins => {
                    evicted_early.push(format!("{} (up to {})", name(row), Bytes(memory.high as u64)));
                }
                _ => facts.push((heading(it), advice(row, it))),
            }
        }
    }
    facts.sort_by_key(|(heading, _)| *heading != LOGINS_LOST);
    evicted_early.extend(breakdown.also_evicted_early.iter().cloned());
    if !evicted_early.is_empty() {
        let text = "These lose keys long before their TTL, which is lost data unless the keys can be made again. In \
                    brackets is the memory that would keep them all";
        facts.push(("Evicted", format!("{text}: {}.", evicted_early.join(", "))));
    }
    facts.extend(split(breakdown).map(|text| ("Split", text)));
    facts.push(("Sample", sample(breakdown)));
    match breakdown.fills() {
        Some(fills) => facts.push(("Fills", self::fills(finding, breakdown, fills))),
        None => facts.push(("Fills", format!("They could not be followed, because {why}."))),
    }
    facts
}

const LOGINS_LOST: &str = "Logins lost";

fn heading(advice: Advice) -> &'static str {
    match advice {
        Advice::EvictedEarly { .. } => LOGINS_LOST,
        Advice::NeverRead { .. } => "Never read",
        Advice::ShorterTtl { .. } => "Shorter TTL",
        Advice::LongerTtl { .. } => "Longer TTL",
    }
}

pub fn advice(row: &Row, advice: Advice) -> String {
    let (name, present) = (name(row), row.ttls.map_or(String::new(), |ttls| time(ttls.longest)));
    match advice {
        Advice::EvictedEarly { idle, memory: needed } => format!(
            "{name} has a TTL of {present}, but its keys are evicted {}. {} Give them a server of their own with about {} for keys, and at most {}.",
            idle.map_or("long before that".to_owned(), |idle| format!("once they are idle for about {}", time(idle))),
            if row.purpose == Purpose::Logins {
                "If they are logins, that logs users out."
            } else {
                "That is lost data unless they can be made again."
            },
            Bytes(needed.likely as u64),
            Bytes(needed.high as u64),
        ),
        Advice::NeverRead { unseen, oldest, most_misses } => format!(
            "The keys of {name} are written, and next to none is read between the ages of {} and {}. If nothing reads them \
             sooner or later than that, and they are no deny list or check for duplicates, stop writing them. That frees {}, and adds at most {} misses a second.",
            time(unseen),
            time(oldest.max(unseen)),
            memory(row.memory),
            count(most_misses),
        ),
        Advice::ShorterTtl { ttl, freed, added_misses, oldest } => format!(
            "If {name} is only a cache, lower its TTL from {present} to {}. That frees {}, and adds {} misses a second, or at most {}. The \
             oldest sampled keys are {} old, so a read that comes later than that would miss too.",
            time(ttl.into()),
            memory(freed),
            count(added_misses.likely),
            count(added_misses.high),
            time(oldest),
        ),
        Advice::LongerTtl { ttl, saved_misses, added_memory } => format!(
            "The keys of {name} are stored again soon after they expire. If they are no locks or rate limits, and their values \
             may be that old, raise the TTL from {present} to {}. That saves {} misses a second, and takes {} more.",
            time(ttl.into()),
            with_range(saved_misses, count),
            memory(added_memory),
        ),
    }
}

fn split(breakdown: &Breakdown) -> Option<String> {
    let saved = with_range(breakdown.split.as_ref()?.saved_misses, count);
    Some(format!(
        "With a server of the size under \"best split\" for each group, the same memory would have {saved} fewer misses a \
         second. All misses count alike here, whatever they cost."
    ))
}

fn sample(breakdown: &Breakdown) -> String {
    if breakdown.fraction >= 1.0 {
        return "The size of every key was read.".to_owned();
    }
    let all: f64 = breakdown.rows.iter().map(|row| row.memory.likely).sum();
    let large = breakdown.rows.iter().filter(|row| row.memory.likely >= all / 20.0);
    let error = large.map(|row| row.memory.high / row.memory.likely - 1.0).fold(0.0, f64::max);
    format!(
        "The sizes of {} of the keys were read, so the memory of a large group is right within {}. A few huge keys may \
         have been missed. A longer watch reads more.",
        percent(breakdown.fraction),
        percent(error),
    )
}

fn fills(finding: &Finding, breakdown: &Breakdown, fills: f64) -> String {
    let traffic = finding.watch.reading.traffic;
    let counted = traffic.a_second(traffic.new_keys());
    let mut text = format!(
        "The sample shows {} keys a second that are stored while they are not in the cache, and the server's counters {}.",
        count(fills),
        count(counted),
    );
    if fills < counted * 0.75 {
        text += " It misses the keys that come and go between two looks.";
    }
    if let Some(needed) = breakdown.time_needed {
        text += " Keys that left before the watch may count as new.";
        text += &format!(" A watch of --duration {} would tell more.", duration(needed.min(LONGEST_WATCH)));
    }
    text
}

fn memory(estimate: Estimate) -> String {
    with_range(estimate, |bytes| Bytes(bytes as u64).to_string())
}

fn with_range(estimate: Estimate, show: impl Fn(f64) -> String) -> String {
    let [low, likely, high] = [estimate.low, estimate.likely, estimate.high].map(show);
    if low == high { likely } else { format!("{likely} ({low} to {high})") }
}
