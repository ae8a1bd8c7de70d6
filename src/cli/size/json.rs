//! The findings for programs. docs/size.md lists the fields.

use serde_json::{Value, json};

use super::{groups, prose};
use crate::analysis::size::{Finding, Findings, Target};
use crate::api::Bytes;
use crate::cache::NoCurve;
use crate::cli::figures::rounded;

pub fn lines(findings: &Findings) -> impl Iterator<Item = Value> {
    let split = |index: usize| findings.split.as_ref().map(|limits| limits[index]);
    findings.caches.iter().enumerate().map(move |(index, finding)| line(finding, split(index)))
}

fn line(finding: &Finding, split: Option<Bytes>) -> Value {
    let Finding { target: Target { name, backend, .. }, watch, advice, breakdown } = finding;
    let (contents, traffic) = (watch.reading.contents, watch.reading.traffic);
    let point = |limit: Bytes| {
        let curve = finding.curve()?;
        let estimate = curve.at(limit);
        Some(json!({
            "bytes": limit.0,
            "missRatio": rounded(estimate.likely),
            "low": rounded(estimate.low),
            "high": rounded(estimate.high),
            "missesPerSecond": rounded(finding.misses_a_second(estimate.likely)),
            "extrapolated": curve.is_extrapolated(limit),
        }))
    };
    json!({
        "name": name,
        "backend": backend,
        "server": watch.last.server,
        "limitBytes": contents.limit.map(|limit| limit.0),
        "usedBytes": contents.used.0,
        "unusedBytes": contents.unused().0,
        "idle": groups::json::idle(watch.idle),
        "keys": contents.keys,
        "lookupsPerSecond": rounded(traffic.lookups_a_second()),
        "missRatio": traffic.miss_ratio().map(rounded),
        "savableMissRatio": rounded(traffic.savable_miss_ratio()),
        "curve": watch.reading.limits().filter_map(point).collect::<Vec<_>>(),
        "noCurve": watch.no_curve.map(reason),
        "watchSeconds": watch.time_needed().map(|time| time.as_secs_f64().ceil() as u64),
        "addedLookups": watch.added_lookups,
        "verdict": advice.verdict,
        "cause": advice.cause,
        "recommendedBytes": advice.limit.map(|limit| limit.0),
        "recommendedContainerBytes": finding.container().map(|limit| limit.0),
        "recommendedMissRatio": advice.limit.and_then(|limit| Some(rounded(finding.curve()?.at(limit).likely))),
        "mostMissRatioRise": finding.change().map(|change| rounded(change.high)),
        "splitBytes": split.map(|limit| limit.0),
        "prefixes": breakdown.as_ref().map(groups::json::rows),
        "prefixSplit": breakdown.as_ref().and_then(groups::json::split),
        "prefixWatchSeconds": breakdown.as_ref().and_then(|it| Some(it.time_needed?.as_secs())),
        "advice": prose::advice(finding),
        "notes": prose::notes(finding),
    })
}

fn reason(why: NoCurve) -> &'static str {
    match why {
        NoCurve::TooFewEvents => "TooFewEvents",
        NoCurve::Empty => "Empty",
        NoCurve::Refused(_) | NoCurve::Denied { .. } => "Refused",
        NoCurve::OtherOrder => "OtherOrder",
        NoCurve::Saving => "Saving",
        NoCurve::CrawlerBusy => "CrawlerBusy",
        NoCurve::TooFar => "TooFar",
        NoCurve::TooLarge => "TooLarge",
        NoCurve::Disturbed => "Disturbed",
        NoCurve::SeveralServers => "SeveralServers",
        NoCurve::Replica => "Replica",
    }
}
