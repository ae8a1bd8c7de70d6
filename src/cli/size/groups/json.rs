//! The groups for programs. docs/prefixes.md lists the fields.

use serde_json::{Value, json};

use super::prose;
use super::table::{CAUSES, by_cause};
use crate::api::Bytes;
use crate::cli::figures::rounded;
use crate::model::curve::{Estimate, IDLE_TIMES};
use crate::model::groups::{Advice, Breakdown, Fills, Point, Row};

pub fn rows(breakdown: &Breakdown) -> Vec<Value> {
    let split = |index: usize| breakdown.split.as_ref().map(|split| split.memory[index]);
    breakdown.rows.iter().enumerate().map(|(index, it)| row(it, split(index))).collect()
}

pub fn split(breakdown: &Breakdown) -> Option<Value> {
    Some(json!({"savedMissesPerSecond": range(breakdown.split.as_ref()?.saved_misses)}))
}

/// For a whole cache too. It is empty if the idle times are not known.
pub fn idle(memory: Option<[Bytes; IDLE_TIMES.len()]>) -> Vec<Value> {
    let by_time = memory.into_iter().flatten().zip(IDLE_TIMES);
    by_time.map(|(bytes, time)| json!({"seconds": time.as_secs(), "bytes": bytes.0})).collect()
}

fn row(row: &Row, split: Option<Bytes>) -> Value {
    let fills = |fills: Fills| Value::from_iter(CAUSES.into_iter().zip(by_cause(fills).map(rounded)));
    let point = |Point { memory, misses, change }: &Point| {
        let [low, high] = [change.low, change.high].map(|it| rounded(misses - change.likely + it));
        json!({"bytes": memory.0, "missesPerSecond": rounded(*misses), "low": low, "high": high})
    };
    json!({
        "prefix": row.prefix.as_deref().unwrap_or("*"),
        "keys": row.keys.round() as u64,
        "bytes": row.bytes().0,
        "lowBytes": row.memory.low as u64,
        "highBytes": row.memory.high as u64,
        "idle": idle(row.idle),
        "ttlSeconds": row.ttls.map(|ttls| json!({"shortest": ttls.shortest.round(), "longest": ttls.longest.round()})),
        "noTtlRatio": row.part_without_ttl.map(rounded),
        "lifetimeSeconds": row.lifetime.map(rounded),
        "fillsPerSecond": row.fills.map(fills),
        "curve": row.curve.iter().map(point).collect::<Vec<_>>(),
        "recommendedTtlSeconds": row.recommended_ttl(),
        "splitBytes": split.map(|bytes| bytes.0),
        "advice": row.advice.iter().map(|it| advice(row, *it)).collect::<Vec<_>>(),
    })
}

/// Each kind has a change in memory and in misses, which is below zero for a saving.
fn advice(row: &Row, advice: Advice) -> Value {
    let (kind, bytes, misses) = match advice {
        Advice::EvictedEarly { memory, .. } => {
            let [low, likely, high] = [memory.low, memory.likely, memory.high].map(|it| it - row.memory.likely);
            ("EvictedEarly", Estimate { low, likely, high }, None)
        }
        Advice::NeverRead { most_misses, .. } => {
            ("NeverRead", -row.memory, Some(Estimate { high: most_misses, ..Estimate::default() }))
        }
        Advice::ShorterTtl { freed, added_misses, .. } => ("ShorterTtl", -freed, Some(added_misses)),
        Advice::LongerTtl { saved_misses, added_memory, .. } => ("LongerTtl", added_memory, Some(-saved_misses)),
    };
    json!({
        "kind": kind,
        "addedBytes": range(bytes),
        "addedMissesPerSecond": misses.map(range),
        "message": prose::advice(row, advice),
    })
}

fn range(Estimate { low, likely, high }: Estimate) -> Value {
    json!({"low": rounded(low), "likely": rounded(likely), "high": rounded(high)})
}
