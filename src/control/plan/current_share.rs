//! Each backend's share when a step begins.
//!
//! It has its share from the last step, or failing that its caches' limits. What those leave of the budget is taken to be
//! held by caches that have never been read, so that it is not given to others.

use super::past::{BackendPast, Start, by_weight};
use crate::allocate::{Part, Range, divide};
use crate::api::Bytes;
use crate::control::snapshot::Size;
use crate::control::snapshot::{BackendSnapshot, CacheSnapshot, Snapshot};

#[derive(Clone, Debug)]
pub struct CurrentShare {
    /// For all its caches and reservations.
    pub share: Bytes,
    /// The part of that for each held cache.
    pub held: Vec<Size>,
    /// The part of it for the reservations that are not in a movable shard.
    pub reserved: Bytes,
}

impl CurrentShare {
    /// The part of its share that its movable shards do not have.
    pub fn set_aside(&self) -> Bytes {
        self.held.iter().map(|share| share.bytes()).sum::<Bytes>() + self.reserved
    }

    /// What is kept for the reservations that are not in a movable shard: their share, or what they are sure to take.
    pub fn kept_reserved(&self, backend: &BackendSnapshot) -> Bytes {
        self.reserved.max(backend.awaited)
    }

    /// What is set aside for its caches that have never been read.
    pub fn unread(&self, backend: &BackendSnapshot) -> Bytes {
        let unread = backend.held.iter().zip(&self.held).filter(|(cache, _)| cache.seen.is_none());
        unread.map(|(_, share)| share.bytes()).sum()
    }
}

/// One for each backend.
pub fn of_all(snapshot: &Snapshot, pasts: &[BackendPast], memory: Bytes) -> Vec<CurrentShare> {
    let fair_shares = by_weight(memory, pasts);
    let draft = |(index, backend): (usize, _)| {
        let (past, fair) = (pasts[index], fair_shares[index]);
        let current = match past.start {
            Start::Share(share) => from_share(backend, share),
            Start::Weight => from_share(backend, fair),
            Start::Limits { .. } => from_limits(backend),
        };
        Draft { backend, past, fair, current }
    };
    let mut drafts: Vec<Draft> = snapshot.backends.iter().enumerate().map(draft).collect();

    correct_guesses(&mut drafts);
    if drafts.iter().any(Draft::starts_from_limits) {
        guess_unread(&mut drafts, memory);
        return_to_earlier(&mut drafts, memory);
        reserve_for_absent(&mut drafts, memory);
    }
    cut_what_nobody_holds(&mut drafts, memory);
    drafts.into_iter().map(|draft| draft.current).collect()
}

struct Draft<'a> {
    backend: &'a BackendSnapshot,
    past: BackendPast,
    /// Its share by weight.
    fair: Bytes,
    current: CurrentShare,
}

impl Draft<'_> {
    fn starts_from_limits(&self) -> bool {
        matches!(self.past.start, Start::Limits { .. })
    }

    fn earlier_share(&self) -> Option<Bytes> {
        if let Start::Limits { earlier } = self.past.start { earlier } else { None }
    }

    /// Its held caches whose shares are guesses.
    fn guessed(&self) -> impl Iterator<Item = &CacheSnapshot> {
        let held = self.backend.held.iter().zip(&self.current.held);
        held.filter(|(_, share)| share.guess().is_some()).map(|(cache, _)| cache)
    }
}

fn shares(drafts: &[Draft]) -> Bytes {
    drafts.iter().map(|draft| draft.current.share).sum()
}

fn from_share(backend: &BackendSnapshot, share: Bytes) -> CurrentShare {
    // A guess lasts until the cache can be read.
    let guess_and_limit = |cache: &CacheSnapshot| Some((cache.last_guess()?, cache.seen?.limit));
    let share = backend.caches().filter_map(guess_and_limit).fold(share, |sum, (guess, limit)| sum + limit - guess);

    let even_part = Size::Read(share / backend.member_count());
    let part = |cache: &CacheSnapshot| match guess_and_limit(cache) {
        Some((_, limit)) => Size::Read(limit),
        None => cache.last_share.unwrap_or(even_part),
    };
    let held: Vec<Size> = backend.held.iter().map(part).collect();
    let left = share - held.iter().map(|part| part.bytes()).sum() - backend.bounds().min();
    CurrentShare { share, held, reserved: left.min(backend.reserved.iter().copied().sum()) }
}

fn from_limits(backend: &BackendSnapshot) -> CurrentShare {
    let part = |cache: &CacheSnapshot| match cache.seen {
        Some(seen) => Size::Read(seen.limit),
        None => cache.last_share.unwrap_or(Size::Guessed(Bytes::ZERO)),
    };
    let held = backend.held.iter().map(part).collect();
    let current = CurrentShare { share: Bytes::ZERO, held, reserved: backend.reserved.iter().copied().sum() };
    // Replicas are about to take their primary's limit.
    let movable: Bytes = backend.movable.iter().map(|shard| shard.primary().limit * shard.copies()).sum();
    CurrentShare { share: movable + current.set_aside(), ..current }
}

