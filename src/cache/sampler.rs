//! What it takes to size a cache, in terms that Redis and memcached share.
//!
//! A sampler changes no key's recency and reads no value. Keys' names do not leave it.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::Instant;

use crate::api::Problem;
use crate::model::curve::{Contents, Order, Traffic, Watched};

pub trait Sampler: Send {
    /// How many gaps a sample lasts.
    const GAPS: u32;

    fn snapshot(&mut self) -> impl Future<Output = Result<Snapshot, Problem>> + Send;

    /// Draws keys of the cache as the last snapshot found it, and looks at each again after about `gap`.
    fn sample(&mut self, gap: Duration) -> impl Future<Output = Result<Sample, Failure>> + Send;
}

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub at: Instant,
    /// For people: its kind, version and way of evicting.
    pub server: String,
    /// Changes when it restarts.
    pub run_id: String,
    pub contents: Contents,
    pub counts: Counts,
    pub order: Result<Order, NoCurve>,
    pub restraint: Option<Restraint>,
    pub has_replicas: bool,
    /// What a primary and its replicas have in common.
    pub replication_id: Option<String>,
    /// The part of the time since the last snapshot in which a use of a key may have left no trace.
    pub blind: f64,
}

/// Since the server started, and without the sampler's own lookups. See [`Traffic`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub expirations: u64,
    pub sets: u64,
    pub deletes: u64,
    pub probes: u64,
}

/// What a server has counted as lookups, but were a sampler's. It is for others who read that server's counters.
#[derive(Debug, Default)]
pub struct OwnLookups {
    hits: AtomicU64,
    misses: AtomicU64,
}

pub struct Sample {
    pub keys: Vec<Watched>,
    /// What the gap really was, on average.
    pub gap: Duration,
    /// See [`Round::repeats`](crate::model::curve::Round::repeats).
    pub repeats: f64,
}

pub enum Failure {
    Unreachable(Problem),
    NoCurve(NoCurve),
}

/// Why a cache that answers has no curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoCurve {
    TooFewEvents,
    Empty,
    /// It refuses this command.
    Refused(&'static str),
    /// It evicts neither by recency nor by frequency.
    OtherOrder,
    /// A child process was saving it, during which Redis notes no use of a key.
    Saving,
    /// memcached's one crawler had other work.
    CrawlerBusy,
    /// A memcached before 1.6.19 stalls its clients while a dump waits for a slow reader.
    TooFar,
    Replica,
}

/// Why a cache's limit is to be left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restraint {
    MayBeAStore,
    Replica,
    /// Its replicas serve lookups, which leave no trace in it.
    ReadThroughReplicas,
}

impl Restraint {
    /// From the lookups that primaries serve, and those that their replicas do.
    pub fn is_read_through_replicas(of_primaries: u64, of_replicas: u64) -> bool {
        of_replicas > of_primaries / 20
    }
}

impl OwnLookups {
    pub fn add(&self, hits: u64, misses: u64) {
        self.hits.fetch_add(hits, Relaxed);
        self.misses.fetch_add(misses, Relaxed);
    }

    /// The hits and the misses since the last call.
    pub fn take(&self) -> (u64, u64) {
        (self.hits.swap(0, Relaxed), self.misses.swap(0, Relaxed))
    }
}

impl fmt::Display for NoCurve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooFewEvents => "it has had too few lookups to tell yet",
            Self::Empty => "it has no keys",
            Self::Refused(command) => return write!(f, "it refuses {command}; docs/size.md says what to allow"),
            Self::OtherOrder => "it evicts neither by LRU nor by LFU alone",
            Self::Saving => "it was saving a snapshot, during which it notes no use of a key",
            Self::CrawlerBusy => "its LRU crawler had other work",
            Self::TooFar => {
                "it is a memcached before 1.6.19, which holds up its clients while a sample travels, and is over 1 ms \
                 away; upgrade it"
            }
            Self::Replica => "it is a replica, and holds what its primary does",
        })
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Unreachable(problem)
    }
}

impl From<NoCurve> for Failure {
    fn from(why: NoCurve) -> Self {
        Self::NoCurve(why)
    }
}

impl Snapshot {
    /// `None` if the server has restarted, or its counters were reset.
    pub fn traffic_since(&self, earlier: &Self) -> Option<Traffic> {
        let count = |of: fn(&Counts) -> u64| of(&self.counts).checked_sub(of(&earlier.counts));
        let traffic = Traffic {
            time: self.at - earlier.at,
            hits: count(|it| it.hits)?,
            misses: count(|it| it.misses)?,
            evictions: count(|it| it.evictions)?,
            expirations: count(|it| it.expirations)?,
            sets: count(|it| it.sets)?,
            deletes: count(|it| it.deletes)?,
            probes: count(|it| it.probes)?,
            growth: self.contents.keys.wrapping_sub(earlier.contents.keys).cast_signed(),
        };
        (self.run_id == earlier.run_id).then_some(traffic)
    }
}

/// A server's version, if it is fit to be shown.
pub fn version(text: Option<&str>) -> &str {
    let is_plain = |text: &&str| text.len() <= 16 && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.filter(is_plain).unwrap_or("of unknown version")
}
