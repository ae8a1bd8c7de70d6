//! The report of a step that steers shared Redis servers.

use super::floor::{Floor, FloorCause};
use super::moves::explain;
use super::report::{BackendReport, Report, summarize};
use crate::allocate::LongTerm;
use crate::api::{Bytes, Policy, Problem, Reason};
use crate::cache::redis::classes::Cost;
use crate::control::handover::Handover;
use crate::control::inventory::SharedRedis;
use crate::control::plan::steered::{ClassReport, Keys, Shares, floors};
use crate::signal::Signal;

const NO_KEYS: &str = "no key begins with its keyPrefix, which is plain text and no pattern; check it";

/// The `keys`, `classes` and `initial` costs are by backend.
pub fn of_steering(
    policy: &Policy,
    signal: &Signal,
    servers: &[SharedRedis],
    keys: &[Keys],
    classes: &[ClassReport],
    initial: &[Option<Cost>],
    shares: &Shares,
) -> Report {
    let (floors, has_keys) = (floors(policy), keys.iter().any(|keys| keys.count > 0));
    let backend = |index: usize| {
        let (keys, class) = (&keys[index], classes[index]);
        let is_empty = has_keys && keys.is_counted() && keys.count == 0;
        let is_at_floor = keys.is_counted() && Floor::is_reached(class.share, floors[index]);
        // What was taken is a part of a share, which is no amount of memory.
        let long_term = LongTerm { taken: Bytes::ZERO, ..shares.long_term(&policy.backends[index].name) };
        BackendReport {
            class: Some(class),
            handover: Handover { initial_cost: initial[index], long_term, ..Handover::default() },
            used: keys.is_counted().then_some(keys.used),
            message: if is_empty { Some(NO_KEYS) } else { class.explanation.map(explain) }.map(str::to_owned),
            floor: is_at_floor.then_some(Floor { memory: keys.used, cause: FloorCause::MinPercent }),
            hits: keys.hits,
            misses: keys.misses,
            ..of_servers(servers, index)
        }
    };
    let holds: Vec<Problem> = servers.iter().filter_map(SharedRedis::hold).collect();
    Report::new(policy, signal, (0..keys.len()).map(backend).collect(), nothing_to_steer(servers, &holds), &holds)
}

fn of_servers(servers: &[SharedRedis], backend: usize) -> BackendReport {
    let own = || servers.iter().filter(|server| server.state.tenants.contains_key(&backend));
    let holds: Vec<Problem> = own().filter_map(SharedRedis::hold).collect();
    BackendReport {
        caches: own().count(),
        ready_caches: own().filter(|server| server.is_steerable()).count(),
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
