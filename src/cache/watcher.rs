//! Watching one cache: a snapshot of its counters every few seconds, and a look at a slice of its keys when one is due.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::Receiver;
use tokio::time::{Instant, sleep, sleep_until};

use super::any_sampler::{AnySampler, is_several_servers};
use super::counter;
use super::endpoint::{Endpoint, unreachable};
use super::sampler::{Failure, Listing, LookRequest, NoCurve, Sampler, Snapshot};
use super::watch::Watch;
use crate::api::{Problem, Reason};
use crate::model::curve::{
    Allowance, Cause, Conditions, Look, MissCurve, Order, Pace, Reading, Schedule, Slice, Traffic,
};
use crate::model::groups::{Count, Groups, Naming};

/// The first look waits for this much of the counters, which set the pace.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A look may begin so much early, to spare a snapshot.
const EARLY: Duration = Duration::from_millis(20);

const DISTURBED: &str = "it stopped answering, restarted or had its counters reset during the watch; try again";

pub struct Watcher {
    sampler: AnySampler,
    allowance: Allowance,
    pace: Pace,
    first: Snapshot,
    last: Snapshot,
    end: Instant,
    next: Instant,
    /// The weightiest that any snapshot has shown.
    obstacle: Option<Cause>,
    /// `Err` once no look can succeed.
    slice: Result<Slice, NoCurve>,
    chosen: Option<Chosen>,
    /// What spoiled the last look that was lost, unless a slice has been chosen since.
    setback: Option<NoCurve>,
    by_prefix: Option<Box<ByPrefix>>,
}

struct ByPrefix {
    groups: Groups,
    counts: Receiver<Count>,
}

/// Since a slice was chosen.
struct Chosen {
    fraction: f64,
    /// How many keys it was meant to have, if the cache had that many.
    planned: usize,
    last_look: Option<Snapshot>,
    /// Since that look, the time in which the server may have noted no use of a key.
    blind: Duration,
}

impl Watcher {
    /// With a `naming` it also follows the groups of keys.
    pub async fn start(
        endpoint: &Endpoint,
        allowance: Allowance,
        duration: Duration,
        naming: Option<Naming>,
    ) -> Result<Self, Problem> {
        let mut sampler = AnySampler::new(endpoint, naming.clone());
        let first = sampler.snapshot().await?;
        let is_several = is_several_servers(endpoint, &first).await;
        sleep(FIRST_WAIT.min(duration / 10).saturating_sub(first.at.elapsed())).await;
        let by_prefix = naming.filter(|_| !is_several).map(|naming| ByPrefix {
            groups: Groups::new(&naming),
            counts: counter::start(endpoint.clone(), naming, first.at + duration),
        });
        let mut watcher = Self {
            sampler,
            allowance,
            pace: Pace::new(allowance, duration),
            last: first.clone(),
            end: first.at + duration,
            next: Instant::now(),
            obstacle: is_several.then_some(Cause::SeveralServers),
            slice: if is_several { Err(NoCurve::SeveralServers) } else { first.order.map(Slice::new) },
            chosen: None,
            setback: None,
            by_prefix: by_prefix.map(Box::new),
            first,
        };
        watcher.take_snapshot().await?;
        Ok(watcher)
    }

    pub fn is_over(&self) -> bool {
        self.last.at + EARLY >= self.end
    }

    pub fn elapsed(&self) -> Duration {
        self.last.at - self.first.at
    }

    pub fn has_changed_size(&self) -> bool {
        Schedule::has_changed_size(self.first.contents.size(), self.last.contents.size())
    }

