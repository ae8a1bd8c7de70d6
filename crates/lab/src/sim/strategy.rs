//! Who decides the sizes in a run: the operator's allocator, a baseline, or a plan.

use tailcache::internal::{Bytes, Claim, Learner, Range, Rule, Strategy, Usage, can_use_more, decide};

use super::activity::Activity;
use super::baselines::{self, Recent};
use super::clock::WINDOW;
use super::settings::{Settings, StrategyName};
use super::setup::Setup;
use super::signal::Signal;

pub struct Controller<'a> {
    setup: &'a Setup,
    settings: Settings,
    shares: Vec<Bytes>,
    floors: Vec<Bytes>,
    learners: Vec<Learner>,
    recent: Vec<Recent>,
}

impl<'a> Controller<'a> {
    pub fn new(setup: &'a Setup, settings: Settings) -> Self {
        let count = setup.backends.len();
        let planned = settings.plan.first().filter(|_| setup.strategy_begins == 0);
        let earlier = Some(&setup.earlier_sizes).filter(|sizes| !sizes.is_empty());
        Self {
            setup,
            shares: planned.or(earlier).cloned().unwrap_or_else(|| setup.shares_by_weight()),
            floors: setup.floors(settings.floor),
            settings,
            learners: vec![Learner::default(); count],
            recent: vec![Recent::default(); count],
        }
    }

    /// `None` when the backends share one cache.
    pub fn shares(&self) -> Option<&[Bytes]> {
        (self.settings.strategy != StrategyName::SharedLru).then_some(&self.shares)
    }

    /// Returns the sum of the increases.
    pub fn step(&mut self, tick: usize, signal: &Signal, activity: &[Activity]) -> Bytes {
        let Settings { strategy, sharpness, .. } = self.settings;
        let is_early = tick < self.setup.warm_up + (self.setup.ticks - self.setup.warm_up) / 5;
        let next = match strategy {
            _ if tick < self.setup.strategy_begins => return Bytes::ZERO,
            StrategyName::RobinHood => self.decide(Strategy::RobinHood, &signal.blame, signal, activity),
            StrategyName::HillClimb => self.decide(Strategy::HillClimb, &signal.blame, signal, activity),
            StrategyName::Adaptive => self.decide(Strategy::Adaptive, &signal.blame, signal, activity),
            StrategyName::Tao if is_early => self.decide(Strategy::RobinHood, &signal.blame, signal, activity),
            StrategyName::Cliffhanger | StrategyName::Fair | StrategyName::Lama => {
                self.recent.iter_mut().zip(activity).for_each(|(recent, activity)| recent.update(activity));
                let needs = baselines::claims(strategy, sharpness, &self.recent, activity, &self.shares);
                self.decide(Strategy::RobinHood, &needs, signal, activity)
            }
            StrategyName::Static => self.setup.shares_by_weight(),
            _ => self.settings.plan.get(tick).or(self.settings.plan.last()).unwrap_or(&self.shares).clone(),
        };
        let moved = next.iter().zip(&self.shares).map(|(next, share)| *next - *share).sum();
        self.shares = next;
        moved
    }

    /// One step of a policy.
    fn decide(&mut self, strategy: Strategy, blame: &[f64], signal: &Signal, activity: &[Activity]) -> Vec<Bytes> {
        let claims = self.shares.iter().zip(&mut self.learners).zip(activity).enumerate();
        let claims: Vec<Claim> = claims
            .map(|(backend, ((&share, learner), &Activity { hits, misses, used, items, is_full, .. }))| {
                learner.observe(Usage { used, hits, misses, items }, signal.smooth_blame[backend]);
                Claim {
                    share,
                    bounds: Range::new(self.floors[backend], Bytes::MAX),
                    weight: 1,
                    blame: blame[backend],
                    latency: signal.latencies[backend],
                    can_use_more: is_full || can_use_more(share, used),
                    outlook: learner.outlook(),
                }
            })
            .collect();
        let rule = Rule { strategy, tax: self.settings.tax, max_step: 0.05, steps_in_window: WINDOW as f64 };
        decide(self.setup.memory, &claims, rule.matching(blame))
    }
}
