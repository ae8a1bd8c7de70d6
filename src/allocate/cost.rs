//! From a backend's share of one Redis to the cost of its keys there, and back.
//!
//! Cost is in proportion to share, and 1 at an even share. That alone says little about how much memory the keys get,
//! which also depends on their popularity and size. So the cost is raised by as much as they hold less than their
//! share, and lowered by as much as they hold more.

/// The adjustment stays within this factor: a backend with few keys never fills its share, whatever they cost.
const MAX_ADJUSTMENT: f64 = 10.0;

/// One backend's keys among `classes` kinds.
#[derive(Clone, Copy, Debug)]
pub struct CostScale {
    pub classes: usize,
    /// Their part of the memory that all the classes hold, where that is known.
    pub occupied: Option<f64>,
}

impl CostScale {
    /// To three digits, so that a steady state writes nothing.
    pub fn cost(self, share: f64) -> f64 {
        let adjustment =
            self.occupied.map_or(1.0, |occupied| (share / occupied).clamp(1.0 / MAX_ADJUSTMENT, MAX_ADJUSTMENT));
        let cost = (share * self.classes as f64 * adjustment).max(1e-6);
        format!("{cost:.2e}").parse().unwrap_or(cost)
    }

    /// The share that has this cost, which lets a new process carry on from the costs that it finds.
    pub fn share(self, cost: f64) -> f64 {
        let plain = cost / self.classes as f64;
        self.occupied
            .map_or(plain, |occupied| (plain * occupied).sqrt().clamp(plain / MAX_ADJUSTMENT, plain * MAX_ADJUSTMENT))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn cost_follows_the_share_and_makes_up_for_what_the_keys_lack_of_it() {
        let cost = |share, occupied| CostScale { classes: 4, occupied }.cost(share);
        assert_eq!([cost(0.25, None), cost(0.5, None), cost(0.5, Some(0.5))], [1.0, 2.0, 2.0]);
        assert_eq!([cost(0.5, Some(0.25)), cost(0.25, Some(0.75)), cost(0.5, Some(0.0))], [4.0, 0.333, 20.0]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn share_is_found_again_from_its_cost(
            share in 0.001..1.0,
            occupied in proptest::option::of(0.0..1.0),
            classes in 1..256_usize,
        ) {
            let scale = CostScale { classes, occupied };
            prop_assert!((scale.share(scale.cost(share)) / share - 1.0).abs() < 0.006);
        }
    }
}
