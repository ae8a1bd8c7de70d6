//! Where each backend stands when a step begins.
//!
//! It has its share from the last step, or failing that its caches' limits. What those leave of the budget is taken to be
//! held by caches that have never been read, so that it is not given to others.

use super::past::{BackendPast, Start, by_weight};
use crate::allocate::{Part, Range, divide};
use crate::api::Bytes;
use crate::control::layout::Size;
use crate::control::layout::{BackendLayout, CacheLayout, Layout};

#[derive(Clone, Debug)]
pub struct Opening {
    /// For all its caches and vacancies.
    pub share: Bytes,
    /// The part of that for each held cache,
    pub held: Vec<Size>,
    /// and for the vacancies that are not in a movable place.
    pub vacant: Bytes,
}

impl Opening {
    /// The part of its share that its movable places do not have.
    pub fn untraded(&self) -> Bytes {
        self.held.iter().map(|share| share.bytes()).sum::<Bytes>() + self.vacant
    }

    /// What is kept for the vacancies that are not in a movable place: their share, or what they are sure to take.
    pub fn kept_vacant(&self, backend: &BackendLayout) -> Bytes {
        self.vacant.max(backend.awaited)
    }

    /// What is set aside for its caches that have never been read.
    pub fn unread(&self, backend: &BackendLayout) -> Bytes {
        let unread = backend.held.iter().zip(&self.held).filter(|(cache, _)| cache.seen.is_none());
        unread.map(|(_, share)| share.bytes()).sum()
    }
}

/// One for each backend.
pub fn open(layout: &Layout, pasts: &[BackendPast], memory: Bytes) -> Vec<Opening> {
    let fair_shares = by_weight(memory, pasts);
    let draft = |(index, backend): (usize, _)| {
        let (past, fair) = (pasts[index], fair_shares[index]);
        let opening = match past.start {
            Start::Share(share) => from_share(backend, share),
            Start::Weight => from_share(backend, fair),
            Start::Limits { .. } => from_limits(backend),
        };
        Draft { backend, past, fair, opening }
    };
    let mut drafts: Vec<Draft> = layout.backends.iter().enumerate().map(draft).collect();

    correct_guesses(&mut drafts);
    if drafts.iter().any(Draft::starts_from_limits) {
        guess_unread(&mut drafts, memory);
        return_to_earlier(&mut drafts, memory);
        reserve_for_absent(&mut drafts, memory);
    }
    cut_what_nobody_holds(&mut drafts, memory);
    drafts.into_iter().map(|draft| draft.opening).collect()
}

struct Draft<'a> {
    backend: &'a BackendLayout,
    past: BackendPast,
    /// Its share by weight.
    fair: Bytes,
    opening: Opening,
}

impl Draft<'_> {
    fn starts_from_limits(&self) -> bool {
        matches!(self.past.start, Start::Limits { .. })
    }

    fn earlier_share(&self) -> Option<Bytes> {
        if let Start::Limits { earlier } = self.past.start { earlier } else { None }
    }

    /// Its held caches whose shares are guesses.
    fn guessed(&self) -> impl Iterator<Item = &CacheLayout> {
        let held = self.backend.held.iter().zip(&self.opening.held);
        held.filter(|(_, share)| share.guess().is_some()).map(|(cache, _)| cache)
    }
}

fn shares(drafts: &[Draft]) -> Bytes {
    drafts.iter().map(|draft| draft.opening.share).sum()
}

fn from_share(backend: &BackendLayout, share: Bytes) -> Opening {
    // A guess lasts until the cache can be read.
    let guess_and_limit = |cache: &CacheLayout| Some((cache.last_guess()?, cache.seen?.limit));
    let share = backend.caches().filter_map(guess_and_limit).fold(share, |sum, (guess, limit)| sum + limit - guess);

    let even_part = Size::Read(share / backend.seats());
    let part = |cache: &CacheLayout| match guess_and_limit(cache) {
        Some((_, limit)) => Size::Read(limit),
        None => cache.last_share.unwrap_or(even_part),
    };
    let held: Vec<Size> = backend.held.iter().map(part).collect();
    let left = share - held.iter().map(|part| part.bytes()).sum() - backend.bounds().min();
    Opening { share, held, vacant: left.min(backend.vacant.iter().copied().sum()) }
}

