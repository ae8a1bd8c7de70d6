//! The prefixes that many keys share, as a tree. It only grows, so a group keeps its number through a watch.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::name::{Naming, Part};
use super::purpose::Purpose;

/// A prefix of fewer keys might tell of one user or one object, so it is never shown.
pub const MANY_KEYS: u64 = 10;
/// The group of the keys that are in no other.
pub const REST: usize = 0;
const MOST_NODES: usize = 1024;
/// Where more words than this stand in one place, they are the names of things and not of kinds,
const MOST_KINDS: usize = 64;
/// unless a word has this part of the keys there,
const LARGE: f64 = 0.05;
/// or this part where most of the others have a key or two.
const LARGE_AMONG_SINGLES: f64 = 0.01;

/// Labels, each with its number of keys.
pub type Labels<'a> = Vec<(&'a str, u64)>;
/// The parts that stand in one place, each with what follows it.
type Parts<'a> = BTreeMap<String, Labels<'a>>;

#[derive(Clone)]
pub struct Tree {
    /// A node comes after its parent.
    nodes: Vec<Node>,
    is_given: bool,
}

#[derive(Clone, Default)]
struct Node {
    prefix: String,
    parent: usize,
    /// Other nodes only lead to groups.
    is_group: bool,
    children: HashMap<String, usize>,
}

/// What is still to be learnt below a node.
struct Branch<'a> {
    node: usize,
    labels: Labels<'a>,
    /// How many keys the nearest group at or above it has, if there is one.
    keys_of_group: Option<u64>,
}

impl Tree {
    pub fn new(naming: &Naming) -> Self {
        let mut tree = Self { nodes: vec![Node::default()], is_given: false };
        if let Naming::Given(prefixes) = naming {
            tree.is_given = true;
            for prefix in prefixes.iter() {
                if let Some(node) = tree.child(REST, prefix) {
                    tree.nodes[node].is_group = true;
                }
            }
        }
        tree
    }

    pub fn is_given(&self) -> bool {
        self.is_given
    }

    /// Every group's number is below this.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn prefix(&self, group: usize) -> &str {
        &self.nodes[group].prefix
    }

    /// The group with the longest prefix that is shorter than this one's.
    pub fn parent(&self, group: usize) -> usize {
        self.group_at(self.nodes[group].parent)
    }

    pub fn group_of(&self, label: &str) -> usize {
        if self.is_given {
            return self.nodes[REST].children.get(label).copied().unwrap_or(REST);
        }
        self.group_at(self.deepest(label))
    }

    /// As much of a label as many keys share.
    pub fn shared_part(&self, label: &str) -> &str {
        &self.nodes[self.deepest(label)].prefix
    }

    /// Each key must be counted once.
    pub fn learn(&mut self, labels: Labels) {
        if self.is_given {
            return;
        }
        // Short prefixes go first, in case there is no room for all.
        let mut branches = VecDeque::from([Branch { node: REST, labels, keys_of_group: None }]);
        while let Some(branch) = branches.pop_front() {
            for (text, labels) in by_first_part(&branch.labels) {
                let (keys, above) = (keys_of(&labels), &self.nodes[branch.node].prefix);
                let Some((part, _)) = Part::first_of(&text) else { continue };
                let follows_an_id = above.contains('*');
                let is_whole_name = part.separator.is_empty() && !part.is_masked() && !follows_an_id;
                if keys < MANY_KEYS || is_whole_name {
                    continue;
                }
                // After an id, a word is worth showing only if it tells some of a group's keys from the others.
                let adds_nothing = follows_an_id && branch.keys_of_group.is_some_and(|all| keys * 50 > all * 49);
                let is_group = part.word.contains(char::is_alphabetic) && !adds_nothing;
                let Some(node) = self.child(branch.node, &text) else { return };
                self.nodes[node].is_group |= is_group;
                let keys_of_group = if is_group { Some(keys) } else { branch.keys_of_group };
                branches.push_back(Branch { node, labels, keys_of_group });
            }
        }
    }

    /// Adds it if it is new. `None` if the tree is full.
    fn child(&mut self, parent: usize, part: &str) -> Option<usize> {
        if !self.nodes[parent].children.contains_key(part) && self.nodes.len() < MOST_NODES {
            let (prefix, number) = (format!("{}{part}", self.nodes[parent].prefix), self.nodes.len());
            self.nodes.push(Node { prefix, parent, ..Node::default() });
            self.nodes[parent].children.insert(part.to_owned(), number);
        }
        self.nodes[parent].children.get(part).copied()
    }

    fn deepest(&self, mut label: &str) -> usize {
        let mut node = REST;
        while let Some((part, rest)) = Part::first_of(label) {
            let children = &self.nodes[node].children;
            let child = children.get(part.text).or_else(|| children.get(&part.without_number()?));
            let Some(&child) = child.or_else(|| children.get(&part.masked())) else { break };
            (node, label) = (child, rest);
        }
        node
    }

    fn group_at(&self, mut node: usize) -> usize {
        while node != REST && !self.nodes[node].is_group {
            node = self.nodes[node].parent;
        }
        node
    }
}

