//! Matching the names that a histogram blames to backends.

use crate::api::{MAX_ALIASES, MAX_TEXT};
use crate::discover::likeness::closest;
use crate::signal::NONE;

fn is_valid(name: &str) -> bool {
    (1..=MAX_TEXT).contains(&name.len()) && !name.contains(char::is_control)
}

/// Those that a backend could be blamed as.
pub fn valid(blamed: &[String]) -> impl Iterator<Item = &str> {
    blamed.iter().map(String::as_str).filter(|name| *name != NONE && is_valid(name))
}

/// For each backend, the blamed names that stand for it.
pub fn assign<'a>(
    backends: &[&str],
    blamed: &'a [String],
    namespace: &str,
    notes: &mut Vec<String>,
) -> Vec<Vec<&'a str>> {
    let mut matched = vec![Vec::new(); backends.len()];
    for name in blamed.iter().filter(|name| *name != NONE) {
        match closest(backends, name, namespace).filter(|index| is_valid(name) && matched[*index].len() < MAX_ALIASES) {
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
