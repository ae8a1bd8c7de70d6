//! What happened to one group's keys in the slice, and the rate of fills by cause that follows from it.

use std::ops::AddAssign;

use super::times::Times;
use crate::model::curve::{Depths, Returns};

/// Fewer events than this give no advice and no extrapolation.
pub const ENOUGH_EVENTS: f64 = 40.0;

/// Why a key left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    Expired,
    Evicted,
    Deleted,
}

/// Counts are of keys in the slice, and times are in seconds.
#[derive(Clone, Debug, Default)]
pub struct Events {
    pub fills: f64,
    /// By [`Exit`]: the keys that left, and for how long those that came back had been away.
    exits: [f64; 3],
    absences: [Times; 3],
    /// Keys that were written again, or given a new TTL, while they were there.
    pub rewrites: f64,
    /// Those that keys were stored with, and the longest time that any key had left.
    pub ttls: Times,
    pub longest_ttl: f64,
    pub idle_when_evicted: Times,
    /// The keys that were evicted with over half of their TTL left.
    pub evicted_early: f64,
    /// Over all evicted keys: the sum of their sizes times the TTL that they had left.
    pub byte_seconds_lost: f64,
    /// By depth within the group's own memory.
    pub uses: Depths,
    pub returns: Returns,
    /// Summed over the looks: the memory of its keys, and of those whose reads no look can count.
    pub bytes: f64,
    pub busy_bytes: f64,
}

/// How long the slice was followed.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub seconds: f64,
    /// For so many of them the server may have noted no use of a key.
    pub blind: f64,
    pub gaps: u32,
    /// The part of the cache's keys that are in the slice.
    pub fraction: f64,
}

/// The keys a second that are stored while they are not in the cache, by why they were not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fills {
    pub new: f64,
    pub expired: f64,
    pub evicted: f64,
    pub deleted: f64,
}

impl Span {
    /// In the whole cache.
    pub fn a_second(self, count: f64) -> f64 {
        count / self.seconds / self.fraction
    }
}

impl Fills {
    pub fn total(self) -> f64 {
        self.new + self.expired + self.evicted + self.deleted
    }
}

impl Events {
    pub fn note_exit(&mut self, exit: Exit, count: f64) {
        self.exits[exit as usize] += count;
    }

    pub fn note_return(&mut self, exit: Exit, absence: f64, count: f64) {
        self.absences[exit as usize].add(absence, count);
    }

    pub fn exits(&self, exit: Exit) -> f64 {
        self.exits[exit as usize]
    }

    pub fn all_exits(&self) -> f64 {
        self.exits.iter().sum()
    }

    pub fn all_returns(&self) -> f64 {
        self.absences.iter().map(Times::count).sum()
    }

    pub fn all_uses(&self) -> f64 {
        self.uses.within(0.0..1.0)
    }

    /// For each length of absence, how many such keys came back during the watch. A long absence is recognised only
    /// near the end of a watch, so each that was seen stands for several.
    pub fn returns_by_absence(&self, exit: Exit, span: Span) -> impl Iterator<Item = (f64, f64)> {
        const MOST_WEIGHT: f64 = 8.0;
        let weight = move |absence: f64| span.seconds / (span.seconds - absence).max(span.seconds / MOST_WEIGHT);
        self.absences[exit as usize].classes().map(move |(absence, count)| (absence, count * weight(absence)))
    }

    pub fn fills_by_cause(&self, span: Span) -> Fills {
        let returns = [Exit::Expired, Exit::Evicted, Exit::Deleted].map(|exit| self.all_returns_after(exit, span));
        let all: f64 = returns.iter().sum();
        let scale = if all > self.fills { self.fills / all } else { 1.0 };
        let [expired, evicted, deleted] = returns.map(|count| span.a_second(count * scale));
        Fills { new: (span.a_second(self.fills) - expired - evicted - deleted).max(0.0), expired, evicted, deleted }
    }

    /// With the keys that had left before the watch. If returns do not thin out as absences get longer, many more have
    /// been away for longer than the watch.
    fn all_returns_after(&self, exit: Exit, span: Span) -> f64 {
        const FEWEST_GAPS: u32 = 6;
        const LEAST_PART_SEEN: f64 = 0.25;
        let moment = |power: i32| -> f64 {
            let returns = self.returns_by_absence(exit, span);
            returns.map(|(absence, count)| count * (absence / span.seconds).powi(power)).sum()
        };
        let (measured, events) = (moment(0), self.absences[exit as usize].count());
        let mean = moment(1) / measured;
        // All the keys of a loop are away for the same time, so none of those is missing.
        let is_a_loop = (moment(2) / measured - mean * mean).sqrt() < mean / 2.5;
        if events < ENOUGH_EVENTS || span.gaps < FEWEST_GAPS || is_a_loop {
            return measured;
        }
        let least_mean = mean - (1.0 / 12.0 / events).sqrt();
        (measured / part_seen(least_mean).max(LEAST_PART_SEEN)).min(self.exits(exit).max(measured))
    }
}

/// The part of all absences that are shorter than the watch, if those have this mean as a part of the watch.
///
/// Keys differ in popularity, so their absences have a long tail. They are taken to have a Lomax distribution of shape 1.
fn part_seen(mean: f64) -> f64 {
    // The watch is `x` times as long as the median absence.
    let mean_for = |x: f64| (1.0 + x) / (x * x) * x.ln_1p() - 1.0 / x;
    let x = (-20..100).map(|power| 1.1_f64.powi(power)).find(|x| mean_for(*x) <= mean);
    x.map_or(1.0, |x| x / (1.0 + x))
}

impl AddAssign<&Self> for Events {
    fn add_assign(&mut self, other: &Self) {
        self.fills += other.fills;
        for exit in 0..self.exits.len() {
            self.exits[exit] += other.exits[exit];
            self.absences[exit] += &other.absences[exit];
        }
        self.rewrites += other.rewrites;
        self.ttls += &other.ttls;
        self.longest_ttl = self.longest_ttl.max(other.longest_ttl);
        self.idle_when_evicted += &other.idle_when_evicted;
        self.evicted_early += other.evicted_early;
        self.byte_seconds_lost += other.byte_seconds_lost;
        self.uses += &other.uses;
        self.returns += &other.returns;
        self.bytes += other.bytes;
        self.busy_bytes += other.busy_bytes;
    }
}
