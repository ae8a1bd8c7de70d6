//! Matching the names that a histogram blames to backends.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::api::{MAX_ALIASES, MAX_TEXT};
use crate::discover::namespace::words;

/// They say what kind of thing was called, and not which.
const KINDS: [&str; 10] = ["db", "service", "svc", "api", "http", "grpc", "postgresql", "postgres", "mysql", "mongodb"];

/// For each backend, the blamed names that stand for it.
pub fn assign<'a>(
    backends: &[&str],
    blamed: &'a [String],
    namespace: &str,
    notes: &mut Vec<String>,
) -> Vec<Vec<&'a str>> {
    let mut matched = vec![Vec::new(); backends.len()];
    for name in blamed.iter().filter(|name| *name != "none") {
        let is_valid = name.len() <= MAX_TEXT && !name.contains(char::is_control);
        match closest(backends, name, namespace).filter(|index| is_valid && matched[*index].len() < MAX_ALIASES) {
            Some(index) => matched[index].push(name.as_str()),
            None => notes.push(format!(
                "requests wait for {name:?}, which matches no cache; add it to a blamedAs if it has one"
            )),
        }
    }
    for (backend, _) in backends.iter().zip(&matched).filter(|(_, names)| names.is_empty() && !blamed.is_empty()) {
        notes.push(format!("no request is blamed on {backend}; set its blamedAs, or it will only give memory"));
    }
    matched
}

/// The backend of that name, or else the one that shares the most words with it, where either has all of the other's.
fn closest(backends: &[&str], name: &str, namespace: &str) -> Option<usize> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_match_by_whole_words_and_never_by_a_tie() {
        let backends = ["cat", "catalog", "catalog-search", "shop", "eu-reviews", "user-a", "user-b", "redis"];
        for (name, expected) in [
            ("catalog", Some("catalog")),
            ("postgresql/catalog-db", Some("catalog")),
            ("catalog-service", Some("catalog")),
            ("catalog.shop.svc", Some("catalog")),
            ("Catalog_Search.other.svc.cluster.local:8080", Some("catalog-search")),
            ("mysql/reviews-db", Some("eu-reviews")),
            ("redis", Some("redis")),
            ("payments.shop.svc", None),
            ("payments.shop:443", None),
            ("category", None),
            ("user", None),
            ("redis/sessions", None),
        ] {
            assert_eq!(closest(&backends, name, "shop").map(|index| backends[index]), expected, "{name}");
        }
    }

    #[test]
    fn what_is_unmatched_on_either_side_is_listed() {
        let (blamed, mut notes) = (["catalog-db", "none", "search"].map(String::from), Vec::new());
        assert_eq!(assign(&["catalog", "reviews"], &blamed, "shop", &mut notes), [vec!["catalog-db"], vec![]]);
        assert!(matches!(&notes[..], [one, other] if one.contains("\"search\"") && other.contains("on reviews")));
    }
}
