//! The `Adaptive` strategy: memory is divided by one weight, within the bounds that tailcache's promises set.
//!
//! docs/adaptive.md gives the rule in words. The constants were chosen in the simulator, on seeds below 100.

use std::time::Duration;

use super::divide::{Part, Range, divide};
use super::input::{SignalInput, StepInput};
use super::state::BackendState;
use crate::api::Bytes;

/// A target is at risk once latency is above this fraction of it.
const AT_RISK: f64 = 0.5;
/// A backend that blocks the requests just under the slowest is the next to be blamed. Its part of those requests stands
/// in for its blame, up to this many times that blame.
const NEXT_IN_LINE: f64 = 4.0;
/// The number of steps that the short-term and the long-term figures look back.
const SHORT_TERM: f64 = 12.0;
const LONG_TERM: f64 = 720.0;
/// How much long-term trouble counts beside recent trouble.
const LONG_TERM_WEIGHT: f64 = 0.2;
/// While a backend's misses refill its caches this many times, its long-term trouble falls to about a third. In calm, the
/// memory that it gained falls no faster.
const REFILLS_TO_FORGET: f64 = 40.0;
/// How much the starting share counts beside trouble.
const STARTING_WEIGHT: f64 = 0.001;
/// The time to fill the budget is measured in this unit, which is also assumed where it is unknown.
const USUAL_TIME_TO_FILL: Duration = Duration::from_hours(1);
/// No cache counts as slower to fill than this. A lender that has lost keys also keeps its room for this long, which
/// covers the next run of a nightly job.
const DAY: Duration = Duration::from_hours(25);
/// While a target is at risk, a step evicts at most this many times the tax.
const TAXES_IN_A_STEP: f64 = 5.0;

#[derive(Clone, Debug, Default)]
pub struct Adaptive {
    backends: Vec<History>,
}

/// The part of a backend's history that outlasts a change of leader.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LongTerm {
    pub trouble: f64,
    /// The part of its starting share that it lost while it had a use for it. Whatever else it lacks, it has only lent.
    pub taken: Bytes,
}

