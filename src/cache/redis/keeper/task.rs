//! A keeper's loop: look at the server, and sweep until the next look is due.

use std::mem;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};

use super::census::{Census, Sample};
use super::prefixes::Prefixes;
use super::reading::{GroupReading, Lookups, Reading};
use super::sweep::{BATCH, Sweep};
use super::throttle::{FOR_THE_CENSUS, FOR_THE_SWEEP, Throttle};
use crate::api::{Bytes, Problem, Reason};
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fence::Fence;
use crate::cache::redis::info::IF_A_CACHE;
use crate::cache::redis::session::{Command, Session, TOUCH, TTL};
use crate::cache::redis::snapshot::{Keyspace, Report};
use crate::cache::sampler::{Failure, NoCurve, Snapshot};
use crate::model::quota::{Eviction, Pace, Protections, Quota, Usage};

/// The server is looked at so many times in a turnover, within these bounds.
const LOOKS_IN_A_TURNOVER: u32 = 48;
const SHORTEST_BETWEEN_LOOKS: Duration = Duration::from_millis(250);
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
/// One census follows another after this part of a turnover, or after this time if that is sooner.
const CENSUSES_IN_A_TURNOVER: u32 = 32;
const LONGEST_BETWEEN_CENSUSES: Duration = Duration::from_secs(5);
const OLDEST_CENSUS: Duration = Duration::from_mins(1);
/// The rate of evictions is a moving average over about this time.
const RECENTLY: Duration = Duration::from_secs(3);
/// A server that would take longer than this to turn over is taken to evict nothing.
const LONGEST_TURNOVER: Duration = Duration::from_hours(24 * 365);
const NEARLY_FULL: f64 = 0.75;

pub struct Orders {
    pub quotas: Vec<Quota>,
    pub until: Instant,
}

pub struct Task {
    session: Session,
    prefixes: Prefixes,
    orders: watch::Receiver<Option<Orders>>,
    readings: watch::Sender<Option<Result<Reading, Problem>>>,
    /// It is here while it rests, and in the task while it runs.
    census: Option<Census>,
    running_census: JoinSet<(Census, Result<Sample, Failure>)>,
    sweep: Sweep,
    throttle: Throttle,
    protections: Protections,
    /// As of the last look.
    last: Option<Snapshot>,
    eviction: Eviction,
    evictions_a_second: f64,
    lookups: Lookups,
    /// As of the last census, and how many turnovers ago that was.
    usage: Usage,
    census_at: Option<Instant>,
    turnovers_since_census: f64,
    /// By group.
    has_keys: Vec<bool>,
    last_batch: Instant,
    /// The time that the throttle has lately allowed for a batch, against the time that the pace does.
    lag: f64,
    /// A command of the sweep that the server would not run.
    refused: Option<Command>,
}

impl Task {
    pub fn new(
        endpoint: Endpoint,
        fence: Fence,
        prefixes: Prefixes,
        orders: watch::Receiver<Option<Orders>>,
        readings: watch::Sender<Option<Result<Reading, Problem>>>,
    ) -> Self {
        Self {
            census: Some(Census::new(endpoint.clone(), prefixes.clone())),
            running_census: JoinSet::new(),
            session: Session::new(endpoint),
            has_keys: vec![false; prefixes.groups()],
            prefixes,
            orders,
            readings,
            sweep: Sweep::new(fence),
            throttle: Throttle::default(),
            protections: Protections::default(),
            last: None,
            eviction: Eviction::default(),
            evictions_a_second: 0.0,
            lookups: Lookups::default(),
            usage: Usage::default(),
            census_at: None,
            turnovers_since_census: 0.0,
            last_batch: Instant::now(),
            lag: 0.0,
            refused: None,
        }
    }

    pub async fn run(mut self) {
        loop {
            let outcome = self.look().await;
            let by_turnover =
                self.pace().and(self.eviction.turnover).map_or(Duration::MAX, |it| it / LOOKS_IN_A_TURNOVER);
            let next_look = Instant::now() + by_turnover.clamp(SHORTEST_BETWEEN_LOOKS, BETWEEN_LOOKS);
            if let Ok(Some(keyspace)) = outcome {
                self.sweep_until(next_look, &keyspace).await;
            } else if let Err(problem) = outcome {
                self.readings.send_replace(Some(Err(problem)));
            }
            sleep_until(next_look).await;
        }
    }

