//! The split of several caches' memory that has the fewest misses.

use super::advice::{MARGIN, Reading};
use super::miss_model::MissModel;
use crate::api::Bytes;

/// A split that saves less of all misses is no better than the present one.
const LEAST_GAIN: f64 = 0.01;
/// The model has a point at each of the limits that are tried.
const POINTS: usize = 33;

/// A limit that a cache might have, and how many more misses a second that brings at worst.
#[derive(Clone, Copy)]
pub struct Choice {
    pub limit: Bytes,
    pub cost: f64,
}

/// A limit for each, which add up to no more than the present ones. `None` if those cannot be bettered.
///
/// Every cache is judged by the pessimistic end of its estimate, so memory moves only where it is sure to do more good.
pub fn best_split(caches: &[&Reading]) -> Option<Vec<Bytes>> {
    let choices: Vec<Vec<Choice>> = caches.iter().map(|cache| choices(cache)).collect();
    let present: Vec<Bytes> = caches.iter().map(|cache| cache.contents.size()).collect();
    let misses: f64 = caches.iter().map(|it| it.traffic.a_second(it.traffic.misses)).sum();
    cheapest(&choices, &present, misses * LEAST_GAIN)
}

/// Divides the `present` memory by the `choices`, which go from the smallest up. `None` unless that saves over `least_gain`.
pub fn cheapest(choices: &[Vec<Choice>], present: &[Bytes], least_gain: f64) -> Option<Vec<Bytes>> {
    let mut chosen: Vec<Choice> = choices.iter().map(|choices| choices[0]).collect();
    let total: Bytes = present.iter().copied().sum();
    let left = |chosen: &[Choice]| total - chosen.iter().map(|choice| choice.limit).sum();

    while let Some((index, choice)) = best_purchase(choices, &chosen, left(&chosen)) {
        chosen[index] = choice;
    }
    if -chosen.iter().map(|choice| choice.cost).sum::<f64>() <= least_gain {
        return None;
    }
    // What buys nothing stays where it is.
    let mut spare = left(&chosen);
    let restored = |(choice, &present): (&Choice, &Bytes)| {
        let returned = (present - choice.limit).min(spare);
        spare -= returned;
        choice.limit + returned
    };
    Some(chosen.iter().zip(present).map(restored).collect())
}

/// The growth that saves the most for each byte. It may be a long one, since a loop pays only once it fits.
fn best_purchase(choices: &[Vec<Choice>], chosen: &[Choice], left: Bytes) -> Option<(usize, Choice)> {
    let mut best = (0.0, None);
    for (index, (choices, now)) in choices.iter().zip(chosen).enumerate() {
        for choice in choices.iter().filter(|choice| choice.limit > now.limit && choice.limit - now.limit <= left) {
            let saving = (now.cost - choice.cost) / (choice.limit - now.limit).0 as f64;
            if saving > best.0 {
                best = (saving, Some((index, *choice)));
            }
        }
    }
    best.1
}

/// From the smallest up. A cache with no curve can give only memory that it does not use. One whose reads can hide
/// gives none, and one with no limit, no keys or no true counts stays as it is.
fn choices(cache: &Reading) -> Vec<Choice> {
    let present = Choice { limit: cache.contents.size(), cost: 0.0 };
    let hidden_reads = cache.hidden_reads();
    let is_fixed = hidden_reads.is_some_and(|cause| cause.fixes_the_limit() || cause.spoils_the_counts());
    if is_fixed || cache.contents.limit.is_none() || cache.contents.keys == 0 {
        return vec![present];
    }
    let smallest = if hidden_reads.is_some() { present.limit } else { cache.smallest().min(present.limit) };
    let model = MissModel::<POINTS>::measured(cache);
    let choice = |limit: Bytes| {
        // A shrink leaves the same margin as advice does, also for what the cache may yet come to hold.
        let as_if = if limit < present.limit { limit.scale(1.0 / (cache.swing() * MARGIN)) } else { limit };
        let rise = model.map_or(0.0, |model| model.at(as_if).high - model.at(present.limit).high);
        Choice { limit, cost: rise * cache.traffic.lookups_a_second() }
    };
    let limits = cache.limits().filter(|limit| *limit != present.limit).map(|limit| limit.round_up(Bytes::mib(1)));
    let mut choices: Vec<Choice> = limits.filter(|limit| *limit >= smallest).map(choice).chain([present]).collect();
    choices.sort_by_key(|choice| choice.limit);
    choices
}