impl LongTerm {
    /// There must be at least one.
    pub fn mean(all: impl ExactSizeIterator<Item = Self> + Clone) -> Self {
        Self {
            trouble: all.clone().map(|each| each.trouble).sum::<f64>() / all.len() as f64,
            taken: all.clone().map(|each| each.taken).sum::<Bytes>() / all.len(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct History {
    recent_trouble: f64,
    long_term: LongTerm,
    /// The most that its keys have taken up lately.
    peak: Bytes,
    /// For how much longer it lends nothing.
    no_loans_for: Duration,
}

/// A backend's claims on memory, from the strongest to the weakest.
struct Claims {
    /// The keys that this step may not evict, or that latency gives no reason to. This claim is always granted.
    protected: Bytes,
    /// The room that it lent, as far as it needs that again.
    owed: Bytes,
    /// In calm, the part of its gain that its misses have yet to show it can spare.
    gain: Bytes,
    /// All its keys, and those that will come in by the next step. No weaker claim makes another backend evict.
    keys: Bytes,
    /// Room that it has used lately.
    recent_room: Bytes,
    /// Room to grow into.
    headroom: Bytes,
    /// All that it has now, so that memory which nobody needs stays where it is.
    share: Bytes,
}

const LEVELS: usize = 7;

impl Claims {
    /// The share that it has once each claim and all the stronger ones are granted.
    fn levels(self, bounds: Range) -> [Bytes; LEVELS] {
        let mut granted = Bytes::ZERO;
        [self.protected, self.owed, self.gain, self.keys, self.recent_room, self.headroom, self.share].map(|claim| {
            granted = granted.max(bounds.clamp(claim));
            granted
        })
    }
}

/// From 0 at half the target to 1 at the target.
fn urgency_at(pressure: f64) -> f64 {
    ((pressure - AT_RISK) / (1.0 - AT_RISK)).clamp(0.0, 1.0)
}

/// The highest of any backend. It is 0 with no signal.
pub fn urgency(step: StepInput) -> f64 {
    urgency_at(step.signal.iter().flat_map(|signal| signal.pressures).copied().fold(0.0, f64::max))
}

/// How many times its misses refill a backend's share in this step.
fn refills(step: StepInput, backend: &BackendState) -> f64 {
    let filled = backend.fill.unwrap_or_default() * step.rule.interval.as_secs_f64();
    filled / backend.share.fraction_of(step.budget).max(f64::MIN_POSITIVE)
}

impl Adaptive {
    pub fn resume(backends: impl Iterator<Item = LongTerm>) -> Self {
        Self { backends: backends.map(|long_term| History { long_term, ..History::default() }).collect() }
    }

    pub fn long_term(&self, backend: usize) -> LongTerm {
        self.backends.get(backend).map(|history| history.long_term).unwrap_or_default()
    }

    /// Updates each backend's history. Call it once a step, before the other methods.
    pub fn observe(&mut self, step: StepInput, backends: &[BackendState]) {
        self.backends.resize(backends.len(), History::default());
        for (index, (history, backend)) in self.backends.iter_mut().zip(backends).enumerate() {
            history.observe_keys(step, backend);
            if let Some(signal) = step.signal {
                let trouble = blame(signal, index)
                    * urgency_at(backend.pressure).powi(2)
                    * backend.share.fraction_of(step.budget);
                history.observe_trouble(step, backend, trouble);
            }
        }
    }

    /// Where memory is short, shares are in proportion to these.
    pub fn weights(&self, step: StepInput, backends: &[BackendState]) -> Vec<u64> {
        let weights: Vec<f64> =
            self.backends.iter().zip(backends).map(|(it, backend)| it.weight(step, backend)).collect();
        let heaviest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        weights.iter().map(|weight| Part::fraction(weight / heaviest, Range::default()).weight.max(1)).collect()
    }

    /// Grants the backends' claims in order of strength, and divides by weight the first that does not fit.
    ///
    /// The shares must be within their bounds and the budget.
    pub fn next_shares(&mut self, step: StepInput, backends: &[BackendState]) -> Vec<Bytes> {
        let levels =
            |(history, backend): (&History, &BackendState)| history.claims(step, backend).levels(backend.bounds);
        let levels: Vec<[Bytes; LEVELS]> = self.backends.iter().zip(backends).map(levels).collect();
        let totals: [Bytes; LEVELS] = std::array::from_fn(|level| levels.iter().map(|levels| levels[level]).sum());

        let mut memory = step.budget;
        if let Some(least) = step.least.filter(|_| urgency(step) == 0.0) {
            let [.., with_recent_room, _, with_shares] = totals;
            let kept = if step.signal.is_some() { with_recent_room } else { with_shares };
            memory = memory.min(kept.max(least));
        }
        let last = LEVELS - 1;
        let contested = (1..last).find(|&level| totals[level] > memory).unwrap_or(last);
        let parts = levels.iter().zip(self.weights(step, backends)).map(|(levels, weight)| Part {
            // Unused memory is taken from its holders in proportion to their sizes.
            weight: if contested == last { levels[last].0 } else { weight },
            bounds: Range::new(levels[contested - 1], levels[contested]),
        });
        let shares = divide(memory, parts);

        for ((history, backend), &share) in self.backends.iter_mut().zip(backends).zip(&shares) {
            history.note_move(step, backend, share);
        }
        shares
    }
}

/// Being next in line counts for at most half of the highest blame, so it never changes who comes first.
fn blame(signal: SignalInput, backend: usize) -> f64 {
    let highest = signal.blame.iter().copied().fold(0.0, f64::max);
    let own = signal.blame[backend];
    own.max(signal.runners_up[backend].min(own * NEXT_IN_LINE).min(highest / 2.0))
}

impl History {
    fn observe_keys(&mut self, step: StepInput, backend: &BackendState) {
        self.peak = backend.demand.live.max(self.peak.scale((-step.rule.steps / LONG_TERM).exp()));
        if backend.has_caches {
            // Memory may also come back under another strategy.
            self.long_term.taken = self.long_term.taken.min(backend.start - backend.share);
        }
        // A loan comes back too slowly for a burst of writes.
        let has_lent = self.long_term.taken == Bytes::ZERO && backend.share < backend.start.min(backend.enough);
        if has_lent && backend.demand.has_evicted {
            self.no_loans_for = DAY;
        } else {
            self.no_loans_for = self.no_loans_for.saturating_sub(step.rule.interval);
        }
    }

    fn observe_trouble(&mut self, step: StepInput, backend: &BackendState, trouble: f64) {
        let toward_trouble = |from: f64, speed: f64| trouble + (from - trouble) * (-speed).exp();
        self.recent_trouble = toward_trouble(self.recent_trouble, step.rule.steps / SHORT_TERM).max(trouble);

        // Only misses that bring no trouble show that memory can be spared. Time alone shows nothing, so a backend whose
        // keys have come to fit keeps that memory.
        let is_rising = trouble > self.long_term.trouble;
        let speed = if is_rising { step.rule.steps / LONG_TERM } else { refills(step, backend) / REFILLS_TO_FORGET };
        self.long_term.trouble = toward_trouble(self.long_term.trouble, speed);
    }

    /// Trouble is in proportion to the present share, so the root makes the weight the geometric mean of the present and
    /// the ideal share. Blame drops as a backend gains memory, so jumping to the ideal would overshoot.
    fn weight(&self, step: StepInput, backend: &BackendState) -> f64 {
        let trouble = self.recent_trouble + LONG_TERM_WEIGHT * self.long_term.trouble;
        // A cache that is slow to fill needs its memory early, and loses it for long.
        let seconds_to_fill = backend.fill.map(|fill| fill.recip().min(DAY.as_secs_f64()));
        let slowness = seconds_to_fill.map_or(1.0, |seconds| (seconds / USUAL_TIME_TO_FILL.as_secs_f64()).sqrt());
        (trouble * backend.payoff * slowness + STARTING_WEIGHT * backend.start.fraction_of(step.budget).powi(2)).sqrt()
    }

    fn claims(&self, step: StepInput, backend: &BackendState) -> Claims {
        let BackendState { share, start, demand, .. } = *backend;
        let (urgency, keys, wanted) = (urgency(step), demand.live.min(share), self.wanted(backend));
        let is_blamed = backend.blame > 0.0;
        let own_keys = demand.live.min(start);

        let mut most_evicted = step.rule.max_step.max(step.rule.tax);
        let (owed, growth);
        let mut gain = Bytes::ZERO;
        if step.signal.is_none() {
            owed = own_keys.max(wanted.min(start - self.long_term.taken));
            growth = Bytes::ZERO;
        } else if urgency == 0.0 {
            owed = if self.long_term.taken == Bytes::ZERO { wanted.min(start) } else { own_keys };
            growth = demand.next.min(start);
            gain = keys - (keys - start).scale(refills(step, backend) / REFILLS_TO_FORGET);
        } else {
            owed = keys.min(self.peak.scale(1.0 - urgency));
            growth = if is_blamed && backend.pressure > AT_RISK { demand.next } else { Bytes::ZERO };
            most_evicted = most_evicted.min(TAXES_IN_A_STEP * step.rule.tax);
        }
        let headroom = match step.signal {
            Some(_) if is_blamed => wanted,
            Some(_) => wanted.min(start),
            None => Bytes::ZERO,
        };

        Claims {
            protected: owed.min(share).max(keys - share.scale(most_evicted)),
            owed,
            gain,
            keys: growth.max(demand.keeps.min(share)),
            recent_room: self.peak.max(wanted).min(backend.enough).min(share),
            headroom,
            share,
        }
    }

    /// The memory that it has a use for.
    fn wanted(&self, backend: &BackendState) -> Bytes {
        let own_room = if self.no_loans_for.is_zero() { Bytes::ZERO } else { backend.start.min(backend.enough) };
        backend.demand.wants.max(own_room)
    }

    fn note_move(&mut self, step: StepInput, before: &BackendState, share: Bytes) {
        let (wanted, taken) = (self.wanted(before), &mut self.long_term.taken);
        if !before.has_caches || step.signal.is_none() {
            return;
        }
        let (lost, regained) = (wanted.min(before.share) - share, share - before.share);
        // A cache that has restarted has room too, but is still filling.
        let has_room_to_spare = wanted.max(before.demand.keeps) <= share && before.fill == Some(0.0);
        *taken = if has_room_to_spare { Bytes::ZERO } else { (*taken + lost - regained).min(before.start - share) };
    }
}
