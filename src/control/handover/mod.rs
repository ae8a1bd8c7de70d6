//! What a new leader needs to know of a backend, and cannot find out from its caches. It is stored in the status.

mod curve;
mod originals;

pub use self::curve::Curve;
pub use self::originals::{Original, Originals};
use crate::allocate::LongTerm;
use crate::api::{BackendStatus, Bytes, Quantity};
use crate::cache::Configured;
use crate::cache::redis::classes::Cost;

/// Less trouble than this moves no memory to speak of.
const LEAST_TROUBLE: f64 = 1e-6;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Handover {
    /// The way back.
    pub initial: Option<Initial>,
    pub initial_cost: Option<Cost>,
    /// From 0 to 1, while keys are touched.
    pub initial_share: Option<f64>,
    pub originals: Originals,
    pub restart: Restart,
    /// The most for any one memcached that keeps memory which it has freed.
    pub peak_resident: Option<Bytes>,
    /// They change with every step, so what is stored may be half a minute old.
    pub sizes: Option<Sizes>,
    /// The same goes for these.
    pub curve: Option<Curve>,
    /// The mean over its budgets.
    pub long_term: LongTerm,
}

/// A backend when it was first found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Initial {
    pub limits: Bytes,
    /// How many budgets those were spread over.
    pub budgets: usize,
}

/// What a restart would bring back to one cache, or the most for any of a backend's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Restart {
    /// `None` while nothing tells.
    pub configured: Option<Configured>,
    /// A Redis loads all of its snapshot or append-only file, whatever its limit.
    pub snapshot: Bytes,
}

/// A backend after a step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sizes {
    pub limits: Bytes,
    pub caches: usize,
    /// For caches whose pods are being replaced, beside the ones that it has.
    pub reserved: Bytes,
    pub reservations: usize,
}

impl Handover {
    pub fn load(status: &BackendStatus) -> Self {
        let bytes = |figure: &Option<Quantity>| figure.as_ref()?.bytes().ok();
        let budgets = status.initial_budgets.unwrap_or(1).max(1) as usize;
        let limits = bytes(&status.target).or(bytes(&status.allocated));
        let mut handover = Self {
            originals: Originals::default(),
            initial: bytes(&status.initial).map(|limits| Initial { limits, budgets }),
            initial_cost: status.initial_cost.as_ref().and_then(|cost| cost.parse().ok()),
            initial_share: status.initial_share_percent.map(|percent| (percent / 100.0).clamp(0.0, 1.0)),
            restart: Restart {
                configured: bytes(&status.configured_limit).map(Configured::from),
                snapshot: bytes(&status.snapshot).unwrap_or_default(),
            },
            peak_resident: bytes(&status.peak_resident),
            curve: status.miss_curve.as_ref().and_then(Curve::load),
            sizes: limits.map(|limits| Sizes {
                limits,
                caches: status.caches.max(0) as usize,
                reserved: bytes(&status.reserved).unwrap_or_default(),
                reservations: status
                    .reserved
                    .as_ref()
                    .map_or(0, |_| status.reserved_caches.unwrap_or(1).max(1) as usize),
            }),
            long_term: LongTerm {
                trouble: status.trouble.unwrap_or_default().clamp(0.0, 1.0),
                taken: bytes(&status.taken).unwrap_or_default(),
            },
        };
        handover.originals = Originals::load(&status.originals, handover.estimated_original());
        handover
    }

    /// For a status that has only the sum of the original limits. The backend may have gained caches since, or had no
    /// limits at all.
    fn estimated_original(&self) -> Option<Original> {
        let even_part = self.initial?.limits / self.sizes.map_or(1, |sizes| sizes.caches.max(1));
        let limit = match self.restart.configured {
            Some(Configured::Unlimited) => return None,
            Some(Configured::Limit(configured)) => even_part.max(configured),
            None => even_part,
        };
        Some(Original { limit: Some(limit), container: None })
    }

