//! A policy that steers a Redis by `TOUCH`, drafted from the groups of keys that were found in it.

use std::collections::{BTreeMap, HashSet};
use std::fmt::{self, Write as _};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde_json::{Value, json};

use super::finding::{Finding, Findings};
use crate::api::{Bytes, Engine, MAX_TEXT};
use crate::discover::namespace::names::claim;
use crate::model::groups::{Advice, Purpose, Row};
use crate::model::quota::Samples;
use crate::printable;

/// One for each Redis or cluster that has groups, and evicts in a way that a touch can steer.
pub fn policies(findings: &Findings) -> Vec<String> {
    let mut clusters = BTreeMap::<String, Vec<&Finding>>::new();
    for finding @ Finding { target, watch, .. } in &findings.caches {
        if target.endpoint.server.engine == Engine::Redis
            && watch.last.order.is_ok()
            && watch.last.contents.limit.is_some()
        {
            let selector = target.selector.as_ref().map(ToString::to_string);
            let cluster = selector.or(target.announced_by.clone()).unwrap_or(target.name.clone());
            clusters.entry(cluster).or_default().push(finding);
        }
    }
    let policy = |servers: Vec<&Finding>| {
        let (mut text, prefixes) = (String::new(), prefixes(&servers));
        (!prefixes.is_empty() && write(&mut text, &servers, &prefixes).is_ok()).then_some(text)
    };
    clusters.into_values().filter_map(policy).collect()
}

/// Each with the memory that its logins need.
fn prefixes<'a>(servers: &[&'a Finding]) -> BTreeMap<&'a str, Bytes> {
    let mut prefixes = BTreeMap::new();
    for row in rows(servers) {
        if let Some(prefix) = key_prefix(row) {
            *prefixes.entry(prefix).or_default() += if holds_logins(row) { for_whole_ttl(row) } else { Bytes::ZERO };
        }
    }
    prefixes
}

fn rows<'a>(servers: &[&'a Finding]) -> impl Iterator<Item = &'a Row> {
    servers.iter().flat_map(|server| &server.breakdown).flat_map(|breakdown| &breakdown.rows)
}

/// A `keyPrefix` is plain text, so it ends before a row's first mask.
fn key_prefix(row: &Row) -> Option<&str> {
    let prefix = row.prefix.as_deref()?.split('*').next()?;
    ((1..=MAX_TEXT).contains(&prefix.len()) && !prefix.contains(char::is_control)).then_some(prefix)
}

fn holds_logins(row: &Row) -> bool {
    row.ttls.is_some() && key_prefix(row).is_some_and(|prefix| Purpose::of(prefix) == Purpose::Logins)
}

fn for_whole_ttl(row: &Row) -> Bytes {
    let needed =
        |advice: &Advice| if let Advice::EvictedEarly { memory, .. } = advice { Some(memory.high) } else { None };
    Bytes(row.advice.iter().find_map(needed).unwrap_or(row.memory.high) as u64)
}

fn write(text: &mut String, servers: &[&Finding], prefixes: &BTreeMap<&str, Bytes>) -> fmt::Result {
    writeln!(
        text,
        "apiVersion: tailcache.dev/v1alpha1\nkind: TailCachePolicy\nmetadata:\n  name: shared-redis\nspec:"
    )?;
    writeln!(text, "  mode: Recommend  # touches nothing; Apply holds the shares")?;
    writeln!(text, "  steerBy: Touch  # Redis counts each touch as a hit, and the status has the true hit ratio")?;
    writeln!(text, "  strategy: Static  # holds each min, max and weight that you give")?;
    let memory: Bytes = servers.iter().filter_map(|server| server.watch.last.contents.limit).sum();
    let need = prefixes.values().copied().sum::<Bytes>().min(memory / 2);
    if let Some(comment) = part_of_all_keys(servers, need, memory).and_then(crowding) {
        writeln!(text, "  # {comment}")?;
    }
    writeln!(text, "  backends:")?;
    let memory = memory / prefixes.values().filter(|logins| **logins > Bytes::ZERO).count();
    let (mut names, (field, place)) = (HashSet::new(), place(servers));
    for (prefix, &logins) in prefixes {
        writeln!(text, "    - name: {}", printable::json(claim(&name_for(prefix), &mut names)))?;
        writeln!(text, "      keyPrefix: {}", printable::json(prefix))?;
        if logins > Bytes::ZERO {
            writeln!(text, "      {}", min_for(logins, memory))?;
        }
        writeln!(
            text,
            "      {field}: {}\n      redis: {}",
            printable::json(&place),
            printable::json(server(servers[0]))
        )?;
    }
    Ok(())
}

