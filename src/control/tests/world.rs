//! Simulated caches that fail at random, and that check every write against the promises as it arrives.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::time::Instant;

use crate::allocate::SMALLEST_CACHE;
use crate::api::{Address, Bytes, Problem, Reason};
use crate::cache::{Cache, Endpoint, Fence, Host, Observation, Witness, WriteError};

/// The backend whose caches each have a replica.
pub const REPLICATED: usize = 2;
/// What comes into each cache in a step, in keys of a KiB.
const INFLOW: Bytes = Bytes::mib(24);

thread_local! {
    static WORLD: RefCell<World> = RefCell::new(World::new(0));
}

pub fn world<T>(visit: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(visit)
}

pub struct World {
    pub rng: StdRng,
    /// By port.
    pub servers: BTreeMap<u16, FakeCache>,
    pub budget: Bytes,
    /// How much that they have freed the caches of a budget may keep before none may take new pages.
    pub slack: Bytes,
    /// By node: how much the running process could know that they kept, when its step began.
    kept: BTreeMap<u8, Bytes>,
    /// Growths into pages that were still resident, while no new ones could be taken.
    pub grows_over_slack: u64,
    /// How often a call fails or times out, and a shrink runs out of time.
    pub failure_rate: f64,
    /// The operator dies at its next write that would raise a limit.
    pub dies_before_growing: bool,
    pub is_dead: bool,
    /// By node: what it held when the running process took its first step.
    pub inherited_totals: BTreeMap<u8, Bytes>,
    pub grows: u64,
    /// By primary: for how many more steps the running process must expect a replica that has gone to be replaced.
    pub awaited_replicas: BTreeMap<u16, u32>,
    pub grows_with_a_replica_awaited: u64,
    /// How the last few steps began, to explain a failure.
    history: VecDeque<(Bytes, BTreeMap<u16, FakeCache>)>,
}

#[derive(Clone, Debug, Default)]
pub struct FakeCache {
    pub backend: usize,
    pub node: u8,
    pub primary: Option<u16>,
    /// Its replication id, and the one that it had before it was promoted.
    pub lineage: Option<u64>,
    pub earlier_lineage: Option<u64>,
    /// How many steps a replica still needs to copy its primary.
    pub syncs_in: u32,
    /// The primary that it was linked to when it was last read.
    pub was_seen_to_follow: Option<u16>,
    /// Its keys come to no more than this.
    pub working_set: Option<Bytes>,
    /// It is under `volatile-*`, and its keys always fit.
    pub is_store: bool,
    /// What it cannot evict.
    pub permanent: Bytes,
    /// Its node is lost, and a stranger answers at its address.
    pub is_taken_over: bool,
    pub is_memcached: bool,
    pub container: Option<Bytes>,
    pub configured: Option<Bytes>,
    pub limit: Option<Bytes>,
    pub used: Bytes,
    /// It does not return what it frees. A Redis shows that in its resident size, and a memcached does not.
    pub keeps_freed: bool,
    /// The most that it has used since it started, if it keeps what it frees.
    pub peak: Bytes,
    /// The most that it has used before a shrink by the running process.
    pub peak_before_shrinks: Bytes,
    /// The most that it has counted for before a restart, which it may be given back.
    pub size_before_restart: Bytes,
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub restarts: u32,
    pub restarted: Option<tokio::time::Instant>,
    pub down_for: u32,
    pub leaves_in: Option<u32>,
    /// Its size when it was last read or written. What it took by itself since then is none of our doing.
    pub vouched: Bytes,
    /// The same, or a higher limit that a write with no answer may have set.
    pub vouched_most: Bytes,
    pub is_read_by_this_process: bool,
    pub evicted_in_step: Bytes,
}

impl FakeCache {
    pub fn restart(&mut self) {
        self.size_before_restart = self.size_before_restart.max(self.size());
        (self.limit, self.restarts, self.restarted) = (self.configured, self.restarts + 1, Some(Instant::now()));
        (self.used, self.peak, self.peak_before_shrinks, self.hits, self.misses, self.evictions) = Default::default();
        (self.lineage, self.earlier_lineage, self.syncs_in) = (None, None, 1);
        self.vouched = self.vouched.min(self.size());
    }

    /// What it would hold after the next step if it had room.
    pub fn wanted(&self) -> Bytes {
        let most = if self.is_store { self.limit.map(|limit| limit / 2) } else { self.working_set };
        (self.used + INFLOW).min(most.unwrap_or(Bytes::MAX))
    }

    /// Serves a step's lookups, after which it holds `used`. Twice the memory always misses 30% less.
    pub fn serve(&mut self, used: Bytes) {
        self.evictions += (self.wanted() - used).0 >> 10;
        self.used = used;
        const LOOKUPS: f64 = 100_000.0;
        let misses = (LOOKUPS / (1.0 + self.used.fraction_of(Bytes::mib(1))).sqrt()) as u64;
        (self.hits, self.misses) = (self.hits + LOOKUPS as u64 - misses, self.misses + misses);
        self.peak = if self.keeps_freed { self.peak.max(self.used) } else { Bytes::ZERO };
    }

