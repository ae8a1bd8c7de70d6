//! The findings for programs. docs/will-it-help.md lists the fields.

use k8s_openapi::jiff::Timestamp;
use serde_json::{Value, json};

use super::prose;
use crate::analysis::report::{After, BeforeAndSince, Episode, Findings, Timeline, Usage, Verdict};

pub fn line(findings: &Findings) -> Value {
    let applied = findings.after.as_ref().map(|after| after.applied);
    let objective = |timeline: &Timeline| {
        let seconds = |period| {
            let (known, above) = timeline.seconds_in(&period);
            json!({"knownSeconds": known, "secondsAbove": above})
        };
        json!({
            "name": timeline.objective,
            "targetSeconds": timeline.target.map(|target| target.as_secs_f64()),
            "thresholdSeconds": timeline.threshold().as_secs_f64(),
            "before": seconds(i64::MIN..applied.unwrap_or(i64::MAX)),
            "since": applied.map(|applied| seconds(applied..i64::MAX)),
        })
    };
    let episode = |Episode { timeline, stretch, bottleneck, pressure, .. }: &Episode| {
        json!({
            "objective": findings.timelines[*timeline].objective,
            "start": time(stretch.time.start),
            "end": time(stretch.time.end),
            "peakSeconds": stretch.peak.as_secs_f64(),
            "bottleneck": bottleneck.as_ref().map(|(culprit, _)| culprit.name()),
            "blamePercent": bottleneck.as_ref().map(|(_, part)| (part * 1000.0).round() / 10.0),
            "evicting": pressure.map(|pressure| pressure.is_evicting()),
        })
    };
    let backend = |BeforeAndSince { name, before, since, .. }: &BeforeAndSince| json!({"name": name, "before": usage(*before), "since": usage(*since)});
    let backends = |after: &After| after.backends.iter().map(backend).collect::<Vec<_>>();
    json!({
        "policy": findings.title,
        "start": time(findings.period.start),
        "end": time(findings.period.end),
        "objectives": findings.timelines.iter().map(objective).collect::<Vec<_>>(),
        "episodes": findings.episodes.iter().map(episode).collect::<Vec<_>>(),
        "blameEstimated": findings.is_estimated,
        "applied": applied.map(time),
        "backends": findings.after.as_ref().map(backends).unwrap_or_default(),
        "verdict": match findings.verdict {
            Verdict::WouldHelp { .. } => "WouldHelp",
            Verdict::ResizeOnce { .. } => "ResizeOnce",
            Verdict::WouldNotHelp { .. } | Verdict::NothingToGain { .. } => "WouldNotHelp",
            Verdict::CannotTell(_) => "CannotTell",
        },
        "message": prose::verdict(findings),
        "notes": findings.notes,
    })
}

fn usage(usage: Usage) -> Value {
    json!({"limitBytes": usage.limit.map(|limit| limit.0), "missRatio": usage.miss_ratio(), "missesPerSecond": usage.misses})
}

fn time(seconds: i64) -> String {
    Timestamp::from_second(seconds).unwrap_or_default().to_string()
}
