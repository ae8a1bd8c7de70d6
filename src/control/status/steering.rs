//! The report of a step that steers shared Redis servers.

use super::floor::Floor;
use super::moves::explain;
use super::report::{BackendReport, Report, ShareReport, summarize};
use super::touching;
use crate::api::{Action, Policy, Problem, Reason, SteerBy};
use crate::cache::redis::classes::Cost;
use crate::control::handover::Handover;
use crate::control::inventory::{SharedInventory, SharedRedis, SharedServers};
use crate::control::plan::Plan;
use crate::control::snapshot::Snapshot;
use crate::signal::Signal;

const NO_KEYS: &str = "no key begins with its keyPrefix, which is plain text and no pattern; check it";

/// The `costs` are by backend. There are none under `Touch`.
pub fn of_steering(
    policy: &Policy,
    signal: &Signal,
    snapshot: &Snapshot,
    plan: &Plan,
    costs: &[Cost],
    inventory: &SharedInventory,
) -> Report {
    let (servers, initial_costs) = (&inventory.servers, inventory.costs.initial(policy));
    let keys: Vec<_> = (0..policy.backends.len()).map(|backend| servers.keys(backend)).collect();
    let has_keys = keys.iter().flatten().any(|keys| !keys.is_empty);
    let backend = |index: usize| {
        let (keys, plan) = (keys[index], &plan.backends[index]);
        let is_empty = has_keys && keys.is_some_and(|keys| keys.is_empty);
        let explanation = plan.allocation.as_ref().and_then(|allocation| allocation.decision.explanation);
        let name = &policy.backends[index].name;
        let (long_term, initial_share) = (inventory.long_term(name), inventory.shares.initial(index, name));
        BackendReport {
            share: Some(ShareReport {
                next: plan.share().fraction_of(servers.capacity()),
                projected: plan.projected().unwrap_or(plan.share()).fraction_of(servers.capacity()),
                cost: costs.get(index).map(|cost| cost.fixed().unwrap_or(1.0)),
                used: None,
            }),
            handover: Handover { initial_cost: initial_costs[index], initial_share, long_term, ..Handover::default() },
            used: keys.map(|keys| keys.used),
            message: if is_empty { Some(NO_KEYS) } else { explanation.map(explain) }.map(str::to_owned),
            floor: keys
                .and_then(|keys| Some(Floor { memory: keys.used, ..Floor::of(&snapshot.backends[index], plan)? })),
            hits: keys.unwrap_or_default().hits,
            misses: keys.unwrap_or_default().misses,
            ..of_servers(servers, index)
        }
    };
    let holds: Vec<Problem> = servers.all.iter().filter_map(SharedRedis::hold).collect();
    let (backends, mut stall) = ((0..keys.len()).map(backend).collect(), nothing_to_steer(&servers.all, &holds));
    if policy.action != Action::Steer(SteerBy::Touch) {
        return Report::new(policy, signal, backends, stall, &holds);
    }
    stall = stall.or_else(|| touching::stall(plan, servers).filter(|_| holds.is_empty()));
    let mut report = Report::new(policy, signal, backends, stall, &holds);
    touching::add(&mut report, policy, inventory);
    report
}

fn of_servers(servers: &SharedServers, backend: usize) -> BackendReport {
    let holds: Vec<Problem> = servers.of(backend).filter_map(SharedRedis::hold).collect();
    BackendReport {
        caches: servers.of(backend).count(),
        ready_caches: servers.of(backend).filter(|server| server.is_steerable()).count(),
        unreadable_caches: holds.iter().filter(|hold| hold.reason == Reason::CacheUnreachable).count(),
        holds,
        ..BackendReport::default()
    }
}

/// Why the policy is not ready, if it has servers and can steer none of them.
fn nothing_to_steer(servers: &[SharedRedis], holds: &[Problem]) -> Option<Problem> {
    if servers.is_empty() || servers.iter().any(SharedRedis::is_steerable) {
        return None;
    }
    let cause = summarize(holds.iter()).map_or("their pods are terminating".to_owned(), |hold| hold.message);
    let missing = summarize(holds.iter().filter(|hold| hold.reason == Reason::ModuleMissing));
    Some(missing.unwrap_or_else(|| Reason::NoCaches.because(format!("no server can be steered; {cause}"))))
}