    /// Publishes a reading, and returns the keys to sweep unless they must be left alone for now.
    async fn look(&mut self) -> Result<Option<Keyspace>, Problem> {
        let Report { snapshot, keyspace, .. } = self.session.report().await?;
        let (contents, is_replica) = (snapshot.contents, snapshot.order == Err(NoCurve::Replica));
        if is_replica || self.last.as_ref().is_some_and(|last| last.run_id != snapshot.run_id) {
            (self.census_at, self.usage, self.protections) = Default::default();
        }
        let turnovers = self.count_traffic(snapshot);
        if is_replica {
            // After a failover its address may lead to the new primary.
            self.session.hang_up();
            self.readings.send_replace(Some(Ok(Reading { lookups: self.lookups, ..Reading::default() })));
            return Ok(None);
        }
        let limit = check(&keyspace, contents.limit)?;
        (self.eviction.samples, self.eviction.is_by_frequency) = (keyspace.samples, keyspace.is_by_frequency);
        self.eviction.is_nearly_full = contents.used > limit.scale(NEARLY_FULL);
        if !self.eviction.is_nearly_full {
            (self.evictions_a_second, self.eviction.turnover) = (0.0, None);
        }
        for outcome in [self.retry_what_was_refused().await, self.measure().await] {
            if let Err(Failure::Lasting(why)) = outcome {
                return Err(refusal(why));
            }
        }
        if self.census_at.is_none_or(|at| at.elapsed() > OLDEST_CENSUS) {
            return Err(unreachable(
                "its keys cannot be counted, which happens just after most of them were removed; retrying",
            ));
        }
        match self.quotas() {
            Some(quotas) => self.protections.update(&quotas, &self.usage, turnovers, self.eviction),
            None => self.protections = Protections::default(),
        }
        self.readings.send_replace(Some(Ok(self.reading(limit - contents.overhead, &keyspace))));
        Ok((!keyspace.is_sparse).then_some(keyspace))
    }

    /// Returns how many times the server has turned over since the last look.
    fn count_traffic(&mut self, now: Snapshot) -> f64 {
        let (keys, earlier) = (now.contents.keys.max(1) as f64, self.last.replace(now.clone()));
        let Some(traffic) = earlier.and_then(|earlier| now.traffic_since(&earlier)) else { return 0.0 };
        let (hits, misses) = (traffic.hits, traffic.misses);
        self.lookups = Lookups { own: self.session.own_lookups(), ..self.lookups + Lookups { hits, misses, own: 0 } };

        // A flood must be met at once.
        let latest = traffic.a_second(traffic.evictions);
        self.evictions_a_second +=
            (latest - self.evictions_a_second) * traffic.time.div_duration_f64(RECENTLY).min(1.0);
        let turnover = Duration::try_from_secs_f64(keys / self.evictions_a_second.max(latest / 2.0)).ok();
        self.eviction.turnover = turnover.filter(|turnover| *turnover < LONGEST_TURNOVER);
        self.turnovers_since_census += traffic.evictions as f64 / keys;
        traffic.evictions as f64 / keys
    }

    async fn retry_what_was_refused(&mut self) -> Result<(), Failure> {
        self.refused.take_if(|_| self.orders.borrow().is_none() || !self.sweep.fence.is_open());
        if let Some(command) = self.refused {
            // No key has an empty name, as a rule, so this only shows whether the command is allowed by now.
            self.session.look_up(0, command, &[""]).await?;
            self.refused = None;
        }
        Ok(())
    }

    /// Takes in a census that has ended, and starts one if that is due. It waits only if there is none to go by.
    async fn measure(&mut self) -> Result<(), Failure> {
        let outcome = self.running_census.try_join_next().map_or(Ok(()), |ended| self.take_in(ended));
        let by_turnover = self.eviction.turnover.map_or(Duration::MAX, |turnover| turnover / CENSUSES_IN_A_TURNOVER);
        let rest = by_turnover.min(LONGEST_BETWEEN_CENSUSES);
        if let Some(mut census) = self.census.take_if(|_| self.census_at.is_none_or(|at| at.elapsed() >= rest)) {
            // It may have the time that the sweep leaves.
            let for_the_sweep = if self.pace().is_some() { self.lag.min(1.0) } else { 0.0 };
            let duty = FOR_THE_CENSUS + FOR_THE_SWEEP * (1.0 - for_the_sweep);
            self.running_census.spawn(async move {
                let sample = census.take(duty).await;
                (census, sample)
            });
        }
        if self.census_at.is_none()
            && let Some(ended) = self.running_census.join_next().await
        {
            return self.take_in(ended);
        }
        outcome
    }

    fn take_in(&mut self, ended: Result<(Census, Result<Sample, Failure>), JoinError>) -> Result<(), Failure> {
        let (census, sample) = ended.expect("a census does not panic");
        self.census = Some(census);
        if matches!(sample, Err(Failure::Lasting(_))) {
            self.census_at = None;
        }
        let Sample { fraction, found, total, safe_idle_time } = sample?;
        self.usage.add(&found, fraction, mem::take(&mut self.turnovers_since_census), total);
        self.has_keys.iter_mut().zip(&found).for_each(|(has_keys, (keys, _))| *has_keys |= *keys > 0);
        (self.census_at, self.eviction.safe_idle_time) = (Some(Instant::now()), safe_idle_time);
        Ok(())
    }

