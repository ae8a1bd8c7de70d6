//! The limit that a cache should have. In doubt it is the one that it has.

use super::estimate::MissCurve;
use super::usage::{Contents, Traffic};
use crate::api::Bytes;

/// A shrink may add this part of the present misses,
const TOLERANCE: f64 = 0.05;
/// but always this much of the lookups, and never more than that.
const TOLERANCE_BOUNDS: (f64, f64) = (0.002, 0.01);
/// Room above the least that would do, for what a short watch does not see.
pub(super) const MARGIN: f64 = 1.25;
/// A cache is to grow if twice the memory is likely to save this part of its misses, and this much of its lookups.
const WORTH_GROWING: (f64, f64) = (0.2, 0.01);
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
    /// Its keys must not be evicted, or its limit is not its own to choose.
    pub is_fixed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Advice {
    /// `None` for no limit.
    pub limit: Option<Bytes>,
    pub verdict: Verdict,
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
    /// There is no curve to go by, or only one from too few events.
    CannotTell,
    /// See [`Reading::is_fixed`].
    LeaveAlone,
}

impl Reading {
    /// From an eighth of its size to twice it.
    pub fn limits(&self) -> impl Iterator<Item = Bytes> + Clone {
        let factor = |step| 2_f64.powf(f64::from(step) / f64::from(STEPS_TO_DOUBLE));
        (-3 * STEPS_TO_DOUBLE..=STEPS_TO_DOUBLE).map(move |step| self.contents.size().scale(factor(step)))
    }

    /// The least limit that it may be given at all.
    pub fn smallest(&self) -> Bytes {
        let fixed = self.curve.as_ref().map_or(self.contents.overhead, MissCurve::fixed);
        (fixed * 2).max(self.contents.smallest).max(self.contents.size() / 8)
    }

    /// How many times as much as now it may come to hold.
    pub fn swing(&self) -> f64 {
        self.contents.most_expected(&self.traffic).fraction_of(self.contents.used).max(1.0)
    }

    pub fn advice(&self) -> Advice {
        let keep = |verdict| Advice { limit: self.contents.limit, verdict };
        let change = |limit: Bytes, verdict| Advice { limit: Some(limit.round_up(Bytes::mib(1))), verdict };
        let Some(curve) = self.curve.as_ref().filter(|_| !self.is_fixed) else {
            return keep(if self.is_fixed { Verdict::LeaveAlone } else { Verdict::CannotTell });
        };
        let size = self.contents.size();
        let least = self.least_with_a_margin(curve);
        if self.contents.limit.is_none() && !self.traffic.is_filling() {
            change(least, Verdict::Limit)
        } else if least.round_up(Bytes::mib(1)) < size.scale(1.0 - LEAST_CHANGE) {
            change(least, Verdict::Shrink)
        } else if self.traffic.is_filling() {
            keep(Verdict::StillFilling)
        } else if let Some(larger) = self.worth_growing_to(curve) {
            change(larger, Verdict::Grow)
        } else {
            keep(if self.shortfall().is_some() { Verdict::CannotTell } else { Verdict::Keep })
        }
    }

    /// The least memory that loses next to no hits. `None` if there is no telling.
    pub fn needed(&self) -> Option<Bytes> {
        let curve = self.curve.as_ref()?;
        match self.advice().verdict {
            Verdict::CannotTell => None,
            Verdict::LeaveAlone => Some(self.contents.size()),
            _ => Some(self.least_with_a_margin(curve)),
        }
    }

    fn least_with_a_margin(&self, curve: &MissCurve) -> Bytes {
        self.least_within_tolerance(curve).scale(MARGIN * self.swing()).max(self.smallest())
    }

    /// If a size seems to do that is worth shrinking to, but the sample is too small to prove it: how many times as large it must be.
    pub fn shortfall(&self) -> Option<f64> {
        let (curve, fine_enough) = (self.curve.as_ref()?, self.tolerance() / 2.0);
        let seems_to_do =
            curve.change_at(self.contents.size().scale((1.0 - LEAST_CHANGE) / MARGIN)).likely < fine_enough;
        (seems_to_do && curve.resolution() > fine_enough).then(|| curve.resolution() / fine_enough)
    }

    fn worth_growing_to(&self, curve: &MissCurve) -> Option<Bytes> {
        let doubled = curve.change_at(self.contents.size() * 2);
        let worth_it = (self.traffic.miss_ratio()? * WORTH_GROWING.0).max(WORTH_GROWING.1);
        if -doubled.likely < worth_it || doubled.high >= 0.0 {
            return None;
        }
        self.limits().find(|limit| curve.change_at(*limit).likely <= doubled.likely + self.tolerance() / 2.0)
    }

    /// The least limit at which the miss ratio hardly rises, even at worst.
    fn least_within_tolerance(&self, curve: &MissCurve) -> Bytes {
        let will_do = |limit: &Bytes| curve.change_at(*limit).high <= self.tolerance();
        self.limits().find(will_do).unwrap_or(self.contents.size())
    }

    fn tolerance(&self) -> f64 {
        (self.traffic.miss_ratio().unwrap_or_default() * TOLERANCE).clamp(TOLERANCE_BOUNDS.0, TOLERANCE_BOUNDS.1)
    }
}
