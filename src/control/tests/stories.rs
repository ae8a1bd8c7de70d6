//! Sequences of ordinary events in which a share could be lost for good, or the wrong thing learnt.

use std::time::Duration;

use super::world::{FakeCache, world};
use super::{Run, pass_time};
use crate::api::{Backend, Bytes, Mode, Reason, Scope, Strategy, policy_from_yaml};

/// Two Redis backends, no signal, and no pods yet.
fn two_backends(budget_mib: u64) -> Run {
    let mut run = Run::new(0, Scope::Policy);
    run.policy = policy_from_yaml(&format!(
        "
        strategy: RobinHood
        objectives: [{{metric: latency, target: 1s}}]
        budget: {{memory: {budget_mib}Mi}}
        backends:
          - {{name: a, selector: {{matchLabels: {{app: a}}}}, redis: {{}}}}
          - {{name: b, selector: {{matchLabels: {{app: b}}}}, redis: {{}}}}"
    ))
    .unwrap();
    run.budget.memory = Some(Bytes::mib(budget_mib));
    run.blame = Err(Reason::NoSignal.because("none"));
    world(|world| world.servers.clear());
    run
}

/// Adds a full cache. Those of backend `a` have ports below 10.
fn add(port: u16, mib: u64) {
    let (backend, size) = (usize::from(port >= 10), Bytes::mib(mib));
    let server = FakeCache { backend, limit: Some(size), used: size, ..FakeCache::default() };
    world(|world| world.servers.insert(port, server));
}

fn change(port: u16, edit: impl FnOnce(&mut FakeCache)) {
    world(|world| edit(world.servers.get_mut(&port).unwrap()));
}

fn remove(port: u16) {
    change(port, |server| server.leaves_in = Some(0));
    world(pass_time);
}

/// The old leader takes one more step, and stores its status.
async fn change_leader(run: &mut Run) {
    let report = run.step().await;
    run.stored = run.reporter.update(Ok(&report), None).clone();
    world(|world| run.crash(world));
}

/// Every limit in MiB after some steps.
async fn after(run: &mut Run, steps: usize) -> Vec<u64> {
    for _ in 0..steps {
        run.step().await;
    }
    world(|world| world.servers.values().map(|server| (server.limit.unwrap() + Bytes::kib(1)).0 >> 20).collect())
}

#[tokio::test(start_paused = true)]
async fn correcting_a_budget_typo_beside_a_dead_cache_evicts_nothing() {
    let mut run = two_backends(8);
    [(0, 400), (10, 400)].into_iter().for_each(|(port, mib)| add(port, mib));
    change(10, |server| server.down_for = 100);
    after(&mut run, 2).await;
    run.budget.memory = Some(Bytes::mib(800));
    assert_eq!(after(&mut run, 20).await, [400, 400]);
}

#[tokio::test(start_paused = true)]
async fn absent_backend_takes_its_part_of_a_cut() {
    let mut run = two_backends(800);
    [(0, 400), (10, 400)].into_iter().for_each(|(port, mib)| add(port, mib));
    after(&mut run, 1).await;
    remove(0);
    run.budget.memory = Some(Bytes::mib(400));
    assert_eq!(after(&mut run, 60).await, [200]);
}

#[tokio::test(start_paused = true)]
async fn held_cache_that_fills_the_budget_empties_no_other() {
    let mut run = two_backends(800);
    [(0, 400), (10, 400)].into_iter().for_each(|(port, mib)| add(port, mib));
    after(&mut run, 1).await;
    change(0, |server| server.down_for = 100);
    run.budget.memory = Some(Bytes::mib(400));
    assert_eq!(after(&mut run, 20).await, [400, 400]);
}

#[tokio::test(start_paused = true)]
async fn backend_at_its_container_limits_keeps_its_share_through_a_rollout() {
    let mut run = two_backends(300);
    [(0, 100), (1, 100), (10, 100)].into_iter().for_each(|(port, mib)| add(port, mib));
    [0, 1].into_iter().for_each(|port| change(port, |server| server.container = Some(Bytes::mib(100))));
    after(&mut run, 1).await;
    remove(0);
    after(&mut run, 3).await;
    add(2, 40);
    assert_eq!(after(&mut run, 20).await, [100, 100, 100]);
}