    pub fn size(&self) -> Bytes {
        match self.limit {
            None => self.used.max(SMALLEST_CACHE),
            Some(limit) if self.primary.is_some() => limit,
            Some(limit) => limit.max(self.used),
        }
    }
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: StdRng::seed_from_u64(seed),
            servers: BTreeMap::new(),
            budget: Bytes::ZERO,
            slack: Bytes::ZERO,
            kept: BTreeMap::new(),
            grows_over_slack: 0,
            failure_rate: 0.0,
            dies_before_growing: false,
            is_dead: false,
            inherited_totals: BTreeMap::new(),
            grows: 0,
            awaited_replicas: BTreeMap::new(),
            grows_with_a_replica_awaited: 0,
            history: VecDeque::new(),
        }
    }

    pub fn begin_step(&mut self) {
        if self.inherited_totals.is_empty() {
            for server in self.servers.values() {
                let primary = server.primary.and_then(|port| self.servers.get(&port)).unwrap_or(server);
                *self.inherited_totals.entry(server.node).or_default() += server.size().max(primary.size());
            }
        }
        self.kept.clear();
        for server in self.servers.values().filter(|server| server.keeps_freed) {
            *self.kept.entry(server.node).or_default() +=
                server.peak_before_shrinks - server.size().max(server.vouched_most);
        }
        self.history.push_back((self.budget, self.servers.clone()));
        self.history.drain(..self.history.len().saturating_sub(12));
    }

    /// What a node's caches will have in use once they are full. A replica copies its primary, whatever its own limit.
    fn total(&self, node: u8) -> Bytes {
        let vouched = |port: &u16| self.servers.get(port).map_or(Bytes::ZERO, |s| s.size().min(s.vouched));
        let in_use = |(port, server): (&u16, &FakeCache)| {
            let primary = server.primary.filter(|_| server.was_seen_to_follow == server.primary);
            let copies = 1 + usize::from(self.awaited_replicas.contains_key(port));
            vouched(port).max(primary.as_ref().map_or(Bytes::ZERO, vouched)) * copies
        };
        self.servers.iter().filter(|(_, server)| server.node == node).map(in_use).sum()
    }

    fn fails(&mut self) -> bool {
        self.rng.random_bool(self.failure_rate)
    }

    fn observe(&mut self, port: u16) -> Result<Observation, Problem> {
        if self.fails() || self.servers[&port].down_for > 0 {
            return Err(Reason::CacheUnreachable.because("down"));
        }
        let replication = self.replication(port);
        let server = self.servers.get_mut(&port).unwrap();
        if server.is_taken_over {
            return Ok(Observation {
                limit: Some(Bytes::mib(250)),
                run_id: "stranger".into(),
                ..Observation::default()
            });
        }
        server.was_seen_to_follow = replication.upstream.as_ref().filter(|it| it.is_linked).map(|it| it.address.port);
        (server.vouched, server.vouched_most, server.is_read_by_this_process) = (server.size(), server.size(), true);
        Ok(Observation {
            limit: server.limit,
            used: server.used,
            excess: server.size() - server.limit.unwrap_or(Bytes::MAX),
            resident: if server.is_memcached { server.used } else { server.used.max(server.peak) },
            most_freed: server.peak - server.used,
            items: server.used.0 >> 10,
            hits: server.hits,
            misses: server.misses,
            evictions: server.evictions,
            run_id: server.restarts.to_string(),
            uptime: server.restarted.map_or(Duration::MAX, |at| at.elapsed()),
            replication,
            smallest: server.permanent * 2,
            evicts_only_expiring_keys: server.is_store,
            ..Observation::default()
        })
    }

    /// Makes a write that may be lost on its way there, or whose reply may be lost on the way back.
    fn write(&mut self, port: u16, change: impl FnOnce(&mut FakeCache)) -> Result<(), WriteError> {
        let before = self.servers[&port].clone();
        let mut after = before.clone();
        change(&mut after);
        let is_growth = after.size() > before.size();
        self.is_dead |= is_growth && self.dies_before_growing;
        if self.is_dead {
            return Err(WriteError::Fenced);
        }
        assert!(before.leaves_in.is_none(), "wrote to a terminating pod");
        assert!(!before.is_taken_over, "wrote to a stranger");
        assert!(!before.is_store || after.size() >= before.size(), "shrank a store:\n{}", self.story());
        assert!(after.size() >= before.size() || after.size() > before.permanent, "left no room to write: {after:?}");
        after.vouched_most = before.vouched_most.max(after.size());
        self.servers.get_mut(&port).unwrap().vouched_most = after.vouched_most;
        let timeout = || Err(Reason::CacheUnreachable.because("timed out").into());
        if self.fails() {
            return timeout();
        }

        after.evicted_in_step += before.used - after.used;
        after.evictions += (before.used - after.used).0 >> 10;
        after.vouched = after.size();
        if after.used < before.used {
            after.peak_before_shrinks = before.peak_before_shrinks.max(before.used);
        }
        if is_growth && before.backend != REPLICATED && self.kept.get(&before.node) > Some(&self.slack) {
            let resident = before.peak.max(before.size_before_restart).max(before.vouched_most);
            assert!(after.size() <= resident, "{port} took new pages while too much was resident:\n{}", self.story());
            self.grows_over_slack += 1;
        }
        self.servers.insert(port, after);
        if is_growth {
            self.grows += 1;
            self.grows_with_a_replica_awaited += u64::from(!self.awaited_replicas.is_empty());
            self.check_budget(before.node);
        }
        if self.fails() { timeout() } else { Ok(()) }
    }

    fn check_budget(&self, node: u8) {
        // A node that was over its budget when a process first met it cannot be brought under by one that is blind.
        let is_blind = self.servers.values().any(|server| server.node == node && !server.is_read_by_this_process);
        let inherited = self.inherited_totals.get(&node).copied().filter(|_| is_blind).unwrap_or_default();
        // Nor can it know what a replica that has come since will copy from a primary that it has never read.
        let is_copied = |port: &u16| self.awaited_replicas.contains_key(port) || !self.replicas_of(*port).is_empty();
        let unread = self.servers.iter().filter(|(_, server)| server.node == node && !server.is_read_by_this_process);
        let total = self.total(node) - unread.filter(|(port, _)| is_copied(port)).map(|(_, it)| it.size()).sum();
        assert!(total <= self.budget.max(inherited), "node {node} grew to {total}:\n{}", self.story());
    }

    /// For each of the last steps and for now: the budget, then each server as `node/backend#port:size`, with `!` if it
    /// is down or lost, `?` if it is unread, `+` before what shrinks left resident, and `>` before its primary.
    pub fn story(&self) -> String {
        let mut story = String::new();
        for (budget, servers) in self.history.iter().chain([&(self.budget, self.servers.clone())]) {
            story += &format!("\n{budget}");
            for (port, server) in servers {
                let down = if server.down_for > 0 || server.is_taken_over { "!" } else { "" };
                let unread = if server.is_read_by_this_process { "" } else { "?" };
                story += &format!(" {}/{}#{port}:{}{down}{unread}", server.node, server.backend, server.size());
                let kept = server.peak_before_shrinks - server.size();
                story.extend((server.keeps_freed && kept > Bytes::ZERO).then(|| format!("+{kept}")));
                story.extend(server.primary.map(|primary| format!(">{primary}")));
            }
        }
        story
    }
}

