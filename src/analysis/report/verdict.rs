//! Whether moving memory would have helped. Pure.

use std::collections::BTreeMap;

use super::exporters::Pressure;
use crate::signal::NONE;

/// With less of the bad time than this in memory's reach, the rest is what needs work.
const WORTH_IT: f64 = 0.25;
/// With this much of the time that is in its reach, one backend is the only one that matters.
const NEARLY_ALL: f64 = 0.9;

/// What most of the slow requests of a moment waited for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Culprit {
    /// Its index in the policy, and its name.
    Backend(usize, String),
    /// A name in the signal that matches no backend.
    Other(String),
    /// No call.
    Service,
}

/// Some seconds of an episode.
#[derive(Clone, Debug)]
pub struct Spell {
    pub seconds: i64,
    pub culprit: Culprit,
    /// On its caches, where an exporter has recorded that.
    pub pressure: Option<Pressure>,
}

/// Each part is of the time in episodes whose bottleneck is known.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// The bottleneck changes among these backends, with their parts, the largest first.
    WouldHelp {
        backends: Vec<(String, f64)>,
        is_confirmed: bool,
    },
    ResizeOnce {
        backend: String,
        part: f64,
        is_confirmed: bool,
    },
    /// A backend is such a culprit if its caches evicted nothing.
    WouldNotHelp {
        culprit: Culprit,
        part: f64,
    },
    /// The target was met in the part of the time that could be `judged`.
    NothingToGain {
        judged: f64,
    },
    CannotTell(Doubt),
}

#[derive(Debug, PartialEq)]
pub enum Doubt {
    AlwaysApplied,
    LittleKnown,
    NoTarget,
    NoBlame,
    /// Blame is estimated, and no call explains most of the bad time.
    Unexplained,
    /// Series of several clusters, namespaces or services were added up.
    WhoseLatency,
    /// The verdict depends on a cache that cannot be told from its namesakes.
    WhoseCache,
}

impl Verdict {
    /// For a service that had episodes.
    pub fn of<'a>(spells: impl Iterator<Item = &'a Spell> + Clone) -> Self {
        let whole = spells.clone().map(|spell| spell.seconds).sum::<i64>() as f64;
        let is_in_reach =
            |it: &&Spell| matches!(it.culprit, Culprit::Backend(..)) && it.pressure.is_none_or(Pressure::is_evicting);
        let in_reach = parts(spells.clone().filter(is_in_reach), whole);
        let reach: f64 = in_reach.iter().map(|(_, part)| part).sum();
        if reach < WORTH_IT {
            let first = parts(spells.filter(|spell| !is_in_reach(spell)), whole).into_iter().next();
            return first
                .map_or(Self::CannotTell(Doubt::NoBlame), |(culprit, part)| Self::WouldNotHelp { culprit, part });
        }
        let is_confirmed = spells.filter(is_in_reach).all(|spell| spell.pressure.is_some());
        let mut backends: Vec<_> =
            in_reach.into_iter().map(|(culprit, part)| (culprit.name().to_owned(), part)).collect();
        if backends[0].1 < NEARLY_ALL * reach {
            return Self::WouldHelp { backends, is_confirmed };
        }
        let (backend, part) = backends.swap_remove(0);
        Self::ResizeOnce { backend, part, is_confirmed }
    }
}

impl Culprit {
    pub fn name(&self) -> &str {
        match self {
            Self::Backend(_, name) | Self::Other(name) => name,
            Self::Service => NONE,
        }
    }
}

/// Each culprit's part of so many seconds in all, the largest first.
fn parts<'a>(spells: impl Iterator<Item = &'a Spell>, whole: f64) -> Vec<(Culprit, f64)> {
    let mut seconds = BTreeMap::<&Culprit, i64>::new();
    spells.for_each(|spell| *seconds.entry(&spell.culprit).or_default() += spell.seconds);
    let mut parts: Vec<_> = seconds.into_iter().map(|(culprit, own)| (culprit.clone(), own as f64 / whole)).collect();
    parts.sort_by(|a, b| b.1.total_cmp(&a.1));
    parts
}
