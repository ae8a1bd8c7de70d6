//! The real step under seeded random faults. Only the servers are simulated, because
//! ten thousand steps of real ones take hours; `make soak` runs those.

mod defaults;
mod replication;
mod stories;
mod world;

use std::sync::Arc;
use std::time::Duration;
use std::{env, thread};

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use tokio::runtime::Builder;

use self::world::{ApiServer, FakeCache, REPLICATED, Simulated, World, address, world};
use super::inventory::Inventory;
use super::resize;
use crate::api::*;
use crate::cache::{Fence, Host};
use crate::control::discovered::{Discovered, MemoryLimit};
use crate::control::status::{Report, Reporter};
use crate::model::curve::{Estimate, MissModel};
use crate::signal::{Measure, Signal};

/// Redis, memcached, and Redis with a replica for each primary.
const POLICY: &str = "
    strategy: RobinHood
    objectives: [{metric: latency, target: 1s, window: 10s}]
    budget: {memory: 1200Mi}
    backends:
      - {name: a, weight: 2, selector: {matchLabels: {app: a}}, redis: {}}
      - {name: b, weight: 1, selector: {matchLabels: {app: b}}, memcached: {}, min: 100Mi}
      - {name: c, weight: 1, selector: {matchLabels: {app: c}}, redis: {}, max: 900Mi}";

const ABOVE_TARGET: Duration = Duration::from_secs(2);

struct Run {
    policy: Policy,
    /// The policy is given this at each step.
    budget: Budget,
    nodes: u8,
    blame: Result<Vec<f64>, Problem>,
    latency: Duration,
    /// With `sampleKeys`: the memory that each backend's curve says one copy of its caches needs, once there is one.
    needed: [Option<Bytes>; 4],
    inventory: Inventory<Simulated>,
    reporter: Reporter,
    /// What the API server has, which may be some steps old.
    stored: Status,
    next_port: u16,
    crashes: u32,
}

impl Run {
    fn new(seed: u64, per: Scope) -> Self {
        world(|world| *world = World::new(seed));
        let mut run = Self {
            policy: policy_from_yaml(POLICY).unwrap(),
            budget: Budget { memory: Some(Bytes::mib(1200)), min: None, per, headroom: 0.0, slack: 0.25 },
            nodes: if per == Scope::Policy { 1 } else { 3 },
            blame: Ok(vec![0.7, 0.3, 0.0]),
            latency: ABOVE_TARGET,
            needed: [None; 4],
            inventory: Inventory::new(&Status::default(), Fence::default()),
            reporter: Reporter::new(Status::default()),
            stored: Status::default(),
            next_port: 0,
            crashes: 0,
        };
        world(|world| run.add_missing_pods(world));
        run
    }

    fn add_missing_pods(&mut self, world: &mut World) {
        for (node, backend) in (0..self.nodes).flat_map(|node| (0..3).map(move |backend| (node, backend))) {
            if !world.servers.values().any(|s| (s.node, s.backend, s.leaves_in) == (node, backend, None)) {
                self.add_pod(world, node, backend);
            }
        }
        let is_primary =
            |server: &FakeCache| (server.backend, server.primary, server.leaves_in) == (REPLICATED, None, None);
        let primaries = world.servers.iter().filter(|(_, server)| is_primary(server)).map(|(port, _)| *port);
        for primary in primaries.filter(|&port| world.replicas_of(port).is_empty()).collect::<Vec<_>>() {
            self.add_pod_like(world, primary);
        }
    }

    /// Adds an empty one from the same template. One that is replicated follows the same primary.
    fn add_pod_like(&mut self, world: &mut World, port: u16) {
        let FakeCache { backend, node, is_memcached, configured, primary, .. } = world.servers[&port];
        let server = FakeCache { backend, node, is_memcached, configured, limit: configured, ..FakeCache::default() };
        let primary = (backend == REPLICATED).then(|| primary.unwrap_or(port));
        world.servers.insert(self.next_port, FakeCache { primary, syncs_in: world.rng.random_range(1..4), ..server });
        self.next_port += 1;
    }

