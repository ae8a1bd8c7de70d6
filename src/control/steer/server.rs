//! One shared Redis, and what is remembered of it from step to step.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::api::Problem;
use crate::cache::redis::classes::{Class, Classes};
use crate::cache::{Endpoint, Fence, WriteError};
use crate::control::Target;
use crate::control::report::ClassReport;

pub struct Server {
    /// The key prefix of each backend that uses it.
    pub tenants: BTreeMap<usize, String>,
    name: String,
    is_leaving: bool,
    connection: Classes,
    /// By prefix, in this step and the one before. Empty where it could not be read.
    seen: HashMap<String, Class>,
    before: HashMap<String, Class>,
    /// The prefixes that we have priced, so that one that the policy drops does not keep its last cost for ever.
    priced: BTreeSet<String>,
    problem: Option<Problem>,
    is_connected: bool,
}

impl Server {
    /// With no tenants yet, and with all that still holds of what was `known` of it.
    pub fn carry_on(known: Option<Self>, target: &Target, endpoint: Endpoint, fence: &Fence) -> Self {
        let (connection, before, priced) =
            known.map(|known| (Some(known.connection), known.seen, known.priced)).unwrap_or_default();
        let connection = connection.filter(|connection| *connection.endpoint() == endpoint);
        Self {
            tenants: BTreeMap::new(),
            name: target.name.clone(),
            is_leaving: target.is_leaving,
            connection: connection.unwrap_or_else(|| Classes::open(endpoint, fence.clone())),
            seen: HashMap::new(),
            before,
            priced,
            problem: None,
            is_connected: false,
        }
    }

    pub async fn observe(&mut self) {
        match self.connection.observe().await {
            Ok(seen) => self.seen = seen,
            Err(problem) => self.problem = Some(problem),
        }
        self.is_connected = self.connection.rest();
    }

    /// A tenant's class, with the hits and misses since the last step.
    pub fn class(&self, backend: usize) -> Option<Class> {
        let prefix = self.tenants.get(&backend)?;
        let now = self.seen.get(prefix)?;
        let before = self.before.get(prefix).unwrap_or(now);
        Some(Class {
            hits: now.hits.saturating_sub(before.hits),
            misses: now.misses.saturating_sub(before.misses),
            ..*now
        })
    }

    /// `classes` has one entry for each of the policy's backends.
    pub async fn apply(&mut self, classes: &[ClassReport]) {
        if self.is_steerable()
            && let Err(WriteError::Failed(problem)) = self.write(classes).await
        {
            self.problem = Some(problem);
        }
        self.connection.rest();
    }

    async fn write(&mut self, classes: &[ClassReport]) -> Result<(), WriteError> {
        if !self.is_connected {
            self.connection.observe().await?;
        }
        for (&backend, prefix) in &self.tenants {
            let cost = classes[backend].cost;
            self.priced.insert(prefix.clone());
            if self.seen.get(prefix).and_then(|class| class.cost) != Some(cost) {
                self.connection.set_cost(prefix, cost).await?;
            }
        }
        let is_dropped = |prefix: &&String| !self.tenants.values().any(|tenant| tenant == *prefix);
        for prefix in self.priced.iter().filter(is_dropped).cloned().collect::<Vec<_>>() {
            self.connection.forget(&prefix).await?;
            self.priced.remove(&prefix);
        }
        Ok(())
    }

    pub fn is_steerable(&self) -> bool {
        self.problem.is_none() && !self.is_leaving
    }

    /// Why it keeps its costs. That its pod is terminating is no problem.
    pub fn hold(&self) -> Option<Problem> {
        self.problem.as_ref().filter(|_| !self.is_leaving).map(|problem| problem.about(&self.name))
    }
}
