//! The part of a step that deals with caches: observe them, decide, and apply.

use std::collections::HashMap;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join_all;

use super::apply::{Managed, apply};
use super::decide::{Decision, decide};
use super::holds::{self, Known};
use super::ledger::Ledger;
use super::pool::Pool;
use super::record::Record;
use super::{CONCURRENCY, Report, Target, summary};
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
                },
            };
            self.caches.push((target.id.clone(), managed));
        }
    }

    async fn observe(&mut self, policy: &Policy) {
        let is_managed = policy.writes();
        let looks: Vec<_> = (self.caches.iter_mut())
            .map(|(_, managed)| async move { managed.record.observed(managed.cache.observe().await, is_managed) })
            .collect();
        futures::stream::iter(looks).buffer_unordered(CONCURRENCY).collect::<()>().await;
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
        let due = self.caches.iter_mut().zip(is_due).filter(|(_, is_due)| *is_due);
        let proofs = due.map(|((_, managed), _)| async move {
            managed.prove().await;
            managed.record.is_proven
        });
        !join_all(proofs).await.contains(&false)
    }

    /// Applies all pools at once. Returns, for each, whether a shrink ran out of time.
    async fn apply(&mut self, policy: &Policy, decisions: &[Decision]) -> Vec<bool> {
        let time = (policy.interval / 2).min(Duration::from_secs(30));
        let mut caches: Vec<Option<&mut Managed<C>>> =
            self.caches.iter_mut().map(|(_, managed)| Some(managed)).collect();
        let pools = decisions.iter().map(|decision| {
            let mut groups: Vec<Vec<&mut Managed<C>>> = (decision.moves.iter())
                .map(|planned| planned.caches.iter().filter_map(|&index| caches[index].take()).collect())
                .collect();
            let held: Bytes = decision.allocations.iter().filter_map(|a| Some(caches[a.cache].as_ref()?.size())).sum();
            async move { apply(&decision.moves, &mut groups, decision.budget - held - decision.unread(), time).await }
        });
        join_all(pools).await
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