    fn add_pod(&mut self, world: &mut World, node: u8, backend: usize) {
        let is_memcached = backend == 1;
        let limit =
            Some(Bytes::mib(world.rng.random_range(8..400))).filter(|_| is_memcached || world.rng.random_bool(0.8));
        let keeps_freed = world.failure_rate > 0.0 && world.rng.random_bool(0.3);
        let is_store = backend == 0 && limit.is_some() && world.failure_rate > 0.0 && world.rng.random_bool(0.2);
        let server = FakeCache {
            backend,
            node,
            is_memcached,
            keeps_freed,
            is_store,
            configured: limit,
            limit,
            ..FakeCache::default()
        };
        let primary = self.next_port;
        for primary in [None, Some(primary)].into_iter().take(if backend == REPLICATED { 2 } else { 1 }) {
            world.servers.insert(self.next_port, FakeCache { primary, ..server.clone() });
            self.next_port += 1;
        }
    }

    fn inject_faults(&mut self, world: &mut World) {
        world.failure_rate = 0.03;
        let victim = world.servers.keys().copied().choose(&mut world.rng);
        let (roll, steps) = (world.rng.random_range(0..100), world.rng.random_range(1..25));
        match (roll, victim.and_then(|port| Some((port, world.servers.get_mut(&port)?)))) {
            (0..4, Some((_, server))) => server.down_for = steps,
            (4..8, Some((_, server))) => {
                server.restart();
                server.down_for = steps / 8;
            }
            (8..10, Some((port, server))) => {
                let primary = server.primary.unwrap_or(port);
                let pod = world.servers.iter_mut().filter(|(port, server)| server.primary.unwrap_or(**port) == primary);
                pod.for_each(|(_, server)| server.leaves_in = Some(steps / 4));
            }
            (10..12, _) => {
                let (node, backend) = (world.rng.random_range(0..self.nodes), world.rng.random_range(0..3));
                if world.servers.values().filter(|server| (server.node, server.backend) == (node, backend)).count() < 3
                {
                    self.add_pod(world, node, backend);
                }
            }
            (12..14, _) => self.add_missing_pods(world),
            (14, _) => {
                self.budget.memory = Some(Bytes::mib(*[60, 600, 900, 1200, 4000].choose(&mut world.rng).unwrap()))
            }
            (15, _) => {
                let strategies = [Strategy::RobinHood, Strategy::HillClimb, Strategy::Adaptive, Strategy::Static];
                self.policy.strategy = *strategies.choose(&mut world.rng).unwrap();
                self.policy.tax = *[0.01, 0.01, 0.1].choose(&mut world.rng).unwrap();
                self.policy.suspend = world.rng.random_bool(0.1);
            }
            (16..19, _) => world.dies_before_growing = true,
            (19..21, _) => self.blame = Err(Reason::PrometheusUnavailable.because("down")),
            (21..28, _) => self.blame = Ok((0..3).map(|_| world.rng.random_range(0.0..0.33)).collect()),
            (28..30, Some((_, server))) => server.leaves_in = Some(steps / 4),
            (30, Some((port, server))) if server.leaves_in.is_none() => {
                server.leaves_in = Some(steps / 4 + 1);
                self.add_pod_like(world, port);
            }
            (31..34, Some((port, _))) => world.fail_over_to(port),
            (34, Some((_, server))) => server.is_taken_over = true,
            (35..38, Some((_, server))) if server.backend == 0 => server.permanent = server.used / 3,
            (38..42, _) => world.servers.retain(|_, server| !server.is_taken_over),
            (42..45, _) => self.latency = if steps < 18 { Duration::from_millis(100) } else { ABOVE_TARGET },
            (45, _) => self.budget.min = (steps < 20).then_some(Bytes::mib(50)),
            (46, _) => self.policy.objectives[0].target = (steps < 18).then_some(Duration::from_secs(1)),
            (47, _) => self.policy.sample_keys = steps < 12,
            (48..50, _) => self.needed[steps as usize % 3] = (steps > 3).then(|| Bytes::mib(20) * steps as usize),
            (50..53, Some((_, server))) if !server.keeps_freed => {
                server.working_set = (steps < 12).then(|| Bytes::mib(20) * steps as usize)
            }
            _ => {}
        }
    }

