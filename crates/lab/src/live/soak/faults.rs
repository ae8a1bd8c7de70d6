//! The servers, and the random things that happen to them.

use std::{collections::BTreeMap, process::Command, sync::Arc, time::Duration};

use anyhow::Result;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tailcache_harness::{Cluster, Exporter, Output, Prometheus, Traffic};

use super::fleet::{BACKENDS, CachePod, Fleet, Settings};
use crate::live::demo;

/// The fleet whose one operator is never stopped.
pub const LONG_LIVED: usize = 0;
const CHANGING_LEADERS: usize = 1;

/// A server that has an outage.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Victim {
    Prometheus,
    Operator { place: usize },
    Pod { fleet: usize, name: String },
}

#[derive(Clone, Copy, PartialEq)]
enum Harm {
    Frozen,
    Killed,
    Terminating,
}

struct Outage {
    harm: Harm,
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
        let (cluster, mut crd) = (Arc::new(Cluster::start().await?), Command::new(demo::binary()?));
        crd.arg("crd");
        cluster.install_crds(&Output::of(crd, "").await?.success()?).await?;
        // A restart can take the first fleet over its budget. The second restarts at the smallest size: a new leader cannot
        // know that a cache that it has never read came back larger.
        let fleets = [
            Fleet::start(cluster.clone(), &prometheus, 64, 1).await?,
            Fleet::start(cluster, &prometheus, 32, 2).await?,
        ];
        prometheus.scraped(2).await?;
        let (faults, outages, random) = (BTreeMap::new(), BTreeMap::new(), StdRng::seed_from_u64(seed));
        Ok(Self { fleets, faults, prometheus, traffic, outages, random, _exporter: exporter })
    }

    /// Ends the outages that are due, maybe causes a fault, and writes to the caches that are up.
    pub async fn tick(&mut self) -> Result<()> {
        self.outages.values_mut().for_each(|outage| outage.ticks_left -= 1);
        self.recover(|outage| outage.ticks_left == 0).await?;
        for fleet in &mut self.fleets {
            fleet.follow_edit().await?;
        }

        let (fleet, backend) = (self.random.random_range(0..2), self.random.random_range(0..BACKENDS.len()));
        let fault = match self.random.random_range(0..100) {
            0..10 => self.harm_pod(fleet, backend, Harm::Frozen).await?.then_some("frozen caches"),
            10..20 => self.harm_pod(fleet, backend, Harm::Killed).await?.then_some("killed caches"),
            20..32 => self.scale(fleet, backend).await?,
            32..36 => self.edit(fleet).await?,
            36..39 => self.stop_prometheus(if fleet == 0 { Harm::Frozen } else { Harm::Killed })?,
            39..45 => self.unseat_leader().await?,
            45..55 => {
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

    /// Ends every outage, returns to the first settings and pods, and blames one backend. Returns that backend.
    pub async fn calm(&mut self) -> Result<usize> {
        self.recover(|_| true).await?;
        for fleet in &mut self.fleets {
            fleet.edit(Settings::USUAL).await?;
            fleet.pods.sort_by_key(|cache| cache.backend);
            while let Some(twin) = fleet.pods.windows(2).position(|pair| pair[0].backend == pair[1].backend) {
                remove(fleet.pods.remove(twin)).await?;
            }
        }
        let winner = self.random.random_range(0..BACKENDS.len());
        self.traffic.blame(&[(BACKENDS[winner], 1.0)]);
        Ok(winner)
    }

    /// A cache with room to spare earns nothing.
    pub async fn fill(&self, backend: usize) {
        for cache in (0..self.fleets.len()).flat_map(|fleet| self.healthy_pods(fleet, backend)) {
            // A fill may give up on a cache that grows under it. The next one goes on.
            let _ = cache.fill().await;
        }
    }

    fn healthy_pods(&self, fleet: usize, backend: usize) -> impl Iterator<Item = &CachePod> {
        let is_healthy = move |cache: &&CachePod| !self.outages.contains_key(&Victim::pod(fleet, cache));
        self.fleets[fleet].pods.iter().filter(move |cache| cache.backend == backend).filter(is_healthy)
    }

    /// Returns whether the backend had a pod that was up.
    async fn harm_pod(&mut self, fleet: usize, backend: usize, harm: Harm) -> Result<bool> {
        let Some(cache) = self.healthy_pods(fleet, backend).next() else { return Ok(false) };
        match harm {
            Harm::Frozen => cache.process().freeze()?,
            Harm::Killed => cache.process().kill(),
            Harm::Terminating => cache.pod.terminate().await?,
        }
        self.begin(Victim::pod(fleet, cache), harm, 8);
        Ok(true)
    }

    /// Takes a backend from one pod to two, or ends the older of two. One after the other, that is a rollout.
    async fn scale(&mut self, fleet: usize, backend: usize) -> Result<Option<&'static str>> {
        let pods = self.fleets[fleet].pods.iter().filter(|cache| cache.backend == backend).count();
        if pods == 1 {
            self.fleets[fleet].add_pod(backend).await?;
            return Ok(Some("new pods"));
        }
        let may_end_one = self.healthy_pods(fleet, backend).count() == pods;
        Ok((may_end_one && self.harm_pod(fleet, backend, Harm::Terminating).await?).then_some("deleted pods"))
    }

    async fn edit(&mut self, fleet: usize) -> Result<Option<&'static str>> {
        let settings = Settings {
            budget_mib: [256, 320, 384][self.random.random_range(0..3)],
            strategy: ["RobinHood", "Adaptive", "HillClimb", "Static"][self.random.random_range(0..4)],
            tax_percent: self.random.random_range(2..=15),
        };
        self.fleets[fleet].edit(settings).await.map(|()| Some("edits"))
    }

    fn stop_prometheus(&mut self, harm: Harm) -> Result<Option<&'static str>> {
        if self.outages.contains_key(&Victim::Prometheus) {
            return Ok(None);
        }
        if harm == Harm::Frozen {
            self.prometheus.process().freeze()?
        } else {
            self.prometheus.process().kill()
        }
        self.begin(Victim::Prometheus, harm, 8);
        Ok(Some("Prometheus outages"))
    }

    async fn unseat_leader(&mut self) -> Result<Option<&'static str>> {
        let is_any_paused = self.outages.keys().any(|victim| matches!(victim, Victim::Operator { .. }));
        let fleet = &mut self.fleets[CHANGING_LEADERS];
        let Some(place) = fleet.leader().filter(|_| !is_any_paused) else { return Ok(None) };
        Ok(Some(match self.random.random_range(0..4) {
            0 => {
                fleet.operators[place].freeze()?;
                fleet.audit.leader_changes();
                // It may wake before its Lease has run out, or after.
                self.begin(Victim::Operator { place }, Harm::Frozen, 40);
                "paused leaders"
            }
            1 => fleet.replace_operator(place, false).await.map(|()| "killed leaders")?,
            _ => fleet.replace_operator(place, true).await.map(|()| "stopped leaders")?,
        }))
    }

    fn begin(&mut self, victim: Victim, harm: Harm, most_ticks: u32) {
        self.outages.insert(victim, Outage { harm, ticks_left: self.random.random_range(1..most_ticks) });
    }

    async fn recover(&mut self, is_due: impl Fn(&Outage) -> bool) -> Result<()> {
        let ended: Vec<_> = self.outages.extract_if(.., |_, outage| is_due(outage)).collect();
        for (victim, Outage { harm, .. }) in ended {
            match victim {
                Victim::Prometheus if harm == Harm::Frozen => self.prometheus.process().thaw()?,
                Victim::Prometheus => self.prometheus.restart().await?,
                Victim::Operator { place } => self.fleets[CHANGING_LEADERS].operators[place].thaw()?,
                Victim::Pod { fleet, name } => {
                    let pods = &mut self.fleets[fleet].pods;
                    let Some(place) = pods.iter().position(|cache| cache.pod.name() == name) else { continue };
                    match harm {
                        Harm::Frozen => pods[place].process().thaw()?,
                        Harm::Killed => pods[place].pod.restart().await?,
                        Harm::Terminating => remove(pods.remove(place)).await?,
                    }
                }
            }
        }
        Ok(())
    }
}

impl Victim {
    fn pod(fleet: usize, cache: &CachePod) -> Self {
        Self::Pod { fleet, name: cache.pod.name().to_owned() }
    }
}

/// The audit drops it before the operator can know that it has gone.
async fn remove(CachePod { pod, proxy, .. }: CachePod) -> Result<()> {
    drop(proxy);
    pod.delete().await
}
