//! Sampling a Redis: `SCAN` to list a slice of its keys, `OBJECT` to see which were used, and `MEMORY USAGE` and `TTL`
//! for those that are new. A name is kept only until its batch has been answered.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use redis::Value;
use tokio::time::sleep;

use super::scan;
use super::session::{FREQUENCY, IDLE_TIME, SIZE, Session, TTL, figure};
use super::snapshot::{Keyspace, Report, Work};
use super::walk::{BATCH, Batch, Chosen, PAUSE};
use crate::api::{Bytes, Problem};
use crate::cache::endpoint::Endpoint;
use crate::cache::sampler::{Failure, Listing, LookRequest, NoCurve, Sampler, Snapshot};
use crate::model::curve::{Costs, Details, Mark, Seen};
use crate::model::groups::Naming;

/// This many cost a server about 1% of a core, even where none is in the processor's caches.
const KEYS_A_SECOND: f64 = 2000.0;
/// The server's time for finding the end of one stretch.
const TIME_FOR_A_STRETCH: Duration = Duration::from_micros(300);

const NO_TTL: Value = Value::Int(-1);

pub struct RedisSampler {
    session: Session,
    hasher: RandomState,
    /// With one, every look asks for every key's TTL, which tells a key that was renewed from one that expired.
    naming: Option<Naming>,
    chosen: Chosen,
    /// As of the last snapshot.
    keyspace: Keyspace,
    work: Option<Work>,
}

impl Sampler for RedisSampler {
    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        let Report { mut snapshot, keyspace, work, .. } = self.session.report().await?;
        if let Some(earlier) = self.work.replace(work) {
            snapshot.blind = work.forked_since(earlier);
        }
        self.keyspace = keyspace;
        snapshot.costs = self.costs();
        Ok(snapshot)
    }

    async fn choose(&mut self, fraction: f64) -> Result<f64, Failure> {
        let (chosen, fraction) = Chosen::new(&mut self.session, &self.keyspace, fraction).await?;
        self.chosen = chosen;
        Ok(fraction)
    }

    async fn look(&mut self, request: LookRequest<'_>) -> Result<Listing, Failure> {
        if self.keyspace.is_sparse {
            return Err(Failure::Passing(NoCurve::Disturbed));
        }
        let (mut walk, mut listing, mut listed) = (self.chosen.walk(&self.keyspace), Listing::default(), 0);
        while let Some(batch) = walk.next(&mut self.session).await? {
            listed += batch.names.len();
            if listed > request.most_keys {
                return Err(Failure::Outgrown);
            }
            self.examine(batch, request, &mut listing).await?;
            sleep(PAUSE).await;
        }
        Ok(listing)
    }
}

impl RedisSampler {
    /// Connects on first use.
    pub fn new(endpoint: Endpoint, naming: Option<Naming>) -> Self {
        Self {
            session: Session::new(endpoint),
            hasher: RandomState::new(),
            naming,
            chosen: Chosen::InEveryDatabase(scan::EVERYTHING),
            keyspace: Keyspace::default(),
            work: None,
        }
    }

    pub fn own_lookups(&self) -> u64 {
        self.session.own_lookups()
    }

    fn costs(&self) -> Costs {
        let for_a_ttl = f64::from(self.keyspace.has_expiring_keys);
        // A batch takes up to four round trips.
        let by_network = BATCH as f64 / (4.0 * self.session.round_trip.as_secs_f64());
        let plain = Costs {
            lookups: 1.0,
            first_lookups: for_a_ttl,
            keys_a_second: KEYS_A_SECOND.min(by_network),
            overhead: TIME_FOR_A_STRETCH * self.chosen.walk(&self.keyspace).stretches() as u32,
            expires_keys: true,
        };
        if self.naming.is_none() {
            return plain;
        }
        let keys_a_second = (2.0 * KEYS_A_SECOND).min(by_network);
        Costs { lookups: 1.0 + for_a_ttl, first_lookups: 0.0, keys_a_second, ..plain }
    }

    /// Leaves out the keys that have gone since they were listed.
    async fn examine(&mut self, batch: Batch, request: LookRequest<'_>, listing: &mut Listing) -> Result<(), Failure> {
        let Batch { database, names } = batch;
        let (command, mark): (_, fn(u32) -> Mark) =
            if self.keyspace.is_by_frequency { (FREQUENCY, Mark::Frequency) } else { (IDLE_TIME, Mark::Idle) };
        let ids: Vec<u64> = names.iter().map(|name| self.hasher.hash_one((database, name))).collect();
        let known = |id: &u64| if self.naming.is_some() { None } else { request.slice.details(*id, request.now) };
        let known: Vec<_> = ids.iter().map(known).collect();
        let new: Vec<&Vec<u8>> = names.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|it| it.0).collect();

        let marks = self.session.look_up(database, command, &names).await?;
        let mut new_details = self.details(database, &new, request.now).await?.into_iter();
        for (index, name) in names.iter().enumerate() {
            let details = known[index].or_else(|| new_details.next().flatten());
            let (Some(details), Some(figure)) = (details, marks.get(index).and_then(figure)) else { continue };
            let seen = Seen { id: ids[index], mark: mark(figure), details };
            if details.expires.is_some() || !self.keyspace.spares_permanent_keys {
                listing.keys.push(seen);
            }
            listing.labelled.extend(self.naming.as_ref().map(|naming| (seen, naming.label(name))));
        }
        Ok(())
    }

    async fn details(
        &mut self,
        database: u32,
        names: &[&Vec<u8>],
        now: Duration,
    ) -> Result<Vec<Option<Details>>, Failure> {
        let sizes = self.session.ask(database, SIZE, names).await?;
        let lives = match self.keyspace.has_expiring_keys {
            true => self.session.look_up(database, TTL, names).await?,
            false => vec![NO_TTL; names.len()],
        };
        let details = |(size, life): (&Value, Value)| {
            let seconds = if life == NO_TTL { None } else { Some(figure(&life)?) };
            let expires = seconds.map(|seconds| now + Duration::from_secs(seconds.into()));
            Some(Details { bytes: Bytes(figure(size)?.into()), expires })
        };
        Ok(sizes.iter().zip(lives).map(details).collect())
    }
}
