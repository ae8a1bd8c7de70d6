//! Blame from calls, as far as their buckets can tell it.
//!
//! The default buckets of most clients are so wide that the slow calls of two callees often share one. Taken to be spread
//! evenly in it, the callee with more calls would get the blame, though all of those may be faster than any of the other's.
//! So each callee's calls are placed by the shape of its tail and by their total time. The result is then tried against the other
//! ways in which they may lie.

use std::collections::BTreeMap;

use super::calls::{Calls, Place};
use super::estimate::{Estimator, NONE};
use super::histogram::{Bucket, Histogram};

/// So many callees are tried in the place of the likeliest.
const RIVALS: usize = 3;
/// A callee with fewer slow calls than this part of the band cannot be the bottleneck.
const FEW: f64 = 0.25;
/// A rival raises a doubt if it could have this much more of the blame than it seems to, and so the most.
const DOUBTFUL: f64 = 0.25;

pub struct Attribution {
    /// The requests, by the callee that they probably waited for longest.
    pub requests: Histogram,
    pub resolution: Resolution,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Resolution {
    Enough,
    /// One bucket has nearly all calls, so it went by their mean times.
    Means,
    /// That bucket, where there are no means either. The attribution says nothing.
    OneBucket(Bucket),
    /// Either callee may be the bottleneck. Both have slow calls in or near this bucket.
    Tie {
        callees: [String; 2],
        bucket: Bucket,
    },
}

impl Calls {
    /// Whether the [`totals`](Self::totals) could change the blame.
    pub fn need_totals(&self, requests: &Histogram, percentile: f64) -> bool {
        self.blind_bucket(requests, percentile).is_some() || self.contenders(requests, percentile).is_some()
    }

    pub fn attribute(&self, estimator: &mut Estimator, requests: &Histogram, percentile: f64) -> Attribution {
        let mut by = |calls: &Histogram, resolution| Attribution {
            requests: estimator.attribute(requests, calls, percentile),
            resolution,
        };
        if let Some(bucket) = self.blind_bucket(requests, percentile) {
            return match self.at_their_means() {
                Some(means) => by(&means, Resolution::Means),
                None => by(&self.histogram, Resolution::OneBucket(bucket)),
            };
        }
        let Some(contenders) = self.contenders(requests, percentile) else {
            return by(&self.histogram, Resolution::Enough);
        };
        let places = self.places_of(&contenders);
        let placed = |at: &dyn Fn(&str, &Place) -> f64| {
            self.histogram.reshaped(|name, bucket| {
                let place = places.get(name).and_then(|own| own.iter().find(|it| it.bucket == bucket));
                place.map_or(bucket, |place| bucket.around(at(name, place)))
            })
        };
        let attribute = |estimator: &mut Estimator, calls: Histogram| {
            estimator.attribute_roughly(requests, &calls, percentile, contenders.bucket.lower)
        };
        let likely = Attribution {
            requests: attribute(estimator, placed(&|_, place| place.likely)),
            resolution: Resolution::Enough,
        };

        let seeming = blame(&likely.requests, percentile);
        let Some(leader) = leader(&seeming) else { return likely };
        let could_lead = |rival: &&&str| {
            let at_its_slowest = placed(&|name, place| match place.doubt {
                Some([_, most]) if name == **rival => most,
                Some([least, _]) => least,
                None => place.likely,
            });
            let possible = blame(&attribute(&mut estimator.clone(), at_its_slowest), percentile);
            let part = |blame: &BTreeMap<String, f64>| blame.get(**rival).copied().unwrap_or_default();
            self::leader(&possible) == Some(**rival) && part(&possible) > part(&seeming) + DOUBTFUL
        };
        let rival = contenders.callees.iter().filter(|name| **name != leader).take(RIVALS).find(could_lead);
        let tie = rival
            .map(|rival| Resolution::Tie { callees: [leader, rival].map(str::to_owned), bucket: contenders.bucket });
        Attribution { resolution: tie.unwrap_or(Resolution::Enough), ..likely }
    }

    /// Requests are taken to be spread evenly in their buckets, so calls that all lay low in theirs would explain none. The
    /// places in a bucket are therefore raised together, until the highest is in the middle.
    fn places_of<'a>(&self, contenders: &Contenders<'a>) -> BTreeMap<&'a str, Vec<Place>> {
        let own = |&name: &&'a str| (name, self.places(name, |bucket| contenders.is_slow(bucket)));
        let mut places: BTreeMap<_, _> = contenders.callees.iter().map(own).collect();
        let all: Vec<Place> = places.values().flatten().copied().collect();
        for place in places.values_mut().flatten() {
            let neighbours = all.iter().filter(|other| other.bucket.lower == place.bucket.lower);
            place.likely += (0.5 - neighbours.map(|other| other.likely).fold(0.0, f64::max)).max(0.0);
        }
        places
    }

    /// `None` unless several callees have slow calls, and the band's are in a wide bucket.
    fn contenders(&self, requests: &Histogram, percentile: f64) -> Option<Contenders<'_>> {
        let (calls, band) = (&self.histogram, requests.requests() * (1.0 - percentile / 100.0));
        // The slowest requests are matched with the slowest calls, so these are the calls in the middle and at the end of the band.
        let bucket_of = |slower: f64| calls.bucket_at(100.0 * (1.0 - slower / calls.requests()));
        let (bucket, last) = (bucket_of(band)?, bucket_of(1.5 * band)?);
        let slow_calls = |own: &Histogram| own.count_above(last.lower);
        let mut callees: Vec<(&str, f64)> = calls.parts().map(|(name, own)| (name, slow_calls(&own))).collect();
        callees.retain(|(_, count)| *count >= FEW * band);
        callees.sort_by(|one, other| other.1.total_cmp(&one.1));
        let callees: Vec<&str> = callees.into_iter().map(|(name, _)| name).collect();
        (callees.len() > 1 && bucket.is_wide()).then_some(Contenders { callees, bucket, from: last.lower })
    }
}

struct Contenders<'a> {
    /// Those with the most slow calls come first.
    callees: Vec<&'a str>,
    bucket: Bucket,
    /// Calls from this latency on are slow.
    from: f64,
}

impl Contenders<'_> {
    fn is_slow(&self, bucket: &Bucket) -> bool {
        bucket.upper > self.from
    }
}

/// Each callee's part of the band.
fn blame(attributed: &Histogram, percentile: f64) -> BTreeMap<String, f64> {
    let counts = attributed.blocking_counts(percentile);
    let band: f64 = counts.values().sum();
    counts.into_iter().filter(|(name, _)| name != NONE).map(|(name, count)| (name, count / band)).collect()
}

/// The callee with the most blame, unless that is too little to move memory by.
fn leader(blame: &BTreeMap<String, f64>) -> Option<&str> {
    const LITTLE: f64 = 0.1;
    blame
        .iter()
        .filter(|(_, part)| **part > LITTLE)
        .max_by(|one, other| one.1.total_cmp(other.1))
        .map(|it| it.0.as_str())
}
