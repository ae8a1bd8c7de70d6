//! The findings in words, for the screen and the page alike.

use std::time::Duration;

use crate::analysis::size::{Finding, Findings};
use crate::api::Bytes;
use crate::cache::NoCurve;
use crate::cli::figures::{count, duration, percent};
use crate::model::curve::{Cause, Order, Verdict};

/// One for each of [`IDLE_TIMES`](crate::model::curve::IDLE_TIMES).
const IDLE_TIMES: [&str; 4] = ["minute", "10 minutes", "hour", "day"];

pub fn title(finding: &Finding) -> String {
    match &finding.target.backend {
        Some(backend) => format!("{backend}: {}", finding.target.name),
        None => finding.target.name.clone(),
    }
}

/// Each with its heading.
pub fn facts(finding: &Finding) -> Vec<(&'static str, String)> {
    let facts = [
        ("Memory", Some(memory(finding))),
        ("Idle", idle(finding)),
        ("Lookups", Some(lookups(finding))),
        ("More memory", more_memory(finding)),
        ("No curve", finding.watch.no_curve.map(|why| format!("There is none, because {why}."))),
        ("Advice", Some(advice(finding))),
        ("Watch", Some(watch(finding))),
    ];
    let facts = facts.into_iter().filter_map(|(heading, fact)| Some((heading, fact?)));
    facts.chain(notes(finding).into_iter().map(|note| ("Note", note))).collect()
}

