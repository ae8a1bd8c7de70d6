//! The prefixes that many keys share, as a tree. It only grows, so a group keeps its number through a watch.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::name::{Naming, Part, mask_segment};
use super::siblings::{Labels, MANY_KEYS, by_first_part, keys_of};

/// The group of the keys that are in no other.
pub const REST: usize = 0;
const MOST_NODES: usize = 1024;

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
            (node, label) = match children.get(part.text).or_else(|| children.get(&part.without_number()?)) {
                Some(&child) => (child, rest),
                None => {
                    let (mask, rest) = mask_segment(part, rest);
                    let Some(&child) = children.get(&mask) else { break };
                    (child, rest)
                }
            };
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
