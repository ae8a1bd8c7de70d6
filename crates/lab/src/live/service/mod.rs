//! A service that fans each request out to its backends through real caches, and answers when the last one has.

mod cache;
mod database;
mod log;
mod memcached;
mod metrics;
mod queue;
mod tracer;

use std::{
    iter,
    net::SocketAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

pub use self::{
    cache::Cache,
    database::Database,
    log::{Answer, Log, Outcome, Period},
    metrics::Metrics,
    tracer::Tracer,
};
use crate::live::workload::{self, LARGEST_VALUE, Query, Request, Stored, Workload};

/// How long a request waits for its backends before it gives up.
const TIMEOUT: Duration = Duration::from_secs(1);
/// Every value is the start of this.
static VALUE: [u8; LARGEST_VALUE] = [0; LARGEST_VALUE];

pub struct Service {
    workload: Workload,
    backends: Vec<Backend>,
    metrics: Metrics,
    log: Log,
    tracer: OnceLock<Arc<Tracer>>,
}

impl Service {
    /// Takes one cache for each of the workload's backends, in their order, and warms them. Several may be the same.
    pub async fn start(workload: Workload, caches: Vec<Cache>) -> Result<Arc<Self>> {
        let databases = workload.backends.iter().map(|backend| Database::modelled(backend.workers));
        let (backends, keys) = (iter::zip(caches, databases).collect(), workload.recent_keys()?);
        let service = Self::start_with(workload, backends).await?;
        service.warm(keys).await?;
        Ok(service)
    }

    /// With these databases, and the caches as they are.
    pub async fn start_with(workload: Workload, backends: Vec<(Cache, Database)>) -> Result<Arc<Self>> {
        ensure!(backends.len() == workload.backends.len(), "every backend needs a cache");
        let backend = |(spec, (cache, database))| Backend { spec, cache, database };
        let backends: Vec<_> = iter::zip(workload.backends.clone(), backends).map(backend).collect();
        let metrics = Metrics::serve(backends.iter().map(|backend| backend.spec.name)).await?;
        Ok(Arc::new(Self { workload, backends, metrics, log: Log::default(), tracer: OnceLock::new() }))
    }

    pub async fn warm(&self, keys: impl IntoIterator<Item = Stored>) -> Result<()> {
        for Stored { backend, key, ttl } in keys {
            let backend = &self.backends[backend];
            backend.store(key, ttl).await.with_context(|| format!("warming {}'s cache", backend.spec.name))?;
        }
        Ok(())
    }

    /// Where Prometheus finds `/metrics`.
    pub fn metrics_address(&self) -> SocketAddr {
        self.metrics.address()
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    /// Records each request from now on as spans too. Only the first tracer counts.
    pub fn trace_with(&self, tracer: Arc<Tracer>) {
        self.tracer.get_or_init(|| tracer);
    }

    /// Serves the whole workload, whose clock begins at `start`.
    pub async fn run(self: &Arc<Self>, start: Instant) -> Result<()> {
        let mut in_flight = JoinSet::new();
        for request in self.workload.requests()? {
            sleep_until(start + request.arrival).await;
            in_flight.spawn(Arc::clone(self).serve(request, start));
            while let Some(served) = in_flight.try_join_next() {
                served??;
            }
        }
        in_flight.join_all().await.into_iter().collect()
    }

    async fn serve(self: Arc<Self>, request: Request, start: Instant) -> Result<()> {
        // Latency counts from when the request was due, so a load generator that falls behind hides nothing.
        let arrival = start + request.arrival;
        let replies = try_join_all(request.queries.iter().map(|query| {
            let backend = &self.backends[query.backend];
            async move {
                let asked = Instant::now();
                let answer = backend.fetch(query, arrival + TIMEOUT).await;
                let answer = answer.with_context(|| format!("querying {}'s cache", backend.spec.name))?;
                anyhow::Ok(Reply { backend: backend.spec.name, answer, asked, waited: arrival.elapsed() })
            }
        }))
        .await?;

        let latency = arrival.elapsed();
        let blocking = replies.iter().max_by_key(|reply| reply.waited);
        self.metrics.observe(latency, blocking.map(|reply| reply.backend));
        if let Some(tracer) = self.tracer.get() {
            let calls = replies.iter().map(|reply| (reply.backend, reply.asked..arrival + reply.waited));
            tracer.record(arrival..arrival + latency, calls);
        }
        let answers = replies.iter().map(|reply| (reply.backend, reply.answer)).collect();
        self.log.push(Outcome { finished: request.arrival + latency, latency, answers });
        Ok(())
    }
}

struct Reply {
    backend: &'static str,
    answer: Answer,
    asked: Instant,
    waited: Duration,
}

/// A real cache in front of a database.
struct Backend {
    spec: workload::Backend,
    cache: Cache,
    database: Database,
}

impl Backend {
    async fn fetch(&self, query: &Query, deadline: Instant) -> Result<Answer> {
        if self.cache.get(&self.cache_key(query.key)).await?.is_some() {
            return Ok(Answer::Hit);
        }
        if !self.database.query(query.service_time, self.spec.size_of(query.key), deadline).await? {
            return Ok(Answer::TimedOut);
        }
        self.store(query.key, self.spec.ttl).await?;
        Ok(Answer::Miss)
    }

    async fn store(&self, key: u32, ttl: Option<Duration>) -> Result<()> {
        self.cache.set(&self.cache_key(key), &VALUE[..self.spec.size_of(key)], ttl).await
    }

    fn cache_key(&self, key: u32) -> String {
        format!("{}:{key}", self.spec.name)
    }
}
