//! The findings in words, for the screen and the page alike.

use std::ops::Range;
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;

use crate::analysis::report::{After, Culprit, Doubt, Episode, Findings, Pressure, Timeline, Usage, Verdict};
use crate::cli::figures::{count, percent};
use crate::control::latency;

pub const EPISODE_TITLES: [&str; 6] = ["Start (UTC)", "Length", "Peak", "Bottleneck", "Blame", "Its cache"];
pub const BACKEND_TITLES: [&str; 4] = ["Backend", "Size", "Miss ratio", "Misses a second"];

pub fn period(findings: &Findings) -> String {
    format!("{} to {} UTC", time(findings.period.start), time(findings.period.end))
}

/// How much of the time an objective's latency was high.
pub fn summary(findings: &Findings, timeline: &Timeline) -> String {
    let Range { start, end } = findings.period;
    let (known, high) = timeline.seconds_in(&(i64::MIN..i64::MAX));
    let unknown = match end - start - known {
        seconds if seconds * 100 < end - start => String::new(),
        seconds => {
            format!(
                " Another {} could not be judged, for too few requests, no samples or a change of buckets.",
                length(seconds)
            )
        }
    };
    let (subject, part) = (was_above(timeline), percent(high as f64 / known as f64));
    format!(
        "{subject} for {}, or {part} of the time{}.{unknown}",
        length(high),
        if unknown.is_empty() { "" } else { " that could be judged" }
    )
}

fn was_above(timeline: &Timeline) -> String {
    let Timeline { objective, percentile, .. } = timeline;
    let threshold = latency(timeline.threshold());
    match timeline.target {
        Some(_) if timeline.bucket_end.is_some() => format!("P{percentile} of {objective} was above {threshold}"),
        Some(_) => format!("P{percentile} of {objective} was above its target of {threshold}"),
        None => {
            format!(
                "P{percentile} of {objective} has no target. In its worst episodes it was above {threshold}, or 1.5 times its median,"
            )
        }
    }
}

pub fn episode(Episode { stretch, bottleneck, pressure, .. }: &Episode) -> [String; 6] {
    let cache = match (bottleneck, pressure) {
        (_, Some(pressure)) => cache(*pressure),
        (Some((Culprit::Backend(..), _)), None) => "not exported".to_owned(),
        (Some((Culprit::Other(_), _)), None) => "not in the policy".to_owned(),
        _ => "-".to_owned(),
    };
    let (name, blame) = bottleneck.as_ref().map_or(("unknown", "-".to_owned()), |it| (it.0.name(), percent(it.1)));
    let Range { start, end } = stretch.time;
    let peak = format!("{}{}", if stretch.is_off_the_scale { ">" } else { "" }, latency(stretch.peak));
    [time(start), length(end - start), peak, name.to_owned(), blame, cache]
}

fn cache(pressure: Pressure) -> String {
    let fill = pressure.fill.map(|fill| format!("{:.0}% full, ", 100.0 * fill.min(1.0))).unwrap_or_default();
    format!("{fill}{}", if pressure.is_evicting() { "evicting" } else { "not evicting" })
}

pub fn notes(findings: &Findings) -> impl Iterator<Item = String> {
    let estimated =
        "Blame is estimated from the service's calls. If the service pauses, its calls look slow too.".to_owned();
    findings.is_estimated.then_some(estimated).into_iter().chain(findings.notes.iter().cloned())
}

