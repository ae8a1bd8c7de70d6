//! One shared Redis, and what is known of it from step to step.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;

use tokio::time::Instant;

use crate::api::Problem;
use crate::cache::WriteError;
use crate::cache::redis::classes::{Class, Classes, Cost};
use crate::control::tracked::Tracked;
use crate::model::{Counters, Meter, Sample};

pub type SharedRedis = Tracked<Classes, SharedState>;
/// The key prefix of each backend that uses a server.
pub type Tenants = BTreeMap<usize, String>;

#[derive(Default)]
pub struct SharedState {
    pub tenants: Tenants,
    /// By prefix, in this step and the one before. Empty where it could not be read.
    seen: HashMap<String, Class>,
    seen_before: HashMap<String, Class>,
    seen_at: Option<Instant>,
    meters: HashMap<String, Meter>,
    /// The prefixes that we have priced, so that one that the policy drops does not keep its last cost for ever.
    priced: BTreeSet<String>,
    problem: Option<Problem>,
}

impl SharedRedis {
    pub async fn observe(&mut self) {
        let (state, result) = (&mut self.state, self.connection.observe().await);
        state.problem = result.as_ref().err().cloned();
        state.seen_before = mem::replace(&mut state.seen, result.unwrap_or_default());
        let elapsed = state.seen_at.replace(Instant::now()).map(|at| at.elapsed()).unwrap_or_default();
        state.meters.retain(|prefix, _| state.seen.contains_key(prefix));
        for (prefix, now) in &state.seen {
            if let Some(before) = state.seen_before.get(prefix) {
                state.meters.entry(prefix.clone()).or_default().measure(&before.counters, &now.counters, elapsed);
            }
        }
        self.connection.rest();
    }

    /// A tenant's class, with the hits and misses since the last step.
    pub fn class(&self, backend: usize) -> Option<(Class, Sample)> {
        let prefix = self.state.tenants.get(&backend)?;
        let now = self.state.seen.get(prefix)?;
        let before = self.state.seen_before.get(prefix).unwrap_or(now).counters;
        let counters = Counters {
            hits: now.counters.hits.saturating_sub(before.hits),
            misses: now.counters.misses.saturating_sub(before.misses),
            ..now.counters
        };
        let flow = self.state.meters.get(prefix).and_then(Meter::flow);
        Some((Class { counters, ..*now }, Sample { limit: counters.bytes, used: counters.bytes, flow }))
    }

    /// A tenant's, if the server could be read.
    pub fn cost(&self, backend: usize) -> Option<Cost> {
        let prefix = self.state.tenants.get(&backend).filter(|_| self.is_steerable())?;
        Some(self.state.seen.get(prefix).map_or(Cost::None, |class| class.cost))
    }

    /// `costs` has one entry for each of the policy's backends.
    pub async fn apply(&mut self, costs: &[Cost]) {
        if self.is_steerable()
            && let Err(WriteError::Failed(problem)) = self.write(costs).await
        {
            self.state.problem = Some(problem);
        }
        self.connection.rest();
    }

    async fn write(&mut self, costs: &[Cost]) -> Result<(), WriteError> {
        let SharedState { tenants, seen, priced, .. } = &mut self.state;
        for (&backend, prefix) in &*tenants {
            priced.insert(prefix.clone());
            if seen.get(prefix).map_or(Cost::None, |class| class.cost) != costs[backend] {
                self.connection.set_cost(prefix, costs[backend]).await?;
            }
        }
        let is_dropped = |prefix: &&String| !tenants.values().any(|tenant| tenant == *prefix);
        for prefix in priced.iter().filter(is_dropped).cloned().collect::<Vec<_>>() {
            self.connection.set_cost(&prefix, Cost::None).await?;
            priced.remove(&prefix);
        }
        Ok(())
    }

    pub fn is_steerable(&self) -> bool {
        self.state.problem.is_none() && !self.discovered.is_terminating
    }

    /// Why it keeps its costs. That its pod is terminating is no problem.
    pub fn hold(&self) -> Option<Problem> {
        let problem = self.state.problem.as_ref().filter(|_| !self.discovered.is_terminating);
        problem.map(|problem| problem.about(&self.discovered.name))
    }
}
