use super::clock::minutes;
use super::outcome::Outcome;
use super::scenario::{Scenario, ScenarioName};
use super::settings::{Settings, StrategyName};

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
