//! The part of a step that deals with caches: observe them, decide, and apply.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::apply::{Allowance, Managed, apply};
use super::decide::{Decision, decide};
use super::holds::{self, Known};
use super::ledger::Ledger;
use super::pool::Pool;
use super::record::Record;
use super::{CONCURRENCY, Report, Target, in_turns, summary};
use crate::api::{Bytes, Policy, Secrets, Status};
use crate::cache::{Cache, Fence};
use crate::signal::Signal;

pub struct Balancer<C> {
    fence: Fence,
    ledger: Ledger,
    /// In the order of the last step's targets, each with its target's id.
    caches: Vec<(String, Managed<C>)>,
}

impl<C: Cache> Balancer<C> {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self { fence, ledger: Ledger::new(status), caches: Vec::new() }
    }

    pub async fn step(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets, signal: Signal) -> Report {
        self.follow(policy, targets, secrets);
        self.observe(policy).await;
        let mut decisions = self.decide(policy, targets, &signal);
        if policy.writes() && !self.prove(&decisions).await {
            decisions = self.decide(policy, targets, &signal);
        }
        let behind = if policy.writes() { self.apply(policy, &decisions).await } else { vec![false; decisions.len()] };
        self.remember(policy, &decisions, &behind);
        summary::report(policy, &signal, &pools(policy, targets, &self.caches), &decisions, &self.ledger)
    }

    /// Keeps up with edits, with caches that come and go, and with Secrets that rotate.
    fn follow(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets) {
        let mut known: HashMap<String, Managed<C>> = self.caches.drain(..).collect();
        for target in targets {
            let endpoint = target.endpoint(policy, secrets);
            let managed = match known.remove(&target.id) {
                Some(managed) if managed.endpoint == endpoint => managed,
                stale => Managed {
                    cache: C::open(endpoint.clone(), self.fence.clone()),
                    endpoint,
                    record: stale.map_or_else(Record::default, |managed| managed.record),
                    is_connected: false,
                },
            };
            self.caches.push((target.id.clone(), managed));
        }
    }

    async fn observe(&mut self, policy: &Policy) {
        in_turns(CONCURRENCY, self.caches.iter_mut(), |(_, managed)| managed.observe(policy.writes())).await;
    }

    fn decide(&mut self, policy: &Policy, targets: &[Target], signal: &Signal) -> Vec<Decision> {
        let mut pools = pools(policy, targets, &self.caches);
        pools.iter_mut().for_each(|pool| self.ledger.withhold_raise(pool));
        self.ledger.survey(policy, &pools);
        (pools.iter().zip(self.ledger.standings(policy, &pools, signal.blame.as_deref().ok())))
            .map(|(pool, standings)| decide(policy, pool, &standings, signal, self.ledger.is_behind(pool.id)))
            .collect()
    }

    /// Tries a write on each cache that is about to be resized for the first time. Returns whether all took it.
    async fn prove(&mut self, decisions: &[Decision]) -> bool {
        let mut is_due = vec![false; self.caches.len()];
        for planned in decisions.iter().flat_map(|decision| &decision.moves) {
            for &index in &planned.caches {
                let record = &self.caches[index].1.record;
                is_due[index] = !record.is_proven && record.size() != Some(planned.to);
            }
        }
        let caches = self.caches.iter_mut().zip(is_due);
        let due: Vec<_> = caches.filter_map(|((_, managed), is_due)| is_due.then_some(managed)).collect();
        !in_turns(CONCURRENCY, due.into_iter(), Managed::prove).await.contains(&false)
    }

    /// Applies several pools at a time. Returns, for each, whether a shrink ran out of time.
    async fn apply(&mut self, policy: &Policy, decisions: &[Decision]) -> Vec<bool> {
        let time = (policy.interval / 2).min(Duration::from_secs(30));
        let width = decisions.iter().map(|decision| decision.moves.len()).fold(1, usize::max).min(CONCURRENCY);
        let allowance = Allowance { width, deadline: Instant::now() + time, overtime: time / 4 };
        let mut caches: Vec<Option<&mut Managed<C>>> =
            self.caches.iter_mut().map(|(_, managed)| Some(managed)).collect();
        // Those that had too little time in the last step go first.
        let mut order: Vec<usize> = (0..decisions.len()).collect();
        order.sort_by_key(|&pool| !self.ledger.is_behind(&decisions[pool].pool));

        let outcomes = in_turns(CONCURRENCY / width, order.into_iter(), |pool| {
            let decision = &decisions[pool];
            let mut groups: Vec<Vec<&mut Managed<C>>> = (decision.moves.iter())
                .map(|planned| planned.caches.iter().filter_map(|&index| caches[index].take()).collect())
                .collect();
            let held: Bytes = decision.allocations.iter().filter_map(|a| Some(caches[a.cache].as_ref()?.size())).sum();
            let room = decision.budget - held - decision.unread();
            async move { (pool, apply(&decision.moves, &mut groups, room, allowance).await) }
        });
        let mut behind = vec![false; decisions.len()];
        outcomes.await.into_iter().for_each(|(pool, is_behind)| behind[pool] = is_behind);
        behind
    }

    fn remember(&mut self, policy: &Policy, decisions: &[Decision], behind: &[bool]) {
        for allocation in decisions.iter().flat_map(|decision| &decision.allocations) {
            let record = &mut self.caches[allocation.cache].1.record;
            (record.allocation, record.is_guess) = (Some(allocation.amount), allocation.is_guess);
        }
        self.ledger.commit(policy, decisions.iter().zip(behind.iter().copied()));
    }
}

fn pools<'a, C>(policy: &Policy, targets: &'a [Target], caches: &'a [(String, Managed<C>)]) -> Vec<Pool<'a>> {
    let caches = targets.iter().zip(caches).enumerate();
    let known = caches.map(|(index, (target, (_, managed)))| Known { index, target, record: &managed.record });
    Pool::arrange(policy, holds::sort(known))
}
