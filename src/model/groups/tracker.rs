//! Follows a slice of the keys from look to look, and notes for each group which keys left, why, and which came back.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use super::events::{Events, Exit, Span};
use super::key::Key;
use crate::model::curve::{Ghost, Ghosts, Look, Mark, Order, Seen, TOGETHER, Watched, by_depth, uses};

/// With more keys that have left than this, the older half are forgotten.
const MOST_ABSENT: usize = 56_000;
/// A TTL is rounded to seconds, so the same time of expiry may be read this much later.
const SAME_EXPIRY: Duration = Duration::from_millis(1400);
const HALF_A_SECOND: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Tracker {
    order: Order,
    pub keys: HashMap<u64, Key>,
    absent: HashMap<u64, Absent>,
    /// By group.
    pub events: BTreeMap<usize, Events>,
    ghosts: BTreeMap<usize, Ghosts>,
    /// The time of the last look.
    pub now: Duration,
    pub span: Span,
}

/// A key that has left. Times are seconds since the watch began, and a key with no TTL expires at infinity.
#[derive(Clone, Copy)]
struct Absent {
    exit: Exit,
    since: f32,
    expires: f32,
}

/// One group's keys in the gap between two looks.
#[derive(Default)]
struct Changes {
    watched: Vec<Watched>,
    arrivals: HashMap<u64, Option<Duration>>,
    evicted: Vec<Ghost>,
}

impl Tracker {
    /// From a first look. Each key comes with its group.
    pub fn new(order: Order, look: &Look, keys: &[(Seen, usize)]) -> Self {
        let (absent, events, ghosts) = Default::default();
        let keys = keys.iter().map(|(seen, group)| (seen.id, Key::new(seen, *group, look.at))).collect();
        let span = Span { seconds: 0.0, blind: 0.0, gaps: 0, fraction: look.fraction };
        Self { order, keys, absent, events, ghosts, now: look.at, span }
    }

    pub fn add(&mut self, look: &Look, keys: &[(Seen, usize)]) {
        for (seen, group) in keys {
            let longest = &mut self.events.entry(*group).or_default().longest_ttl;
            *longest = longest.max(Key::new(seen, *group, look.at).time_to_live(look.at).unwrap_or_default());
        }
        let mut earlier = std::mem::take(&mut self.keys);
        let mut changes = BTreeMap::<usize, Changes>::new();
        for batch in keys.chunks(TOGETHER) {
            let mut stayed = Vec::new();
            for (seen, group) in batch {
                let key = Key::new(seen, *group, look.at);
                if let Some(before) = earlier.remove(&seen.id) {
                    self.keys.insert(seen.id, key);
                    stayed.push((seen.id, before, key));
                } else if !self.keys.contains_key(&seen.id) {
                    changes.entry(*group).or_default().arrivals.insert(seen.id, key.expires);
                    self.arrive(seen.id, key, look.at);
                }
            }
            let marks: Vec<_> = stayed.iter().map(|(_, before, key)| (before.mark, key.mark)).collect();
            for ((id, before, key), uses) in stayed.into_iter().zip(uses(&marks)) {
                let uses = self.stay(id, before, key, uses, look);
                changes.entry(key.group).or_default().watched.push(watched(&before, uses));
            }
        }
        for (id, key, exit) in with_exits(earlier, look) {
            let changes = changes.entry(key.group).or_default();
            changes.watched.push(watched(&key, 0.0));
            changes.evicted.extend((exit == Exit::Evicted).then_some(Ghost {
                id,
                bytes: key.bytes,
                expires: key.expires,
            }));
            self.leave(id, key, exit, look.at);
        }
        changes.into_iter().for_each(|(group, changes)| self.add_to_curve(group, changes, look.at));
        self.forget_the_oldest();
        self.span.seconds += (look.at - self.now).as_secs_f64();
        self.span.blind += (look.at - self.now).as_secs_f64() * look.blind;
        self.span.gaps += 1;
        self.now = look.at;
    }

    fn arrive(&mut self, id: u64, key: Key, now: Duration) {
        let (count, gap) = (self.stands_for(&key, now), (now - self.now).as_secs_f64());
        let events = self.events.entry(key.group).or_default();
        events.fills += count;
        if let Some(left) = key.time_to_live(now) {
            // It was stored within the gap, and has been idle for no longer than it has been there.
            events.ttls.add((left + gap).min(events.longest_ttl).max(left), count);
        }
        if let Some(Absent { exit, since, expires }) = self.absent.remove(&id) {
            let returned = now.as_secs_f64() - gap / 2.0;
            // More memory would not have saved a key that has expired since it was evicted.
            let has_expired = exit == Exit::Expired || f64::from(expires) <= returned;
            let (exit, since) = if has_expired { (Exit::Expired, expires) } else { (exit, since) };
            events.note_return(exit, (returned - f64::from(since)).max(0.0), count);
        }
        self.keys.insert(id, Key { is_new: true, ..key });
    }