    /// Waits a few seconds at most, takes a snapshot, and looks at the keys if that is due. It may be cancelled.
    pub async fn advance(&mut self) -> Result<(), Problem> {
        sleep_until(self.next).await;
        self.take_snapshot().await?;
        self.take_counts();
        if self.next_look().is_some_and(|due| due <= self.last.at + EARLY) {
            match self.look().await {
                Ok(()) => {}
                Err(Failure::Passing(why)) => self.setback = Some(why),
                Err(Failure::Lasting(why)) => self.slice = Err(why),
                Err(Failure::Outgrown) => self.chosen = None,
            }
        }
        // A look that is overdue has failed, or cannot be afforded yet.
        let retry = Instant::now() + FIRST_WAIT;
        let due = self.next_look().map_or(self.end, |due| if due <= self.last.at + EARLY { retry } else { due });
        self.next = due.min(self.last.at + LONGEST_WAIT).min(self.end);
        Ok(())
    }

    pub fn so_far(&self) -> Watch {
        let (contents, traffic) = (self.last.contents, self.traffic_since(&self.first));
        let survey = self.slice.as_ref().map(Slice::survey).map_err(|why| *why);
        let curve = survey.and_then(|survey| MissCurve::new(survey, &contents, traffic).ok_or(self.want_of_events()));
        let time_for_a_curve = match curve {
            Err(NoCurve::TooLarge) => Some(Pace::shortest_watch(&self.last.costs).mul_f64(1.25)),
            Err(NoCurve::TooFewEvents) => {
                let times = survey.ok().and_then(|survey| survey.shortfall()).unwrap_or(f64::INFINITY);
                Duration::try_from_secs_f64(traffic.time.as_secs_f64() * times * 1.25).ok()
            }
            _ => None,
        };
        let obstacles = [
            self.obstacle,
            (self.last.counts.touches > self.first.counts.touches).then_some(Cause::Touched),
            traffic.hides_misses_of_fields().then_some(Cause::MissesOfFields),
            (self.last.replicas > 0).then_some(Cause::UnwatchedReplicas),
        ];
        Watch {
            idle: survey.ok().and_then(|survey| survey.idle(&contents)),
            no_curve: curve.as_ref().err().copied(),
            reading: Reading { contents, traffic, curve: curve.ok(), obstacle: obstacles.into_iter().flatten().min() },
            time_for_a_curve,
            added_lookups: self.sampler.own_lookups(),
            groups: None,
            last: self.last.clone(),
        }
    }

    /// As [`Self::so_far`], with the groups of keys.
    pub fn finish(mut self) -> Watch {
        self.take_counts();
        let watch = self.so_far();
        Watch { groups: self.by_prefix.map(|by_prefix| Arc::new(by_prefix.groups)), ..watch }
    }

    fn take_counts(&mut self) {
        let Some(by_prefix) = &mut self.by_prefix else { return };
        while let Ok(count) = by_prefix.counts.try_recv() {
            by_prefix.groups.add_count(count);
        }
    }

    fn want_of_events(&self) -> NoCurve {
        if self.last.contents.keys == 0 { NoCurve::Empty } else { self.setback.unwrap_or(NoCurve::TooFewEvents) }
    }

    async fn take_snapshot(&mut self) -> Result<(), Problem> {
        // It has answered before, so its port and its password are not to blame.
        let lost = |it: Problem| if it.reason == Reason::CacheUnreachable { unreachable(DISTURBED) } else { it };
        let now = self.sampler.snapshot().await.map_err(lost)?;
        let traffic = now.traffic_since(&self.last).ok_or_else(|| unreachable(DISTURBED))?;
        if let Some(chosen) = &mut self.chosen {
            chosen.blind += traffic.time.mul_f64(now.blind);
        }
        self.obstacle = self.obstacle.into_iter().chain(now.obstacle).min();
        if self.slice.is_ok() && now.order != self.first.order {
            self.slice = Err(now.order.err().unwrap_or(NoCurve::Disturbed));
        } else if self.slice.is_ok() && Pace::shortest_watch(&now.costs) > self.end - self.first.at {
            self.slice = Err(NoCurve::TooLarge);
        }
        self.last = now;
        Ok(())
    }

