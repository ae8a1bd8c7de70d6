//! Some ids look like words, such as the names of users and tenants. They are told by the parts that stand in their place.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::name::{Part, mask_segment};
use super::purpose::Purpose;

/// A prefix of fewer keys might tell of one user or one object, so it is never shown.
pub const MANY_KEYS: u64 = 10;
/// Where more words than this stand in one place, they are the names of things and not of kinds,
const MOST_KINDS: usize = 64;
/// unless a word has this part of the keys there,
const LARGE: f64 = 0.05;
/// or this part where most of the others have a key or two.
const LARGE_AMONG_SINGLES: f64 = 0.01;
/// More words than this that are followed by the same words are names too.
const MOST_ALIKE: usize = 12;

/// Labels, each with its number of keys.
pub type Labels<'a> = Vec<(&'a str, u64)>;
/// The parts that stand in one place, each with what follows it.
type Parts<'a> = BTreeMap<String, Labels<'a>>;

pub fn keys_of(labels: &Labels) -> u64 {
    labels.iter().map(|(_, keys)| keys).sum()
}

/// Each first part, masked if it is an id, with what follows it in each label. The part with the most keys comes first.
pub fn by_first_part<'a>(labels: &Labels<'a>) -> Vec<(String, Labels<'a>)> {
    let mut parts = Parts::new();
    for &(label, keys) in labels {
        if let Some((part, rest)) = Part::first_of(label) {
            parts.entry(part.text.to_owned()).or_default().push((rest, keys));
        }
    }
    let parts = with_numbers_masked(parts);
    let (crowded, alike) = (in_a_crowd(&parts), alike(&parts));

    let mut shown = Parts::new();
    for (text, labels) in &parts {
        let is_a_name = (crowded.contains(&**text) || alike.contains(&**text)) && Purpose::of(text) != Purpose::Logins;
        let is_hidden = is_a_name || keys_of(labels) < MANY_KEYS;
        for &(rest, keys) in labels {
            let (text, rest) = if is_hidden { mask_segment(part(text), rest) } else { (text.clone(), rest) };
            shown.entry(text).or_default().push((rest, keys));
        }
    }
    let mut shown = Vec::from_iter(shown);
    shown.sort_by_cached_key(|(_, labels)| std::cmp::Reverse(keys_of(labels)));
    shown
}

fn part(text: &str) -> Part<'_> {
    Part::first_of(text).expect("it is the text of a part").0
}

/// `v1` and `v2` are two kinds of key, and so is the `1` in Django's `:1:`. But `user7` is an id beside `user*`.
fn with_numbers_masked(parts: Parts) -> Parts {
    let mut numbers = HashMap::<String, usize>::default();
    for masked in parts.keys().filter_map(|text| part(text).without_number()) {
        *numbers.entry(masked).or_default() += 1;
    }
    let with_long_numbers: HashSet<&String> = numbers.keys().filter(|masked| parts.contains_key(*masked)).collect();
    let mut joined = Parts::new();
    for (text, labels) in parts {
        let most = if text.contains(char::is_alphabetic) { MOST_KINDS } else { 1 };
        let masked = part(&text).without_number().filter(|it| numbers[it] > most || with_long_numbers.contains(it));
        joined.entry(masked.unwrap_or(text)).or_default().extend(labels);
    }
    joined
}

/// The last word of a name is another thing than a word that more follows, so each separator has its own crowd.
fn in_a_crowd<'a>(parts: &'a Parts) -> HashSet<&'a str> {
    let all_keys = parts.values().map(keys_of).sum::<u64>() as f64;
    let mut crowds = HashMap::<&str, Vec<(u64, &str)>>::default();
    parts
        .iter()
        .for_each(|(text, labels)| crowds.entry(part(text).separator).or_default().push((keys_of(labels), text)));
    let mut names = HashSet::default();
    for mut crowd in crowds.into_values().filter(|crowd| crowd.len() > MOST_KINDS) {
        crowd.sort_unstable();
        let large = if crowd[crowd.len() / 2].0 > 2 { LARGE } else { LARGE_AMONG_SINGLES };
        names.extend(crowd.into_iter().filter(|(keys, _)| (*keys as f64) < all_keys * large).map(|(_, text)| text));
    }
    names
}

/// Each tenant has the same kinds of key, and each first name goes with the same surnames.
fn alike<'a>(parts: &'a Parts) -> HashSet<&'a str> {
    let next_words = |labels: &Labels<'a>| -> HashSet<&str> {
        let words = labels.iter().filter_map(|(rest, _)| Some(Part::first_of(rest)?.0.word));
        words.filter(|word| word.contains(char::is_alphabetic)).collect()
    };
    let mut followed: Vec<_> = parts.iter().map(|(text, labels)| (text.as_str(), next_words(labels))).collect();
    followed.retain(|(_, words)| words.len() >= 2);
    let mut holders = HashMap::<&str, usize>::default();
    followed.iter().flat_map(|(_, words)| words).for_each(|word| *holders.entry(word).or_default() += 1);

    let is_common = |word: &&&str| holders[**word] > MOST_ALIKE / 3;
    let alike = followed.iter().filter(|(_, words)| words.iter().filter(is_common).count() * 2 > words.len());
    let alike: HashSet<&str> = alike.map(|(text, _)| *text).collect();
    if alike.len() > MOST_ALIKE { alike } else { HashSet::default() }
}