/// What goes under the curve: a heading, and a figure for each of [`Finding::doublings`].
pub fn figures(finding: &Finding) -> Option<[(&'static str, [String; 5]); 4]> {
    let (curve, limits) = (finding.curve()?, finding.doublings());
    let estimates = limits.map(|limit| curve.at(limit));
    Some([
        ("limit", limits.map(|limit| limit.to_string())),
        ("misses", estimates.map(|it| percent(it.likely))),
        ("range", estimates.map(|it| format!("{}–{}", percent(it.low).trim_end_matches('%'), percent(it.high)))),
        ("misses/s", estimates.map(|it| count(finding.misses_a_second(it.likely)))),
    ])
}

fn memory(finding: &Finding) -> String {
    let contents = finding.watch.reading.contents;
    let (used, keys) = (contents.used, count(contents.keys as f64));
    match contents.limit {
        None => format!("No limit. It uses {used}, with {keys} keys."),
        Some(limit) if contents.unused() < limit / 50 => format!("Its {limit} are all in use, with {keys} keys."),
        Some(limit) => format!("It uses {used} of {limit}, with {keys} keys. {} are unused.", contents.unused()),
    }
}

fn idle(finding: &Finding) -> Option<String> {
    let least = finding.watch.reading.contents.used / 200;
    let idle = finding.watch.idle?.into_iter().zip(IDLE_TIMES).filter(|(bytes, _)| *bytes > least);
    let mut idle: Vec<_> = idle.rev().collect();
    idle.dedup_by_key(|(bytes, _)| bytes.as_shown());
    let idle: Vec<String> = idle.iter().rev().map(|(bytes, time)| format!("{bytes} in the last {time}")).collect();
    Some(match idle.is_empty() {
        true => "Nearly every key was read or written in the last minute.".to_owned(),
        false => format!("Nothing has read or written {}.", idle.join(", or ")),
    })
}

fn lookups(finding: &Finding) -> String {
    let traffic = finding.watch.reading.traffic;
    match traffic.miss_ratio() {
        Some(ratio) => format!("{} a second, of which {} miss.", count(traffic.lookups_a_second()), percent(ratio)),
        None => "It had none.".to_owned(),
    }
}

/// Fewer show as 0.0%.
const FEWEST_MISSES_SHOWN: f64 = 0.0005;

fn more_memory(finding: &Finding) -> Option<String> {
    let traffic = finding.watch.reading.traffic;
    let misses = traffic.miss_ratio().filter(|ratio| *ratio >= FEWEST_MISSES_SHOWN)?;
    let savable = traffic.savable_miss_ratio() / misses;
    if savable == 0.0 {
        return Some("Would save none of the misses, since it evicted nothing.".to_owned());
    }
    let at_all = match savable {
        0.95.. => "Could avoid up to 100% of the misses.".to_owned(),
        _ => format!(
            "Its evictions account for only {} of the misses, so more memory cannot avoid more than that.",
            percent(savable)
        ),
    };
    let Some(curve) = finding.curve() else { return Some(at_all) };
    let twice = finding.doublings()[4];
    let saved = percent(-curve.change_at(twice).likely / misses);
    Some(match curve.is_extrapolated(twice) {
        true => format!("{at_all} By extrapolation, doubling the limit would avoid about {saved} of them."),
        false => format!("{at_all} Doubling the limit would avoid {saved} of them."),
    })
}

fn watch(Finding { watch, .. }: &Finding) -> String {
    let took = humantime::format_duration(Duration::from_secs(watch.reading.traffic.time.as_secs_f64().round() as u64));
    let cost = match watch.added_lookups {
        0 => format!("It took {took}, and added no lookups to the server's counters."),
        added => format!("It took {took}, and added {} lookups to the server's counters.", count(added as f64)),
    };
    match watch.time_needed() {
        Some(time) => format!("{cost} A watch of --duration {} could tell more.", duration(time)),
        None => cost,
    }
}

pub fn advice(finding: &Finding) -> String {
    let Some((limit, container)) = finding.advice.limit.zip(finding.container()) else {
        return format!("Leave it without a limit for now. {}", why_to_keep(finding));
    };
    let verb = match finding.advice.verdict {
        Verdict::Shrink => "Lower the limit to",
        Verdict::Grow => "Raise the limit to",
        Verdict::Limit => "Set a limit of",
        _ => return format!("Keep {limit}, in a container of {container}. {}", why_to_keep(finding)),
    };
    let outcome = finding.curve().map(|curve| curve.at(limit)).map(|then| {
        format!(" Then {} of the lookups would miss, and at worst {}.", percent(then.likely), percent(then.high))
    });
    format!("{verb} {limit}, in a container of {container}.{}", outcome.unwrap_or_default())
}

fn why_to_keep(Finding { advice, watch, .. }: &Finding) -> String {
    let why = match (advice.verdict, advice.cause) {
        (_, Some(cause)) => return format!("{cause}."),
        (Verdict::StillFilling, _) => "It is still filling.",
        (Verdict::Keep, _) => "Less memory would probably lose hits, and more would avoid few misses.",
        _ if watch.time_needed().is_some() => "A longer watch would tell more.",
        _ if watch.no_curve == Some(NoCurve::TooFewEvents) => "Watch it while it has its usual load.",
        _ => "Nothing shows that less would do.",
    };
    why.to_owned()
}

pub fn notes(finding: &Finding) -> Vec<String> {
    let (last, reading) = (&finding.watch.last, &finding.watch.reading);
    let Some(curve) = finding.curve() else { return Vec::new() };
    let mut notes = Vec::new();
    if reading.obstacle == Some(Cause::MayBeAStore) {
        notes.push("The curve assumes that it can evict any key.".into());
    }
    if last.order == Ok(Order::Frequency) {
        notes.push("Under LFU the curve is rougher, and assumes an lfu-log-factor of 10.".into());
    }
    let unexplained: Bytes = curve.fixed() - reading.contents.overhead;
    if unexplained > reading.contents.used / 10 {
        notes.push(format!(
            "The sample does not account for {unexplained}. That may be a few huge keys, and the advice leaves room \
             for it."
        ));
    }
    if reading.may_shrink_further() {
        notes.push("The advice goes no lower than an eighth of the limit. Follow it, and run this again.".into());
    }
    if reading.traffic.untraceable() > 0.002 {
        notes.push(format!(
            "It has {} deletes, EXISTS, TTL or TYPE for each 100 lookups. Redis does not record those as reads, so \
             keys that look idle may be in use, and the range is wider for that.",
            count(100.0 * reading.traffic.untraceable())
        ));
    }
    notes
}

/// A heading, and rows of a table whose last is the total.
pub fn split(findings: &Findings) -> Option<(String, Vec<[String; 5]>)> {
    if findings.caches.iter().filter(|finding| finding.curve().is_some()).count() < 2 {
        return None;
    }
    let size = |finding: &Finding| finding.watch.reading.contents.size();
    let total: Bytes = findings.caches.iter().map(size).sum();
    let Some(limits) = &findings.split else {
        return Some((format!("No other split of these {total} is sure to have fewer misses."), Vec::new()));
    };
    let mut rows = vec![["cache", "limit", "best", "misses a second", "then"].map(String::from)];
    let (mut all_now, mut all_then) = (0.0, 0.0);
    for (finding, limit) in findings.caches.iter().zip(limits) {
        let [now, then] = [size(finding), *limit].map(|limit| finding.misses_a_second_at(limit));
        rows.push([title(finding), size(finding).to_string(), limit.to_string(), count(now), count(then)]);
        all_now += now;
        all_then += then;
    }
    let best: Bytes = limits.iter().copied().sum();
    rows.push(["all".into(), total.to_string(), best.to_string(), count(all_now), count(all_then)]);
    Some((format!("The split of the same {total} with the fewest misses:"), rows))
}

/// `None` if no limit is to be lowered.
pub fn caveat(findings: &Findings) -> Option<String> {
    let is_lower = |finding: &Finding| matches!(finding.advice.verdict, Verdict::Shrink | Verdict::Limit);
    let text = "This advice is for the load that the watch saw. Before you lower a limit, run this again at the peak, \
                and think of jobs that did not run while it watched.";
    (findings.split.is_some() || findings.caches.iter().any(is_lower)).then(|| text.to_owned())
}