    /// `None` if there is to be none, as things stand.
    fn next_look(&self) -> Option<Instant> {
        let now = self.conditions().filter(|now| now.keys > 0)?;
        let Some((chosen, last_look)) = self.chosen.as_ref().and_then(|it| Some((it, it.last_look.as_ref()?))) else {
            return Some(self.last.at);
        };
        let keys = chosen.fraction * now.keys as f64;
        Some(last_look.at + self.pace.gap(&now, keys, self.lookups_of_a_look(&now), self.end - last_look.at)?)
    }

    /// Does nothing if the server's own lookups do not pay for it yet.
    async fn look(&mut self) -> Result<(), Failure> {
        let Some(now) = self.conditions() else { return Ok(()) };
        self.chosen.take_if(|chosen| !chosen.still_fits(now.keys));
        let most = self.pace.most_lookups(&self.traffic_since(&self.first));
        if self.sampler.own_lookups() as f64 + self.lookups_of_a_look(&now) > most {
            return Ok(());
        }
        self.pace.note(&now);
        let Ok(slice) = &mut self.slice else { return Ok(()) };
        let chosen = match &mut self.chosen {
            Some(chosen) => chosen,
            none => {
                let planned = self.pace.keys(&now);
                let fraction = self.sampler.choose((planned as f64 / now.keys as f64).min(1.0)).await?;
                self.setback = None;
                slice.start_over();
                self.by_prefix.iter_mut().for_each(|by_prefix| by_prefix.groups.start_over());
                none.insert(Chosen { fraction, planned, last_look: None, blind: Duration::ZERO })
            }
        };

        let at = self.last.at - self.first.at;
        let request = LookRequest { slice, now: at, most_keys: 3 * self.allowance.most_keys };
        let Listing { keys, labelled } = self.sampler.look(request).await?;
        let blind = std::mem::take(&mut chosen.blind).div_duration_f64(now.traffic.time).min(1.0);
        if blind > 0.5 {
            self.setback = Some(NoCurve::Saving);
        }
        let look =
            Look { at, keys, fraction: chosen.fraction, contents: self.last.contents, traffic: now.traffic, blind };
        slice.add(&look);
        if let Some(by_prefix) = &mut self.by_prefix {
            by_prefix.groups.add_look(now.order, &look, labelled);
        }
        chosen.last_look = Some(self.last.clone());
        Ok(())
    }

    fn lookups_of_a_look(&self, now: &Conditions) -> f64 {
        let (keys, new_keys) = match &self.chosen {
            Some(Chosen { fraction, last_look: Some(_), .. }) => {
                (fraction * now.keys as f64, fraction * now.traffic.new_keys().min(now.keys) as f64)
            }
            _ => [(self.pace.keys(now) as f64).min(now.keys as f64); 2].into(),
        };
        keys * now.costs.lookups + new_keys * now.costs.first_lookups
    }

    fn conditions(&self) -> Option<Conditions> {
        let order: Order = self.last.order.ok().filter(|_| self.slice.is_ok())?;
        let last_look = self.chosen.as_ref().and_then(|chosen| chosen.last_look.as_ref());
        let mut traffic = self.traffic_since(last_look.unwrap_or(&self.first));
        if traffic.time.is_zero() {
            traffic = self.traffic_since(&self.first);
        }
        Some(Conditions { order, keys: self.last.contents.keys, costs: self.last.costs, traffic })
    }

    fn traffic_since(&self, earlier: &Snapshot) -> Traffic {
        self.last.traffic_since(earlier).expect("each snapshot was checked against the one before")
    }
}

impl Chosen {
    /// Whether the slice is still about as large as planned, in a cache that has so many keys now.
    fn still_fits(&self, keys: u64) -> bool {
        let times = self.fraction * keys as f64 / self.planned as f64;
        times <= 2.0 && (times >= 0.25 || self.fraction >= 1.0)
    }
}