    /// Returns the `uses` that were hits. A key that is there at both looks may have expired and come back in between.
    fn stay(&mut self, id: u64, before: Key, key: Key, uses: f32, look: &Look) -> f32 {
        let has_new_expiry = before.expires.zip(key.expires).is_some_and(|(old, new)| new > old + SAME_EXPIRY);
        if has_new_expiry && look.traffic.expirations > 0 && has_expired(&before, look.at) {
            self.leave(id, Key { group: key.group, ..before }, Exit::Expired, look.at);
            self.arrive(id, key, look.at);
            return 0.0;
        }
        let is_rewritten = match (before.mark, key.mark) {
            (Mark::Item { version: old, .. }, Mark::Item { version: new, .. }) => has_new_expiry || old != new,
            _ => has_new_expiry,
        };
        let events = self.events.entry(key.group).or_default();
        events.rewrites += f64::from(is_rewritten);
        if uses > 0.0 || key.may_hide_reads() {
            events.busy_bytes += key.bytes.0 as f64;
        }
        let was_used = before.was_used || uses > 0.0 || is_rewritten;
        self.keys.insert(id, Key { first_seen: before.first_seen, is_new: before.is_new, was_used, ..key });
        uses
    }

    fn leave(&mut self, id: u64, key: Key, exit: Exit, now: Duration) {
        let (count, halfway) = (self.stands_for(&key, now), (self.now + now) / 2);
        let events = self.events.entry(key.group).or_default();
        events.note_exit(exit, count);
        if exit == Exit::Evicted {
            if let Some(idle) = key.idle() {
                events.idle_when_evicted.add(idle + (halfway - self.now).as_secs_f64(), count);
            }
            let left = key.time_to_live(halfway).unwrap_or_default();
            events.byte_seconds_lost += key.bytes.0 as f64 * left;
            if left > events.longest_ttl / 2.0 {
                events.evicted_early += count;
            }
        }
        let expires = key.expires.map_or(f32::INFINITY, |expires| expires.as_secs_f32());
        self.absent.insert(id, Absent { exit, since: halfway.as_secs_f32(), expires });
    }

    /// Where the TTL is shorter than the gap, most keys come and go unseen. Each one that is seen stands for so many.
    fn stands_for(&self, key: &Key, now: Duration) -> f64 {
        match (key.expires, self.events.get(&key.group)) {
            (Some(_), Some(events)) => ((now - self.now).as_secs_f64() / events.longest_ttl.max(1.0)).max(1.0),
            _ => 1.0,
        }
    }

    fn add_to_curve(&mut self, group: usize, mut changes: Changes, now: Duration) {
        let events = self.events.entry(group).or_default();
        let memory = changes.watched.iter().map(|key| key.bytes).sum();
        let new = changes.arrivals.len() as f64 / changes.watched.len().max(1) as f64;
        for (depths, used) in by_depth(&mut changes.watched, self.order, new) {
            events.uses.add(depths, used.iter().map(|key| f64::from(key.uses)).sum());
        }
        let ghosts = self.ghosts.entry(group).or_default();
        ghosts.advance(self.now..now, changes.evicted, &changes.arrivals, memory, &mut events.returns);
        events.bytes += memory.0 as f64;
    }

    fn forget_the_oldest(&mut self) {
        if self.absent.len() > MOST_ABSENT {
            let mut times: Vec<f32> = self.absent.values().map(|absent| absent.since).collect();
            let median = *times.select_nth_unstable_by(self.absent.len() / 2, f32::total_cmp).1;
            self.absent.retain(|_, absent| absent.since > median);
        }
    }
}

fn watched(key: &Key, uses: f32) -> Watched {
    Watched { coldness: key.mark.coldness(), bytes: key.bytes, uses, earlier_uses: 0, time_to_live: None }
}

fn has_expired(key: &Key, now: Duration) -> bool {
    key.expires.is_some_and(|expires| expires <= now + HALF_A_SECOND)
}

/// A server says how many keys it evicted and deleted, but not which. The coldest of those that left are the evicted ones.
fn with_exits(left: HashMap<u64, Key>, look: &Look) -> Vec<(u64, Key, Exit)> {
    // The looks that saw a key and missed it may each have been a little late.
    let (expired, mut early): (Vec<_>, Vec<_>) =
        left.into_iter().partition(|(_, key)| has_expired(key, look.at + HALF_A_SECOND));
    early.sort_unstable_by_key(|(id, key)| (Reverse(key.mark.coldness()), *id));

    let [evictions, deletes] = [look.traffic.evictions, look.traffic.deletes].map(|count| count as f64 * look.fraction);
    let at_most = |expected: f64| (expected + 3.0 * expected.sqrt()).ceil() as usize;
    let too_warm_to_evict = match early.get((evictions as usize).min(early.len()) / 2).and_then(|(_, key)| key.idle()) {
        Some(usual) => early.iter().filter(|(_, key)| key.idle() < Some(usual / 2.0)).count(),
        None => early.len().saturating_sub(evictions.round() as usize),
    };
    let evicted = at_most(evictions).min(early.len() - too_warm_to_evict.min(at_most(deletes)));
    let exits = std::iter::repeat_n(Exit::Evicted, evicted).chain(std::iter::repeat(Exit::Deleted));
    let early = early.into_iter().zip(exits).map(|((id, key), exit)| (id, key, exit));
    expired.into_iter().map(|(id, key)| (id, key, Exit::Expired)).chain(early).collect()
}
