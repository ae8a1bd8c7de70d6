//! What a watch of one cache has shown.

use std::sync::Arc;
use std::time::Duration;

use super::sampler::{NoCurve, Snapshot};
use crate::api::Bytes;
use crate::model::curve::{Cause, IDLE_TIMES, Order, Reading};
use crate::model::groups::{Breakdown, Groups};

pub const LONGEST_WATCH: Duration = Duration::from_hours(48);
/// Replicas that serve over this part of a primary's lookups could hide all that a shrink may cost.
const FEW_LOOKUPS: f64 = 0.002;

#[derive(Clone)]
pub struct Watch {
    pub reading: Reading,
    /// For each of [`IDLE_TIMES`], the memory of the keys that have not been used for so long, if the server tells.
    pub idle: Option<[Bytes; IDLE_TIMES.len()]>,
    pub no_curve: Option<NoCurve>,
    /// For a watch that would give a curve, if this one did not and any would.
    pub(super) time_for_a_curve: Option<Duration>,
    /// Those of the watch that the server counts as its clients'.
    pub added_lookups: u64,
    /// If they were asked for.
    pub groups: Option<Arc<Groups>>,
    pub last: Snapshot,
}

impl Watch {
    /// For a watch that would have nothing left to learn. `None` if this one has not, or if none is long enough.
    pub fn time_needed(&self) -> Option<Duration> {
        self.time_for_a_curve.or_else(|| self.reading.time_needed()).filter(|time| *time <= LONGEST_WATCH)
    }

    /// `None` if it was not asked for, or if no key could be listed.
    pub fn breakdown(&self) -> Option<Breakdown> {
        let hides_reads = match self.reading.hidden_reads() {
            // That bars advice about its limit. It says nothing of its reads, and outweighs the causes that do.
            Some(Cause::MayBeAStore) => {
                let otherwise = Reading { obstacle: None, ..self.reading.clone() };
                self.last.hides_reads || self.last.replicas > 0 || otherwise.hidden_reads().is_some()
            }
            cause => cause.is_some(),
        };
        Breakdown::new(self.groups.as_ref()?, &self.reading, self.last.order.unwrap_or(Order::Recency), hides_reads)
    }

    /// Takes in that so many of its replicas were watched too, and what part of its own lookups they served.
    pub fn account_for_replicas(&mut self, watched: usize, lookups: u64, own_lookups: u64) {
        let obstacle = &mut self.reading.obstacle;
        if watched >= self.last.replicas {
            obstacle.take_if(|cause| *cause == Cause::UnwatchedReplicas);
        }
        if lookups as f64 > own_lookups as f64 * FEW_LOOKUPS {
            *obstacle = obstacle.iter().copied().chain([Cause::ReadThroughReplicas]).min();
        }
    }
}
