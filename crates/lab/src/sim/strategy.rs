//! Who decides the sizes in a run: the operator's allocator, a baseline, or a plan.

use tailcache::internal::{
    Allocator, Bytes, Claim, Counters, Course, Findings, Growth, Meter, Place, Range, Round, Rule, Sample, Strategy,
    grants,
};

use super::activity::Activity;
use super::baselines::{self, Recent};
use super::clock::{TICK, WINDOW};
use super::settings::{Settings, StrategyName};
use super::setup::Setup;
use super::signal::Signal;

/// As in a policy.
const MAX_STEP: f64 = 0.05;
const GRANULE: Bytes = Bytes(1);

pub struct Controller<'a> {
    setup: &'a Setup,
    settings: Settings,
    allocator: Allocator,
    /// All by backend. Limits follow shares as they do in the operator.
    shares: Vec<Bytes>,
    limits: Vec<Bytes>,
    began: Vec<Bytes>,
    floors: Vec<Bytes>,
    courses: Vec<Option<Course>>,
    meters: Vec<Meter>,
    recent: Vec<Recent>,
}

impl<'a> Controller<'a> {
    pub fn new(setup: &'a Setup, settings: Settings) -> Self {
        let count = setup.backends.len();
        let planned = settings.plan.first().filter(|_| setup.strategy_begins == 0);
        let earlier = Some(&setup.earlier_sizes).filter(|sizes| !sizes.is_empty());
        let began = planned.or(earlier).cloned().unwrap_or_else(|| setup.shares_by_weight());
        Self {
            setup,
            allocator: Allocator::default(),
            shares: began.clone(),
            limits: began.clone(),
            began,
            floors: setup.floors(settings.floor),
            settings,
            courses: vec![None; count],
            meters: vec![Meter::default(); count],
            recent: vec![Recent::default(); count],
        }
    }

    /// `None` when the backends share one cache.
    pub fn limits(&self) -> Option<&[Bytes]> {
        (self.settings.strategy != StrategyName::SharedLru).then_some(&self.limits)
    }

    pub fn courses(&self) -> &[Option<Course>] {
        &self.courses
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
            _ => self.settings.plan.get(tick).or(self.settings.plan.last()).unwrap_or(&self.limits).clone(),
        };
        let moved = next.iter().zip(&self.limits).map(|(next, limit)| *next - *limit).sum();
        self.limits = next;
        moved
    }

    /// One step of a policy. Returns the limits.
    fn decide(&mut self, strategy: Strategy, blame: &[f64], signal: &Signal, activity: &[Activity]) -> Vec<Bytes> {
        let window = TICK * WINDOW as u32;
        let rule = Rule { strategy, tax: self.settings.tax, max_step: MAX_STEP, interval: TICK, window };
        let strain = signal.latency.map(|latency| latency.div_duration_f64(self.setup.target));
        let findings = Some(Findings { blame, runners_up: &signal.runners_up, latencies: &signal.latencies, strain });
        let claims: Vec<Claim> = activity.iter().enumerate().map(|(backend, seen)| self.claim(backend, seen)).collect();

        let least = self.settings.least.map(|part| self.setup.memory.scale(part));
        let round = Round { rule, budget: self.setup.memory, least, findings, is_behind: false };
        let decisions = self.allocator.step(round, &claims);
        (self.shares, self.courses) = decisions.iter().map(|decision| (decision.share, decision.course)).unzip();

        let growth = |(backend, &Activity { now: Counters { bytes, .. }, .. }): (usize, &Activity)| {
            let limit = self.shares[backend].max(rule.lowest(self.limits[backend], bytes, bytes, GRANULE));
            Growth { sizes: vec![limit.min(self.limits[backend])], limit, granule: GRANULE }
        };
        let growths: Vec<Growth> = activity.iter().enumerate().map(growth).collect();
        grants(self.setup.memory, &growths)
    }

    fn claim(&mut self, backend: usize, activity: &Activity) -> Claim {
        let meter = &mut self.meters[backend];
        meter.measure(&activity.before, &activity.now, TICK);
        let sample = Sample { limit: self.limits[backend], used: activity.now.bytes, flow: meter.flow() };
        Claim {
            share: self.shares[backend],
            bounds: Range::new(self.floors[backend], Bytes::MAX),
            weight: 1,
            began: self.began[backend],
            places: vec![Place { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), granule: GRANULE }],
            is_whole: true,
            is_steered: false,
            worth: activity.worth,
        }
    }
}
