//! The allocator's input for each backend: its share and its bounds, once held caches and reservations are set aside.

use super::current_share::CurrentShare;
use super::past::{BackendPast, by_weight};
use crate::allocate::{BackendInput, Part, Range, divide};
use crate::api::Bytes;
use crate::control::snapshot::{BackendSnapshot, ShardSnapshot, Snapshot};

/// An input for each backend, and the memory that they share. One with no `min` keeps `default_floor` of its share by
/// weight, and one with no movable shard gets an empty input.
pub fn make(
    snapshot: &Snapshot,
    pasts: &[BackendPast],
    current_shares: &[CurrentShare],
    memory: Bytes,
    default_floor: f64,
) -> (Vec<BackendInput>, Bytes) {
    let fair_shares = by_weight(memory, pasts);
    let initial = pasts.iter().zip(&fair_shares).map(|(past, fair)| past.initial.unwrap_or(*fair));
    let scale = memory.fraction_of(initial.sum());
    let (mut inputs, mut movable_memory) = (Vec::new(), memory);
    for (index, (backend, current)) in snapshot.backends.iter().zip(current_shares).enumerate() {
        if backend.movable.is_empty() {
            inputs.push(BackendInput::default());
            movable_memory -= current.share;
        } else {
            let past =
                BackendPast { initial: pasts[index].initial.map(|initial| initial.scale(scale)), ..pasts[index] };
            inputs.push(input(backend, current, past, fair_shares[index], default_floor));
            movable_memory -= current.set_aside().min(current.share);
        }
    }
    let minimums = fit_minimums(snapshot, &inputs, memory, movable_memory);
    for (input, min) in inputs.iter_mut().zip(minimums) {
        input.bounds = Range::new(min, input.bounds.max());
    }
    (inputs, movable_memory)
}

/// For a step in which caches may grow only into pages that they hold already.
pub fn within_footprints(snapshot: &Snapshot, inputs: &[BackendInput]) -> Vec<BackendInput> {
    let within = |(backend, input): (&BackendSnapshot, &BackendInput)| {
        let most = input.bounds.clamp(backend.footprint().max(input.share));
        BackendInput { bounds: Range::new(input.bounds.min(), most), ..input.clone() }
    };
    snapshot.backends.iter().zip(inputs).map(within).collect()
}

fn input(
    backend: &BackendSnapshot,
    current: &CurrentShare,
    past: BackendPast,
    fair: Bytes,
    default_floor: f64,
) -> BackendInput {
    let set_aside = current.set_aside();
    let share = current.share - set_aside;
    let mut max = backend.max.unwrap_or(Bytes::MAX) - set_aside;
    // What may be a data store cannot give memory back, so it gets no more than Static would leave it.
    if backend.movable.iter().any(|shard| shard.primary().may_be_a_store) {
        max = max.min(share.max(fair - set_aside));
    }
    let possible = Range::new(smallest(backend, share), backend.bounds().max());
    let max = possible.clamp(max);
    // Raised so that it still holds once each cache's part of it is rounded down.
    let pages = backend.movable.iter().map(|shard| shard.page_size * shard.copies()).sum();
    let min = (backend.min.unwrap_or(fair.scale(default_floor)) - set_aside).round_up(pages).clamp(possible.min(), max);
    let copies: usize = backend.movable.iter().map(ShardSnapshot::copies).sum();
    BackendInput {
        share,
        bounds: Range::new(min, max),
        weight: (fair - set_aside).0.max(1),
        start: past.initial.unwrap_or(fair) - set_aside,
        shards: backend.movable.iter().map(ShardSnapshot::for_allocator).collect(),
        is_whole: backend.held.is_empty() && backend.reserved.is_empty(),
        is_steered: backend.is_steered,
        model: past.model.map(|model| model.times(copies as f64 / backend.movable.len() as f64)),
    }
}

/// While a pod is being replaced, its successor's smallest size is a loan from the other backends, and no part of the share.
fn smallest(backend: &BackendSnapshot, share: Bytes) -> Bytes {
    let smallest = backend.bounds().min();
    if backend.held.is_empty() { smallest } else { smallest.min(share) }
}

/// Lowers the backends' minimums until they fit.
fn fit_minimums(snapshot: &Snapshot, inputs: &[BackendInput], memory: Bytes, movable_memory: Bytes) -> Vec<Bytes> {
    // A `min` gives way to a container's limit, down to the smallest size.
    let explicit = snapshot.backends.iter().zip(inputs).map(|(backend, input)| {
        let smallest = smallest(backend, input.share);
        Range::new(smallest, if backend.min.is_some() { input.bounds.min() } else { smallest })
    });
    let explicit = as_much_as_fits(memory, explicit);

    // Default floors give way to those.
    let all = inputs.iter().zip(explicit).map(|(input, explicit)| Range::new(explicit, input.bounds.min()));
    let all = as_much_as_fits(memory, all);

    // All give way to held caches, but only down to what a backend has now.
    as_much_as_fits(movable_memory, inputs.iter().zip(all).map(|(input, min)| Range::new(min.min(input.share), min)))
}

/// The top of each range, or as near to it as there is room for.
fn as_much_as_fits(room: Bytes, ranges: impl Iterator<Item = Range>) -> Vec<Bytes> {
    divide(room, ranges.map(|bounds| Part { weight: bounds.max().0, bounds }))
}
