use std::time::Duration;

use super::*;

const ONE: Weight = Weight::ONE;

/// A cache small enough to look at every item.
struct Cache {
    rule: Rule,
    size: usize,
    items: Vec<(u64, Item)>,
}

impl Cache {
    fn new(rule: Rule, size: usize) -> Self {
        Self { rule, size, items: Vec::new() }
    }

    /// Gives the number of misses.
    fn request(&mut self, keys: impl IntoIterator<Item = u64>, weight: impl Fn(u64) -> Weight) -> usize {
        let mut misses = 0;
        for key in keys {
            if let Some((_, item)) = self.items.iter_mut().find(|(cached, _)| *cached == key) {
                self.rule.hit(item);
                continue;
            }
            misses += 1;
            if self.items.len() == self.size {
                let (victim, item) = self.items.swap_remove(self.lowest(&weight));
                self.rule.evict(victim, item, weight(victim));
            }
            self.items.push((key, self.rule.insert(key, weight(key), self.items.len())));
        }
        misses
    }

    fn lowest(&self, weight: impl Fn(u64) -> Weight) -> usize {
        let priorities = self.items.iter().map(|&(key, item)| self.rule.priority(item, weight(key)));
        priorities.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
    }

    fn victim(&self, weight: impl Fn(u64) -> Weight) -> u64 {
        self.items[self.lowest(weight)].0
    }
}

fn after(beta: f64, keys: &[u64]) -> Cache {
    let mut cache = Cache::new(Rule::fixed(beta), 10);
    cache.request(keys.iter().copied(), |_| ONE);
    cache
}

/// Key 0 is requested three times as often as key 1.
fn popular_and_rare() -> Cache {
    after(1.0, &[1, 0, 0, 0].repeat(10))
}

#[test]
fn priority_is_requests_over_time_in_the_cache() {
    let cache = after(1.0, &[7, 8, 7, 8, 8, 8, 8, 8]);
    assert_eq!(cache.rule.priority(cache.items[0].1, ONE), 2.0 / 8.0);
    assert_eq!(cache.rule.priority(cache.items[1].1, ONE), 6.0 / 7.0);
}

#[test]
fn new_item_outlasts_an_old_one_with_more_requests() {
    assert_eq!(after(1.0, &[0, 0, 0, 1, 1, 1, 1, 1, 1, 2, 1]).victim(|_| ONE), 0);
}

#[test]
fn dear_item_outlasts_a_more_popular_one() {
    let cache = popular_and_rare();
    assert_eq!(cache.victim(|_| ONE), 1);
    assert_eq!(cache.victim(|key| Weight::new([1.0, 2.0][key as usize])), 1);
    assert_eq!(cache.victim(|key| Weight::new([1.0, 4.0][key as usize])), 0);
}

#[test]
fn small_item_outlasts_a_more_popular_one() {
    let cache = popular_and_rare();
    assert_eq!(cache.victim(|key| ONE.sized([200, 100][key as usize])), 1);
    assert_eq!(cache.victim(|key| ONE.sized([400, 100][key as usize])), 0);
}

#[test]
fn item_about_to_expire_goes_first() {
    let victim = |seconds| {
        let expiring = ONE.expiring(Duration::from_secs(seconds), Duration::from_secs(60));
        popular_and_rare().victim(|key| [expiring, ONE][key as usize])
    };
    assert_eq!([0, 10, 60, 86_400].map(victim), [0, 0, 1, 1]);
}

#[test]
fn class_cost_reaches_cached_items_when_it_lasts_but_not_for_one_outlier() {
    let cache = popular_and_rare();
    let victim = |class: ClassCost| cache.victim(|key| [ONE, Weight::new(class.get().unwrap())][key as usize]);
    let mut class = ClassCost::default();
    (0..100).for_each(|_| class.record(1.0));

    class.record(10.0);
    assert_eq!(victim(class), 1);
    (0..20).for_each(|_| class.record(10.0));
    assert_eq!(victim(class), 0);
}

#[test]
fn class_cost_begins_as_a_mean_of_valid_measurements() {
    let mut class = ClassCost::default();
    [f64::NAN, -1.0, f64::INFINITY].into_iter().for_each(|cost| class.record(cost));
    assert_eq!(class.get(), None);
    [9.0, 1.0, 2.0].into_iter().for_each(|cost| class.record(cost));
    assert_eq!(class.get(), Some(4.0));
}