/// What to do if the logins are too large a `part` of all keys for a `min` to keep them.
fn crowding(part: f64) -> Option<String> {
    let cure = if !Samples::MOST.keeps(part) {
        "No min can keep so many: give them a server of their own".to_owned()
    } else if !Samples::default().keeps(part) {
        format!("First set the Redis's maxmemory-samples to {}, or it will evict some", Samples::MOST.0)
    } else if !Samples::ELASTICACHE.keeps(part) {
        format!("On ElastiCache, first set maxmemory-samples to {}", Samples::MOST.0)
    } else {
        return None;
    };
    Some(format!("A min would protect about {:.0}% of all keys. {cure}.", part * 100.0))
}

/// That of the logins, once they have what they `need` and other keys fill the rest of the `memory`.
fn part_of_all_keys(servers: &[&Finding], need: Bytes, memory: Bytes) -> Option<f64> {
    let keys_in = |memory: Bytes, rows: Vec<&Row>| {
        let (keys, bytes): (f64, Bytes) = (rows.iter().map(|it| it.keys).sum(), rows.iter().map(|it| it.bytes()).sum());
        (bytes > Bytes::ZERO).then(|| keys * memory.0 as f64 / bytes.0 as f64)
    };
    let (logins, others) = rows(servers).partition(|row| holds_logins(row));
    let (logins, others) = (keys_in(need, logins)?, keys_in(memory - need, others)?);
    Some(logins / (logins + others))
}

/// Logins get twice what they `need` if that is under a quarter of the `memory`, and never more than half of it.
fn min_for(need: Bytes, memory: Bytes) -> String {
    let min = (need * 2).min(memory / 4).max(need).min(memory / 2).round_up(Bytes::mib(1));
    let whole_mib = |bytes: Bytes| bytes.0.div_ceil(Bytes::mib(1).0);
    let comment = match min >= need {
        true => "room to keep each for its whole TTL".to_owned(),
        false => format!("too little to keep all: they need up to {}Mi, so raise maxmemory and this", whole_mib(need)),
    };
    format!("min: {}Mi  # {comment}", whole_mib(min))
}

fn name_for(prefix: &str) -> String {
    let words: Vec<&str> = prefix.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    if words.is_empty() { "keys".to_owned() } else { words.join("-").to_lowercase() }
}

fn place(servers: &[&Finding]) -> (&'static str, Value) {
    match &servers[0].target.selector {
        Some(selector) => ("selector", json!(LabelSelector::from(selector.clone()))),
        None => ("addresses", servers.iter().map(|server| server.target.endpoint.address.to_string()).collect()),
    }
}

/// Only what differs from the defaults.
fn server(Finding { target, .. }: &Finding) -> Value {
    let (server, credentials) = (&target.endpoint.server, &target.endpoint.credentials);
    let has_login = credentials.password.is_some() || credentials.ca.is_some() || credentials.certificate.is_some();
    let has_own_port = target.selector.is_some() && server.port != Engine::Redis.default_port();
    let settings = [
        ("port", has_own_port.then(|| json!(server.port))),
        ("tls", server.tls.then_some(json!(true))),
        ("serverName", server.server_name.as_ref().filter(|_| server.tls).map(|name| json!(name))),
        ("secretRef", server.secret.as_ref().map(|it| json!(it)).or(has_login.then(|| json!({"name": "redis"})))),
    ];
    settings.into_iter().filter_map(|(field, value)| Some((field, value?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn min_covers_what_logins_need_or_says_that_it_does_not() {
        let line = |need| min_for(Bytes::mib(need), Bytes::mib(16));
        assert_eq!(line(1), "min: 2Mi  # room to keep each for its whole TTL");
        assert_eq!(line(6), "min: 6Mi  # room to keep each for its whole TTL");
        assert!(line(12).starts_with("min: 8Mi  # too little to keep all: they need up to 12Mi"), "{}", line(12));
    }
}
