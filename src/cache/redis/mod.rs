//! Redis and Valkey: `INFO` to observe, `CONFIG SET maxmemory` to resize.

pub mod classes;
pub mod cluster;
mod commands;
mod connection;
pub mod count;
pub mod info;
pub mod keeper;
mod permanent;
pub mod sampler;
mod scan;
pub mod session;
mod settings;
mod snapshot;
mod walk;

use std::time::Duration;

use redis::{FromRedisValue, Value, cmd};
use tokio::time::{Instant, sleep};

use self::commands::SamplerCalls;
use self::connection::{Connection, explain};
use self::info::Info;
use self::permanent::{KeySize, has_keys_to_spare, measuring_slice, safe_slice};
use super::endpoint::Endpoint;
use super::fence::{Fence, WriteError};
use super::fields::Fields;
use super::link::{Link, POLL};
use super::observation::{Configured, Observation};
use crate::api::{Bytes, Problem, Reason};

/// Redis may evict a whole slice without serving anyone. This many keys take it about 10 ms.
const KEYS_PER_SLICE: usize = 3000;
/// However large the keys are on average, the evicted ones may be small, or made of small parts.
const LARGEST_SLICE: Bytes = Bytes::mib(2);
/// Over its limit and evicting nothing for this long, a Redis has nothing left that it may evict.
const STALL: Duration = Duration::from_millis(100);

/// A shrink may begin from a look that is no older than this.
const FRESH: Duration = Duration::from_secs(1);
/// A Redis that allows `CONFIG` is asked again only after this many looks. A write in between would tell too.
const LOOKS_ON_TRUST: u8 = 11;

pub struct Redis {
    link: Link<Connection>,
    looks_on_trust: u8,
    /// Its `save` setting is not empty.
    saves_on_a_schedule: bool,
    run: Option<Run>,
    /// What the last look saw and when, until the next write or rest.
    last_look: Option<(Box<Info>, Instant)>,
}

/// What has been learnt of the run of the server that was last seen.
struct Run {
    id: String,
    /// The limit that it started with.
    configured: Option<Configured>,
    key_size: Option<KeySize>,
}

impl Redis {
    pub fn open(endpoint: Endpoint, fence: Fence) -> Self {
        Self {
            link: Link::new(endpoint, fence),
            looks_on_trust: 0,
            saves_on_a_schedule: false,
            run: None,
            last_look: None,
        }
    }

    pub async fn observe(&mut self) -> Result<Observation, Problem> {
        self.last_look = None;
        let mut info = self.link.look().await?;
        self.read_commands(&mut info).await?;
        let mut refusal = None;
        if self.looks_on_trust == 0 {
            let reply = self.link.read(cmd("CONFIG").arg("GET").arg("save")).await?;
            let setting = reply.as_ref().ok().and_then(|reply| <(String, String)>::from_redis_value_ref(reply).ok());
            self.saves_on_a_schedule = setting.is_some_and(|(_, schedule)| !schedule.is_empty());
            refusal = reply.err();
        }
        self.add_what_is_known(&mut info);
        let mut observation = info.observation.clone();
        self.last_look = Some((Box::new(info), Instant::now()));
        match refusal {
            Some(refusal) => _ = observation.obstacle.get_or_insert(explain(&refusal, "CONFIG GET")),
            None => self.looks_on_trust = self.looks_on_trust.checked_sub(1).unwrap_or(LOOKS_ON_TRUST),
        }
        Ok(observation)
    }

    pub fn rest(&mut self) {
        self.link.rest();
        self.last_look = None;
    }

    pub async fn set_limit(&mut self, limit: Option<Bytes>) -> Result<(), WriteError> {
        self.last_look = None;
        let reply = self.link.write(cmd("CONFIG").arg("SET").arg("maxmemory").arg(limit.unwrap_or_default().0)).await?;
        reply.map(drop).map_err(|refusal| explain(&refusal, "CONFIG SET").into())
    }

    pub async fn shrink(&mut self, size: Bytes, deadline: Instant) -> Result<Observation, WriteError> {
        let before = match self.last_look.take().filter(|(_, at)| at.elapsed() < FRESH) {
            Some((info, _)) => *info,
            None => self.link.look_again().await?,
        };
        let original = before.observation.limit;
        let outcome = self.evict_in_slices(&before, size, deadline).await;
        if matches!(&outcome, Err(WriteError::Failed(problem)) if problem.reason == Reason::NotEvicting) {
            // Over its limit with nothing to evict, it would refuse every write.
            self.set_limit(original).await?;
        }
        outcome
    }

