//! A policy that has passed validation: defaults filled in, units parsed, and no way to be invalid.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use kube::core::Selector;
use reqwest::Url;

use super::bytes::Bytes;
use super::spec::{Mode, Scope, SecretRef, SteerBy, Strategy, Unit};

/// Percentages of the spec are fractions here.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub mode: Mode,
    pub suspend: bool,
    pub strategy: Strategy,
    pub interval: Duration,
    pub tax: f64,
    pub max_step: f64,
    /// The floor of a backend that has no `min`, against its share by weight.
    pub floor: f64,
    pub sample_keys: bool,
    pub prometheus: Prometheus,
    pub objectives: Vec<Objective>,
    pub action: Action,
    pub backends: Vec<Backend>,
    /// All that is left of it is its [way back](Self::way_back).
    pub is_deleted: bool,
}

/// How a policy moves memory between its backends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Each has caches of its own, whose limits are set.
    Resize(Budget),
    /// They share Redis servers, which are made to evict some keys before others.
    Steer(SteerBy),
}

impl Policy {
    pub fn writes(&self) -> bool {
        self.mode == Mode::Apply && !self.suspend
    }

    pub fn has_a_target(&self) -> bool {
        self.objectives.iter().any(|objective| objective.target.is_some())
    }

    /// Whether its strategy evicts only for a target, and it has none.
    pub fn lacks_a_target(&self) -> bool {
        self.strategy == Strategy::Adaptive && !self.has_a_target()
    }

    /// Whether it says how much memory there is. Otherwise the budget is what the caches were found with.
    pub fn sets_the_budget(&self) -> bool {
        matches!(self.action, Action::Resize(Budget { memory: Some(_), .. })) && !self.is_deleted
    }

    /// Whether it is `Static` with nothing to go by but what each cache was found with.
    pub fn returns_to_originals(&self) -> bool {
        let has_no_budget = matches!(self.action, Action::Resize(Budget { memory: None, .. }));
        let says_nothing = |backend: &Backend| backend.weight.is_none() && backend.min.or(backend.max).is_none();
        self.is_deleted || self.strategy == Strategy::Static && has_no_budget && self.backends.iter().all(says_nothing)
    }

    /// The policy that returns this one's caches to what they were first found with.
    pub fn way_back(&self) -> Self {
        // A `min` also says that the backend is no data store, which stays true.
        let unbounded = |backend: &Backend| Backend {
            weight: None,
            min: backend.min.and(Some(Bytes::ZERO)),
            max: None,
            ..backend.clone()
        };
        Self {
            strategy: Strategy::Static,
            sample_keys: false,
            prometheus: Prometheus::default(),
            objectives: Vec::new(),
            backends: self.backends.iter().map(unbounded).collect(),
            is_deleted: true,
            ..*self
        }
    }

    pub fn secret_refs(&self) -> impl Iterator<Item = &SecretRef> {
        self.backends.iter().filter_map(|backend| backend.server.secret.as_ref()).chain(&self.prometheus.secret)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Prometheus {
    pub url: Option<Url>,
    pub secret: Option<SecretRef>,
    pub tenant: Option<String>,
    /// Whoever runs tailcache chose this URL, so its error messages may be shown.
    pub trusted: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Objective {
    pub name: String,
    pub source: Source,
    /// Beside a histogram of requests. `backend_label` is then this one's.
    pub calls: Option<Metric>,
    pub backend_label: String,
    pub percentile: f64,
    pub target: Option<Duration>,
    /// A query has its own, which is taken to be this.
    pub window: Duration,
    pub min_requests: f64,
    pub weight: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Histogram(Metric),
    Query(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Metric {
    /// Without the `_bucket` suffix.
    pub name: String,
    pub unit: Unit,
    pub labels: BTreeMap<String, String>,
    /// If the operator sets these, a series that is labelled with any other namespace does not count.
    pub namespaces: Option<Vec<String>>,
}

impl Unit {
    /// Keeps sums of latencies from overflowing, whatever the buckets claim.
    const LONGEST: Duration = Duration::from_secs(1 << 30);

    pub fn duration(self, amount: f64) -> Duration {
        let seconds = amount / self.in_a_second();
        Duration::try_from_secs_f64(seconds).map_or(Self::LONGEST, |duration| duration.min(Self::LONGEST))
    }

    /// How many of `other` make one of this.
    pub fn in_units_of(self, other: Self) -> f64 {
        other.in_a_second() / self.in_a_second()
    }

    pub fn in_a_second(self) -> f64 {
        match self {
            Self::Seconds => 1.0,
            Self::Milliseconds => 1000.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// `None` for the sum of the limits first found.
    pub memory: Option<Bytes>,
    pub min: Option<Bytes>,
    pub per: Scope,
    pub headroom: f64,
    pub slack: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Backend {
    pub name: String,
    pub blamed_as: Vec<String>,
    pub weight: Option<f64>,
    pub key_prefix: Option<String>,
    pub min: Option<Bytes>,
    pub max: Option<Bytes>,
    pub location: Location,
    pub server: Server,
}

impl Backend {
    pub fn resizes_pods(&self) -> bool {
        matches!(self.location, Location::Pods { is_resizable: true, .. })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Pods { selector: Selector, container: Option<String>, is_resizable: bool },
    Addresses(Vec<Address>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    pub engine: Engine,
    pub port: u16,
    pub tls: bool,
    pub server_name: Option<String>,
    /// It is a memcached, and the policy does not say that it returns the memory that it frees.
    pub keeps_freed_memory: bool,
    pub secret: Option<SecretRef>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Redis,
    Memcached,
}

impl Engine {
    pub fn default_port(self) -> u16 {
        match self {
            Self::Redis => 6379,
            Self::Memcached => 11211,
        }
    }

    /// memcached refuses a lower limit, and an empty Redis uses half of this.
    pub fn smallest_limit(self) -> Bytes {
        match self {
            Self::Redis => Bytes::mib(2),
            Self::Memcached => Bytes::mib(8),
        }
    }

    /// A limit is a whole number of these.
    pub fn page_size(self) -> Bytes {
        match self {
            Self::Redis => Bytes(1),
            Self::Memcached => Bytes::mib(1),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// A name in lower case, or an IP address without brackets.
    pub host: String,
    pub port: u16,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}
