//! A load of several groups of keys on one cache. It knows why each miss missed.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, Weak},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng, distr::Alphanumeric, rngs::SmallRng};

use crate::client::{Client, Request};

const TICK: Duration = Duration::from_millis(50);
const LONGEST_LOAD: Duration = Duration::from_mins(15);
/// A key's number is in so many low bits, and its group's above those.
const NUMBER_BITS: u32 = 40;

#[derive(Clone, Copy)]
pub struct KeyGroup {
    /// `<n>` stands for a key's number, and `<hex>`, `<uuid>` and `<token>` for text that follows from it.
    pub template: &'static str,
    pub reads: Reads,
    pub a_second: f64,
    pub bytes: usize,
    /// In seconds.
    pub ttl: Option<u32>,
}

#[derive(Clone, Copy)]
pub enum Reads {
    /// Any of so many keys, of which the low numbers are the more popular the higher this power is above 1.
    Among(u64, f64),
    /// Each key is looked up once.
    Once,
    /// Each key is looked up when it is new, and again so many new keys later.
    Twice(u64),
    /// Each key is only written.
    Never,
}

/// A group's fills a second, by cause.
#[derive(Clone, Copy, Debug, Default)]
pub struct Truth {
    pub new: f64,
    pub expired: f64,
    pub evicted: f64,
}

/// It runs until it is dropped, and for a quarter of an hour at most.
pub struct Mix {
    groups: Vec<KeyGroup>,
    state: Arc<Mutex<State>>,
}

struct State {
    /// When each key was last stored. One that has not been, of a group that is read again and again, is taken to have
    /// left before the load began.
    stored: HashMap<u64, Instant>,
    /// Counts, since that time.
    fills: Vec<Truth>,
    since: Instant,
    failure: Option<anyhow::Error>,
}

impl KeyGroup {
    pub fn name(&self, number: u64) -> String {
        let mut rng = SmallRng::seed_from_u64(number);
        let hex = format!("{:032x}", rng.random::<u128>());
        let uuid = [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-");
        let mut name =
            self.template.replace("<n>", &number.to_string()).replace("<hex>", &hex).replace("<uuid>", &uuid);
        if name.contains("<token>") {
            name = name.replace("<token>", &rng.sample_iter(Alphanumeric).take(32).map(char::from).collect::<String>());
        }
        name
    }

    /// Its request with this number.
    fn request(&self, group: usize, served: u64, rng: &mut SmallRng) -> Request {
        let number = match self.reads {
            Reads::Among(keys, power) => (rng.random::<f64>().powf(power) * keys as f64) as u64,
            Reads::Once | Reads::Never => served,
            Reads::Twice(later) => served / 2 + if served.is_multiple_of(2) { later } else { 0 },
        };
        let (key, is_write) = ((group as u64) << NUMBER_BITS | number, matches!(self.reads, Reads::Never));
        Request { key, bytes: self.bytes, ttl: self.ttl, is_write }
    }
}

impl Truth {
    pub fn total(self) -> f64 {
        self.new + self.expired + self.evicted
    }

    pub fn main_cause(self) -> &'static str {
        let causes = [("new", self.new), ("expired", self.expired), ("evicted", self.evicted)];
        causes.into_iter().max_by(|one, other| one.1.total_cmp(&other.1)).map_or("", |(cause, _)| cause)
    }
}

impl Mix {
    pub fn start(address: SocketAddr, is_memcached: bool, groups: &[KeyGroup]) -> Result<Self> {
        let (mut client, all) = (Client::connect(address, is_memcached)?, groups.to_vec());
        client.name = Box::new(move |key| all[(key >> NUMBER_BITS) as usize].name(key % (1 << NUMBER_BITS)));
        let fills = vec![Truth::default(); groups.len()];
        let state = Arc::new(Mutex::new(State { stored: HashMap::new(), fills, since: Instant::now(), failure: None }));
        let (all, shared) = (groups.to_vec(), Arc::downgrade(&state));
        thread::spawn(move || {
            if let (Err(failure), Some(state)) = (serve(client, &all, &shared), shared.upgrade()) {
                state.lock().expect("no holder panics").failure = Some(failure);
            }
        });
        Ok(Self { groups: groups.to_vec(), state })
    }

    /// For each group, since the last call.
    pub fn fills(&self) -> Result<Vec<Truth>> {
        let mut state = self.state.lock().expect("no holder panics");
        state.failure.take().map_or(Ok(()), Err).context("the load failed")?;
        let seconds = std::mem::replace(&mut state.since, Instant::now()).elapsed().as_secs_f64();
        let a_second = |counts: &mut Truth| {
            let Truth { new, expired, evicted } = std::mem::take(counts);
            Truth { new: new / seconds, expired: expired / seconds, evicted: evicted / seconds }
        };
        Ok(state.fills.iter_mut().map(a_second).collect())
    }

    /// Of all keys that it has stored for a group.
    pub fn names(&self, group: usize) -> Vec<String> {
        let keys: Vec<u64> = self.state.lock().expect("no holder panics").stored.keys().copied().collect();
        let own = keys.into_iter().filter(|key| key >> NUMBER_BITS == group as u64);
        own.map(|key| self.groups[group].name(key % (1 << NUMBER_BITS))).collect()
    }
}

fn serve(mut client: Client, groups: &[KeyGroup], state: &Weak<Mutex<State>>) -> Result<()> {
    let (began, mut rng, mut served) = (Instant::now(), SmallRng::seed_from_u64(1), vec![0; groups.len()]);
    while let Some(state) = state.upgrade() {
        ensure!(began.elapsed() < LONGEST_LOAD, "it ran out");
        let mut requests = Vec::new();
        for (index, (group, served)) in groups.iter().zip(&mut served).enumerate() {
            let due = (began.elapsed().as_secs_f64() * group.a_second) as u64;
            requests.extend((std::mem::replace(served, due)..due).map(|number| group.request(index, number, &mut rng)));
        }
        let mut filled = client.serve(&requests)?;
        filled.extend(requests.iter().filter(|request| request.is_write).map(|request| request.key));
        filled.into_iter().for_each(|key| state.lock().expect("no holder panics").note_fill(key, groups));
        drop(state);
        thread::sleep(TICK);
    }
    Ok(())
}

impl State {
    fn note_fill(&mut self, key: u64, groups: &[KeyGroup]) {
        let index = (key >> NUMBER_BITS) as usize;
        let (group, fills) = (groups[index], &mut self.fills[index]);
        let age = self.stored.insert(key, Instant::now()).map(|stored| stored.elapsed());
        // memcached's clock has whole seconds.
        let has_expired = |age: Duration| group.ttl.is_some_and(|ttl| age.as_secs_f64() + 1.0 >= f64::from(ttl));
        match age {
            None if !matches!(group.reads, Reads::Among(..)) => fills.new += 1.0,
            age if has_expired(age.unwrap_or(LONGEST_LOAD)) => fills.expired += 1.0,
            _ => fills.evicted += 1.0,
        }
    }
}