    /// No command gives the limit in the configuration. It is the present one if nothing has been set since the start,
    /// and may become a later one if the server has a file to save it to.
    async fn read_commands(&mut self, info: &mut Info) -> Result<(), Problem> {
        let seen = &mut info.observation;
        self.run.take_if(|run| run.id != seen.run_id);
        let stats = match self.link.read(cmd("INFO").arg("commandstats")).await? {
            Ok(Value::BulkString(text)) => String::from_utf8_lossy(&text).into_owned(),
            _ => String::new(),
        };
        seen.sampler_lookups = SamplerCalls::of(&Fields::from_info(&stats)).lookups();
        if info.has_config_file {
            seen.config_version = settings::version(&stats, &seen.replication);
        }
        let configured = settings::is_as_configured(&stats).then(|| seen.limit.unwrap_or_default().into());
        self.run.get_or_insert_with(|| Run { id: seen.run_id.clone(), configured, key_size: None });
        Ok(())
    }

    fn add_what_is_known(&self, info: &mut Info) {
        info.observation.configured = self.run.as_ref().and_then(|run| run.configured);
        info.observation.smallest = self.smallest(info);
        info.observation.persistence.saves |= self.saves_on_a_schedule;
    }

    fn smallest(&self, info: &Info) -> Bytes {
        match self.key_size() {
            Some(size) => size.smallest(info),
            // The first keys that a shrink must evict will tell.
            None if has_keys_to_spare(info) => Bytes::ZERO,
            None => KeySize::LEAST.smallest(info),
        }
    }

    fn key_size(&self) -> Option<KeySize> {
        self.run.as_ref()?.key_size
    }

    async fn evict_in_slices(
        &mut self,
        before: &Info,
        size: Bytes,
        deadline: Instant,
    ) -> Result<Observation, WriteError> {
        if let Some(problem) = refusal_to_shrink(before) {
            return Err(problem.clone().into());
        }
        let original = before.observation.limit.unwrap_or(Bytes::MAX);
        if original <= size {
            return Ok(before.observation.clone());
        }
        // A replica evicts nothing by itself, so its limit needs no pacing.
        if before.observation.is_replica() {
            self.set_limit(Some(size)).await?;
            return Ok(self.settle(size, deadline).await?.observation);
        }

        let mut info = before.clone();
        loop {
            let limit = info.observation.limit.unwrap_or(Bytes::MAX);
            let goal = size.max(self.smallest(&info));
            let is_measuring = info.permanent_keys > 0 && self.key_size().is_none();
            // Measuring takes few slices, and half of it would tell nothing.
            let is_late = !is_measuring && limit < original && Instant::now() >= deadline;
            if limit <= goal || is_late {
                return self.finish(info, goal, original).await;
            }

            let slice = if is_measuring { slice(&info).min(measuring_slice(&info)) } else { slice(&info) };
            let (next, started) = ((info.counted.min(limit) - slice).max(goal), Instant::now());
            self.set_limit(Some(next)).await?;
            info = self.settle(next, deadline).await?;
            if let Some(run) = &mut self.run {
                run.key_size = KeySize::between(before, &info).or(run.key_size);
            }
            if next > goal {
                // Clients get at least as much of the server's time as eviction does.
                sleep(started.elapsed().min(STALL)).await;
            }
        }
    }

    /// The limit may have gone below the `least` that it is to have before that was known.
    async fn finish(&mut self, mut info: Info, least: Bytes, original: Bytes) -> Result<Observation, WriteError> {
        if least >= original {
            return Err(undone().into());
        }
        if info.observation.limit.is_some_and(|limit| limit < least) {
            self.set_limit(Some(least)).await?;
            info.observation.limit = Some(least);
        }
        self.add_what_is_known(&mut info);
        Ok(info.observation)
    }

    /// `CONFIG SET` answers before the eviction is done. This waits until it is.
    async fn settle(&mut self, limit: Bytes, deadline: Instant) -> Result<Info, Problem> {
        let mut progress = (Instant::now(), None);
        loop {
            let info = self.link.look_again().await?;
            let (evictions, obstacle) = (info.observation.evictions, refusal_to_shrink(&info));
            // Within its limit but with few keys left to evict, it is about to refuse writes.
            if info.observation.is_replica() || obstacle.is_none() && info.counted <= limit + info::NOISE {
                return Ok(info);
            }
            let is_evicting = progress.1.is_some_and(|before| evictions > before);
            if is_evicting || progress.1.is_none() {
                progress = (Instant::now(), Some(evictions));
            }
            if obstacle.is_some() || progress.0.elapsed() > STALL {
                return Err(undone());
            }
            if is_evicting && Instant::now() >= deadline {
                return Ok(info);
            }
            sleep(POLL).await;
        }
    }
}

/// How far to lower the limit at once.
fn slice(info: &Info) -> Bytes {
    (info.bytes_per_key() * KEYS_PER_SLICE).min(LARGEST_SLICE).min(safe_slice(info))
}

fn refusal_to_shrink(info: &Info) -> Option<&Problem> {
    info.observation.obstacle.as_ref().or(info.observation.may_be_a_store.as_ref())
}

fn undone() -> Problem {
    Reason::NotEvicting.because(
        "it stopped evicting, or has too little that it may evict, so the shrink was undone; move its keys that have no \
         TTL to another Redis, or raise the backend's min",
    )
}
