//! The limit that a cache should have. In doubt it is the one that it has.
//!
//! Between each two verdicts lies a band in which the verdict is `CannotTell`, so that chance does not turn one into another.

use std::time::Duration;

use super::cause::Cause;
use super::estimate::MissCurve;
use super::usage::{Contents, Traffic};
use crate::api::Bytes;

/// A shrink may add this part of the present misses,
const TOLERANCE: f64 = 0.05;
/// but always this much of the lookups, and never more than that.
const TOLERANCE_BOUNDS: (f64, f64) = (0.002, 0.01);
/// Room above the least that would do, for what a watch does not see.
pub(super) const MARGIN: f64 = 1.25;
/// A cache is to grow if twice the memory is likely to save this part of its misses, and this much of its lookups.
const WORTH_GROWING: (f64, f64) = (0.2, 0.01);
/// A figure that is over this part of a threshold is too near it to call.
const NEAR: f64 = 0.75;
/// A smaller change is not worth making.
const LEAST_CHANGE: f64 = 0.1;
/// The limits that are tried lie between an eighth of the present one and twice it, so many to each doubling.
const STEPS_TO_DOUBLE: i8 = 8;

/// All that a watch has shown of one cache.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub contents: Contents,
    pub traffic: Traffic,
    pub curve: Option<MissCurve>,
    /// What is known of the server, apart from its keys, that stands in the way of advice.
    pub obstacle: Option<Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Advice {
    /// `None` for no limit.
    pub limit: Option<Bytes>,
    pub verdict: Verdict,
    /// Why the verdict is `CannotTell` or `LeaveAlone`, unless that is only for want of a curve.
    pub cause: Option<Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub enum Verdict {
    Shrink,
    Grow,
    /// It has no limit, and should get this one.
    Limit,
    /// Less would cost hits, and more would save few.
    Keep,
    /// It has yet to hold all that it will.
    StillFilling,
    CannotTell,
    /// Its keys must not be evicted, or its limit is not its own to choose.
    LeaveAlone,
}

impl Reading {
    /// From an eighth of its size to twice it.
    pub fn limits(&self) -> impl Iterator<Item = Bytes> + Clone {
        let factor = |step| 2_f64.powf(f64::from(step) / f64::from(STEPS_TO_DOUBLE));
        (-3 * STEPS_TO_DOUBLE..=STEPS_TO_DOUBLE).map(move |step| self.contents.size().scale(factor(step)))
    }

    pub fn advice(&self) -> Advice {
        let keep = |verdict, cause| Advice { limit: self.contents.limit, verdict, cause };
        let cannot_tell = |cause| keep(Verdict::CannotTell, Some(cause));
        let change =
            |limit: Bytes, verdict| Advice { limit: Some(limit.round_up(Bytes::mib(1))), verdict, cause: None };
        let curve = match (self.obstacle, &self.curve) {
            (Some(cause), _) if cause.fixes_the_limit() => return keep(Verdict::LeaveAlone, Some(cause)),
            (Some(cause), _) if cause.spoils_the_counts() => return cannot_tell(cause),
            (cause, None) => return keep(Verdict::CannotTell, cause),
            (_, Some(curve)) => curve,
        };
        if let Some(larger) = self.worth_growing_to(curve) {
            return change(larger, Verdict::Grow);
        }

        let (least, doubled) = (self.least(curve), curve.change_at(self.contents.size() * 2));
        let lower = match self.contents.limit {
            None if !self.traffic.is_filling() => Some(Verdict::Limit),
            Some(limit) if least.round_up(Bytes::mib(1)) < limit.scale(1.0 - LEAST_CHANGE) => Some(Verdict::Shrink),
            _ => None,
        };
        let may_grow = |saving: f64| !self.traffic.is_filling() && saving > self.worth_growing();
        match (lower, self.hidden_reads()) {
            (None, _) if self.traffic.is_filling() => keep(Verdict::StillFilling, None),
            (Some(_), Some(cause)) => cannot_tell(cause),
            (Some(_), None) if may_grow(-doubled.likely / NEAR) => cannot_tell(Cause::Borderline),
            (Some(verdict), None) => change(least, verdict),
            (None, hidden) if self.seems_too_large(curve) => {
                cannot_tell(hidden.or(self.lack_of_proof(curve)).unwrap_or(Cause::Borderline))
            }
            (None, _) if let Some(cause) = self.obstacle => cannot_tell(cause),
            (None, _) if may_grow(-doubled.low) => match curve.is_extrapolated(self.contents.size() * 2) {
                true => cannot_tell(Cause::GainNotMeasured),
                false => cannot_tell(Cause::Borderline),
            },
            (None, _) => keep(Verdict::Keep, None),
        }
    }

    /// Whether it is only for the end of the curve that the advice is no lower.
    pub fn may_shrink_further(&self) -> bool {
        let lowest = self.contents.size() / 8;
        self.advice().verdict == Verdict::Shrink && self.with_a_margin(self.contents.used) < lowest.scale(NEAR)
    }

    /// Why keys that look idle may be in use.
    pub fn hidden_reads(&self) -> Option<Cause> {
        let is_unexplained = self.curve.as_ref().is_some_and(|curve| !curve.accounts_for_hits());
        self.obstacle.or(is_unexplained.then_some(Cause::UnexplainedHits))
    }

    /// For a watch that would measure all of the curve, and prove dead the keys that look it. `None` if this one has.
    pub fn time_needed(&self) -> Option<Duration> {
        let curve = self.curve.as_ref()?;
        let to_measure = curve.time_to_measure(self.contents.size() * 2);
        if self.obstacle.is_some() || !self.has_keys_that_look_dead(curve) {
            return to_measure;
        }
        let to_see_enough = self.shortfall(curve).map(|times| self.traffic.time.mul_f64(times * 1.25));
        to_measure.max(to_see_enough).max(self.time_to_prove(curve))
    }

    /// Whether it is worth going on with this watch. The idle times of a cache that loses no keys grow whether or not it
    /// is watched, so of those a later watch learns as much.
    pub fn has_more_to_learn(&self) -> bool {
        let Some(curve) = &self.curve else { return self.traffic.lookups() > 0 };
        let loses_keys = self.traffic.evictions + self.traffic.expirations > 0;
        self.time_needed().is_some() && (loses_keys || self.shortfall(curve).is_some())
    }

    /// The least memory that is known to lose next to no hits. `None` with no curve to go by.
    pub fn needed(&self) -> Option<Bytes> {
        let least = self.least(self.curve.as_ref()?);
        match self.hidden_reads() {
            Some(cause) if cause.spoils_the_counts() => None,
            Some(_) => Some(least.max(self.contents.size())),
            None => Some(least),
        }
    }

    /// The memory without which the reads that the watch did see would surely have missed, with a margin.
    pub(super) fn seen_in_use(&self) -> Bytes {
        let Some(curve) = &self.curve else { return Bytes::ZERO };
        let is_too_little = |limit: &Bytes| curve.change_at(*limit).low > self.tolerance();
        self.limits().take_while(is_too_little).last().unwrap_or_default().scale(MARGIN)
    }

    /// The least limit that it may be given, whatever its curve says. With no curve, every key is taken to be needed.
    pub(super) fn smallest(&self) -> Bytes {
        let proven = self.curve.as_ref().map_or(self.contents.used, MissCurve::least_proven);
        self.with_a_margin(proven).max(self.smallest_that_works())
    }

    /// How many times as much as now it may come to hold.
    pub(super) fn swing(&self) -> f64 {
        self.contents.most_expected(&self.traffic).fraction_of(self.contents.used).max(1.0)
    }

    fn smallest_that_works(&self) -> Bytes {
        let fixed = self.curve.as_ref().map_or(self.contents.overhead, MissCurve::fixed);
        (fixed * 2).max(self.contents.smallest).max(self.contents.size() / 8)
    }

    fn with_a_margin(&self, limit: Bytes) -> Bytes {
        limit.scale(MARGIN * self.swing())
    }

    /// The least limit at which the miss ratio hardly rises, even at worst, with a margin.
    fn least(&self, curve: &MissCurve) -> Bytes {
        let will_do = |limit: &Bytes| curve.change_at(*limit).high <= self.tolerance();
        let least = self.limits().find(will_do).unwrap_or(self.contents.size());
        let least = if self.traffic.evictions == 0 { least.min(self.contents.used) } else { least };
        self.with_a_margin(least).max(self.smallest())
    }

    /// Whether the smallest shrink that is worth making is likely to cost little.
    fn seems_too_large(&self, curve: &MissCurve) -> bool {
        let limit = self.contents.size().scale(1.0 - LEAST_CHANGE);
        limit > self.smallest_that_works() && self.costs_little(curve, limit.scale(1.0 / (MARGIN * self.swing())))
    }

    fn has_keys_that_look_dead(&self, curve: &MissCurve) -> bool {
        let limit = self.contents.used.scale(1.0 - LEAST_CHANGE);
        limit > self.smallest_that_works() && self.costs_little(curve, limit.scale(1.0 / MARGIN))
    }

    fn costs_little(&self, curve: &MissCurve, limit: Bytes) -> bool {
        curve.change_at(limit).likely * NEAR < self.tolerance()
    }

    fn lack_of_proof(&self, curve: &MissCurve) -> Option<Cause> {
        let is_short = self.time_to_prove(curve).is_some();
        is_short.then_some(Cause::ShortWatch).or(self.shortfall(curve).map(|_| Cause::TooFewEvents))
    }

    /// `None` if it could shrink no further even then.
    fn time_to_prove(&self, curve: &MissCurve) -> Option<Duration> {
        let lower = curve.least_proven().scale(1.0 - LEAST_CHANGE);
        let would_do = lower.scale(MARGIN) > self.smallest_that_works() && self.costs_little(curve, lower);
        curve.time_to_prove().filter(|_| would_do)
    }

    /// If the sample is too small to prove a shrink harmless: how many times as large it must be.
    fn shortfall(&self, curve: &MissCurve) -> Option<f64> {
        Some(curve.resolution() / (self.tolerance() / 2.0)).filter(|times| *times > 1.0)
    }

    fn worth_growing_to(&self, curve: &MissCurve) -> Option<Bytes> {
        let doubled = curve.change_at(self.contents.limit? * 2);
        if -doubled.likely < self.worth_growing() || doubled.high >= 0.0 {
            return None;
        }
        let mut larger = self.limits().filter(|limit| *limit > self.contents.size());
        let is_enough = |limit: &Bytes| {
            let change = curve.change_at(*limit);
            change.likely <= doubled.likely + self.tolerance() / 2.0 && change.high <= doubled.high * NEAR
        };
        larger.find(is_enough)
    }

    /// The least part of the lookups that twice the memory must turn into hits.
    fn worth_growing(&self) -> f64 {
        (self.traffic.miss_ratio().unwrap_or_default() * WORTH_GROWING.0).max(WORTH_GROWING.1)
    }

    fn tolerance(&self) -> f64 {
        (self.traffic.miss_ratio().unwrap_or_default() * TOLERANCE).clamp(TOLERANCE_BOUNDS.0, TOLERANCE_BOUNDS.1)
    }
}