/// Guesses are only right in sum. When one turns out too high, the caches that are still unread may hold the rest.
/// They may hold all of the guess for a cache that has restarted meanwhile. One that was too low lowers no other.
fn correct_guesses(drafts: &mut [Draft]) {
    let surplus = |cache: &CacheSnapshot| {
        let (guess, seen) = (cache.last_guess()?, cache.seen?);
        Some(if seen.started_unseen { guess } else { guess - seen.limit })
    };
    let surplus: Bytes = drafts.iter().flat_map(|draft| draft.backend.caches()).filter_map(surplus).sum();
    let guesses = drafts.iter().flat_map(Draft::guessed).count();
    let part = Bytes(surplus.0.div_ceil(guesses.max(1) as u64));
    raise_guesses(drafts, |_, _| part);
}

/// Gives a first guess to the caches that have none: their earlier share, and by weight all that is left over.
fn guess_unread(drafts: &mut [Draft], memory: Bytes) {
    let is_new = |cache: &CacheSnapshot| cache.last_share.is_none();
    let parts = drafts.iter().flat_map(|draft| {
        let members = draft.backend.member_count().max(1);
        let bounds = Range::new(draft.earlier_share().unwrap_or_default() / members, Bytes::MAX);
        let part = Part { weight: draft.past.weight.div_ceil(members as u64), bounds };
        draft.guessed().filter(|cache| is_new(cache)).map(move |_| part)
    });
    let size = |cache: &CacheSnapshot| cache.seen.map(|seen| seen.size).or(cache.last_share.map(Size::bytes));
    let taken = shares(drafts).min(drafts.iter().flat_map(|draft| draft.backend.caches()).filter_map(size).sum());
    let mut guesses = divide(memory - taken, parts);
    // Not even what rounding leaves is known to be free.
    let remainder = memory - taken - guesses.iter().copied().sum();
    if let Some(first) = guesses.first_mut() {
        *first += remainder;
    }
    let mut guesses = guesses.into_iter();
    raise_guesses(drafts, |cache, guess| match is_new(cache) {
        true => guesses.next().unwrap_or_default() - guess,
        false => Bytes::ZERO,
    });
}

/// Raises each guess, and its backend's share with it.
fn raise_guesses(drafts: &mut [Draft], mut raise: impl FnMut(&CacheSnapshot, Bytes) -> Bytes) {
    for Draft { backend, current, .. } in drafts {
        for (cache, part) in backend.held.iter().zip(&mut current.held) {
            let Some(guess) = part.guess() else { continue };
            let raise = raise(cache, guess);
            *part = Size::Guessed(guess + raise);
            current.share += raise;
        }
    }
}

/// If the limits do not add up to the budget, those that differ from their earlier share are the ones that are off: a
/// cache restarted, or the last process stopped between a shrink and its growth.
fn return_to_earlier(drafts: &mut [Draft], memory: Bytes) {
    let goal = |draft: &Draft| match draft.earlier_share() {
        Some(earlier) => earlier.max(draft.current.set_aside()),
        None => draft.current.share,
    };
    let total = shares(drafts);
    let raises = divide(memory - total, drafts.iter().map(|draft| Part::of(goal(draft) - draft.current.share)));
    let cuts = divide(total - memory, drafts.iter().map(|draft| Part::of(draft.current.share - goal(draft))));
    for (index, Draft { current, .. }) in drafts.iter_mut().enumerate() {
        current.share = current.share + raises[index] - cuts[index];
    }
}

/// A backend whose caches have yet to appear gets what is left over, up to its share by weight.
fn reserve_for_absent(drafts: &mut [Draft], memory: Bytes) {
    let wants = drafts.iter().map(|draft| {
        let is_awaited = !draft.backend.has_caches() && draft.starts_from_limits();
        Part::of(if is_awaited { draft.fair - draft.current.share } else { Bytes::ZERO })
    });
    let reserves = divide(memory - shares(drafts), wants);
    drafts.iter_mut().zip(reserves).for_each(|(draft, reserve)| draft.current.share += reserve);
}

/// Memory that is kept for absent caches takes its part of a cut. Others must not evict for what nobody holds.
fn cut_what_nobody_holds(drafts: &mut [Draft], memory: Bytes) {
    let kept = memory.fraction_of(shares(drafts));
    for Draft { backend, current, .. } in drafts {
        if !backend.has_caches() {
            current.reserved = current.share;
        }
        if kept < 1.0 {
            let cut = current.reserved - current.reserved.scale(kept);
            current.reserved -= cut;
            current.share -= cut;
        }
    }
}
