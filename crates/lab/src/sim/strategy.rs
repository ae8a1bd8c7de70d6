//! Who decides the sizes in a run: the operator's planner, a baseline, or a plan.

use tailcache::internal::plan::{self, BackendPast, Past, Plan, Start};
use tailcache::internal::snapshot::{BackendSnapshot, CacheSnapshot, CacheStats, ShardSnapshot, Snapshot};
use tailcache::internal::{
    Allocator, Budget, Bytes, Meter, Move, Range, Rule, SMALLEST_CACHE, Scope, SignalInput, Strategy,
};

use super::activity::Activity;
use super::baselines::{self, Recent};
use super::clock::{TICK, WINDOW};
use super::settings::{Settings, StrategyName};
use super::setup::Setup;
use super::signal::Signal;

/// As in a policy.
const MAX_STEP: f64 = 0.05;

pub struct Controller<'a> {
    setup: &'a Setup,
    settings: Settings,
    allocator: Allocator,
    /// All by backend.
    shares: Vec<Bytes>,
    limits: Vec<Bytes>,
    initial: Vec<Bytes>,
    moves: Vec<Option<Move>>,
    meters: Vec<Meter>,
    recent: Vec<Recent>,
}

impl<'a> Controller<'a> {
    pub fn new(setup: &'a Setup, settings: Settings) -> Self {
        let count = setup.backends.len();
        let planned = settings.plan.first().filter(|_| setup.strategy_begins == 0);
        let earlier = Some(&setup.earlier_sizes).filter(|sizes| !sizes.is_empty());
        let initial = planned.or(earlier).cloned().unwrap_or_else(|| setup.shares_by_weight());
        Self {
            setup,
            allocator: Allocator::default(),
            shares: initial.clone(),
            limits: initial.clone(),
            initial,
            settings,
            moves: vec![None; count],
            meters: vec![Meter::default(); count],
            recent: vec![Recent::default(); count],
        }
    }

    /// `None` when the backends share one cache.
    pub fn limits(&self) -> Option<&[Bytes]> {
        (self.settings.strategy != StrategyName::SharedLru).then_some(&self.limits)
    }

    pub fn moves(&self) -> &[Option<Move>] {
        &self.moves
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
        let (memory, window) = (self.setup.memory, TICK * WINDOW as u32);
        let rule = Rule { strategy, tax: self.settings.tax, max_step: MAX_STEP, interval: TICK, window, steps: 1.0 };
        let settings = plan::Settings { rule, floor: self.settings.floor, is_suspended: false, is_applied: false };
        let input = SignalInput {
            blame,
            runners_up: &signal.runners_up,
            latencies: &signal.latencies,
            pressures: &signal.pressures,
        };
        let min = self.settings.least.map(|part| memory.scale(part));
        let spec = Budget { memory: Some(memory), min, per: Scope::Policy, headroom: 0.0, slack: 0.0 };
        let (backends, pasts) = activity.iter().enumerate().map(|(index, seen)| self.observe(index, seen)).unzip();
        let snapshot = Snapshot { id: String::new(), spec, memory, room: memory, backends };
        let past = Past { memory, is_behind: false, allocator: std::mem::take(&mut self.allocator), backends: pasts };

        let plan = Plan::new(&snapshot, past, settings, (!signal.is_held).then_some(input));

        self.shares = plan.backends.iter().map(|backend| backend.share()).collect();
        self.moves = plan.backends.iter().map(|backend| backend.allocation.as_ref()?.decision.explanation).collect();
        self.allocator = plan.allocator;
        plan.backends.iter().zip(&snapshot.backends).map(|(plan, backend)| plan.forecast(backend)).collect()
    }

    /// A backend with one Redis that has no overhead.
    fn observe(&mut self, index: usize, activity: &Activity) -> (BackendSnapshot, BackendPast) {
        let (meter, limit, by_weight) =
            (&mut self.meters[index], self.limits[index], self.setup.share_by_weight(index));
        meter.measure(&activity.before, &activity.now, TICK);
        let (used, flow, least) = (activity.now.bytes, meter.flow(), SMALLEST_CACHE.min(by_weight));
        let figures = CacheStats { limit, size: limit, footprint: limit, used, flow, ..CacheStats::default() };
        let members = vec![CacheSnapshot { least, seen: Some(figures), ..CacheSnapshot::default() }];
        let bounds = Range::new(least, Bytes::MAX);
        let shard = ShardSnapshot { members, reservations: 0, page_size: Bytes(1), bounds, max_for_now: Bytes::MAX };
        let past = BackendPast {
            start: Start::Share(self.shares[index]),
            weight: by_weight.0,
            initial: Some(self.initial[index]),
            model: activity.model,
            is_curve_awaited: false,
        };
        (BackendSnapshot { movable: vec![shard], ..BackendSnapshot::default() }, past)
    }
}
