//! What was found of each cache, and of all together.

use super::target::Target;
use crate::api::Bytes;
use crate::cache::Watch;
use crate::model::curve::{Advice, Cause, Estimate, MissCurve, best_split};
use crate::model::groups::Breakdown;
use crate::operator::container_for;

pub struct Findings {
    pub caches: Vec<Finding>,
    /// For each cache, if a split of the same total has fewer misses.
    pub split: Option<Vec<Bytes>>,
}

pub struct Finding {
    pub target: Target,
    pub watch: Watch,
    pub advice: Advice,
    pub breakdown: Option<Breakdown>,
}

impl Findings {
    pub fn new(mut watched: Vec<(Target, Watch)>) -> Self {
        let is_replica = |watch: &Watch| watch.reading.obstacle == Some(Cause::Replica);
        let replicas = watched.iter().map(|(_, watch)| watch).filter(|watch| is_replica(watch));
        let replicas: Vec<_> =
            replicas.map(|it| (it.last.replication_id.clone(), it.reading.traffic.lookups())).collect();
        for (_, primary) in watched.iter_mut().filter(|(_, watch)| !is_replica(watch)) {
            let its_own = replicas.iter().filter(|(id, _)| *id == primary.last.replication_id);
            let lookups: Vec<u64> = its_own.map(|(_, lookups)| *lookups).collect();
            primary.account_for_replicas(lookups.len(), lookups.iter().sum(), primary.reading.traffic.lookups());
        }
        watched.retain(|(target, _)| !target.is_for_its_primary);

        let split = best_split(&watched.iter().map(|(_, watch)| &watch.reading).collect::<Vec<_>>());
        let finding = |(target, watch): (Target, Watch)| Finding {
            target,
            advice: watch.reading.advice(),
            breakdown: watch.breakdown(),
            watch,
        };
        Self { caches: watched.into_iter().map(finding).collect(), split }
    }
}

impl Finding {
    pub fn curve(&self) -> Option<&MissCurve> {
        self.watch.reading.curve.as_ref()
    }

    /// The memory limit for a container with the advised limit in it.
    pub fn container(&self) -> Option<Bytes> {
        self.advice.limit.map(container_for)
    }

    /// By how much the advice would raise the miss ratio.
    pub fn change(&self) -> Option<Estimate> {
        Some(self.curve()?.change_at(self.advice.limit?))
    }

    pub fn misses_a_second(&self, miss_ratio: f64) -> f64 {
        miss_ratio * self.watch.reading.traffic.lookups_a_second()
    }

    /// As it is, where there is no curve to tell.
    pub fn misses_a_second_at(&self, limit: Bytes) -> f64 {
        let present = self.watch.reading.traffic.miss_ratio().unwrap_or_default();
        self.misses_a_second(self.curve().map_or(present, |curve| curve.at(limit).likely))
    }

    /// An eighth of its size, a quarter, and so on to twice it.
    pub fn doublings(&self) -> [Bytes; 5] {
        [0.125, 0.25, 0.5, 1.0, 2.0].map(|factor| self.watch.reading.contents.size().scale(factor))
    }

    /// For the top of a plot: a round figure above the whole curve.
    pub fn highest_miss_ratio(&self) -> f64 {
        let highest = self.curve().map_or(1.0, |curve| curve.at(self.doublings()[0]).high);
        [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8].into_iter().find(|top| *top >= highest).unwrap_or(1.0)
    }
}