    /// A status that says nothing else. A step's own figures replace `allocated`.
    pub fn save(&self, backend: &str) -> BackendStatus {
        let Restart { configured, snapshot } = self.restart;
        let LongTerm { trouble, taken } = self.long_term;
        BackendStatus {
            name: backend.to_owned(),
            initial: self.initial.map(|initial| Quantity::exact(initial.limits)),
            initial_budgets: self.initial.map(|initial| initial.budgets as i32).filter(|budgets| *budgets > 1),
            originals: self.originals.save(),
            initial_cost: self.initial_cost.map(|cost| cost.to_string()),
            initial_share_percent: self.initial_share.map(|share| (share * 1000.0).round() / 10.0),
            configured_limit: configured.map(|limit| Quantity::exact(limit.into())),
            snapshot: (snapshot > Bytes::ZERO).then(|| Quantity::exact(snapshot)),
            peak_resident: self.peak_resident.map(Quantity::exact),
            allocated: self.sizes.map(|sizes| sizes.limits.into()),
            reserved: self.sizes.map(|sizes| sizes.reserved).filter(|kept| *kept > Bytes::ZERO).map(Quantity::from),
            reserved_caches: self.sizes.map(|sizes| sizes.reservations as i32).filter(|count| *count > 1),
            taken: (taken > Bytes::ZERO).then(|| taken.into()),
            // With two digits, its slow fall is seldom a reason to write the status.
            trouble: format!("{trouble:.1e}").parse().ok().filter(|trouble| *trouble >= LEAST_TROUBLE),
            miss_curve: self.curve.as_ref().map(Curve::save),
            ..BackendStatus::default()
        }
    }

    /// The part that must be stored as soon as it changes.
    pub fn urgent(self) -> Self {
        Self { sizes: None, curve: None, long_term: LongTerm::default(), ..self }
    }
}

impl Initial {
    pub fn per_budget(self) -> Bytes {
        self.limits / self.budgets
    }
}

impl Restart {
    /// The sizes of dump files are given in multiples of this, so that each new one is not news for the status.
    pub const GRAIN: Bytes = Bytes::mib(16);

    /// What is true of both.
    pub fn max(self, other: Self) -> Self {
        Self {
            configured: self.configured.zip(other.configured).map(|(one, other)| one.max(other)),
            snapshot: self.snapshot.max(other.snapshot),
        }
    }
}

impl Sizes {
    pub fn per_cache(self) -> Bytes {
        self.limits / self.caches.max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_limit(mib: u64) -> Original {
        Original { limit: Some(Bytes::mib(mib)), container: None }
    }

    #[test]
    fn unequal_caches_come_back_from_the_status_as_they_were() {
        let unlimited = Original { limit: None, container: Some(Bytes::mib(512)) };
        let caches = [("a", with_limit(100)), ("b", with_limit(300)), ("c", with_limit(100)), ("d", unlimited)];
        let stored = BackendStatus { originals: Originals::new(caches.into_iter()).save(), ..BackendStatus::default() };

        let loaded = Handover::load(&stored).originals;

        assert_eq!(caches.map(|(name, _)| (name, loaded.of(name).unwrap())), caches);
        assert_eq!((stored.originals.len(), loaded.of("new")), (3, Some(with_limit(100))));
    }

    #[test]
    fn status_with_only_their_sum_never_makes_them_less_than_a_restart_would() {
        let usual = |caches, configured: Option<u64>| {
            let amount = |mib| Some(Quantity::exact(Bytes::mib(mib)));
            let (initial, allocated, configured_limit) = (amount(200), amount(800), configured.and_then(amount));
            Handover::load(&BackendStatus { initial, allocated, configured_limit, caches, ..Default::default() })
                .originals
                .usual
        };
        assert_eq!([usual(2, None), usual(4, Some(100)), usual(2, Some(32))], [Some(with_limit(100)); 3]);
        assert_eq!(usual(2, Some(0)), None);
    }
}
