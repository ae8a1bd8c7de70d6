//! The memory that a container should have for its cache.

use crate::api::Bytes;

/// The least that a resized container leaves free, whatever the percentage. docs/results.md has the measurement.
pub const LEAST_HEADROOM: Bytes = Bytes::mib(64);
/// A container grows when its cache is this near to filling it, which is some steps before the cache would have to wait.
const NEAR: f64 = 1.03;
/// A resize leaves this much room to grow, and a container shrinks only when it is [`SURPLUS`] times too large even for
/// that. So a cache that moves by 1% a step has its pod resized every dozen steps or fewer, and one that wavers never.
const AHEAD: f64 = 1.15;
const SURPLUS: f64 = 1.2;
const GRAIN: Bytes = Bytes::mib(16);

#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The limit in the pod's spec, and the one in force.
    pub asked: Bytes,
    pub granted: Bytes,
    /// What the cache has or is due.
    pub cache: Bytes,
    pub resident: Bytes,
    /// What the cache would hold after a restart.
    pub restart: Bytes,
    /// The share of the container to leave free.
    pub headroom: f64,
}

impl Fit {
    /// The limit to ask for, if it should change.
    pub fn limit(self) -> Option<Bytes> {
        let Self { asked, granted, resident, .. } = self;
        // A container that its owner sized is not grown for the least headroom alone, until its cache needs that.
        let is_tight =
            |limit: Bytes| self.around(self.cache).scale(NEAR) > limit || self.by_percentage(self.restart) > limit;
        let ideal = self.without_restart().max(self.around(self.restart).round_up(GRAIN));
        if ideal.scale(SURPLUS) <= asked {
            Some(ideal)
        } else if asked > granted {
            // One growth at a time. One that is no longer needed gives its claim on the node back.
            (!is_tight(granted)).then_some(granted)
        } else if asked < granted && resident > asked {
            // The cache grew while the kubelet had yet to shrink its container.
            Some(ideal)
        } else {
            is_tight(asked).then_some(ideal)
        }
    }

    /// What the container could shrink to if its cache never restarted, where that is worth a resize.
    pub fn lost_to_restart(self, limit: Bytes) -> Option<Bytes> {
        Some(self.without_restart()).filter(|smaller| smaller.scale(SURPLUS) <= limit)
    }

    fn without_restart(self) -> Bytes {
        with_room_to_grow(self.around(self.cache).max(self.resident))
    }

    fn around(self, cache: Bytes) -> Bytes {
        self.by_percentage(cache).max(cache + LEAST_HEADROOM)
    }

    fn by_percentage(self, cache: Bytes) -> Bytes {
        cache.scale(1.0 / (1.0 - self.headroom))
    }
}

/// What `resizePods` would give a cache with this limit, under the default `headroomPercent`.
pub fn container_for(cache: Bytes) -> Bytes {
    let none = Bytes::ZERO;
    Fit { asked: none, granted: none, cache, resident: none, restart: none, headroom: 0.25 }.without_restart()
}

pub fn with_room_to_grow(amount: Bytes) -> Bytes {
    amount.scale(AHEAD).round_up(GRAIN)
}

/// Keeps the request in proportion to the limit. It equals the new limit only if it equalled the old one, which keeps
/// the pod's QoS class.
pub fn request(request: Bytes, limit: Bytes, new_limit: Bytes) -> Bytes {
    const UNIT: Bytes = Bytes::mib(1);
    if request >= limit {
        return new_limit;
    }
    (new_limit.scale(request.fraction_of(limit)) + UNIT / 2).round_down(UNIT).min(new_limit - UNIT).max(UNIT)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// How often a container is resized while its cache has these amounts in turn.
    fn resizes(sizes: impl Iterator<Item = f64>) -> usize {
        let mut limit = Bytes::mib(1200);
        let mut follow = |cache: Bytes| {
            let (resident, restart) = Default::default();
            let resized = Fit { asked: limit, granted: limit, cache, resident, restart, headroom: 0.25 }.limit();
            limit = resized.unwrap_or(limit);
            assert!(cache < limit.scale(0.75));
            resized
        };
        sizes.filter_map(|mib| follow(Bytes::mib(1).scale(mib))).count()
    }

    #[test]
    fn container_follows_in_coarse_steps_and_ignores_wavering() {
        assert!((6..=9).contains(&resizes((0..100).map(|step| 750.0 * 1.01_f64.powi(step)))));
        assert!((4..=6).contains(&resizes((0..100).map(|step| 750.0 * 0.99_f64.powi(step)))));
        assert_eq!(resizes((0..100).map(|step| 750.0 + 75.0 * f64::from(step).sin())), 0);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn limit_never_falls_under_what_is_needed_now_or_after_a_restart(
            mib in [32..4000_u64, 32..4000, 32..3000, 0..4000, 0..3000],
        ) {
            let [asked, granted, cache, resident, restart] = mib.map(Bytes::mib);
            let limit = Fit { asked, granted, cache, resident, restart, headroom: 0.25 }.limit().unwrap_or(granted);
            let held = cache.max(restart);
            prop_assert!(limit >= granted || limit >= (held + LEAST_HEADROOM).max(held.scale(1.33)).max(resident));
        }

        #[test]
        fn request_equals_the_limit_only_where_it_did(share in 1..=100_u64, limit in 32..4000_u64, new in 32..4000_u64) {
            let (limit, new) = (Bytes::mib(limit), Bytes::mib(new));
            let request = request(Bytes(limit.0 * share / 100), limit, new);
            prop_assert!(Bytes::ZERO < request && request <= new && (request == new) == (share == 100));
        }
    }
}
