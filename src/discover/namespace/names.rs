//! Naming a backend after what its cache is for.

use std::collections::HashSet;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::core::{Expression, SelectorExt};

use super::words;

const LONGEST: usize = 63;

/// From the first label of its selector that is its own, or else from all of them.
pub fn by_labels(selector: &[Expression], strangers: &[&Pod]) -> Option<String> {
    let values = || selector.iter().filter_map(|term| Some((term, value(term)?)));
    let is_own = |term: &Expression| !strangers.iter().any(|pod| term.matches(pod.labels()));
    let own = values().filter(|(term, _)| is_own(term)).find_map(|(_, value)| telling([value]));
    let all = || values().map(|(_, value)| value);
    own.or_else(|| telling(all())).or_else(|| all().find(|value| !value.is_empty()).map(str::to_owned))
}

pub fn by_container(container: &str) -> String {
    telling([container]).unwrap_or_else(|| container.to_owned())
}

/// Cuts and numbers a name until a policy can have it.
pub fn claim(name: &str, taken: &mut HashSet<String>) -> String {
    let numbered = |number: usize| {
        let suffix = if number == 1 { String::new() } else { format!("-{number}") };
        name.chars().take(LONGEST - suffix.len()).chain(suffix.chars()).collect::<String>()
    };
    (1..).map(numbered).find(|name| taken.insert(name.clone())).expect("some number is free")
}

fn value(term: &Expression) -> Option<&str> {
    match term {
        Expression::Equal(_, value) => Some(value),
        Expression::In(_, values) => values.first().map(String::as_str),
        _ => None,
    }
}

/// `catalog-cache` is the cache of `catalog`.
fn telling<'a>(names: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let mut seen = HashSet::new();
    let words = names.into_iter().flat_map(|name| name.split('-'));
    let words: Vec<_> = words.filter(|word| words::is_telling(word) && seen.insert(*word)).collect();
    (!words.is_empty()).then(|| words.join("-"))
}
