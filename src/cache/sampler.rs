//! What it takes to size a cache, in terms that Redis and memcached share.
//!
//! A sampler changes no key's recency and reads no value. Keys' names leave it only as labels, and only where those are asked for.

use std::fmt;
use std::time::Duration;

use tokio::time::Instant;

use crate::api::Problem;
use crate::model::curve::{Cause, Contents, Costs, Order, Seen, Slice, Traffic};
use crate::model::groups::Label;

/// Any call may be cancelled. The next snapshot then connects anew.
pub trait Sampler: Send {
    fn snapshot(&mut self) -> impl Future<Output = Result<Snapshot, Problem>> + Send;

    /// Chooses about this `fraction` of the keys, by the hashes of their names, for all later looks. Returns the
    /// fraction that it has chosen.
    fn choose(&mut self, fraction: f64) -> impl Future<Output = Result<f64, Failure>> + Send;

    /// Lists the chosen keys. Call it just after a snapshot.
    fn look(&mut self, request: LookRequest) -> impl Future<Output = Result<Listing, Failure>> + Send;
}

#[derive(Clone, Copy)]
pub struct LookRequest<'a> {
    /// What earlier looks have found.
    pub slice: &'a Slice,
    /// Since the watch began.
    pub now: Duration,
    /// With more keys than this, the look fails.
    pub most_keys: usize,
}

/// What a look found.
#[derive(Default)]
pub struct Listing {
    /// Those that the server may evict.
    pub keys: Vec<Seen>,
    /// All of them, if the sampler has a [`Naming`](crate::model::groups::Naming).
    pub labelled: Vec<(Seen, Label)>,
}

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub at: Instant,
    /// For people: its kind, version and way of evicting.
    pub server: String,
    /// Changes when it restarts.
    pub run_id: String,
    /// How many it has accepted, if it says.
    pub connections: Option<u64>,
    pub contents: Contents,
    pub counts: Counts,
    pub order: Result<Order, NoCurve>,
    pub costs: Costs,
    pub obstacle: Option<Cause>,
    /// Its clients may use keys in ways that it does not note. A weightier obstacle would not tell so.
    pub hides_reads: bool,
    pub replicas: usize,
    /// What a primary and its replicas have in common.
    pub replication_id: Option<String>,
    /// The part of the time since the last snapshot in which a use of a key may have left no trace.
    pub blind: f64,
}

/// Since the server started. See [`Traffic`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub expirations: u64,
    pub sets: u64,
    pub deletes: u64,
    pub probes: u64,
    pub field_reads: u64,
    pub field_writes: u64,
    /// Calls of `TOUCH`, by which a policy makes keys look as if they had been read.
    pub touches: u64,
    /// Of the hits and misses: those of any sampler or keeper, as the server's counts of commands show them,
    pub sampler_lookups: u64,
    /// and those of this one, by its own count.
    pub own_hits: u64,
    pub own_misses: u64,
}

pub enum Failure {
    /// This look is lost, and the next may succeed.
    Passing(NoCurve),
    /// No look will succeed.
    Lasting(NoCurve),
    /// The slice has more keys than a look may list.
    Outgrown,
}

/// Why a cache that answers has no curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoCurve {
    TooFewEvents,
    Empty,
    /// It has disabled this command.
    Refused(&'static str),
    /// Its ACL denies a command, which takes this right.
    Denied {
        command: &'static str,
        right: &'static str,
    },
    /// It evicts neither by recency nor by frequency.
    OtherOrder,
    /// A child process was saving it, during which Redis notes no use of a key.
    Saving,
    /// memcached's one crawler had other work.
    CrawlerBusy,
    /// A memcached before 1.6.19 stalls its clients while a dump waits for a slow reader.
    TooFar,
    /// A memcached lists all of its keys or none, and the watch is too short to spread the cost of that.
    TooLarge,
    /// It was loading, flushing or failing over.
    Disturbed,
    SeveralServers,
    Replica,
}

impl fmt::Display for NoCurve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooFewEvents => "it has had too few lookups to tell yet",
            Self::Empty => "it has no keys",
            Self::Refused(command) => return write!(f, "it refuses {command}, which may be renamed or disabled"),
            Self::Denied { command, right } => return write!(f, "its ACL denies {command}; add {right}"),
            Self::OtherOrder => "it evicts neither by LRU nor by LFU alone",
            Self::Saving => "it was saving a snapshot, and Redis does not record reads meanwhile",
            Self::CrawlerBusy => "its LRU crawler had other work",
            Self::TooFar => {
                "it is a memcached before 1.6.19, which blocks its clients while it lists keys, and it is over 1 ms \
                 away; upgrade it"
            }
            Self::TooLarge => {
                "memcached lists all of its keys or none, and for this many that would cost over 2% of a core in so \
                 short a watch"
            }
            Self::Disturbed => "it was not answering, was loading, or had just lost most of its keys; try again",
            Self::SeveralServers => "several servers answer at its address",
            Self::Replica => "it is a replica, and holds what its primary does",
        })
    }
}

/// The next snapshot tells whether the server is gone.
impl From<Problem> for Failure {
    fn from(_: Problem) -> Self {
        Self::Passing(NoCurve::Disturbed)
    }
}

impl Snapshot {
    /// `None` if the server has restarted, or its counters were reset.
    pub fn traffic_since(&self, earlier: &Self) -> Option<Traffic> {
        let count = |of: fn(&Counts) -> u64| of(&self.counts).checked_sub(of(&earlier.counts));
        let (hits, own_misses) = (count(|it| it.hits)?, count(|it| it.own_misses)?);
        // A sampler asks only for keys that it has just listed, so nearly all of its lookups hit.
        let sampler_hits = count(|it| it.sampler_lookups)?.saturating_sub(own_misses).max(count(|it| it.own_hits)?);
        let sampler_misses = own_misses + sampler_hits.saturating_sub(hits);
        let traffic = Traffic {
            time: self.at - earlier.at,
            hits: hits.saturating_sub(sampler_hits),
            misses: count(|it| it.misses)?.saturating_sub(sampler_misses),
            evictions: count(|it| it.evictions)?,
            expirations: count(|it| it.expirations)?,
            sets: count(|it| it.sets)?,
            deletes: count(|it| it.deletes)?,
            probes: self.counts.probes.saturating_sub(earlier.counts.probes),
            field_reads: count(|it| it.field_reads)?,
            field_writes: count(|it| it.field_writes)?,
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
