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
        if let Some(bucket) = self.blind_bucket(requests, percentile) {
            let means = self.at_their_means();
            return Attribution {
                requests: estimator.attribute(requests, means.as_ref().unwrap_or(&self.histogram), percentile),
                resolution: if means.is_some() { Resolution::Means } else { Resolution::OneBucket(bucket) },
            };
        }
        let Some(contenders) = self.contenders(requests, percentile) else {
            let wide = self.bucket_of_the_slowest(requests.count_beyond(percentile)).filter(Bucket::is_wide);
            let rough_from = wide.map_or(self.histogram.top(), |bucket| bucket.lower);
            let requests = estimator.attribute_roughly(requests, &self.histogram, percentile, rough_from);
            return Attribution { requests, resolution: Resolution::Enough };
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
    /// places in a bucket are therefore raised in proportion, until the highest is in the middle.
    fn places_of<'a>(&self, contenders: &Contenders<'a>) -> BTreeMap<&'a str, Vec<Place>> {
        let own = |&name: &&'a str| (name, self.places(name, |bucket| contenders.is_slow(bucket)));
        let mut places: BTreeMap<_, _> = contenders.callees.iter().map(own).collect();
        let all: Vec<Place> = places.values().flatten().copied().collect();
        for place in places.values_mut().flatten() {
            let neighbours = all.iter().filter(|other| other.bucket.lower == place.bucket.lower);
            let highest = neighbours.map(|other| other.likely).fold(f64::EPSILON, f64::max);
            place.likely *= (0.5 / highest).max(1.0);
        }
        places
    }

    /// `None` unless several callees have slow calls, and the band's are in a wide bucket.
    fn contenders(&self, requests: &Histogram, percentile: f64) -> Option<Contenders<'_>> {
        let (calls, band) = (&self.histogram, requests.count_beyond(percentile));
        // The slowest requests are matched with the slowest calls, so these are the calls in the middle and at the end of the band.
        let (bucket, last) = (self.bucket_of_the_slowest(band)?, self.bucket_of_the_slowest(1.5 * band)?);
        let slow_calls = |own: &Histogram| own.count_above(last.lower);
        let mut callees: Vec<(&str, f64)> = calls.parts().map(|(name, own)| (name, slow_calls(&own))).collect();
        callees.retain(|(_, count)| *count >= FEW * band);
        callees.sort_by(|one, other| other.1.total_cmp(&one.1));
        let callees: Vec<&str> = callees.into_iter().map(|(name, _)| name).collect();
        (callees.len() > 1 && bucket.is_wide()).then_some(Contenders { callees, bucket, from: last.lower })
    }

    /// The bucket in which so many of the slowest `calls` begin.
    fn bucket_of_the_slowest(&self, calls: f64) -> Option<Bucket> {
        self.histogram.bucket_at(100.0 * (1.0 - calls / self.histogram.requests()))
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The default bounds of the Prometheus clients, and OpenTelemetry's for a database, in milliseconds.
    const PROMETHEUS: [f64; 9] = [5.0, 10.0, 25.0, 50.0, 100.0, 250.0, 500.0, 1000.0, 2500.0];
    const DATABASE: [f64; 9] = [1.0, 5.0, 10.0, 50.0, 100.0, 500.0, 1000.0, 5000.0, 10_000.0];

    fn buckets(bounds: [f64; 9], counts: [u32; 9]) -> Vec<Bucket> {
        let lowers = [0.0].into_iter().chain(bounds);
        lowers
            .zip(bounds)
            .zip(counts)
            .map(|((lower, upper), count)| Bucket { lower, upper, count: count.into() })
            .collect()
    }

    /// Who gets the most blame, unless it cannot tell. Each callee has its counts and its total time.
    fn verdict(requests: [u32; 9], bounds: [f64; 9], callees: [(&str, [u32; 9], f64); 2]) -> Option<String> {
        let requests = Histogram::new([(String::new(), buckets(PROMETHEUS, requests))].into());
        let calls = Calls {
            histogram: Histogram::new(callees.map(|(name, counts, _)| (name.into(), buckets(bounds, counts))).into()),
            totals: callees.map(|(name, _, total)| (name.into(), total)).into(),
        };
        let Attribution { requests, resolution } = calls.attribute(&mut Estimator::default(), &requests, 99.0);
        leader(&blame(&requests, 99.0)).filter(|_| resolution == Resolution::Enough).map(str::to_owned)
    }

    /// `cached` takes 2 ms, or 220 ms for a miss. `busy` takes about 45 ms.
    #[test]
    fn few_stragglers_do_not_make_a_hump_of_misses_pass_for_a_steep_tail() {
        let cached = ("cached", [19_421, 209, 0, 0, 0, 362, 8, 0, 0], 124_249.0);
        let busy = ("busy", [0, 7, 1886, 9885, 7478, 742, 2, 0, 0], 995_971.0);
        let blamed = verdict([0, 0, 684, 8976, 9049, 975, 316, 0, 0], PROMETHEUS, [cached, busy]);
        assert_ne!(blamed.as_deref(), Some("busy"));
    }

    /// `rare` takes 200 ms, and `busy` about 40 ms.
    #[test]
    fn rare_slow_callee_leads_the_larger_tail_of_a_busy_one() {
        let rare = ("rare", [0, 0, 0, 0, 0, 395, 0, 0, 0], 80_059.0);
        let busy = ("busy", [0, 0, 55, 13_425, 5857, 663, 0, 0, 0], 904_440.0);
        let blamed = verdict([0, 5, 2341, 9994, 6519, 961, 180, 0, 0], DATABASE, [rare, busy]);
        assert_eq!(blamed.as_deref(), Some("rare"));
    }

    /// `hung` times out after a second, and its bucket reaches twice as far as that of its requests.
    #[test]
    fn timeouts_explain_their_requests_whatever_the_width_of_their_bucket() {
        let hung = ("hung", [0, 57, 1549, 17_382, 606, 9, 0, 397, 0], 840_785.0);
        let busy = ("busy", [0, 0, 28, 2664, 5484, 11_110, 714, 0, 0], 3_266_995.0);
        let blamed = verdict([0, 0, 7, 641, 4679, 9999, 3457, 819, 398], DATABASE, [hung, busy]);
        assert_eq!(blamed.as_deref(), Some("hung"));
    }
}