fn from_limits(backend: &BackendLayout) -> Opening {
    let part = |cache: &CacheLayout| match cache.seen {
        Some(seen) => Size::Read(seen.limit),
        None => cache.last_share.unwrap_or(Size::Guessed(Bytes::ZERO)),
    };
    let held = backend.held.iter().map(part).collect();
    let opening = Opening { share: Bytes::ZERO, held, vacant: backend.vacant.iter().copied().sum() };
    // Replicas are about to take their primary's limit.
    let movable: Bytes = backend.movable.iter().map(|place| place.primary().limit * place.copies()).sum();
    Opening { share: movable + opening.untraded(), ..opening }
}

/// Guesses are only right in sum. When one turns out too high, the caches that are still unread may hold the rest.
/// They may hold all of the guess for a cache that has restarted meanwhile. One that was too low lowers no other.
fn correct_guesses(drafts: &mut [Draft]) {
    let surplus = |cache: &CacheLayout| {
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
    let is_new = |cache: &CacheLayout| cache.last_share.is_none();
    let parts = drafts.iter().flat_map(|draft| {
        let seats = draft.backend.seats().max(1);
        let bounds = Range::new(draft.earlier_share().unwrap_or_default() / seats, Bytes::MAX);
        let part = Part { weight: draft.past.weight.div_ceil(seats as u64), bounds };
        draft.guessed().filter(|cache| is_new(cache)).map(move |_| part)
    });
    let size = |cache: &CacheLayout| cache.seen.map(|seen| seen.size).or(cache.last_share.map(Size::bytes));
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
fn raise_guesses(drafts: &mut [Draft], mut raise: impl FnMut(&CacheLayout, Bytes) -> Bytes) {
    for Draft { backend, opening, .. } in drafts {
        for (cache, part) in backend.held.iter().zip(&mut opening.held) {
            let Some(guess) = part.guess() else { continue };
            let raise = raise(cache, guess);
            *part = Size::Guessed(guess + raise);
            opening.share += raise;
        }
    }
}

/// If the limits do not add up to the budget, those that differ from their earlier share are the ones that are off: a
/// cache restarted, or the last process stopped between a shrink and its growth.
fn return_to_earlier(drafts: &mut [Draft], memory: Bytes) {
    let goal = |draft: &Draft| match draft.earlier_share() {
        Some(earlier) => earlier.max(draft.opening.untraded()),
        None => draft.opening.share,
    };
    let total = shares(drafts);
    let raises = divide(memory - total, drafts.iter().map(|draft| Part::of(goal(draft) - draft.opening.share)));
    let cuts = divide(total - memory, drafts.iter().map(|draft| Part::of(draft.opening.share - goal(draft))));
    for (index, Draft { opening, .. }) in drafts.iter_mut().enumerate() {
        opening.share = opening.share + raises[index] - cuts[index];
    }
}

/// A backend whose caches have yet to appear gets what is left over, up to its share by weight.
fn reserve_for_absent(drafts: &mut [Draft], memory: Bytes) {
    let wants = drafts.iter().map(|draft| {
        let is_awaited = !draft.backend.has_caches() && draft.starts_from_limits();
        Part::of(if is_awaited { draft.fair - draft.opening.share } else { Bytes::ZERO })
    });
    let reserves = divide(memory - shares(drafts), wants);
    drafts.iter_mut().zip(reserves).for_each(|(draft, reserve)| draft.opening.share += reserve);
}

/// Memory that is kept for absent caches takes its part of a cut. Others must not evict for what nobody holds.
fn cut_what_nobody_holds(drafts: &mut [Draft], memory: Bytes) {
    let kept = memory.fraction_of(shares(drafts));
    for Draft { backend, opening, .. } in drafts {
        if !backend.has_caches() {
            opening.vacant = opening.share;
        }
        if kept < 1.0 {
            let cut = opening.vacant - opening.vacant.scale(kept);
            opening.vacant -= cut;
            opening.share -= cut;
        }
    }
}
