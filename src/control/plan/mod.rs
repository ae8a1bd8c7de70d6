//! One budget's plan, in stages that each return a value. It does no I/O, and reads no clock.

mod brakes;
mod claims;
mod limits;
mod opening;
mod past;
mod settings;
pub mod steered;
#[cfg(test)]
mod tests;

pub use self::brakes::{Brake, Excess};
pub use self::limits::Limit;
pub use self::opening::Opening;
pub use self::past::{BackendPast, Past, Start};
pub use self::settings::{Settings, findings};

use super::layout::{BackendLayout, Layout, Size};
use crate::allocate::{Allocator, BackendInput, Decision, Findings, StepInput};
use crate::api::{Bytes, Strategy};

pub struct Plan {
    /// What the budget may hold in this step.
    pub memory: Bytes,
    pub brake: Option<Brake>,
    /// One for each of the policy's.
    pub backends: Vec<BackendPlan>,
    /// With what it has learnt in this step.
    pub allocator: Allocator,
}

pub struct BackendPlan {
    pub opening: Opening,
    /// `None` if it has no movable place, or nothing moves.
    pub trade: Option<Trade>,
}

pub struct Trade {
    pub claim: BackendInput,
    pub decision: Decision,
    /// One for each movable place.
    pub limits: Vec<Limit>,
}

impl Plan {
    /// Without `findings` no memory moves for blame. Correction toward the budget and the bounds goes on regardless.
    pub fn new(layout: &Layout, past: Past, settings: Settings, findings: Option<Findings>) -> Self {
        let rule = settings.rule;
        let Past { memory, is_behind, mut allocator, backends: pasts } = past;
        let openings = opening::open(layout, &pasts, memory);
        let too_small = brakes::too_small(layout);
        // Without their curves, live keys would be cut as much as dead ones.
        let would_cut_blindly = pasts.iter().any(|past| past.is_curve_awaited)
            && layout.caches().map(|cache| cache.figures().size).sum::<Bytes>() > memory;
        if too_small.is_some() || settings.is_suspended || would_cut_blindly {
            let backends = openings.into_iter().map(|opening| BackendPlan { opening, trade: None }).collect();
            return Self { memory, brake: too_small, backends, allocator };
        }
        let brake = brakes::not_released(layout);
        let may_grow = brake.is_none();

        let (claims, traded) = claims::make(layout, &pasts, &openings, memory, settings.floor);
        let least = layout.spec.min.map(|min| min - (memory - traded));
        let round = StepInput { rule, budget: traded, least, findings, is_behind };
        let decisions = match may_grow {
            true => allocator.step(round, &claims),
            false => allocator.step(round, &claims::within_footprints(layout, &claims)),
        };

        let claims: Vec<BackendInput> = claims
            .into_iter()
            .zip(&decisions)
            .map(|(claim, next)| BackendInput { share: next.share, ..claim })
            .collect();
        let room = memory - set_aside(layout, &openings);
        let mut amounts = limits::amounts(layout, &openings, &claims, traded, rule, may_grow);
        if rule.strategy == Strategy::Adaptive || layout.backends.iter().any(|backend| backend.returns_to_originals) {
            let guessed = layout.backends.iter().zip(&openings).map(|(backend, own)| own.unread(backend)).sum();
            limits::spare_own_keys(&mut amounts, layout, &claims, &decisions, room + guessed);
        }
        let mut limits = limits::follow(layout, &claims, &amounts, round, may_grow);
        if !settings.is_applied {
            limits = limits::cut_to_what_is_freed(layout, limits, room);
        }

        let trades = claims.into_iter().zip(decisions).zip(limits);
        let trades =
            trades.map(|((claim, decision), limits)| (!limits.is_empty()).then_some(Trade { claim, decision, limits }));
        let backends =
            openings.into_iter().zip(trades).map(|(opening, trade)| BackendPlan { opening, trade }).collect();
        Self { memory, brake, backends, allocator }
    }

    /// Lets nothing move after all.
    pub fn call_off(&mut self) {
        self.backends.iter_mut().for_each(|backend| backend.trade = None);
    }

    /// What the movable places may have between them.
    pub fn room(&self, layout: &Layout) -> Bytes {
        self.memory - set_aside(layout, self.backends.iter().map(|backend| &backend.opening))
    }

    pub fn shares(&self) -> Bytes {
        self.backends.iter().map(BackendPlan::share).sum()
    }

    /// Each cache's index, and its part of its backend's share.
    pub fn shares_of_caches(&self, layout: &Layout) -> Vec<(usize, Size)> {
        let mut shares = Vec::new();
        for (backend, plan) in layout.backends.iter().zip(&self.backends) {
            shares.extend(backend.held.iter().map(|cache| cache.index).zip(plan.opening.held.iter().copied()));
            for (position, place) in backend.movable.iter().enumerate() {
                let share = plan.trade.as_ref().map_or(place.primary().limit, |trade| trade.limits[position].share);
                shares.extend(place.members.iter().map(|member| (member.index, Size::Read(share))));
            }
        }
        shares
    }
}

impl BackendPlan {
    /// For all its caches and vacancies, movable or not.
    pub fn share(&self) -> Bytes {
        self.trade.as_ref().map_or(self.opening.share, |trade| self.opening.untraded() + trade.decision.share)
    }

    /// The sum of its limits if the plan were carried out.
    pub fn forecast(&self, backend: &BackendLayout) -> Bytes {
        let Some(trade) = &self.trade else { return backend.limits() + self.opening.unread(backend) };
        let movable = backend.movable.iter().zip(&trade.limits).map(|(place, next)| next.limit * place.members.len());
        let held = backend.held.iter().map(|cache| cache.figures().limit);
        movable.chain(held).sum::<Bytes>() + self.opening.unread(backend)
    }

    /// What its vacancies keep, and how many they are.
    pub fn reserved(&self, backend: &BackendLayout) -> (Bytes, usize) {
        let (mut reserved, mut count) = (self.opening.vacant, backend.vacant.len());
        for (position, place) in backend.movable.iter().enumerate() {
            let each = self.trade.as_ref().map_or(place.primary().limit, |trade| trade.limits[position].limit);
            reserved += each * place.vacancies;
            count += place.vacancies;
        }
        (reserved, count)
    }
}

/// What held caches hold or are taken to, and what vacancies keep.
fn set_aside<'a>(layout: &Layout, openings: impl IntoIterator<Item = &'a Opening>) -> Bytes {
    let of_backend = |(backend, opening): (&BackendLayout, &Opening)| {
        let held: Bytes = backend.held.iter().map(|cache| cache.figures().size).sum();
        held + opening.unread(backend) + opening.kept_vacant(backend)
    };
    layout.backends.iter().zip(openings).map(of_backend).sum()
}
