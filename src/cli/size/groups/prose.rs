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
                Advice::EvictedEarly { .. } if row.purpose == Purpose::Cache => {
                    evicted_early.push(name(row).to_owned())
                }
                _ => facts.push((heading(it), advice(row, it))),
            }
        }
    }
    facts.sort_by_key(|(heading, _)| *heading != DATA_LOST);
    if let Some(needed) = breakdown.time_needed {
        let needed = duration(needed.min(LONGEST_WATCH));
        let text = format!(
            "The causes of the misses are uncertain, because a key that left before the watch may count as new. Watch \
             for --duration {needed} before you act on them."
        );
        facts.insert(0, ("Short watch", text));
    }
    evicted_early.extend(breakdown.also_evicted_early.iter().cloned());
    if !evicted_early.is_empty() {
        let text = "For cached data that only causes a miss. If they hold data such as logins or jobs, it is lost, \
                    and they need a server that does not evict.";
        facts
            .push(("Evicted", format!("The keys of {} leave long before their TTL. {text}", evicted_early.join(", "))));
    }
    facts.extend(split(breakdown).map(|text| ("Split", text)));
    let all: Bytes = breakdown.rows.iter().map(Row::bytes).sum();
    if breakdown.rows.iter().any(|row| row.prefix.is_none() && row.bytes() > all / 2) {
        let text = "Most of the memory is in no other row. It may be in a few large keys, which --prefix can name.";
        facts.push(("The rest", text.to_owned()));
    }
    facts.push(("Sample", sample(breakdown)));
    match breakdown.fills() {
        Some(fills) => facts.push(("Fills", self::fills(finding, fills))),
        None => facts.push(("Fills", format!("They could not be followed, because {why}."))),
    }
    facts
}

const DATA_LOST: &str = "Data lost";

fn heading(advice: Advice) -> &'static str {
    match advice {
        Advice::EvictedEarly { .. } => DATA_LOST,
        Advice::NeverRead { .. } => "Never read",
        Advice::ShorterTtl { .. } => "Shorter TTL",
        Advice::LongerTtl { .. } => "Longer TTL",
    }
}

pub fn advice(row: &Row, advice: Advice) -> String {
    let (name, present) = (name(row), row.ttls.map_or(String::new(), |ttls| time(ttls.longest)));
    match advice {
        Advice::EvictedEarly { idle, memory: needed } => format!(
            "{name} has a TTL of {present}, but its keys are evicted {}. {} They need at most {}. Give them a server \
             of their own, or on Redis a larger min under steerBy: Touch.",
            idle.map_or("long before that".to_owned(), |idle| format!("once they are idle for about {}", time(idle))),
            if row.purpose == Purpose::Logins {
                "If they are logins, that logs users out."
            } else {
                "That is lost data unless they can be made again."
            },
            Bytes(needed.high as u64),
        ),
        Advice::NeverRead { unseen, .. } => format!(
            "The keys of {name} are written, and leave without being read{}. Check that your code does not need them, as a \
             deny list or a check for duplicates would. If you stop writing them, that frees {}.",
            if unseen > 0.0 { format!(", unless that is within {} of the write", time(unseen)) } else { String::new() },
            memory(row.memory),
        ),
        Advice::ShorterTtl { ttl, freed, added_misses } => format!(
            "The keys of {name} are read only while they are young. If they are only a cache, lower the TTL from {present} \
             to {}. That frees {}, and adds {} misses a second.",
            time(ttl.into()),
            memory(freed),
            with_range(added_misses, count),
        ),
        Advice::LongerTtl { ttl, saved_misses, added_memory } => format!(
            "The keys of {name} are stored again soon after they expire. If they are not locks or rate limits, and \
             their values may be that old, raise the TTL from {present} to {}. That saves {} misses a second, and \
             takes {} more.",
            time(ttl.into()),
            with_range(saved_misses, count),
            memory(added_memory),
        ),
    }
}

fn split(breakdown: &Breakdown) -> Option<String> {
    let saved = with_range(breakdown.split.as_ref()?.saved_misses, count);
    Some(format!(
        "If each group could be held to the memory under \"best split\", as by a server of its own or by steerBy: Touch, there would be {saved} \
         fewer misses a second. This treats all misses as equally costly."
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

fn fills(finding: &Finding, fills: f64) -> String {
    let traffic = finding.watch.reading.traffic;
    let counted = traffic.a_second(traffic.new_keys());
    let mut text = format!(
        "The table accounts for {} keys a second that are stored after a miss. The server's counters show {}.",
        count(fills),
        count(counted),
    );
    if fills < counted * 0.75 {
        text += " It misses the keys that come and go between two looks.";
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
