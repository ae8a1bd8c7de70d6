//! What to change about one group of keys, and what that would gain and cost. Times are in seconds.

use super::ages::Ages;
use super::events::{ENOUGH_EVENTS, Exit};
use super::group::{FEWEST_EVENTS, Group};
use super::key::{Key, ROUNDING};
use super::purpose::Purpose;
use crate::model::curve::{DAY, Estimate, Order, Traffic};

/// The shorter TTLs that are advised: from ten seconds to thirty days.
const ROUND_TTLS: [u32; 17] =
    [10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21_600, 43_200, 86_400, 172_800, 604_800, 2_592_000];
/// A shorter TTL may add this part to a group's misses.
const TOLERATED_MISSES: f64 = 0.05;
/// A part that is as good as none.
const NEGLIGIBLE: f64 = 0.02;
/// A new TTL must save this part of the group's memory or misses.
const WORTHWHILE: f64 = 1.0 / 3.0;
const TIMES_LONGER: f64 = 4.0;
/// An estimate from a model is widened by this part, for what the model leaves out.
const MODEL_ERROR: f64 = 0.15;

/// Memory is in bytes, and misses are a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Advice {
    /// Its keys leave long before their TTL, after being `idle` for about so long. With `memory` they would not.
    EvictedEarly {
        idle: Option<f64>,
        memory: Estimate,
    },
    /// No key was read, unless it was before it was `unseen` old.
    NeverRead {
        unseen: f64,
        most_misses: f64,
    },
    ShorterTtl {
        ttl: u32,
        freed: Estimate,
        added_misses: Estimate,
    },
    LongerTtl {
        ttl: u32,
        saved_misses: Estimate,
        added_memory: Estimate,
    },
}

/// What the advice for each group needs to know of the whole cache.
pub struct Server {
    pub order: Order,
    pub traffic: Traffic,
    pub memory: f64,
    /// The median idle time of the keys that it evicted.
    pub idle_when_evicted: Option<f64>,
    /// Keys may be read where no look sees it, as on a replica.
    pub hides_reads: bool,
}

impl Advice {
    /// The TTL of a login or of a lock is a rule of the application, so it is not for us to change.
    pub fn all(group: &Group, purpose: Purpose, server: &Server) -> Vec<Self> {
        let mut advice = Vec::from_iter(Self::evicted_early(group, server));
        if purpose != Purpose::Cache {
            return advice;
        }
        if shows_its_reads(group, server) && has_shown_whole_lives(group) {
            // Keys that are never read are of no use, or else their presence is what counts. Neither wants a shorter TTL.
            advice.extend(never_read(group, server).or_else(|| shorter_ttl(group)));
        }
        advice.extend(longer_ttl(group, server));
        advice
    }

    pub fn ttl(self) -> Option<u32> {
        match self {
            Self::ShorterTtl { ttl, .. } | Self::LongerTtl { ttl, .. } => Some(ttl),
            Self::EvictedEarly { .. } | Self::NeverRead { .. } => None,
        }
    }

    pub fn evicted_early(group: &Group, server: &Server) -> Option<Self> {
        let (events, span, now) = (&group.events, group.span?, group.memory());
        let is_measured = events.evicted_early >= FEWEST_EVENTS && events.evicted_early >= events.all_exits() / 10.0;
        let (idle, more, count) = if is_measured {
            (events.idle_when_evicted.quantile(0.5), span.a_second(events.byte_seconds_lost), events.evicted_early)
        } else {
            // A small group may lose no key during a watch. But one LRU evicts all groups' keys at the same idle time.
            let idle = server.idle_when_evicted.filter(|_| server.order == Order::Recency)?;
            let left = |key: &Key| key.time_to_live(group.now).unwrap_or_default();
            let is_doomed = |key: &Key| key.least_idle(group.now) > idle / 2.0 && left(key) > TIMES_LONGER * idle;
            let doomed = group.count(is_doomed);
            if doomed < 2.0 || doomed < group.keys.len() as f64 / 10.0 {
                return None;
            }
            (Some(idle), now.likely * (group.longest_ttl()? / idle - 1.0), doomed)
        };
        // A key that comes back would be stored only once if it stayed, and any key may come back after the watch.
        let fills = events.fills_by_cause(span);
        let once = if fills.total() > 0.0 { 1.0 - fills.evicted / fills.total() } else { 1.0 };
        let most = now.high + with_chance(more, count).high * (1.0 + MODEL_ERROR);
        let memory = Estimate { low: now.low, likely: now.likely + more * once, high: most };
        Some(Self::EvictedEarly { idle, memory })
    }
}

/// Whether a key that looks unread is unread. A TTL that each read renews looks like a write, `EXISTS` leaves no trace,
/// and a key that is read and deleted is gone by the next look. Keys that come back were wanted, though never hit.
fn shows_its_reads(group: &Group, server: &Server) -> bool {
    let (events, Some(span)) = (&group.events, group.span) else { return false };
    let untraced = events.rewrites + events.exits(Exit::Deleted) + events.all_returns();
    let probes = server.traffic.a_second(server.traffic.probes);
    !server.hides_reads
        && events.fills >= ENOUGH_EVENTS
        && group.keys.len() as f64 >= ENOUGH_EVENTS
        && span.a_second(untraced) + probes <= span.a_second(events.fills) * TOLERATED_MISSES
        && group.memory().likely >= server.memory * NEGLIGIBLE / 2.0
}

