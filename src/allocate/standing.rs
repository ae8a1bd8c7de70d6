//! A backend as the strategies see it, and the move that they all make.

use std::time::Duration;

use super::divide::{Part, Range, divide};
use super::place::Demand;
use crate::api::Bytes;

/// A backend's claim, with what the signal says of it and what has been learnt.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub share: Bytes,
    pub bounds: Range,
    pub weight: u64,
    pub began: Bytes,
    pub demand: Demand,
    /// See [`can_use_more`](super::robin_hood::can_use_more).
    pub can_use_more: bool,
    pub latency: Duration,
    pub blame: f64,
    /// Its blame, or what has yet to fade of a higher one.
    pub recent_blame: f64,
    pub runners_up: f64,
    /// See [`Payoff`](crate::model::Payoff).
    pub payoff: f64,
    pub is_futile: bool,
    /// By its miss curve, more than this buys next to no hits.
    pub enough: Bytes,
    /// The most that its keys have come to lately, or came to before any were taken.
    pub held: Bytes,
    /// Up to this it lacks only memory that it [lent](super::loans).
    pub lent_up_to: Bytes,
    /// It had most of the blame when the target was last missed, a short while ago. Its blame may be low only because
    /// its keys now just fit.
    pub is_recovering: bool,
}

impl Standing {
    /// How much it may give.
    pub fn spare(&self) -> Bytes {
        self.share - self.bounds.min()
    }

    /// How much it may take.
    pub fn room(&self) -> Bytes {
        self.bounds.max() - self.share
    }
}

/// Takes the sum of `grants` from `offers`, and hands out exactly what that raises. Returns the new shares.
pub fn transfer(standings: &[Standing], offers: impl Iterator<Item = Part>, grants: &[Bytes]) -> Vec<Bytes> {
    let payments = divide(grants.iter().copied().sum(), offers);
    let grants = divide(payments.iter().copied().sum(), grants.iter().map(|grant| Part::of(*grant)));
    standings.iter().enumerate().map(|(index, standing)| standing.share - payments[index] + grants[index]).collect()
}