#[tokio::test(start_paused = true)]
async fn edit_during_a_pod_replacement_costs_the_others_nothing() {
    for strategy in [Strategy::RobinHood, Strategy::Static] {
        let mut run = two_backends(2000);
        [(0, 1000), (10, 1000)].into_iter().for_each(|(port, mib)| add(port, mib));
        after(&mut run, 1).await;
        change(0, |server| server.leaves_in = Some(10));
        add(1, 1000);
        change(1, |server| server.used = Bytes::ZERO);
        (run.policy.strategy, run.policy.tax) = (strategy, 0.02);
        assert_eq!(after(&mut run, 8).await, [1000, 32, 968], "the successor's smallest size is all that is lent");
        assert_eq!(after(&mut run, 8).await, [1000, 1000]);
    }
}

#[tokio::test(start_paused = true)]
async fn policy_applied_before_its_pods_keeps_their_proportions() {
    let mut run = two_backends(400);
    after(&mut run, 2).await;
    add(0, 300);
    after(&mut run, 2).await;
    add(10, 100);
    assert_eq!(after(&mut run, 20).await, [300, 100]);
}

#[tokio::test(start_paused = true)]
async fn backend_lost_in_an_edit_keeps_its_share_for_ten_minutes() {
    let mut run = two_backends(800);
    [(0, 600), (10, 200)].into_iter().for_each(|(port, mib)| add(port, mib));
    run.policy.backends.iter_mut().for_each(|backend| backend.weight = Some(1.0));
    after(&mut run, 1).await;
    remove(0);
    run.policy.tax = 0.02;
    assert_eq!(after(&mut run, 115).await, [200]);
    assert_eq!(after(&mut run, 10).await, [800]);
}

#[tokio::test(start_paused = true)]
async fn nothing_is_learnt_while_one_of_a_backends_caches_is_held() {
    let mut run = two_backends(800);
    [(0, 200), (1, 200), (10, 400)].into_iter().for_each(|(port, mib)| add(port, mib));
    run.policy.strategy = Strategy::Adaptive;
    after(&mut run, 36).await;
    change(1, |server| server.down_for = 13);
    after(&mut run, 36).await;

    run.blame = Ok(vec![0.5, 0.5]);
    let report = run.step().await.backends.remove(0);
    let (message, projected) = (report.message.unwrap(), report.limits.unwrap().projected);
    assert!(!message.contains("discounted"), "{message}");
    assert!(projected > Bytes::mib(300), "memory is thought to buy no hits: it heads for {projected}");
}

#[tokio::test(start_paused = true)]
async fn pods_that_come_after_the_start_up_share_what_their_backend_has() {
    let mut run = two_backends(800);
    [(0, 100), (10, 100)].into_iter().for_each(|(port, mib)| add(port, mib));
    run.policy.strategy = Strategy::Static;
    after(&mut run, 100).await;
    add(1, 200);
    assert_eq!(after(&mut run, 25).await, [300, 300, 200]);
    add(11, 100);
    assert_eq!(after(&mut run, 25).await, [300, 300, 100, 100]);
}

#[tokio::test(start_paused = true)]
async fn cache_that_is_read_late_counts_for_what_it_came_with() {
    let mut run = two_backends(800);
    [(0, 100), (1, 500), (10, 200)].into_iter().for_each(|(port, mib)| add(port, mib));
    change(1, |server| server.down_for = 5);
    run.policy.strategy = Strategy::Static;
    assert_eq!(after(&mut run, 40).await, [300, 300, 200]);
}

/// Adds a full replica of a cache of `a`, with its limit.
fn add_replica(port: u16, primary: u16) {
    world(|world| {
        let FakeCache { limit, used, .. } = world.servers[&primary];
        world.servers.insert(port, FakeCache { primary: Some(primary), limit, used, ..FakeCache::default() });
        world.replicate();
    });
}

#[tokio::test(start_paused = true)]
async fn shard_whose_primary_is_down_does_not_hold_up_another() {
    let mut run = two_backends(500);
    [0, 2, 10].into_iter().for_each(|port| add(port, 100));
    add_replica(1, 0);
    add_replica(3, 2);
    after(&mut run, 3).await;

    change(0, |server| server.down_for = 100);

    assert_eq!(run.step().await.backends[0].ready_caches, 2);
}

