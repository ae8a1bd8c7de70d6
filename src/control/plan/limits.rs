//! From each backend's share to a limit for each of its shards.

use super::current_share::CurrentShare;
use crate::allocate::{BackendInput, Decision, Growth, Range, Rule, StepInput, grants, lend, split};
use crate::api::{Bytes, Strategy};
use crate::control::snapshot::{BackendSnapshot, ShardSnapshot, Snapshot};

/// For each of a shard's caches.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// Its part of its backend's share.
    pub share: Bytes,
    /// The limit that this step gives it, on the way to that share.
    pub limit: Bytes,
}

/// What a step began with and what the strategy made of it, by backend.
#[derive(Clone, Copy)]
pub struct Shares<'a> {
    pub current: &'a [CurrentShare],
    /// With the new shares.
    pub inputs: &'a [BackendInput],
    pub decisions: &'a [Decision],
}

/// By backend and movable shard. They have `room` between them.
pub fn toward(
    snapshot: &Snapshot,
    Shares { current, inputs, decisions }: Shares,
    step: StepInput,
    room: Bytes,
    may_grow: bool,
    is_applied: bool,
) -> Vec<Vec<Limit>> {
    let mut amounts = amounts(snapshot, current, inputs, step, may_grow);
    if step.rule.strategy == Strategy::Adaptive || snapshot.backends.iter().any(|it| it.returns_to_originals) {
        let guessed = snapshot.backends.iter().zip(current).map(|(backend, own)| own.unread(backend)).sum();
        spare_own_keys(&mut amounts, snapshot, inputs, decisions, room + guessed);
    }
    let of_backend = |((backend, input), amount): ((&BackendSnapshot, &BackendInput), Bytes)| {
        let shares = backend.movable.iter().zip(split(step, amount, &input.shards));
        shares.map(|(shard, share)| Limit { share, limit: step_toward(share, shard, step.rule, may_grow) }).collect()
    };
    let limits = snapshot.backends.iter().zip(inputs).zip(amounts).map(of_backend).collect();
    if is_applied { limits } else { cut_to_what_is_freed(snapshot, limits, room) }
}

/// What each backend's movable shards are to have of its share for now.
///
/// Backends lend memory to held caches that are larger than their share. Unless caches `may_grow`, they take only pages
/// that they hold already, and no shrink serves a growth beyond those. Neither changes a share, so when the cause is gone
/// each gets back what it lent.
fn amounts(
    snapshot: &Snapshot,
    current_shares: &[CurrentShare],
    inputs: &[BackendInput],
    step: StepInput,
    may_grow: bool,
) -> Vec<Bytes> {
    let lent: Bytes =
        snapshot.backends.iter().zip(current_shares).map(|(backend, own)| held_beyond_share(backend, own)).sum();
    let bounded =
        snapshot.backends.iter().zip(inputs).map(|(backend, input)| (input, bounds_for_now(backend, input, may_grow)));
    lend(step.budget - lent, bounded, step.rule)
}

/// Limits trail shares, so a share may have been given away before its cache came to need it, or before a borrower was held.
/// While the limits that are known fit in their `room` and reach their floors, no backend loses its own keys for that.
fn spare_own_keys(
    amounts: &mut [Bytes],
    snapshot: &Snapshot,
    inputs: &[BackendInput],
    decisions: &[Decision],
    room: Bytes,
) {
    let size =
        |backend: &BackendSnapshot| backend.movable.iter().map(|shard| shard.primary().size * shard.copies()).sum();
    let sizes: Vec<Bytes> = snapshot.backends.iter().map(size).collect();
    let reach_floors = sizes.iter().zip(inputs).all(|(size, input)| *size + Bytes::kib(1) >= input.bounds.min());
    if reach_floors && sizes.iter().copied().sum::<Bytes>() <= room {
        for ((amount, input), decision) in amounts.iter_mut().zip(inputs).zip(decisions) {
            *amount = decision.own_keys.min(input.bounds.max()).max(*amount);
        }
    }
}

fn held_beyond_share(backend: &BackendSnapshot, current: &CurrentShare) -> Bytes {
    let held = backend.held.iter().zip(&current.held).map(|(cache, share)| cache.stats().size.max(share.bytes()));
    let set_aside = if backend.movable.is_empty() { current.share } else { current.set_aside().min(current.share) };
    held.sum::<Bytes>() + current.kept_reserved(backend) - set_aside
}

fn bounds_for_now(backend: &BackendSnapshot, input: &BackendInput, may_grow: bool) -> Range {
    let min = input.bounds.min().max(backend.bounds().min());
    if may_grow {
        return Range::new(min, input.share);
    }
    let footprint = backend.footprint();
    Range::new(min.min(footprint), input.bounds.max().min(footprint))
}

/// As far as one step may go.
fn step_toward(share: Bytes, shard: &ShardSnapshot, rule: Rule, may_grow: bool) -> Bytes {
    let primary = shard.primary();
    let lowest = rule.min_limit(primary.size, primary.used, primary.used - primary.overhead, shard.page_size);
    let highest = if may_grow { shard.max_for_now } else { primary.footprint.min(shard.max_for_now) };
    share.min(highest).round_down(shard.page_size).max(lowest)
}

/// For a plan that is only shown: lowers each limit to what would be granted within `room` if every shrink succeeded.
fn cut_to_what_is_freed(snapshot: &Snapshot, mut limits: Vec<Vec<Limit>>, room: Bytes) -> Vec<Vec<Limit>> {
    let growth = |(shard, &Limit { limit, .. }): (&ShardSnapshot, &Limit)| {
        let sizes = shard.members.iter().map(|member| member.stats().size);
        let sizes = sizes.chain(vec![shard.primary().size; shard.reservations]).map(|size| size.min(limit)).collect();
        Growth { sizes, limit, page_size: shard.page_size }
    };
    let shards = snapshot.backends.iter().flat_map(|backend| &backend.movable);
    let growths: Vec<Growth> = shards.zip(limits.iter().flatten()).map(growth).collect();
    for (next, granted) in limits.iter_mut().flatten().zip(grants(room, &growths)) {
        next.limit = granted;
    }
    limits
}