    fn quotas(&self) -> Option<Vec<Quota>> {
        let orders = self.orders.borrow();
        let is_in_force = |orders: &&Orders| Instant::now() < orders.until && !orders.quotas.is_empty();
        orders.as_ref().filter(is_in_force).map(|orders| orders.quotas.clone())
    }

    fn pace(&self) -> Option<Pace> {
        self.eviction.pace(self.protections.keeps_a_min()).filter(|_| !self.protections.is_idle())
    }

    async fn sweep_until(&mut self, end: Instant, keyspace: &Keyspace) {
        let Some(pace) = self.pace() else { return };
        let between_batches = pace.sweep.mul_f64((BATCH as f64 / keyspace.keys()).min(1.0));
        // Time that was lost is made up for, as far as the throttle allows.
        self.last_batch =
            self.last_batch.max(Instant::now().checked_sub(BETWEEN_LOOKS + between_batches).unwrap_or(end));
        loop {
            let is_urgent = self.protections.keeps_a_min() && self.sweep.is_overdue(pace.sweep);
            let due = if is_urgent { Instant::now() } else { self.last_batch + between_batches };
            if due.max(Instant::now()) >= end {
                return;
            }
            self.last_batch = due;
            sleep_until(due).await;
            let began = Instant::now();
            if self.quotas().is_none() || self.sweep_one_batch(keyspace, pace).await.is_err() {
                return;
            }
            sleep(self.throttle.pause_after(mem::take(&mut self.session.server_time), FOR_THE_SWEEP)).await;
            self.lag += (began.elapsed().div_duration_f64(between_batches) - self.lag) / 20.0;
        }
    }

    async fn sweep_one_batch(&mut self, keyspace: &Keyspace, pace: Pace) -> Result<(), Failure> {
        let Some(batch) = self.sweep.list(&mut self.session, keyspace).await? else { return Ok(()) };
        batch.names.iter().for_each(|name| self.has_keys[self.prefixes.group_of(name)] = true);
        let outcome =
            self.sweep.touch(&mut self.session, &batch, &self.prefixes, &self.protections, pace.touches).await;
        if let Err(Failure::Lasting(NoCurve::Refused(command) | NoCurve::Denied { command, .. })) = outcome {
            self.refused = [TOUCH, TTL].into_iter().find(|known| known.0 == command);
        }
        outcome
    }

    fn reading(&self, capacity: Bytes, keyspace: &Keyspace) -> Reading {
        let group = |(index, bytes): (usize, Bytes)| {
            let protection = self.protections.groups.get(index).copied().unwrap_or_default();
            GroupReading {
                bytes,
                has_keys: self.has_keys[index],
                protected: if self.pace().is_some() { protection.fraction() } else { 0.0 },
                is_at_most: protection.is_at_most,
                is_below_min: protection.is_below_min,
            }
        };
        let keys = self.usage.keys();
        let protected = self.protections.part_of(&keys);
        Reading {
            capacity,
            groups: self.usage.bytes().into_iter().enumerate().map(group).collect(),
            turnover: self.eviction.turnover,
            outpaced_by: self.pace().and_then(|pace| self.eviction.outpaces(pace, self.lag, protected)),
            keys,
            samples: keyspace.samples,
            is_nearly_full: self.eviction.is_nearly_full,
            is_by_frequency: keyspace.is_by_frequency,
            is_in_a_cluster: keyspace.is_in_a_cluster,
            lookups: self.lookups,
        }
    }
}

/// Returns its limit, if a touch makes a difference to what it evicts.
fn check(Keyspace { policy, has_module, .. }: &Keyspace, limit: Option<Bytes>) -> Result<Bytes, Problem> {
    let why = match limit {
        _ if *has_module => "its hyperbolic module chooses what it evicts; set steerBy to Module".to_owned(),
        _ if policy == "noeviction" => format!("its maxmemory-policy is noeviction; {IF_A_CACHE}"),
        _ if !policy.ends_with("-lru") && !policy.ends_with("-lfu") => {
            format!("its maxmemory-policy is {policy}, which ignores TOUCH; choose one that ends in -lru or -lfu")
        }
        None => "it has no maxmemory, so it evicts nothing; set one".to_owned(),
        Some(limit) => return Ok(limit),
    };
    Err(Reason::NotEvicting.because(why))
}

fn refusal(why: NoCurve) -> Problem {
    Reason::NotResizable.because(match why {
        NoCurve::OtherOrder => {
            "it does not list its keys as Redis does, so it may be a proxy; give the addresses of the servers"
                .to_owned()
        }
        why => why.to_string(),
    })
}
