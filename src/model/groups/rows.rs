//! Which groups get a row of their own. Any other is counted with the nearest group above it that has one.

use super::advice::{Advice, Server};
use super::group::Group;
use super::purpose::Purpose;
use super::siblings::MANY_KEYS;
use super::tree::{REST, Tree};

const DOZEN: usize = 12;
/// Beside the dozen, so many small groups get a row because they lose their keys early.
const MOST_EXTRA: usize = 6;
/// A group with less than this part of the memory and of the fills is not told from a like group above it.
const SMALL: f64 = 0.02;

pub struct Rows {
    /// For each group, the group in whose row it is counted.
    pub row_of: Vec<usize>,
    /// The groups that lose their keys early, and for which there was no room.
    pub left_out: Vec<usize>,
}

pub fn choose(tree: &Tree, groups: &[Group], server: &Server) -> Rows {
    if tree.is_given() {
        return Rows { row_of: (0..groups.len()).collect(), left_out: Vec::new() };
    }
    let mut has_row = dozen(tree, groups);
    let row_of = row_of_each(tree, &has_row);
    let is_hidden = |&group: &usize| !has_row[group] && !is_like(tree, groups, group, row_of[group]);
    let loses_keys = |&group: &usize| Advice::evicted_early(&groups[group], server).is_some();
    let mut hidden: Vec<usize> = (REST + 1..groups.len()).filter(is_hidden).filter(loses_keys).collect();
    hidden.sort_by_key(|&group| {
        (Purpose::of(tree.prefix(group)) != Purpose::Logins, std::cmp::Reverse(groups[group].amount.keys))
    });
    let left_out = hidden.split_off(hidden.len().min(MOST_EXTRA));
    hidden.into_iter().for_each(|group| has_row[group] = true);
    Rows { row_of: row_of_each(tree, &has_row), left_out }
}

/// The least weight for a row is raised until a dozen are left.
fn dozen(tree: &Tree, groups: &[Group]) -> Vec<bool> {
    let rows = |has_row: &[bool]| has_row.iter().filter(|has_row| **has_row).count();
    let (mut least, mut has_row) = (0.0, heavy(tree, groups, 0.0));
    let mut before = Vec::new();
    while rows(&has_row) > DOZEN {
        least = (least * 1.05_f64).max(1e-5);
        before = std::mem::replace(&mut has_row, heavy(tree, groups, least));
    }
    // Groups of one weight all drop out in the same step.
    let dropped: Vec<usize> = (0..before.len()).filter(|&group| before[group] && !has_row[group]).collect();
    let room = DOZEN - rows(&has_row);
    dropped.into_iter().take(room).for_each(|group| has_row[group] = true);
    has_row
}

/// Whether each group weighs at least so much, with the groups below it that do not. Its weight is its part of the memory
/// or of the fills, whichever is more.
fn heavy(tree: &Tree, groups: &[Group], least: f64) -> Vec<bool> {
    let mut sums: Vec<[f64; 3]> =
        groups.iter().map(|group| [group.amount.bytes, group.events.fills, group.amount.keys as f64]).collect();
    let [all_bytes, all_fills] = [0, 1].map(|figure| sums.iter().map(|sum| sum[figure]).sum::<f64>().max(1.0));
    let mut has_row = vec![false; groups.len()];
    for group in (REST + 1..groups.len()).rev() {
        let (parent, [bytes, fills, keys]) = (tree.parent(group), sums[group]);
        let weight = (bytes / all_bytes).max(fills / all_fills);
        let is_a_detail = weight < SMALL && sums[parent][0] > bytes && is_like(tree, groups, group, parent);
        has_row[group] = weight >= least && keys + fills >= MANY_KEYS as f64 && !is_a_detail;
        if !has_row[group] {
            sums[parent] = std::array::from_fn(|figure| sums[parent][figure] + sums[group][figure]);
        }
    }
    has_row
}

fn row_of_each(tree: &Tree, has_row: &[bool]) -> Vec<usize> {
    let mut row_of = vec![REST; has_row.len()];
    for group in REST + 1..has_row.len() {
        row_of[group] = if has_row[group] { group } else { row_of[tree.parent(group)] };
    }
    row_of
}

/// Whether what is said of the group `above` holds for this one too.
fn is_like(tree: &Tree, groups: &[Group], group: usize, above: usize) -> bool {
    let has_like_ttl = match (groups[group].longest_ttl(), groups[above].longest_ttl()) {
        (Some(one), Some(other)) => one.max(other) < 2.0 * one.min(other),
        (one, other) => one == other,
    };
    above != REST && has_like_ttl && Purpose::of(tree.prefix(group)) == Purpose::of(tree.prefix(above))
}