pub fn verdict(findings: &Findings) -> String {
    let whole = |part: f64| format!("{:.0}%", 100.0 * part);
    let when = if findings.after.is_some() { " before the policy was applied" } else { "" };
    let next = |is_confirmed: bool| match is_confirmed {
        _ if findings.is_shared => "`tailcache size --by-prefix` tells how many misses a larger share would save.",
        true => "`tailcache size` tells how many misses more memory would save.",
        false => {
            "No exporter shows whether the caches were full then; check with `tailcache size` that memory saves misses."
        }
    };
    match &findings.verdict {
        Verdict::WouldHelp { backends, is_confirmed } => {
            let shown = backends.iter().take(4).map(|(name, part)| format!("{name} for {}", whole(*part)));
            format!(
                "Moving memory would help, because the bottleneck changes: it was {} of the bad time{when}. No one {} \
                 serves them all. {}",
                shown.collect::<Vec<_>>().join(", "),
                if findings.is_shared { "set of shares" } else { "resize" },
                next(*is_confirmed)
            )
        }
        Verdict::ResizeOnce { backend, part, is_confirmed } if findings.is_shared => format!(
            "A fixed share would do, because only one backend was short of memory when it was the bottleneck: {backend}, for \
             {} of the bad time{when}. Give its keys more of the shared Redis, with `strategy: Static` and a higher weight, or \
             raise that Redis's maxmemory. {}",
            whole(*part),
            next(*is_confirmed)
        ),
        Verdict::ResizeOnce { backend, part, is_confirmed } => format!(
            "A single resize would do, because only one backend was short of memory when it was the bottleneck: {backend}, \
             for {} of the bad time{when}. Give its cache more memory by hand. {}",
            whole(*part),
            next(*is_confirmed)
        ),
        Verdict::WouldNotHelp { culprit, part } => {
            let cause = match culprit {
                Culprit::Backend(_, name) => {
                    format!(
                        "the bottleneck was {name} while its cache evicted nothing, so more memory would lie unused"
                    )
                }
                Culprit::Other(name) => format!(
                    "the bottleneck was {name:?}, which has no cache in this policy. If it has one, add it to a blamedAs"
                ),
                Culprit::Service => "the slow requests waited for no backend. Look at the service itself".to_owned(),
            };
            format!("tailcache would not help, because for {} of the bad time{when} {cause}.", whole(*part))
        }
        Verdict::NothingToGain { judged } if *judged < 0.99 => format!(
            "tailcache would not help in the {} of the time{when} that could be judged, because the target was met then. \
             Nothing is known of the rest.",
            whole(*judged)
        ),
        Verdict::NothingToGain { .. } => format!(
            "tailcache would not help, because the target was always met{when}. `tailcache size` tells whether less memory \
             would do."
        ),
        Verdict::CannotTell(Doubt::AlwaysApplied) => {
            "The policy was applied for all of this time. To compare with the time before, raise --since.".to_owned()
        }
        Verdict::CannotTell(Doubt::LittleKnown) => format!(
            "Cannot tell, because latency is known for under a quarter of the time{when}. Lower the percentile, or choose a \
             busier time with --since."
        ),
        Verdict::CannotTell(Doubt::NoTarget) => {
            format!("Cannot tell, because no stretch stands out{when}. If latency is always too high, set a target.")
        }
        Verdict::CannotTell(Doubt::NoBlame) => {
            "Cannot tell, because no episode's blame could be read. See the notes, and check backendLabel and calls.".to_owned()
        }
        Verdict::CannotTell(Doubt::Unexplained) => {
            "Cannot tell, because no call explains the slow requests. The service itself may have been slow, or it \
             made many quick calls in a row, or some calls are missing from the histogram or in another unit. The \
             label blocking_backend would tell: see docs/signal.md."
                .to_owned()
        }
        Verdict::CannotTell(Doubt::WhoseLatency) => {
            "Cannot tell, because the latency of several clusters, namespaces or services is added up. The notes name the \
             label that chooses one."
                .to_owned()
        }
        Verdict::CannotTell(Doubt::WhoseCache) => {
            "Cannot tell whether the bottleneck's cache was full, because another cache has series with the same \
             name. The notes say how to choose."
                .to_owned()
        }
    }
}

pub fn applied(findings: &Findings, after: &After) -> String {
    match after.applied > findings.period.start {
        true => format!("Applied at {} UTC", time(after.applied)),
        false => "Applied for all of this time".to_owned(),
    }
}

/// Time above the target, before and since.
pub fn comparison(findings: &Findings, after: &After) -> Vec<String> {
    let of_objective = |timeline: &Timeline| {
        let periods = [(i64::MIN..after.applied, "before"), (after.applied..i64::MAX, "since")];
        let parts = periods.into_iter().filter_map(|(period, name)| {
            let (known, high) = timeline.seconds_in(&period);
            (known > 0).then(|| format!("{} of the {} {name}", percent(high as f64 / known as f64), length(known)))
        });
        format!("{} for {}.", was_above(timeline), parts.collect::<Vec<_>>().join(", and for "))
    };
    let caveat = "Traffic and the backends may have changed too, so this does not show what tailcache caused.";
    findings.timelines.iter().map(of_objective).chain([caveat.to_owned()]).collect()
}

pub fn backends(after: &After) -> impl Iterator<Item = [String; 4]> {
    after.backends.iter().map(|course| {
        let change = |figure: fn(Usage) -> Option<String>| {
            [course.before, course.since].map(|usage| figure(usage).unwrap_or("-".to_owned())).join(" → ")
        };
        [
            course.name.clone(),
            change(|usage| Some(usage.limit?.to_string())),
            change(|usage| usage.miss_ratio().map(percent)),
            change(|usage| usage.misses.map(count)),
        ]
    })
}

fn time(seconds: i64) -> String {
    Timestamp::from_second(seconds).unwrap_or_default().strftime("%Y-%m-%d %H:%M").to_string()
}

/// In its two largest units.
fn length(seconds: i64) -> String {
    let unit = [(86_400, 3600), (3600, 60)].into_iter().find(|(large, _)| seconds >= *large).map_or(1, |it| it.1);
    humantime::format_duration(Duration::from_secs(((seconds + unit / 2) / unit * unit).max(0) as u64)).to_string()
}
