//! The memory that a container should have for its cache.

use crate::api::Bytes;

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
    /// What the cache has or is due, with headroom.
    pub needed: Bytes,
    pub resident: Bytes,
}

impl Fit {
    /// The limit to ask for, if it should change.
    pub fn limit(self) -> Option<Bytes> {
        let Self { asked, granted, needed, resident } = self;
        let is_tight = |limit: Bytes| needed.scale(NEAR) > limit;
        let ideal = needed.max(resident).scale(AHEAD).round_up(GRAIN);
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

    /// How often a container is resized while its cache needs these amounts in turn.
    fn resizes(needs: impl Iterator<Item = f64>) -> usize {
        let mut limit = Bytes::mib(1200);
        let mut follow = |needed: Bytes| {
            let resized = Fit { asked: limit, granted: limit, needed, resident: Bytes::ZERO }.limit();
            limit = resized.unwrap_or(limit);
            assert!(needed < limit);
            resized
        };
        needs.filter_map(|mib| follow(Bytes::mib(1).scale(mib))).count()
    }

    #[test]
    fn container_follows_in_coarse_steps_and_ignores_wavering() {
        assert!((6..=9).contains(&resizes((0..100).map(|step| 1000.0 * 1.01_f64.powi(step)))));
        assert!((4..=6).contains(&resizes((0..100).map(|step| 1000.0 * 0.99_f64.powi(step)))));
        assert_eq!(resizes((0..100).map(|step| 1000.0 + 100.0 * f64::from(step).sin())), 0);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn limit_never_falls_under_what_is_needed_or_resident(mib in [32..4000_u64, 32..4000, 32..4000, 0..4000]) {
            let [asked, granted, needed, resident] = mib.map(Bytes::mib);
            let limit = Fit { asked, granted, needed, resident }.limit().unwrap_or(granted);
            prop_assert!(limit >= granted || limit >= needed.max(resident));
        }

        #[test]
        fn request_equals_the_limit_only_where_it_did(share in 1..=100_u64, limit in 32..4000_u64, new in 32..4000_u64) {
            let (limit, new) = (Bytes::mib(limit), Bytes::mib(new));
            let request = request(Bytes(limit.0 * share / 100), limit, new);
            prop_assert!(Bytes::ZERO < request && request <= new && (request == new) == (share == 100));
        }
    }
}
