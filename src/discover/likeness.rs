//! Guessing which backend a name from elsewhere stands for.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::namespace::words;

/// They say what kind of thing was called, and not which.
const KINDS: [&str; 10] = ["db", "service", "svc", "api", "http", "grpc", "postgresql", "postgres", "mysql", "mongodb"];

/// The backend of that name, or else the one that shares the most words with it, where either has all of the other's.
pub fn closest(backends: &[&str], name: &str, namespace: &str) -> Option<usize> {
    let wanted = telling_words(without_domain(name, namespace));
    let likeness = |backend: &str| {
        let words = telling_words(backend);
        let shared = words.intersection(&wanted).count();
        (shared > 0 && shared == words.len().min(wanted.len())).then_some((shared, Reverse(words.len())))
    };
    backends.iter().position(|backend| *backend == name).or_else(|| {
        let best = backends.iter().filter_map(|backend| likeness(backend)).max()?;
        let mut alike = (0..backends.len()).filter(|index| likeness(backends[*index]) == Some(best));
        // A wrong guess would move memory to the wrong cache, so a tie is left to the reader.
        alike.next().filter(|_| alike.next().is_none())
    })
}

/// In `search.shop.svc`, `shop` is a namespace and not a backend.
fn without_domain<'a>(name: &'a str, namespace: &str) -> &'a str {
    let host = name.split(':').next().filter(|host| host.contains('.')).unwrap_or(name);
    let in_namespace = host.split_once(".svc").and_then(|(qualified, _)| qualified.rsplit_once('.'));
    let in_ours = host.rsplit_once('.').filter(|(_, last)| *last == namespace);
    in_namespace.or(in_ours).map_or(host, |(service, _)| service)
}

fn telling_words(name: &str) -> BTreeSet<String> {
    let all = name.split(|c: char| !c.is_alphanumeric()).map(str::to_lowercase);
    all.filter(|word| words::is_telling(word) && !KINDS.contains(&word.as_str())).collect()
}
