//! Policies that no shard runs. Their last status would go on saying that all is well, so any shard corrects it.

use std::collections::HashMap;
use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use tokio::time::{Instant, timeout};

use crate::api::{Reason, STALLED};
use crate::control::Reporter;
use crate::operator::context::Context;
use crate::operator::publishing::status::{Publisher, stale_after};
use crate::operator::watching::entry::Entry;
use crate::operator::watching::policies::{Policies, Split};

/// A shard that takes a policy over writes its status within this time, as a rule. If it is later, it puts it right.
const HANDOVER: Duration = Duration::from_secs(15);
const CHECK_EVERY: Duration = Duration::from_secs(5);

/// Only this machine's clock is used, so skew between machines does not matter.
struct Sighting {
    last_step: Option<Time>,
    unchanged_since: Instant,
    was_ours: bool,
}

pub async fn run(context: &Context, mut policies: Policies) {
    let mut sightings = HashMap::<String, Sighting>::new();
    while timeout(CHECK_EVERY, policies.changed()).await.unwrap_or(Ok(())).is_ok() {
        let is_current = context.fence.is_open() && policies.check_current().is_ok();
        let mut before = std::mem::take(&mut sightings);
        let Some(Split { own, others }) = policies.split().filter(|_| is_current) else { continue };

        sightings.extend(own.iter().map(|entry| (entry.uid.clone(), Sighting::new(entry, true))));
        for entry in others {
            let unchanged = before.remove(&entry.uid).filter(|seen| seen.last_step == entry.status.last_step_time);
            let mut sighting = unchanged.unwrap_or_else(|| Sighting::new(&entry, false));
            if sighting.shows_orphan(&entry) && mark(context, &entry).await {
                sighting.unchanged_since = Instant::now();
            }
            sightings.insert(entry.uid.clone(), sighting);
        }
    }
}

impl Sighting {
    fn new(entry: &Entry, was_ours: bool) -> Self {
        Self { last_step: entry.status.last_step_time.clone(), unchanged_since: Instant::now(), was_ours }
    }

    fn shows_orphan(&self, entry: &Entry) -> bool {
        let interval = entry.policy.as_ref().map_or(Duration::ZERO, |policy| policy.interval);
        let patience = if self.was_ours { HANDOVER } else { stale_after(interval) };
        // With no time it has never been run. One that is stalled needs a person already.
        self.last_step.is_some() && !entry.status.is(STALLED) && self.unchanged_since.elapsed() > patience
    }
}

/// Returns whether the status was written.
async fn mark(context: &Context, entry: &Entry) -> bool {
    let problem = Reason::NoOperator.because(
        "no operator runs this policy, so its caches keep their limits; give it the labels that a shard's \
         --policy-selector matches, or check that shard's pods",
    );
    let status = Reporter::new(entry.status.clone()).update(Err(&problem), entry.generation).clone();
    Publisher::new(context, entry).write(entry, &status, entry.status.last_step_time.clone()).await.is_ok()
}