pub fn address(port: u16) -> Address {
    Address { host: "127.0.0.1".into(), port }
}

/// Knows who has the address with this port.
#[derive(Debug)]
pub struct ApiServer(pub u16);

impl Witness for ApiServer {
    fn confirm(&self, _: Duration, _: bool) -> BoxFuture<'_, Result<(), Problem>> {
        let is_taken_over = world(|world| world.servers[&self.0].is_taken_over);
        std::future::ready(if is_taken_over { Err(Reason::CacheUnreachable.because("a stranger")) } else { Ok(()) })
            .boxed()
    }
}

pub struct Simulated(u16, Host);

impl Cache for Simulated {
    fn open(endpoint: Endpoint, _: Fence) -> Self {
        Self(endpoint.address.port, endpoint.host)
    }

    async fn observe(&mut self) -> Result<Observation, Problem> {
        let seen = world(|world| world.observe(self.0))?;
        self.1.check_run(None, &seen.run_id, seen.uptime).await.map(|()| seen)
    }

    fn rest(&mut self) {}

    async fn set_limit(&mut self, limit: Option<Bytes>) -> Result<(), WriteError> {
        world(|world| {
            world.write(self.0, |server| {
                server.limit = limit;
                if !server.is_memcached && server.primary.is_none() {
                    server.used = server.used.min(server.limit.unwrap_or(Bytes::MAX));
                }
            })
        })
    }

    async fn shrink(&mut self, size: Bytes, _: Instant) -> Result<Observation, WriteError> {
        world(|world| {
            let runs_out_of_time = world.fails();
            world.write(self.0, |server| {
                let left =
                    if runs_out_of_time { ((server.used - size) / 2).round_down(Bytes::mib(1)) } else { Bytes::ZERO };
                let limit = if server.is_memcached { size } else { size + left };
                server.limit = Some(server.limit.map_or(limit, |now| now.min(limit)));
                if server.primary.is_none() {
                    server.used = server.used.min(size + left);
                }
            })?;
            Ok(world.observe(self.0)?)
        })
    }
}
