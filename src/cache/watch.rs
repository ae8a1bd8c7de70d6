//! Watching one cache for a while, in rounds of sampling.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::endpoint::{Endpoint, unreachable};
use super::memcached::sampler::MemcachedSampler;
use super::redis::sampler::RedisSampler;
use super::sampler::{Failure, NoCurve, OwnLookups, Restraint, Sampler, Snapshot};
use crate::api::{Bytes, Engine, Problem, Reason};
use crate::model::curve::{IDLE_TIMES, MissCurve, Reading, Round, Survey, Traffic};

/// Both servers keep time in whole seconds.
const SHORTEST_GAP: Duration = Duration::from_secs(1);
const LONGEST_GAP: Duration = Duration::from_mins(5);
pub const LONGEST_WATCH: Duration = Duration::from_hours(24);

const DISTURBED: &str = "it stopped answering, restarted or had its counters reset during the watch; try again";

/// What a watch has shown.
pub struct Watch {
    pub reading: Reading,
    /// See [`Survey::idle`].
    pub idle: Option<[Bytes; IDLE_TIMES.len()]>,
    pub no_curve: Option<NoCurve>,
    /// For a watch that would see enough events, if this one did not and any would.
    pub time_needed: Option<Duration>,
    pub last: Snapshot,
}

impl Watch {
    pub async fn of(endpoint: &Endpoint, duration: Duration, own: Arc<OwnLookups>) -> Result<Self, Problem> {
        match endpoint.server.engine {
            Engine::Redis => watch(RedisSampler::connect(endpoint, own).await?, duration).await,
            Engine::Memcached => watch(MemcachedSampler::connect(endpoint).await?, duration).await,
        }
    }

    pub fn restrain(&mut self, restraint: Restraint) {
        self.last.restraint.get_or_insert(restraint);
        self.reading.is_fixed = true;
    }
}

async fn watch<S: Sampler>(mut sampler: S, duration: Duration) -> Result<Watch, Problem> {
    let first = sampler.snapshot().await?;
    let end = first.at + duration;
    let survey = match first.order {
        Ok(order) => survey(&mut sampler, Survey::new(order), &first, end).await,
        Err(why) => Err(why.into()),
    };
    let survey = match survey {
        Ok(survey) => Ok(survey),
        Err(Failure::NoCurve(why)) => Err(why),
        Err(Failure::Unreachable(problem)) => return Err(lost(problem)),
    };
    sleep_until(end).await;
    let last = sampler.snapshot().await.map_err(lost)?;
    let traffic = between(&first, &last)?;

    let idle = survey.as_ref().ok().and_then(|survey| survey.idle(&last.contents));
    let shortfall = survey.as_ref().ok().and_then(Survey::shortfall);
    let too_little = if last.contents.keys == 0 { NoCurve::Empty } else { NoCurve::TooFewEvents };
    let curve = survey.and_then(|survey| MissCurve::new(survey, &last.contents, traffic).ok_or(too_little));
    let no_curve = curve.as_ref().err().copied();
    let reading = Reading { contents: last.contents, traffic, curve: curve.ok(), is_fixed: last.restraint.is_some() };
    let time_needed = shortfall.or(reading.shortfall()).map(|times| duration.as_secs_f64() * times);
    let time_needed = time_needed.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Ok(Watch { reading, idle, no_curve, time_needed: time_needed.filter(|time| *time <= LONGEST_WATCH), last })
}

/// A round that is spoilt is left out, and is the error only if that left too little.
async fn survey<S: Sampler>(
    sampler: &mut S,
    mut survey: Survey,
    first: &Snapshot,
    end: Instant,
) -> Result<Survey, Failure> {
    let (mut before, mut longest_gap, mut spoilt) = (first.clone(), None, None);
    while let Some(gap) = next_gap(end.saturating_duration_since(Instant::now()) / S::GAPS, longest_gap) {
        let sample = sampler.sample(gap).await;
        let after = sampler.snapshot().await?;
        let traffic = between(&before, &after)?;
        match sample {
            Ok(_) if after.blind > 0.5 => spoilt = Some(NoCurve::Saving),
            Ok(sample) => survey.add(Round {
                lookups: traffic.lookups_a_second() * sample.gap.as_secs_f64() * (1.0 - after.blind),
                new_keys: traffic.a_second(traffic.new_keys()) * sample.gap.as_secs_f64(),
                population: before.contents.keys,
                keys: sample.keys,
                repeats: sample.repeats,
            }),
            Err(Failure::NoCurve(NoCurve::CrawlerBusy)) => spoilt = Some(NoCurve::CrawlerBusy),
            Err(failure) => return Err(failure),
        }
        let to_sink = Duration::try_from_secs_f64(traffic.seconds_to_sink(after.contents.keys)).unwrap_or(LONGEST_GAP);
        // A load that has been may come again.
        longest_gap = Some(to_sink.min(longest_gap.unwrap_or(LONGEST_GAP)));
        before = after;
    }
    match spoilt {
        Some(why) if survey.shortfall().is_some() => Err(why.into()),
        _ => Ok(survey),
    }
}

/// Divides the time that is `left` for gaps into equal ones. The first is short, and shows how long the others may be.
fn next_gap(left: Duration, longest: Option<Duration>) -> Option<Duration> {
    let longest = longest.unwrap_or_default().max(SHORTEST_GAP);
    let most = left.div_duration_f64(SHORTEST_GAP.mul_f64(0.9)).floor();
    (most >= 1.0).then(|| left.div_f64(left.div_duration_f64(longest).ceil().min(most)))
}

fn between(earlier: &Snapshot, later: &Snapshot) -> Result<Traffic, Problem> {
    later.traffic_since(earlier).ok_or_else(|| unreachable(DISTURBED))
}

/// It has answered before, so its port and its password are not to blame.
fn lost(problem: Problem) -> Problem {
    if problem.reason == Reason::CacheUnreachable { unreachable(DISTURBED) } else { problem }
}