    async fn step(&mut self) -> Report {
        let (caches, sizes) = world(|world| {
            pass_time(world);
            let as_found = || world.servers.values().filter_map(|server| server.configured).sum();
            world.budget = self.budget.memory.unwrap_or_else(as_found);
            world.slack = world.budget.scale(self.budget.slack);
            world.begin_step();
            (self.discover(world), world.servers.values().map(FakeCache::size).collect::<Vec<_>>())
        });
        let blame = self.blame.clone();
        let latency = |backend: usize| Duration::from_secs_f64(blame.as_ref().map_or(0.0, |blame| blame[backend]));
        let latencies = (0..self.policy.backends.len()).map(latency).collect();
        let target = self.policy.objectives.first().and_then(|objective| objective.target);
        let pressure = target.map_or(0.0, |target| self.latency.div_duration_f64(target));
        let signal = Signal {
            tails: Default::default(),
            blame,
            runners_up: vec![0.0; self.policy.backends.len()],
            latencies,
            pressures: vec![pressure; self.policy.backends.len()],
            measures: vec![Measure { latency: Some(self.latency), ..Measure::default() }],
            warnings: Vec::new(),
        };
        self.policy.action = Action::Resize(self.budget);
        for (backend, needed) in self.policy.backends.iter().zip(self.needed) {
            self.inventory.sampling.assume(&backend.name, needed.map(model));
        }
        let report =
            resize::step(&mut self.inventory, &self.policy, self.budget, caches, &Secrets::default(), &signal).await;
        let status = self.reporter.update(Ok(&report), None).clone();

        world(|world| {
            for (server, size) in world.servers.values().zip(sizes) {
                let allowed = size.scale(self.policy.max_step.max(self.policy.tax)).max(Bytes::mib(1));
                assert!(server.evicted_in_step <= allowed, "evicted too much of {size}: {server:?}");
            }
            if world.is_dead {
                self.crash(world);
            } else if world.rng.random_bool(0.3) {
                self.stored = status;
            }
        });
        tokio::time::advance(Duration::from_secs(5)).await;
        report
    }

    fn crash(&mut self, world: &mut World) {
        (world.is_dead, world.dies_before_growing) = (false, false);
        for server in world.servers.values_mut() {
            (server.is_read_by_this_process, server.peak_before_shrinks, server.was_seen_to_follow) =
                Default::default();
        }
        world.inherited_totals.clear();
        world.awaited_replicas.clear();
        self.inventory = Inventory::new(&self.stored, Fence::default());
        self.reporter = Reporter::new(self.stored.clone());
        self.crashes += 1;
    }

    fn discover(&self, world: &World) -> Vec<Discovered> {
        let cache = |(&port, server): (&u16, &FakeCache)| Discovered {
            budget_id: if self.nodes == 1 { String::new() } else { server.node.to_string() },
            memory_limits: server.container.iter().map(|limit| MemoryLimit::fixed(port.to_string(), *limit)).collect(),
            keeps_freed_memory: server.is_memcached && server.keeps_freed,
            is_terminating: server.leaves_in.is_some(),
            host: Host { witness: Some(Arc::new(ApiServer(port))), ..Host::default() },
            ..Discovered::at(address(port), server.backend)
        };
        world.servers.iter().map(cache).collect()
    }

    /// Stops the faults, runs `strategy` with all the blame on `a` until it must have settled, and checks every budget.
    async fn converges(&mut self, strategy: Strategy) {
        self.policy = Policy { strategy, tax: 0.03, ..policy_from_yaml(POLICY).unwrap() };
        self.latency = ABOVE_TARGET;
        (self.budget.memory, self.blame) = (Some(Bytes::mib(1200)), Ok(vec![1.0, 0.0, 0.0]));
        world(|world| {
            (world.failure_rate, world.dies_before_growing) = (0.0, false);
            world.servers.retain(|_, server| !server.is_taken_over && server.leaves_in.is_none());
            for server in world.servers.values_mut() {
                (server.keeps_freed, server.permanent, server.is_store, server.working_set) = Default::default();
            }
            let orphans = world
                .servers
                .iter()
                .filter(|(_, it)| it.primary.is_some_and(|port| !world.servers.contains_key(&port)));
            for port in orphans.map(|(port, _)| *port).collect::<Vec<_>>() {
                world.fail_over_to(port);
            }
            self.add_missing_pods(world);
        });
        for _ in 0..350 {
            self.step().await;
        }
        for node in 0..self.nodes {
            let in_use = world(|world| world.servers.values().filter(|it| it.node == node).map(|it| it.used).sum());
            assert!(self.budget.memory >= Some(in_use), "{strategy:?} ended with {in_use} in use");
            let limits = [0, 1, 2].map(|backend| limits(node, backend));
            // One has a `min`. The other has a quarter of 300Mi, or else 32Mi for each cache.
            let [b, c] = [100, (32 * limits[2].len() as u64).max(75)];
            let expected = if strategy == Strategy::Static { [600, 300, 300] } else { [1200 - b - c, b, c] };
            // Adaptive leaves a little more with a backend that has been in trouble before.
            let tolerance = Bytes::mib(if strategy == Strategy::Adaptive { 20 } else { 4 });
            for (own, expected) in limits.iter().zip(expected.map(Bytes::mib)) {
                let total: Bytes = own.iter().copied().sum();
                let is_near = total.max(expected) - total.min(expected) <= tolerance;
                assert!(is_near && own.iter().all(|limit| *limit == own[0]), "{strategy:?} ended at {limits:?}");
            }
        }
    }
}

