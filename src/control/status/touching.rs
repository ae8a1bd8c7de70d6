//! What the keepers add to the report of a step under `steerBy: Touch`.

use std::time::Duration;

use super::report::{Report, SharedRedisReport};
use crate::api::{Backend, Bytes, Policy, Problem, Reason};
use crate::cache::redis::keeper::{GroupReading, Lookups, Reading};
use crate::control::inventory::{SharedInventory, SharedServers};
use crate::control::plan::{Blocker, Plan};
use crate::model::quota::{FAST_BY_FREQUENCY, Samples};

/// A backend that is within this of its share has it.
const TOLERANCE: f64 = 0.03;

/// Why the policy is not ready, though its servers answer.
pub fn stall(plan: &Plan, servers: &SharedServers) -> Option<Problem> {
    if servers.all.is_empty() {
        return None;
    }
    if servers.groups().is_empty() {
        return Some(Reason::NoCaches.because("every server is a replica; select their primary too"));
    }
    let Blocker::BelowMinimums { needed } = plan.blocker.as_ref()? else { return None };
    Some(Reason::BudgetTooSmall.because(format!(
        "the backends' min values add up to {needed}, but the Redis has only {} for keys; lower a min, or raise its maxmemory",
        servers.capacity()
    )))
}

pub fn add(report: &mut Report, policy: &Policy, inventory: &SharedInventory) {
    let (servers, groups) = (&inventory.servers, inventory.servers.groups());
    let Some(others) = groups.last() else {
        return report.backends.iter_mut().for_each(|backend| backend.share = None);
    };
    let all_keys: Bytes = groups.iter().map(|group| group.bytes).sum();
    let specs_and_groups = || policy.backends.iter().zip(&groups);
    // The keepers tell this only while they touch.
    let is_below_min: Vec<bool> =
        specs_and_groups().map(|(spec, group)| spec.min.is_some_and(|min| group.bytes < min)).collect();
    let crowding = crowding(servers, &is_below_min);
    for (index, (backend, (spec, group))) in report.backends.iter_mut().zip(specs_and_groups()).enumerate() {
        let Some(share) = &mut backend.share else { continue };
        let used = group.bytes.fraction_of(all_keys);
        share.used = Some(used);
        if backend.holds.is_empty() && !group.has_keys && groups.iter().any(|group| group.has_keys) {
            backend.message = Some(NO_KEYS.to_owned());
        } else if let Some(remark) = shortfall(spec, group, [used, share.next], servers).filter(|_| policy.writes()) {
            backend.add_remarks(&[remark]);
        }
        if group.has_keys && is_below_min[index] {
            backend.add_remarks(crowding.as_slice());
        }
    }
    if servers.all.len() == 1 && servers.readings().any(|reading| reading.is_in_a_cluster) {
        report.warnings.push(ONE_NODE.to_owned());
    }
    report.shared_redis = Some(SharedRedisReport {
        other_keys: others.bytes,
        other_keys_fraction: others.bytes.fraction_of(all_keys),
        touched_fraction: groups.iter().map(|group| group.protected * group.bytes.fraction_of(all_keys)).sum(),
        lookups: servers.readings().fold(Lookups::default(), |sum, reading| sum + reading.lookups),
    });
}

const NO_KEYS: &str = "no key that was sampled begins with its keyPrefix, which is plain text and no pattern; check it, \
                       unless its keys are very few";
const ONE_NODE: &str =
    "the Redis is one node of a cluster, and only that node is steered; select or list all the nodes";

/// Why a backend is not within its `min` and `max`, or has less than its share.
fn shortfall(spec: &Backend, group: &GroupReading, [used, share]: [f64; 2], servers: &SharedServers) -> Option<String> {
    let (has, wanted) = (format!("{:.0}%", used * 100.0), format!("{:.0}%", share * 100.0));
    let outpaced = servers.readings().filter_map(|it| it.outpaced_by).min().map(|lifetime| {
        format!(
            "the Redis evicts an unused key after about {}, and touching keys that often would take over 5% of a core; \
             give the Redis more memory, or write fewer keys",
            humantime::format_duration(Duration::from_secs(lifetime.as_secs().max(1)))
        )
    });
    let evicts_new_keys = |it: &Reading| it.is_by_frequency && it.turnover.is_some_and(|it| it < FAST_BY_FREQUENCY);
    let is_stuck = servers.groups().iter().any(|other| other.is_at_most && other.protected > 0.0);
    if group.is_below_min {
        let cause = outpaced.or(servers.readings().any(evicts_new_keys).then(|| EVICTS_NEW_KEYS.to_owned()))?;
        Some(format!("It may lose keys in spite of its min, because {cause}"))
    } else if is_stuck && spec.max.is_some_and(|max| group.bytes > max + servers.capacity().scale(TOLERANCE)) {
        Some(format!("It is above its max, because {}", outpaced.unwrap_or(NOTHING_TO_KEEP.to_owned())))
    } else if group.is_at_most && group.protected > 0.0 && used + TOLERANCE < share {
        Some(match outpaced {
            Some(cause) => format!("It can hold {has} of the memory and not {wanted}, because {cause}"),
            None => format!("It has {has} of the memory and not yet {wanted}; it grows as its keys are stored"),
        })
    } else {
        None
    }
}

/// What to do if so many keys are under a `min` that a server must evict some of them. It needs no touch to tell, so a plan
/// says it too.
fn crowding(servers: &SharedServers, is_below_min: &[bool]) -> Option<String> {
    let too_many = |reading: &Reading| {
        let protected = reading.keys.iter().zip(is_below_min).filter_map(|(keys, is_below)| is_below.then_some(keys));
        Some(protected.sum()).filter(|&part| reading.is_nearly_full && !reading.samples.keeps(part))
    };
    let cure = match Samples::MOST.keeps(servers.readings().filter_map(too_many).reduce(f64::max)?) {
        true => format!("set maxmemory-samples to {} if you have not yet", Samples::MOST.0),
        false => "give them a server of their own".to_owned(),
    };
    Some(format!("A min protects so many of the keys that the Redis may evict some of them; {cure}"))
}

const EVICTS_NEW_KEYS: &str = "under LFU, a Redis that evicts this fast can drop a new key before it is first \
                               touched; use a maxmemory-policy that ends in -lru";
const NOTHING_TO_KEEP: &str = "the other keys have not yet grown to fill the rest of the memory";
