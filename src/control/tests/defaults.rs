//! What a policy with no budget promises while no target is at risk, under the faults that change no limit.

use std::time::Duration;

use rand::Rng;

use super::Run;
use super::world::{FakeCache, World, world};
use crate::api::{Bytes, Reason, Scope, policy_from_yaml};

const POLICY: &str = "
    objectives: [{metric: latency, target: 1s, window: 10s}]
    backends:
      - {name: a, selector: {matchLabels: {app: a}}, redis: {}}
      - {name: b, selector: {matchLabels: {app: b}}, memcached: {}}
      - {name: c, selector: {matchLabels: {app: c}}, redis: {}}
      - {name: sessions, selector: {matchLabels: {app: sessions}}, redis: {}}";
const STEPS: usize = 300;
const STORE: u16 = 3;
/// A memcached's limit is whole pages.
const ROUNDING: Bytes = Bytes::mib(2);

pub async fn hold(seed: u64) {
    let mut run = Run::new(seed, Scope::Policy);
    (run.policy, run.budget.memory, run.latency) = (policy_from_yaml(POLICY).unwrap(), None, Duration::from_millis(9));
    run.blame = Ok(vec![1.0, 0.0, 0.0, 0.0]);
    world(|world| world.servers = (0..=STORE).map(|port| (port, server(port, world))).collect());
    // The limits first found are stored at once, before any can change.
    let first = run.step().await;
    run.stored = run.reporter.update(Ok(&first), None).clone();

    let mut has_lent = false;
    for _ in 0..STEPS {
        world(|world| disturb(&mut run, world));
        step(&mut run).await;
        has_lent |= world(|world| world.servers.values().any(|it| it.limit < it.configured));
    }
    assert!(has_lent, "the run was too quiet to show anything");

    world(|world| (world.failure_rate, world.dies_before_growing) = (0.0, false));
    if seed.is_multiple_of(2) {
        // Night falls, and every cache fills.
        (run.blame, run.policy.sample_keys) = (Err(Reason::TooFewRequests.because("none")), false);
        world(|world| world.servers.values_mut().for_each(|server| server.working_set = None));
    } else {
        run.policy = run.policy.way_back();
    }
    for _ in 0..150 {
        step(&mut run).await;
    }
    world(|world| {
        let is_back = |it: &FakeCache| it.limit.is_some_and(|limit| Some(limit + ROUNDING) >= it.configured);
        assert!(world.servers.values().all(is_back), "not all came back:\n{}", world.story());
    });
}

fn server(port: u16, world: &mut World) -> FakeCache {
    let limit = Some(Bytes::mib(world.rng.random_range(40..400)));
    let working_set = Some(Bytes::mib(world.rng.random_range(1..200)));
    let (backend, is_memcached, is_store) = (port.into(), port == 1, port == STORE);
    FakeCache { backend, is_memcached, is_store, working_set, configured: limit, limit, ..FakeCache::default() }
}

fn disturb(run: &mut Run, world: &mut World) {
    world.failure_rate = 0.03;
    let (roll, amount) = (world.rng.random_range(0..60), world.rng.random_range(1..25));
    let blame = (0..4).map(|_| world.rng.random_range(0.0..0.25)).collect();
    let backend = world.rng.random_range(0..STORE);
    let server = world.servers.get_mut(&backend).unwrap();
    match roll {
        0 => server.down_for = amount,
        1..6 => server.working_set = Some(Bytes::mib(20) * amount as usize),
        6 => world.dies_before_growing = true,
        7..9 => run.blame = Err(Reason::TooFewRequests.because("none")),
        9..13 => run.blame = Ok(blame),
        13 => run.policy.objectives[0].target = (amount < 12).then_some(Duration::from_secs(1)),
        14 => run.budget.min = (amount < 12).then_some(Bytes::mib(50)),
        15 => run.policy.sample_keys = amount < 12,
        16 => run.needed[usize::from(backend)] = Some(Bytes::mib(20) * amount as usize),
        _ => {}
    }
}

/// Only keys that are in borrowed memory may go, or those that a curve shows to be dead.
async fn step(run: &mut Run) {
    let said: Vec<_> = run.step().await.backends.into_iter().map(|backend| backend.message).collect();
    world(|world| {
        for server in world.servers.values().filter(|server| server.evicted_in_step > Bytes::ZERO) {
            let needed = run.needed[server.backend].filter(|_| run.policy.sample_keys);
            let its_own = server.configured.into_iter().chain(needed).min();
            assert!(
                Some(server.used + ROUNDING) >= its_own,
                "{server:?} lost its own keys: {said:?}\n{}",
                world.story()
            );
        }
        assert_eq!(world.servers[&STORE].limit, world.servers[&STORE].configured);
    });
}
