//! One fixed part of a cache's keys, followed from look to look. Of a key's name it keeps only a hash.

use std::time::Duration;

use foldhash::HashMap;

use super::census::{Census, Counted};
use super::ghosts::{Ghost, Ghosts};
use super::marks::{self, Mark, TOGETHER};
use super::order::Order;
use super::survey::{Round, Survey, Watched};
use super::usage::{Contents, Traffic};
use crate::api::Bytes;

/// A key that was used in so many gaps in a row is busy: it may be read any number of times in each.
const GAPS_TO_BE_BUSY: u32 = 4;

/// The whole slice at one moment. Times are since the watch began.
pub struct Look {
    pub at: Duration,
    /// In the order in which they were looked at.
    pub keys: Vec<Seen>,
    /// The part of all keys that the slice was chosen to have.
    pub fraction: f64,
    pub contents: Contents,
    /// Since the last look.
    pub traffic: Traffic,
    /// The part of that time in which the server may have noted no use of a key.
    pub blind: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Seen {
    /// A hash of its name.
    pub id: u64,
    pub mark: Mark,
    pub details: Details,
}

/// What seldom changes about a key, and need not be asked at every look.
#[derive(Clone, Copy, Debug)]
pub struct Details {
    pub bytes: Bytes,
    pub expires: Option<Duration>,
}

#[derive(Clone)]
pub struct Slice {
    keys: HashMap<u64, Key>,
    ghosts: Ghosts,
    /// When the last look was, and how many live keys the cache had then.
    last_look: Option<(Duration, u64)>,
    /// Since these keys were chosen.
    gaps: u32,
    survey: Survey,
}

#[derive(Clone, Copy)]
struct Key {
    mark: Mark,
    details: Details,
    /// The look at which it was first or last seen to be used. A key that was there at the first look begins with zero.
    last_active: Duration,
    /// In how many gaps in a row it has been used,
    streak: u32,
    /// and how many times after a gap in which it was not.
    revivals: u32,
}

impl Slice {
    pub fn new(order: Order) -> Self {
        Self {
            keys: HashMap::default(),
            ghosts: Ghosts::default(),
            last_look: None,
            gaps: 0,
            survey: Survey::new(order),
        }
    }

    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// Call when the next look will be at other keys. What the earlier ones showed is kept.
    pub fn start_over(&mut self) {
        *self = Self { survey: self.survey.clone(), ..Self::new(self.survey.order) };
    }

    /// What is known of a key, unless it has outlived its TTL and so must have been given another.
    pub fn details(&self, id: u64, now: Duration) -> Option<Details> {
        self.keys.get(&id).map(|key| key.details).filter(|details| !details.has_expired(now))
    }

    pub fn add(&mut self, look: &Look) {
        let mut earlier = std::mem::take(&mut self.keys);
        let (mut watched, mut arrivals) = (Vec::with_capacity(earlier.len()), HashMap::default());
        self.keys.reserve(look.keys.len());
        for batch in look.keys.chunks(TOGETHER) {
            let mut stayed = Vec::new();
            for seen in batch {
                if let Some(key) = earlier.remove(&seen.id) {
                    stayed.push((key, seen));
                    self.keys.insert(seen.id, key);
                } else if !self.keys.contains_key(&seen.id) {
                    // A table that shrinks during a look lists some keys twice.
                    arrivals.insert(seen.id, seen.details.expires);
                    self.keys.insert(seen.id, Key::new(seen, self.last_look.map_or(Duration::ZERO, |_| look.at)));
                }
            }
            let marks: Vec<_> = stayed.iter().map(|(key, seen)| (key.mark, seen.mark)).collect();
            for ((key, seen), uses) in stayed.into_iter().zip(marks::uses(&marks)) {
                watched.push(key.watched(uses, look.at));
                self.keys.insert(seen.id, key.seen_again(seen, uses, look.at));
            }
        }

        // A server counts the expired keys that it has not yet dropped, and no look lists those.
        let population = match look.traffic.expirations {
            0 => look.contents.keys,
            _ => (self.keys.len() as f64 / look.fraction) as u64,
        };
        if let Some((then, population)) = self.last_look.replace((look.at, population)) {
            self.gaps += 1;
            watched.extend(earlier.values().map(|key| key.watched(0.0, look.at)));
            let fraction = (watched.len() as f64 / population.max(1) as f64).min(1.0);
            let evicted = evicted(earlier, look, fraction);
            let memory = self.keys.values().map(|key| key.details.bytes).sum();
            self.ghosts.advance(then..look.at, evicted, &arrivals, memory, &mut self.survey.returns);
            if look.blind <= 0.5 {
                self.survey.add(Round {
                    keys: watched,
                    traffic: look.traffic,
                    blind: look.blind,
                    population,
                    keys_held: look.contents.keys,
                });
            }
        }
        self.survey
            .take_census(Census::of(self.counted(look.at), &look.contents), self.gaps.saturating_sub(GAPS_TO_BE_BUSY));
    }