#[tokio::test(start_paused = true)]
async fn pod_that_started_late_is_not_taken_for_a_surge() {
    for is_replica in [false, true] {
        let mut run = two_backends(300);
        run.policy.strategy = Strategy::Static;
        add(0, 100);
        add(10, 100);
        run.policy.mode = Mode::Recommend;
        after(&mut run, 1).await;
        if is_replica {
            add_replica(1, 0)
        } else {
            add(1, 100)
        }
        run.policy.mode = Mode::Apply;
        assert_eq!(after(&mut run, 5).await, [100, 100, 100]);

        remove(0);

        assert_eq!(after(&mut run, 20).await, [100, 100]);
        add(2, 100);
        assert_eq!(after(&mut run, 40).await, [100, 100, 100]);
    }
}

#[tokio::test(start_paused = true)]
async fn long_memory_of_trouble_outlasts_a_new_leader_and_a_new_backend() {
    let mut run = two_backends(800);
    [(0, 400), (10, 400)].into_iter().for_each(|(port, mib)| add(port, mib));
    (run.policy.strategy, run.blame) = (Strategy::Adaptive, Ok(vec![1.0, 0.0]));
    assert_eq!(after(&mut run, 60).await, [700, 100]);
    change(0, |server| server.working_set = Some(Bytes::mib(700)));
    run.latency = Duration::from_millis(100);

    change_leader(&mut run).await;
    assert_eq!(after(&mut run, 30).await, [700, 100]);

    let newcomer = Backend { name: "c".into(), weight: Some(1e-6), ..run.policy.backends[1].clone() };
    run.policy.backends.push(newcomer);
    run.blame = Ok(vec![1.0, 0.0, 0.0]);
    assert!(after(&mut run, 30).await[0] > 690);
}

#[tokio::test(start_paused = true)]
async fn replicas_own_limit_is_no_part_of_its_backends_weight() {
    let mut run = two_backends(300);
    run.policy.strategy = Strategy::Static;
    [0, 10].into_iter().for_each(|port| add(port, 100));
    add_replica(1, 0);
    change(1, |replica| replica.limit = Some(Bytes::mib(1024)));

    assert_eq!(after(&mut run, 30).await, [100, 100, 100]);
    assert_eq!(run.step().await.backends[0].handover.initial.unwrap().limits, Bytes::mib(200));
}

#[tokio::test(start_paused = true)]
async fn surge_in_the_first_minutes_takes_nothing_from_the_backend_with_the_blame() {
    for strategy in [Strategy::RobinHood, Strategy::Adaptive] {
        let mut run = two_backends(400);
        [0, 10].into_iter().for_each(|port| add(port, 128));
        (run.policy.strategy, run.blame) = (strategy, Ok(vec![0.0, 1.0]));
        let mut gained = after(&mut run, if strategy == Strategy::Adaptive { 8 } else { 40 }).await[1];
        assert!(gained > 240, "{gained}");

        add(1, 32);
        for step in 0..12 {
            if step == 6 {
                remove(0);
            }
            let now = *after(&mut run, 1).await.last().unwrap();
            assert!(now >= gained, "under {strategy:?} it fell from {gained} to {now}");
            gained = now;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn new_leader_still_awaits_the_second_of_two_pods() {
    let mut run = two_backends(400);
    run.policy.strategy = Strategy::Static;
    [0, 1, 2, 10].into_iter().for_each(|port| add(port, 100));
    after(&mut run, 1).await;
    [0, 1].into_iter().for_each(remove);

    change_leader(&mut run).await;
    add(3, 40);

    assert_eq!(after(&mut run, 30).await, [100, 100, 100]);
}

#[tokio::test(start_paused = true)]
async fn new_leader_awaits_no_pod_whose_successor_has_come() {
    // The successor starts smaller than the pod that it replaces, and comes before or after the change of leader.
    for (mib, comes_first) in [(100, true), (100, false), (400, true), (400, false)] {
        let mut run = two_backends(mib + 200);
        run.policy.strategy = Strategy::Static;
        [(0, mib), (1, 100), (10, 100)].into_iter().for_each(|(port, mib)| add(port, mib));
        after(&mut run, 1).await;
        remove(0);

        change_leader(&mut run).await;
        if !comes_first {
            after(&mut run, 1).await;
        }
        add(2, 40);

        let limits = after(&mut run, 30).await;
        assert_eq!(limits[0] + limits[1], mib + 100, "{limits:?} for {mib} and {comes_first}");
    }
}
