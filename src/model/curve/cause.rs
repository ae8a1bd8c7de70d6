//! Why a cache gets no advice to change its limit.

use std::fmt;

/// The weightiest come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub enum Cause {
    Replica,
    MayBeAStore,
    SeveralServers,
    ReadThroughReplicas,
    MissesOfFields,
    ClientTracking,
    NoTouch,
    Touched,
    UnwatchedReplicas,
    UnexplainedHits,
    ShortWatch,
    TooFewEvents,
    GainNotMeasured,
    Borderline,
}

impl Cause {
    /// Whether the limit is not one to choose by misses at all.
    pub fn fixes_the_limit(self) -> bool {
        matches!(self, Self::Replica | Self::MayBeAStore)
    }

    /// Whether the server's counts of hits and misses are not those of its clients.
    pub fn spoils_the_counts(self) -> bool {
        matches!(self, Self::SeveralServers | Self::ReadThroughReplicas | Self::MissesOfFields)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Replica => "It is a replica, so give it whatever limit its primary gets",
            Self::MayBeAStore => {
                "It may be a data store: it has keys that it may not evict, or it is under a volatile-* policy and has \
                 never evicted one"
            }
            Self::SeveralServers => "Several servers answer at this address. Give the address of each one",
            Self::ReadThroughReplicas => "Its replicas serve lookups, which leave no trace in it",
            Self::MissesOfFields => "It caches fields of hashes, and Redis counts a missing field as a hit",
            Self::ClientTracking => {
                "Its clients keep keys themselves, with CLIENT TRACKING, so keys that look idle may be in use"
            }
            Self::NoTouch => "A client has set CLIENT NO-TOUCH, so keys that look idle may be in use",
            Self::Touched => {
                "Its keys are being kept fresh with TOUCH, as by a policy with steerBy: Touch, so keys that look as if they \
                 were read may be idle"
            }
            Self::UnwatchedReplicas => {
                "It has replicas that were not watched, and lookups there leave no trace in it. Name them too"
            }
            Self::UnexplainedHits => {
                "The sampled keys were read too seldom to account for its hits, so it is not known which keys are in use"
            }
            Self::ShortWatch => {
                "Many keys were not read during the watch, but a job may still read them. Keys count as dead once they \
                 have been idle for a day, or once a watch has seen the whole cache turn over"
            }
            Self::TooFewEvents => "Less memory may be enough, but the sample is too small to prove it",
            Self::GainNotMeasured => "Less memory would lose hits, and the gain from more memory has not been measured yet",
            Self::Borderline => "A change may be worth making, but the confidence interval is too wide to be sure",
        })
    }
}
