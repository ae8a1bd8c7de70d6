use clap::ValueEnum;

use super::buckets::Layout;
use super::clock::minutes;
use super::outcome::Outcome;
use super::scenario::{Scenario, ScenarioName};
use super::settings::{Settings, StrategyName};
use super::signal::Published;

/// The start of `spikes`.
fn run(strategy: StrategyName, seed: u64, warm_up: usize, length: usize) -> Outcome {
    let mut scenario = Scenario::new(ScenarioName::Spikes, seed);
    (scenario.setup.warm_up, scenario.setup.ticks) = (warm_up, warm_up + length);
    scenario.run(Settings::new(strategy), &|| ())
}

#[test]
fn seed_decides_the_outcome() {
    for strategy in [StrategyName::RobinHood, StrategyName::Adaptive] {
        let [first, again, other] = [1, 1, 2].map(|seed| run(strategy, seed, 0, minutes(2)));
        assert!(first == again, "{strategy:?} differs between runs");
        assert!(first != other, "{strategy:?} ignores the seed");
    }
}

#[test]
fn shared_lru_has_the_hit_ratios_of_the_paper() {
    let outcome = run(StrategyName::SharedLru, 1, minutes(15), minutes(3));
    for (backend, percents) in [(1, 81.0..=92.0), (5, 51.0..=63.0), (6, 37.0..=44.0), (8, 96.0..=98.0)] {
        let percent = 100.0 * outcome.backends[backend - 1].hit_ratio;
        assert!(percents.contains(&percent), "backend {backend} hits {percent:.1}%, outside {percents:?}");
    }
}

#[test]
fn every_strategy_that_divides_memory_keeps_to_the_floor() {
    let mut scenario = Scenario::new(ScenarioName::Uneven, 1);
    (scenario.setup.strategy_begins, scenario.setup.warm_up, scenario.setup.ticks) = (0, 0, minutes(2));
    // Only a cache that has filled earns anything.
    scenario.setup.memory = scenario.setup.memory / 4;
    let floors = scenario.setup.floors(0.95);
    for strategy in [StrategyName::RobinHood, StrategyName::Lama, StrategyName::BestStatic, StrategyName::Oracle] {
        let outcome = scenario.run(Settings { floor: 0.95, ..Settings::new(strategy) }, &|| ());
        let last = &outcome.frames.last().unwrap().memory;
        assert!(last.iter().zip(&floors).all(|(share, floor)| share >= floor), "{strategy:?} went below a floor");
        assert!(last.iter().zip(&floors).any(|(share, floor)| share == floor), "{strategy:?} reached no floor");
    }
}

/// Under Adaptive, and with the starting sizes or the split by hand.
fn shop(name: ScenarioName) -> [Outcome; 2] {
    let run = |strategy| Scenario::new(name, 1).run(Settings { floor: 0.1, ..Settings::new(strategy) }, &|| ());
    [StrategyName::Adaptive, StrategyName::Static].map(run)
}

#[test]
fn adaptive_leaves_no_backend_of_the_shop_worse_off_and_keeps_to_its_reasons() {
    let [adaptive, untouched] = shop(ScenarioName::Shop);
    for (now, before) in adaptive.periods.iter().zip(&untouched.periods) {
        let mut rises = now.miss_ratios.iter().zip(&before.miss_ratios).map(|(now, before)| now - before);
        assert!(rises.all(|rise| rise < 0.01), "{now:?} against {before:?}");
    }
    for backend in 0..adaptive.backends.len() {
        let changes = adaptive.frames.windows(2).filter(|pair| pair[0].moves[backend] != pair[1].moves[backend]);
        assert!(changes.count() <= 10, "backend {backend} changes its reason too often for an hour");
    }
}

#[test]
fn with_a_third_less_memory_no_incident_is_worse_than_by_hand_and_what_they_took_drifts_back() {
    let [adaptive, by_hand] = shop(ScenarioName::ShopTight);
    for incident in 1..3 {
        let (adaptive, by_hand) = (&adaptive.periods[incident], &by_hand.periods[incident]);
        assert!(adaptive.p99_ms <= by_hand.p99_ms, "{adaptive:?} against {by_hand:?}");
    }
    let profile = |minute: usize| adaptive.frames[minutes(minute)].memory[2];
    let [before, during, later] = [14, 26, 55].map(profile);
    assert!(during < before.scale(0.9) && during < later && later < before, "{before}, {during}, {later}");
}

#[test]
fn with_any_clients_default_buckets_no_step_takes_keys_from_the_bottleneck() {
    for layout in Layout::value_variants() {
        let mut scenario = Scenario::new(ScenarioName::ShopTight, 1);
        (scenario.setup.buckets, scenario.setup.call_buckets) = (layout.of_requests(), Some(layout.of_calls()));
        let settings = Settings { floor: 0.1, signal: Published::Calls, ..Settings::new(StrategyName::Adaptive) };
        let outcome = scenario.run(settings, &|| ());
        assert!(outcome.violation_percent > 0.0 && outcome.moved_bytes > 0, "{layout:?}");
        assert_eq!(outcome.steps_against_the_bottleneck, 0, "{layout:?}");
    }
}

#[test]
fn lasting_cause_brings_no_second_violation_in_six_hours() {
    let settings = Settings { floor: 0.1, ..Settings::new(StrategyName::Adaptive) };
    assert_eq!(Scenario::new(ScenarioName::Lasting, 1).run(settings, &|| ()).episodes, 1);
}