fn keys_of(labels: &Labels) -> u64 {
    labels.iter().map(|(_, keys)| keys).sum()
}

/// Each first part, masked if it is an id, with what follows it in each label. The part with the most keys comes first.
///
/// Some ids look like words, such as the names of users. They are told by the other parts that stand in their place.
fn by_first_part<'a>(labels: &Labels<'a>) -> Vec<(String, Labels<'a>)> {
    let mut parts = Parts::new();
    for &(label, keys) in labels {
        if let Some((part, rest)) = Part::first_of(label) {
            parts.entry(part.text.to_owned()).or_default().push((rest, keys));
        }
    }
    let mut parts = Vec::from_iter(with_things_masked(with_numbers_masked(parts)));
    parts.sort_by_cached_key(|(_, labels)| std::cmp::Reverse(keys_of(labels)));
    parts
}

/// `v1` and `v2` are two kinds of key, and so is the `1` in Django's `:1:`. But `user7` is an id beside `user*`.
fn with_numbers_masked(parts: Parts) -> Parts {
    let mut numbers = HashMap::<String, usize>::default();
    for masked in parts.keys().filter_map(|text| Part::first_of(text)?.0.without_number()) {
        *numbers.entry(masked).or_default() += 1;
    }
    let with_long_numbers: HashSet<String> = numbers.keys().filter(|it| parts.contains_key(*it)).cloned().collect();
    renamed(parts, |part, _| {
        let most = if part.word.contains(char::is_alphabetic) { MOST_KINDS } else { 1 };
        part.without_number().filter(|masked| numbers[masked] > most || with_long_numbers.contains(masked))
    })
}

fn with_things_masked(parts: Parts) -> Parts {
    let all_keys = parts.values().map(keys_of).sum::<u64>() as f64;
    // The last word of a name is another thing than a word that more follows, so each separator has its own crowd.
    let mut crowds = HashMap::<String, Vec<u64>>::default();
    for (text, labels) in &parts {
        let separator = Part::first_of(text).map_or("", |(part, _)| part.separator);
        crowds.entry(separator.to_owned()).or_default().push(keys_of(labels));
    }
    crowds.values_mut().for_each(|crowd| crowd.sort_unstable());
    renamed(parts, |part, keys| {
        let crowd = &crowds[part.separator];
        let large = if crowd[crowd.len() / 2] > 2 { LARGE } else { LARGE_AMONG_SINGLES };
        let is_a_thing = crowd.len() > MOST_KINDS && (keys as f64) < all_keys * large;
        (keys < MANY_KEYS || is_a_thing && Purpose::of(part.text) != Purpose::Logins).then(|| part.masked())
    })
}

/// Joins the parts that get the same `new_name`, which is told each one's number of keys.
fn renamed(parts: Parts, new_name: impl Fn(Part, u64) -> Option<String>) -> Parts {
    let mut joined = Parts::new();
    for (text, labels) in parts {
        let name = Part::first_of(&text).and_then(|(part, _)| new_name(part, keys_of(&labels)));
        joined.entry(name.unwrap_or(text)).or_default().extend(labels);
    }
    joined
}
