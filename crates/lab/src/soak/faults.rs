//! The servers, and the random things that happen to them.

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tailcache_harness::{Exporter, Prometheus, Traffic};

use super::fleet::{BACKENDS, Fleet};

/// The fleet whose tailcache is never killed.
pub const LONG_LIVED: usize = 0;
const CRASHING: usize = 1;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Victim {
    Prometheus,
    Cache { fleet: usize, backend: usize },
}

struct Outage {
    is_frozen: bool,
    ticks_left: u32,
}

pub struct World {
    pub fleets: [Fleet; 2],
    /// How many faults there have been of each kind.
    pub faults: BTreeMap<&'static str, u64>,
    prometheus: Prometheus,
    traffic: Traffic,
    outages: BTreeMap<Victim, Outage>,
    random: StdRng,
    _exporter: Exporter,
}

impl World {
    pub async fn start(seed: u64) -> Result<Self> {
        let traffic = Traffic::new(&BACKENDS.map(|name| (name, 1.0)));
        let exporter = Exporter::start(&traffic).await?;
        let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
        // A restart can take the first fleet over its budget. The second restarts at the floor: a new process cannot
        // know that a cache that it has never read came back larger.
        let fleets = [Fleet::start(&prometheus, 64).await?, Fleet::start(&prometheus, 32).await?];
        prometheus.scraped(2).await?;
        let (faults, outages, random) = (BTreeMap::new(), BTreeMap::new(), StdRng::seed_from_u64(seed));
        Ok(Self { fleets, faults, prometheus, traffic, outages, random, _exporter: exporter })
    }

    /// Ends the outages that are due, maybe causes a fault, and writes to the caches that are up.
    pub async fn tick(&mut self) -> Result<()> {
        self.outages.values_mut().for_each(|outage| outage.ticks_left -= 1);
        self.recover(|outage| outage.ticks_left == 0).await?;

        let (fleet, backend) = (self.random.random_range(0..2), self.random.random_range(0..BACKENDS.len()));
        let fault = match self.random.random_range(0..30) {
            0..4 => self.stop(Victim::Cache { fleet, backend }, true)?.then_some("frozen caches"),
            4..8 => self.stop(Victim::Cache { fleet, backend }, false)?.then_some("killed caches"),
            8 => self.stop(Victim::Prometheus, fleet == 0)?.then_some("Prometheus outages"),
            9..12 => {
                self.fleets[CRASHING].crash()?;
                Some("tailcache crashes")
            }
            12..15 => {
                self.traffic.blame(&BACKENDS.map(|name| (name, self.random.random::<f64>().powi(3))));
                Some("blame changes")
            }
            _ => None,
        };
        if let Some(fault) = fault {
            *self.faults.entry(fault).or_default() += 1;
        }
        self.fill(backend).await;
        Ok(())
    }

    /// Ends every outage, and blames one backend from now on. Returns that backend.
    pub async fn calm(&mut self) -> Result<usize> {
        self.recover(|_| true).await?;
        let winner = self.random.random_range(0..BACKENDS.len());
        self.traffic.blame(&[(BACKENDS[winner], 1.0)]);
        Ok(winner)
    }

    /// A cache with room to spare earns nothing.
    pub async fn fill(&self, backend: usize) {
        for (fleet, Fleet { caches, .. }) in self.fleets.iter().enumerate() {
            if !self.outages.contains_key(&Victim::Cache { fleet, backend }) {
                // A fill may give up on a cache that grows under it. The next one goes on.
                let _ = caches[backend].fill().await;
            }
        }
    }

    /// Returns whether it was up.
    fn stop(&mut self, victim: Victim, is_frozen: bool) -> Result<bool> {
        if self.outages.contains_key(&victim) {
            return Ok(false);
        }
        let process = match victim {
            Victim::Prometheus => self.prometheus.process(),
            Victim::Cache { fleet, backend } => self.fleets[fleet].caches[backend].process(),
        };
        if is_frozen {
            process.freeze()?;
        } else {
            process.kill();
        }
        self.outages.insert(victim, Outage { is_frozen, ticks_left: self.random.random_range(1..8) });
        Ok(true)
    }

    async fn recover(&mut self, is_due: impl Fn(&Outage) -> bool) -> Result<()> {
        let ended: Vec<_> = self.outages.extract_if(.., |_, outage| is_due(outage)).collect();
        for (victim, Outage { is_frozen, .. }) in ended {
            match victim {
                Victim::Prometheus if is_frozen => self.prometheus.process().thaw()?,
                Victim::Prometheus => self.prometheus.restart().await?,
                Victim::Cache { fleet, backend } if is_frozen => self.fleets[fleet].caches[backend].process().thaw()?,
                Victim::Cache { fleet, backend } => self.fleets[fleet].caches[backend].restart().await?,
            }
        }
        Ok(())
    }
}