#[test]
fn low_initial_priority_evicts_a_newcomer_before_a_proven_item() {
    let keys = [0, 0, 1, 1, 1, 1, 1, 1, 2, 1];
    assert_eq!(after(1.0, &keys).victim(|_| ONE), 0);
    assert_eq!(after(0.1, &keys).victim(|_| ONE), 2);
}

#[test]
fn initial_priority_mixes_in_the_last_victims_but_never_exceeds_one_request() {
    let count_after_evicting = |victim_cost| {
        let mut rule = Rule::fixed(0.25);
        rule.evict(0, Item::new(1.0, 0), Weight::new(victim_cost));
        let item = rule.insert(1, Weight::new(8.0), 0);
        rule.priority(item, ONE)
    };
    assert_eq!([0.0, 4.0, 1e9].map(count_after_evicting), [0.25, 0.25 + 0.75 / 2.0, 1.0]);
}

/// Stable popularity, in which key k is requested in proportion to about 1/k.
fn stable(requests: usize) -> impl Iterator<Item = u64> {
    let states = std::iter::successors(Some(1_u64), |state| Some(state.wrapping_mul(6_364_136_223_846_793_005) + 2));
    states.take(requests).map(|state| 10_000_f64.powf((state >> 32) as f64 / 2_f64.powi(32)) as u64)
}

/// Each key is requested twice, with 60 requests between, and then never.
fn fleeting(requests: usize) -> impl Iterator<Item = u64> {
    (1_000_000..).flat_map(|key| [key, key - 30]).take(requests)
}

#[test]
fn beta_follows_the_workload_there_and_back() {
    let mut cache = Cache::new(Rule::adaptive(), 100);
    cache.request(stable(30_000), |_| ONE);
    assert!(cache.rule.beta() < 0.1, "{}", cache.rule.beta());

    // Half of these must miss.
    let misses = cache.request(fleeting(30_000), |_| ONE);
    assert!(misses < 16_500, "{misses} misses, and β is {}", cache.rule.beta());
    assert!(Cache::new(Rule::fixed(0.1), 100).request(stable(30_000).chain(fleeting(30_000)), |_| ONE) > 40_000);

    cache.request(stable(30_000), |_| ONE);
    assert!(cache.rule.beta() < 0.1, "{}", cache.rule.beta());
}

#[test]
fn unit_of_cost_changes_nothing() {
    let outcome = |unit: f64| {
        let mut cache = Cache::new(Rule::adaptive(), 100);
        (cache.request(stable(10_000), |key| Weight::new(unit * [1.0, 10.0, 1e4][key as usize % 3])), cache.rule.beta())
    };
    assert_eq!(outcome(2_f64.powi(-40)), outcome(2_f64.powi(40)));
}

#[test]
fn priorities_and_beta_stay_finite_whatever_the_weights() {
    let costs = [0.0, -1.0, f64::NAN, f64::INFINITY, f64::MIN_POSITIVE, 1.0];
    for kinds in 1..=costs.len() {
        let weight = |key: u64| {
            let weight = Weight::new(costs[key as usize % kinds]).sized([0, u64::MAX][key as usize % 2]);
            weight.expiring(Duration::from_secs(key % 5), Duration::from_secs(key % 7))
        };
        for rule in [Rule::adaptive(), Rule::fixed(f64::NAN), Rule::fixed(-1.0)] {
            let mut cache = Cache::new(rule, 20);
            cache.request(stable(2000), weight);
            assert!((0.0..=1.0).contains(&cache.rule.beta()));
            for &(key, item) in &cache.items {
                assert!((0.0..f64::INFINITY).contains(&cache.rule.priority(item, weight(key))));
            }
        }
    }
}

#[test]
fn memory_is_nine_bytes_a_key_as_the_cache_grows_and_shrinks() {
    assert_eq!(size_of::<Item>(), 8);
    let mut rule = Rule::adaptive();
    for items in (0..100_000).chain((0..100_000).rev()) {
        rule.insert(items as u64, ONE, items);
        assert!((items / 4..=items.max(64)).contains(&rule.heap_bytes()), "{} for {items}", rule.heap_bytes());
    }
}