/// That no key has been read in its first minutes says nothing of a job that comes later. So keys must be leaving as fast
/// as half of those that come in, or have been there for a day.
fn has_shown_whole_lives(group: &Group) -> bool {
    let idle_for_a_day = group.count(|key| key.least_idle(group.now) > DAY.as_secs_f64());
    group.events.all_exits() >= group.events.fills / 2.0 || idle_for_a_day >= ENOUGH_EVENTS
}

fn never_read(group: &Group, server: &Server) -> Option<Advice> {
    let (span, keys, ttl) = (group.span?, group.keys.len() as f64, group.longest_ttl().unwrap_or_default());
    let [read, unread] = [true, false].map(|answer| group.count(|key| key.was_read(ttl, group.now) == Some(answer)));
    if read > keys * NEGLIGIBLE / 2.0 || unread < keys * 0.9 {
        return None;
    }
    let fills = span.a_second(group.events.fills);
    if server.order != Order::Recency {
        let most_misses = fills * (Estimate::around(read, read).high + 3.0) / keys;
        return Some(Advice::NeverRead { unseen: 0.0, most_misses });
    }
    // An idle time does not tell a read from the write just before it. But the roundings cancel out in a mean.
    const SOON: f64 = 0.5;
    let when_last_used = |key: &&Key| Some(group.events.longest_ttl - key.time_to_live(group.now)? - key.idle()?);
    if group.keys.iter().filter_map(when_last_used).sum::<f64>() / keys > SOON {
        return None;
    }
    let gap = span.seconds / f64::from(span.gaps);
    let unseen = if group.part_without_ttl()? > 0.0 { gap + ROUNDING } else { 2.0 * SOON };
    Some(Advice::NeverRead { unseen, most_misses: fills.min(server.traffic.a_second(server.traffic.hits)) })
}

fn shorter_ttl(group: &Group) -> Option<Advice> {
    let (span, present) = (group.span?, group.longest_ttl()?);
    if group.part_without_ttl()? > NEGLIGIBLE {
        return None;
    }
    let (ages, fills) = (Ages::new(group, present), span.a_second(group.events.fills));
    let added_misses =
        |ttl: f64| (ages.refills_in_the_slice(ttl) / span.fraction).max(ages.part_read_after(ttl) * fills);
    // The advice is twice the least that would do.
    let ttl = ROUND_TTLS.into_iter().find(|ttl| added_misses(f64::from(*ttl) / 2.0) <= fills * TOLERATED_MISSES)?;
    let advised = f64::from(ttl);
    if ages.part_freed(advised) < WORTHWHILE || advised > present / 2.0 {
        return None;
    }
    let (memory, chance) = (group.memory(), 1.0 / (group.keys.len() as f64).sqrt());
    let freed = Estimate {
        low: memory.low * (ages.part_freed(advised + ROUNDING) - chance).max(0.0),
        likely: memory.likely * ages.part_freed(advised),
        high: memory.high * (ages.part_freed(advised - ROUNDING) + chance).min(1.0),
    };
    let likely = added_misses(advised);
    let added_misses = Estimate { low: 0.0, likely, high: likely * 2.0 + 3.0 / ages.old.len() as f64 * fills };
    Some(Advice::ShorterTtl { ttl, freed, added_misses })
}

/// A key that expires and comes back misses once in each cycle of a TTL and an absence. A longer TTL lengthens the cycle.
fn longer_ttl(group: &Group, server: &Server) -> Option<Advice> {
    let (events, span, present) = (&group.events, group.span?, group.ttls()?.longest);
    let unit = [3600.0, 60.0].into_iter().find(|unit| present >= *unit * 0.98).unwrap_or(1.0);
    let seconds = (present * TIMES_LONGER / unit).round().max(1.0) * unit;
    let ttl = seconds as u32;
    // A key that is idle for longer than this is evicted, whatever its TTL.
    let longest_absence = server.idle_when_evicted.unwrap_or(f64::INFINITY);
    let saved = |part_saved: &dyn Fn(f64) -> f64| -> f64 {
        let returns = events.returns_by_absence(Exit::Expired, span).filter(|(absence, _)| *absence < longest_absence);
        returns.map(|(absence, count)| count * part_saved(absence)).sum()
    };
    let likely = saved(&|absence| 1.0 - (present + absence) / (seconds + absence)).min(events.fills);
    // Reads at fixed intervals gain nothing until the TTL is longer than the interval.
    let least = saved(&|absence| (1.0 - (present + absence) / seconds).max(0.0)).min(likely);
    // Keys that are stored with no lookup first, such as counters, are no misses to save.
    let is_borne_out = span.a_second(likely) <= server.traffic.a_second(server.traffic.misses) * (1.0 + MODEL_ERROR);
    if likely < ENOUGH_EVENTS || likely < events.fills * WORTHWHILE || !is_borne_out {
        return None;
    }
    let most = with_chance(events.fills, events.fills).high * (1.0 - present / seconds);
    let saved = Estimate { low: with_chance(least, least).low * (1.0 - MODEL_ERROR), likely, high: most.max(likely) };
    // By Little's law, its memory is in proportion to its fills times its TTL.
    let growth = |saved: f64| ((1.0 - saved / events.fills) * seconds / present - 1.0).max(0.0);
    let memory = group.memory();
    let added_memory = Estimate {
        low: memory.low * growth(saved.high),
        likely: memory.likely * growth(saved.likely),
        high: memory.high * growth(saved.low),
    };
    Some(Advice::LongerTtl { ttl, saved_misses: saved.times(span.a_second(1.0)), added_memory })
}

/// For a figure that rests on so many events.
fn with_chance(figure: f64, events: f64) -> Estimate {
    Estimate::around(figure, figure * figure / events.max(1.0))
}
