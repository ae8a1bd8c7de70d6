//! The reason, cause and cure of everything that keeps a cache or a budget from moving.

use crate::allocate::SMALLEST_CACHE;
use crate::api::{Policy, Problem, Reason};
use crate::cache::redis::info::IF_A_CACHE;
use crate::control::discovered::Discovered;
use crate::control::inventory::{Hold, HoldReason};
use crate::control::plan::{Blocker, Excess};
use crate::control::snapshot::Snapshot;

pub const MEMCACHED_CURE: &str = "restart it with MALLOC_MMAP_THRESHOLD_=131072 in its environment (and set the \
                                  backend's memcached.releasesMemory if that is not in its pod's env)";

pub fn of_hold(Hold { cache, cause }: &Hold) -> Problem {
    let not_resizable = |why: &str| Reason::NotResizable.because(why);
    let problem = match cause {
        HoldReason::Reported(problem) => problem.clone(),
        HoldReason::OtherWriter => not_resizable(
            "another writer changed its memory limit, so it is left alone for a while; stop the script or operator that \
             sets maxmemory, or take this cache out of the policy",
        ),
        HoldReason::StoreWithNoLimit => Reason::NotEvicting.because(format!(
            "it has no maxmemory and its maxmemory-policy is volatile-*, so it may be a data store; give it a maxmemory, \
             or give the backend a min, or {IF_A_CACHE}"
        )),
        HoldReason::NoLimit => not_resizable("it has no maxmemory, and the policy has no budget.memory; set either"),
        HoldReason::UnknownPrimary => {
            not_resizable("it is a replica of a primary that this policy does not reach; select the primary too")
        }
        HoldReason::UnlinkedReplica => not_resizable(
            "it is a replica with no link to its primary; this passes once it has resynchronized, or has been promoted",
        ),
        HoldReason::SameServerAs(twin) => not_resizable(&format!("it is the same server as {twin}; list it once")),
        HoldReason::ReplicaElsewhere(replica) => not_resizable(&format!(
            "its replica {replica} is in another backend or budget; put them in one, with per: Policy"
        )),
    };
    problem.about(cache)
}

pub fn of_blocker(blocker: &Blocker, budget: &Snapshot) -> Problem {
    let memory = budget.memory;
    match blocker {
        Blocker::BelowMinimums { needed } => {
            let subject = if budget.spec.memory.is_some() { "budget.memory is" } else { "the caches were found with" };
            Reason::BudgetTooSmall.because(format!(
                "{subject} {memory}, but the backends' min values, or {SMALLEST_CACHE} for each cache that has none, need \
                 {needed}; raise the budget, or set a lower min, which can be as low as 2Mi for a Redis and 8Mi for a \
                 memcached"
            ))
        }
        Blocker::CrowdedOut { largest } => Reason::BudgetTooSmall.because(format!(
            "caches that are held or cannot shrink leave no room in the budget of {memory}, and the largest is \
             {largest}; fix that cache, take it out of the policy, or raise the budget"
        )),
        Blocker::NotReleased { worst, excess } => {
            let kept = "has not returned its freed memory to the system";
            let (cause, cure) = match excess {
                Excess::Buffers => (
                    "is buffering writes for a replica that lags or resynchronizes, or for its disk",
                    "wait for that to end",
                ),
                Excess::KeptByRedis => (kept, "turn on activedefrag, restart it"),
                Excess::KeptByMemcached => (kept, MEMCACHED_CURE),
            };
            Reason::MemoryNotReleased.because(format!(
                "{worst} {cause}, which is over budget.slackPercent, so no cache grows into new pages; {cure}, or raise \
                 slackPercent if its node has room"
            ))
        }
    }
}

pub fn of_duplicate(policy: &Policy, cache: &Discovered, other_backend: usize) -> Problem {
    let [first, second] = [other_backend, cache.backend].map(|index| &policy.backends[index].name);
    Reason::Conflict.because(format!(
        "backends {first} and {second} both select {}; narrow a selector, or merge them with blamedAs",
        cache.name
    ))
}
