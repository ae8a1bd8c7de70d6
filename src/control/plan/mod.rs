//! The second stage of a step: from one budget's snapshot and the blame to a share for each backend, and a limit for each shard.
//!
//! It does no I/O, and reads no clock.

mod blockers;
pub mod costs;
mod current_share;
mod inputs;
mod limits;
mod past;
mod settings;
#[cfg(test)]
mod tests;

pub use self::blockers::{Blocker, Excess};
pub use self::current_share::CurrentShare;
pub use self::limits::Limit;
pub use self::past::{BackendPast, Past, Start};
pub use self::settings::{Settings, signal_input};

use self::limits::Shares;
use super::snapshot::{BackendSnapshot, Size, Snapshot};
use crate::allocate::{Allocator, BackendInput, Decision, SignalInput, StepInput};
use crate::api::Bytes;

pub struct Plan {
    /// What the budget may hold in this step.
    pub memory: Bytes,
    pub blocker: Option<Blocker>,
    /// One for each of the policy's.
    pub backends: Vec<BackendPlan>,
    /// With what it has learnt in this step.
    pub allocator: Allocator,
}

pub struct BackendPlan {
    pub current: CurrentShare,
    /// `None` if it has no movable shard, or nothing moves.
    pub allocation: Option<Allocation>,
}

pub struct Allocation {
    pub input: BackendInput,
    pub decision: Decision,
    /// One for each movable shard. A steered backend has a share, and no limits.
    pub limits: Vec<Limit>,
}

impl Plan {
    /// Without a `signal` no memory moves for blame. Correction toward the budget and the bounds goes on regardless.
    pub fn new(snapshot: &Snapshot, past: Past, settings: Settings, signal: Option<SignalInput>) -> Self {
        let rule = settings.rule;
        let Past { memory, is_behind, mut allocator, backends: pasts } = past;
        let current_shares = current_share::of_all(snapshot, &pasts, memory);
        let too_small = blockers::too_small(snapshot);
        // Without their curves, live keys would be cut as much as dead ones.
        let would_cut_blindly = pasts.iter().any(|past| past.is_curve_awaited)
            && snapshot.caches().map(|cache| cache.stats().size).sum::<Bytes>() > memory;
        if too_small.is_some() || settings.is_suspended || would_cut_blindly {
            let backends =
                current_shares.into_iter().map(|current| BackendPlan { current, allocation: None }).collect();
            return Self { memory, blocker: too_small, backends, allocator };
        }
        let blocker = blockers::not_released(snapshot);
        let may_grow = blocker.is_none();

        let (inputs, movable_memory) = inputs::make(snapshot, &pasts, &current_shares, memory, settings.floor);
        let least = snapshot.spec.min.map(|min| min - (memory - movable_memory));
        let step = StepInput { rule, budget: movable_memory, least, signal, is_behind };
        let decisions = match may_grow {
            true => allocator.step(step, &inputs),
            false => allocator.step(step, &inputs::within_footprints(snapshot, &inputs)),
        };

        let inputs: Vec<BackendInput> = inputs
            .into_iter()
            .zip(&decisions)
            .map(|(input, next)| BackendInput { share: next.share, ..input })
            .collect();
        let limits = match snapshot.backends.iter().any(|backend| backend.is_steered) {
            true => vec![Vec::new(); inputs.len()],
            false => {
                let room = memory - held_and_reserved(snapshot, &current_shares);
                let shares = Shares { current: &current_shares, inputs: &inputs, decisions: &decisions };
                limits::toward(snapshot, shares, step, room, may_grow, settings.is_applied)
            }
        };
        let allocation = |((input, decision), limits): ((BackendInput, _), _)| {
            (!input.shards.is_empty()).then_some(Allocation { input, decision, limits })
        };
        let allocations = inputs.into_iter().zip(decisions).zip(limits).map(allocation);
        let backend = |(current, allocation)| BackendPlan { current, allocation };
        Self {
            memory,
            blocker,
            backends: current_shares.into_iter().zip(allocations).map(backend).collect(),
            allocator,
        }
    }

    /// Whether the strategy had a say.
    pub fn is_decided(&self) -> bool {
        self.backends.iter().any(|backend| backend.allocation.is_some())
    }

    /// Lets nothing move after all.
    pub fn call_off(&mut self) {
        self.backends.iter_mut().for_each(|backend| backend.allocation = None);
    }

    /// What the movable shards may have between them.
    pub fn room(&self, snapshot: &Snapshot) -> Bytes {
        self.memory - held_and_reserved(snapshot, self.backends.iter().map(|backend| &backend.current))
    }

    pub fn shares(&self) -> Bytes {
        self.backends.iter().map(BackendPlan::share).sum()
    }

    /// Each cache's index, and its part of its backend's share.
    pub fn shares_of_caches(&self, snapshot: &Snapshot) -> Vec<(usize, Size)> {
        let mut shares = Vec::new();
        for (backend, plan) in snapshot.backends.iter().zip(&self.backends) {
            shares.extend(backend.held.iter().map(|cache| cache.index).zip(plan.current.held.iter().copied()));
            for (position, shard) in backend.movable.iter().enumerate() {
                let share = plan
                    .allocation
                    .as_ref()
                    .map_or(shard.primary().limit, |allocation| allocation.limits[position].share);
                shares.extend(shard.members.iter().map(|member| (member.index, Size::Read(share))));
            }
        }
        shares
    }
}

impl BackendPlan {
    /// For all its caches and reservations, movable or not.
    pub fn share(&self) -> Bytes {
        self.allocation
            .as_ref()
            .map_or(self.current.share, |allocation| self.current.set_aside() + allocation.decision.share)
    }

    /// Where ten minutes of the present signal would take its share.
    pub fn projected(&self) -> Option<Bytes> {
        self.allocation.as_ref().map(|allocation| self.current.set_aside() + allocation.decision.projected)
    }

    /// The sum of its limits if the plan were carried out.
    pub fn forecast(&self, backend: &BackendSnapshot) -> Bytes {
        let Some(allocation) = &self.allocation else { return backend.limits() + self.current.unread(backend) };
        let movable =
            backend.movable.iter().zip(&allocation.limits).map(|(shard, next)| next.limit * shard.members.len());
        let held = backend.held.iter().map(|cache| cache.stats().limit);
        movable.chain(held).sum::<Bytes>() + self.current.unread(backend)
    }

    /// What its reservations keep, and how many they are.
    pub fn reserved(&self, backend: &BackendSnapshot) -> (Bytes, usize) {
        let (mut reserved, mut count) = (self.current.reserved, backend.reserved.len());
        for (position, shard) in backend.movable.iter().enumerate() {
            let each =
                self.allocation.as_ref().map_or(shard.primary().limit, |allocation| allocation.limits[position].limit);
            reserved += each * shard.reservations;
            count += shard.reservations;
        }
        (reserved, count)
    }
}

/// What held caches hold or are taken to, and what reservations keep.
fn held_and_reserved<'a>(snapshot: &Snapshot, current_shares: impl IntoIterator<Item = &'a CurrentShare>) -> Bytes {
    let of_backend = |(backend, current): (&BackendSnapshot, &CurrentShare)| {
        let held: Bytes = backend.held.iter().map(|cache| cache.stats().size).sum();
        held + current.unread(backend) + current.kept_reserved(backend)
    };
    snapshot.backends.iter().zip(current_shares).map(of_backend).sum()
}