/// A curve by which all hits are within this much.
fn model(needed: Bytes) -> MissModel {
    let point = |index: usize| {
        let ratio = if index < 2 { 0.9 } else { 0.5 };
        (needed.scale((index as f64 / 2.0 - 1.0).exp2()), Estimate { low: ratio, likely: ratio, high: ratio })
    };
    MissModel { points: std::array::from_fn(point), measured_up_to: needed * 4, needed }
}

fn limits(node: u8, backend: usize) -> Vec<Bytes> {
    let is_own = |server: &&FakeCache| (server.node, server.backend) == (node, backend);
    world(|world| world.servers.values().filter(is_own).map(|server| server.limit.unwrap()).collect())
}

/// Pods leave, caches fill and outages end.
fn pass_time(world: &mut World) {
    let gone = world.servers.iter().filter(|(_, server)| server.leaves_in == Some(0)).map(|(port, _)| *port);
    gone.collect::<Vec<_>>().into_iter().for_each(|port| world.remove(port));
    for server in world.servers.values_mut() {
        server.leaves_in = server.leaves_in.map(|steps| steps - 1);
        (server.down_for, server.evicted_in_step) = (server.down_for.saturating_sub(1), Bytes::ZERO);
        if server.primary.is_none() {
            let room = server.limit.unwrap_or(Bytes::mib(300)).max(server.used);
            server.serve(server.wanted().min(room));
        }
    }
    world.replicate();
}

const STEPS_OF_A_RUN: u64 = 2500;

/// Odd seeds have a budget for each of three nodes. Each ends under another strategy, and then takes the way back.
/// Returns how often a cache grew while too much was resident, and while a replica was awaited.
async fn survives(seed: u64) -> [u64; 2] {
    let mut run = Run::new(seed, [Scope::Policy, Scope::Node][seed as usize % 2]);
    for _ in 0..STEPS_OF_A_RUN {
        world(|world| run.inject_faults(world));
        run.step().await;
    }
    assert!(run.crashes > 10 && world(|world| world.grows) > 100, "the run was too quiet to show anything");
    let rare_grows = world(|world| [world.grows_over_slack, world.grows_with_a_replica_awaited]);
    run.converges([Strategy::RobinHood, Strategy::Adaptive, Strategy::HillClimb][seed as usize % 3]).await;
    run.converges(Strategy::Static).await;
    defaults::hold(seed).await;
    rare_grows
}

/// Each has a thread of its own, so that a failure names its seed and hides no other.
fn all_survive(seeds: Vec<u64>) {
    let start = |seed: &u64| {
        let (seed, runtime) = (*seed, Builder::new_current_thread().enable_time().start_paused(true).build().unwrap());
        thread::Builder::new().name(format!("seed {seed}")).spawn(move || runtime.block_on(survives(seed))).unwrap()
    };
    let batch = |seeds: &[u64]| seeds.iter().map(start).collect::<Vec<_>>();
    let outcomes: Vec<_> = seeds.chunks(8).flat_map(batch).map(|run| run.join().ok()).collect();

    let failed: Vec<_> = seeds.iter().zip(&outcomes).filter(|(_, it)| it.is_none()).map(|(seed, _)| seed).collect();
    assert!(failed.is_empty(), "the seeds {failed:?} failed");
    assert!(outcomes.iter().flatten().any(|grows| grows[0] > 0), "resident memory never stopped the trading");
    assert!(outcomes.iter().flatten().any(|grows| grows[1] > 0), "no replica was ever replaced by itself");
}

#[test]
fn budgets_hold_under_faults_and_every_strategy_converges_after_them() {
    // In the last two, it is hard to tell whom a replica follows while it does not answer.
    all_survive((0..6).chain([14, 396]).collect());
}

/// `SEEDS=17,230` runs only those.
#[test]
#[ignore = "it takes minutes; `make test-long` runs it"]
fn budgets_hold_for_a_million_steps() {
    all_survive(match env::var("SEEDS") {
        Ok(list) => list.split(',').map(|seed| seed.parse().unwrap()).collect(),
        Err(_) => (0..1_000_000 / STEPS_OF_A_RUN).collect(),
    });
}