    fn counted(&self, now: Duration) -> Vec<Counted> {
        let counted = |key: &Key| Counted {
            bytes: key.details.bytes,
            idle: match key.mark {
                Mark::Idle(seconds) | Mark::Item { idle: seconds, .. } => Duration::from_secs(seconds.into()),
                Mark::Frequency(_) if key.mark.is_saturated() => Duration::ZERO,
                Mark::Frequency(_) => now - key.last_active,
            },
            is_recent: self.gaps > 0 && (key.last_active == now || key.mark.is_saturated()),
            is_busy: key.streak >= self.gaps.clamp(1, GAPS_TO_BE_BUSY) || key.mark.is_saturated(),
            was_used: key.streak > 0 || key.revivals > 0,
            may_hide_reads: matches!(key.mark, Mark::Item { was_read: true, .. }),
        };
        self.keys.values().map(counted).collect()
    }
}

/// Of the keys that have left, those that were evicted, with the first to go first. The others expired, or were deleted.
fn evicted(left: HashMap<u64, Key>, look: &Look, fraction: f64) -> Vec<Ghost> {
    let mut left: Vec<_> = left.into_iter().filter(|(_, key)| !key.details.has_expired(look.at)).collect();
    left.sort_unstable_by_key(|(id, key)| (std::cmp::Reverse(key.mark.coldness()), *id));
    let Traffic { evictions, deletes, .. } = look.traffic;
    // A flush, or one command that deletes many keys, is hardly counted. So the evictions set a bound too.
    let expected = evictions as f64 * fraction;
    let by_share = left.len() as f64 * evictions as f64 / (evictions + deletes).max(1) as f64;
    left.truncate(by_share.min(expected + 3.0 * expected.sqrt() + 1.0).round() as usize);
    left.into_iter().map(|(id, key)| Ghost { id, bytes: key.details.bytes, expires: key.details.expires }).collect()
}

impl Details {
    fn has_expired(&self, now: Duration) -> bool {
        self.expires.is_some_and(|expires| expires <= now)
    }
}

impl Key {
    fn new(seen: &Seen, last_active: Duration) -> Self {
        Self { mark: seen.mark, details: seen.details, last_active, streak: 0, revivals: 0 }
    }

    fn seen_again(self, seen: &Seen, uses: f32, now: Duration) -> Self {
        let key = Self { mark: seen.mark, details: seen.details, streak: 0, ..self };
        if uses == 0.0 && !seen.mark.is_fresh() {
            return key;
        }
        Self { last_active: now, streak: self.streak + 1, revivals: self.revivals + u32::from(self.streak == 0), ..key }
    }

    fn watched(&self, uses: f32, now: Duration) -> Watched {
        Watched {
            coldness: self.mark.coldness(),
            bytes: self.details.bytes,
            uses,
            earlier_uses: self.revivals,
            time_to_live: self.details.expires.map(|expires| expires.saturating_sub(now)),
        }
    }
}
