//! All that a report says, and how it is read from Prometheus.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::after::After;
use super::episodes::{Stretch, Timeline};
use super::exporters::{Exporters, Pressure};
use super::subject::Subject;
use super::verdict::{Culprit, Doubt, Spell, Verdict};
use crate::api::{Backend, Metric, Objective, Problem, Reason, Source};
use crate::signal::reply::clip;
use crate::signal::{Grid, Latencies, NONE, Names, Past};

/// Blame is read for so many of an objective's longest episodes,
const EPISODES_WITH_BLAME: usize = 500;
/// at about so many moments in all, and at least a few in each.
const MOMENTS_WITH_BLAME: i64 = 600;
const MOMENTS_IN_AN_EPISODE: i64 = 4;

pub struct Findings {
    pub title: String,
    /// From the first samples on.
    pub period: Range<i64>,
    pub timelines: Vec<Timeline>,
    /// Of all objectives, in order.
    pub episodes: Vec<Episode>,
    pub is_estimated: bool,
    /// Of the time before the policy was applied.
    pub verdict: Verdict,
    pub after: Option<After>,
    /// What was left out, and why.
    pub notes: BTreeSet<String>,
}

pub struct Episode {
    /// An index into the timelines.
    pub timeline: usize,
    pub stretch: Stretch,
    /// With its part of the blame, over all of the episode.
    pub bottleneck: Option<(Culprit, f64)>,
    /// On the bottleneck's caches.
    pub pressure: Option<Pressure>,
    spells: Vec<Spell>,
}

/// Follows the reading of a long history, which goes in stages.
pub trait Progress {
    fn begin(&self, stage: &'static str, length: u64);
    fn reach(&self, position: u64);
    fn advance(&self);
}

impl Findings {
    pub async fn read(
        subject: &Subject,
        period: Range<i64>,
        applied: Option<i64>,
        progress: &dyn Progress,
    ) -> Result<Self, Problem> {
        let mut reader = Reader { subject, exporters: Exporters::new(subject), progress, notes: BTreeSet::new() };
        let (mut timelines, mut episodes) = (Vec::new(), Vec::new());
        for objective in &subject.policy.objectives {
            let Source::Histogram(requests) = &objective.source else {
                reader.notes.insert(format!("{} is left out, because a query gives no latency.", objective.name));
                continue;
            };
            let (past, timeline) = reader.timeline(objective, requests, &period).await?;
            episodes.extend(reader.episodes(&past, &timeline, timelines.len()).await?);
            timelines.push(timeline);
        }
        episodes.sort_by_key(|episode| episode.stretch.time.start);

        let start = timelines.iter().map(|timeline| timeline.start).min();
        let period = start.unwrap_or_default().max(period.start)..period.end;
        let after = After::read(subject, &period, applied).await?;
        let before = period.start..after.as_ref().map_or(i64::MAX, |after| after.applied);
        Ok(Self {
            title: subject.namespace.iter().chain([&subject.name]).cloned().collect::<Vec<_>>().join("/"),
            is_estimated: subject.policy.objectives.iter().any(|objective| objective.calls.is_some()),
            verdict: verdict(&timelines, &episodes, &before, period.end),
            notes: reader.notes,
            period,
            timelines,
            episodes,
            after,
        })
    }
}

fn verdict(timelines: &[Timeline], episodes: &[Episode], before: &Range<i64>, end: i64) -> Verdict {
    let earlier = episodes.iter().filter(|episode| episode.stretch.time.start < before.end);
    if timelines.iter().all(|timeline| timeline.seconds_in(before).0 <= timeline.window) && before.end != i64::MAX {
        Verdict::CannotTell(Doubt::AlwaysApplied)
    } else if timelines.iter().all(|it| 4 * it.seconds_in(before).0 < before.end.min(end) - it.start) {
        Verdict::CannotTell(Doubt::LittleKnown)
    } else if earlier.clone().next().is_some() {
        Verdict::of(earlier.flat_map(|episode| &episode.spells))
    } else if timelines.iter().any(|timeline| timeline.target.is_some()) {
        Verdict::NothingToGain
    } else {
        Verdict::CannotTell(Doubt::NoTarget)
    }
}

struct Reader<'a> {
    subject: &'a Subject,
    exporters: Exporters<'a>,
    progress: &'a dyn Progress,
    notes: BTreeSet<String>,
}

impl<'a> Reader<'a> {
    /// It has at least one moment.
    async fn timeline(
        &mut self,
        objective: &'a Objective,
        requests: &'a Metric,
        period: &Range<i64>,
    ) -> Result<(Past<'a>, Timeline), Problem> {
        let mut past = Past::find(&self.subject.prometheus, objective, requests, period.clone()).await?;
        let Grid { first, last, step } = past.grid;
        self.begin("latency", (last - first) as usize);
        let advance = |time: i64| self.progress.reach((time - first).max(0) as u64);
        let (mut latencies, own_window) = (past.latencies(advance).await?, past.window(step));
        while 4 * latencies.thin > latencies.moments.len() && past.widen() {
            latencies = past.latencies(advance).await?;
        }
        let Latencies { moments, blur, .. } = latencies;
        if past.window(step) > own_window {
            let (name, window) = (&objective.name, past.window(step));
            self.notes.insert(format!("{name} has few requests, so this looks back {window}s. Give it such a window."));
        }
        if let Some(Range { start, end }) = blur {
            self.notes.insert(format!(
                "The target of {} lies in one bucket with its usual latency, from {start:?} to {end:?}, so only time beyond \
                 that bucket counts. Use finer buckets, or a bucket's bound as the target.",
                objective.name
            ));
        }
        if moments.is_empty() {
            return Err(Reason::TooFewRequests.because(format!(
                "{} never had {} requests in the band, in one layout of buckets; lower the percentile, or \
                 pick one layout with matchLabels",
                requests.name, objective.min_requests
            )));
        }
        let Objective { name, percentile, target, .. } = objective.clone();
        let (start, bucket_end, window) = (first - step, blur.map(|bucket| bucket.end), past.window(step));
        let timeline = Timeline { objective: name, percentile, target, bucket_end, moments, start, step, window };
        Ok((past, timeline))
    }

    async fn episodes(&mut self, past: &Past<'_>, timeline: &Timeline, index: usize) -> Result<Vec<Episode>, Problem> {
        let episode =
            |stretch| Episode { timeline: index, stretch, bottleneck: None, pressure: None, spells: Vec::new() };
        let mut episodes: Vec<Episode> = timeline.stretches().into_iter().map(episode).collect();
        let steps = |episode: &Episode| (episode.stretch.time.end - episode.stretch.time.start) / timeline.step;
        episodes.sort_by_key(|episode| -steps(episode));
        if episodes.len() > EPISODES_WITH_BLAME {
            self.notes
                .insert(format!("Only the {EPISODES_WITH_BLAME} longest episodes were searched for a bottleneck."));
        }

        let thinning = episodes.iter().map(steps).sum::<i64>() / MOMENTS_WITH_BLAME + 1;
        let mut read = Vec::new();
        self.begin("episodes", episodes.len().min(EPISODES_WITH_BLAME));
        for episode in episodes.iter().take(EPISODES_WITH_BLAME) {
            let stride = thinning.min(steps(episode) / MOMENTS_IN_AN_EPISODE).max(1);
            let grid = Grid::over(&episode.stretch.time, stride * timeline.step);
            read.push((grid, past.moments(grid).await?, self.exporters.pressures(grid, timeline.window).await?));
            self.progress.advance();
        }

        let mut estimator = past.estimator(read.iter().flat_map(|(_, moments, _)| moments));
        let backends = &self.subject.policy.backends;
        let names = Names::of(backends);
        for (episode, (grid, moments, pressures)) in episodes.iter_mut().zip(read) {
            let pressure = |culprit: &Culprit| match culprit {
                Culprit::Backend(index, _) => pressures.get(index).copied(),
                _ => None,
            };
            let (time, mut in_all) = (&episode.stretch.time, BTreeMap::<Culprit, f64>::new());
            for moment in moments {
                let seconds = moment.time.min(time.end) - (moment.time - grid.step).max(time.start);
                let blocked = past.blocked(moment, &mut estimator);
                let blocked = blocked.inspect_err(|problem| _ = self.notes.insert(format!("At times, {problem}.")));
                let blame = blame(&blocked.unwrap_or_default(), &names, backends);
                for (culprit, part) in &blame {
                    *in_all.entry(culprit.clone()).or_default() += part * seconds as f64;
                }
                episode.spells.extend(most(blame).map(|(it, _)| Spell {
                    seconds,
                    pressure: pressure(&it),
                    culprit: it,
                }));
            }
            episode.bottleneck = most(in_all);
            episode.pressure = episode.bottleneck.as_ref().and_then(|(culprit, _)| pressure(culprit));
        }
        Ok(episodes)
    }

    fn begin(&self, what: &'static str, length: usize) {
        self.progress.begin(what, length as u64);
    }
}

/// From how many requests each name `blocked` to each culprit's part of them.
fn blame(blocked: &BTreeMap<String, f64>, names: &Names, backends: &[Backend]) -> BTreeMap<Culprit, f64> {
    let requests: f64 = blocked.values().sum();
    let mut blame = BTreeMap::new();
    for (name, count) in blocked.iter().filter(|(_, count)| **count > 0.0) {
        let backend = |index: usize| Culprit::Backend(index, backends[index].name.clone());
        let mut culprits: Vec<Culprit> = names.owners(name).into_iter().map(backend).collect();
        if culprits.is_empty() {
            culprits.push(if name == NONE { Culprit::Service } else { Culprit::Other(clip(name, 63)) });
        }
        let each = count / requests / culprits.len() as f64;
        culprits.into_iter().for_each(|culprit| *blame.entry(culprit).or_default() += each);
    }
    blame
}

/// The culprit with the most, and its part of all.
fn most(blame: BTreeMap<Culprit, f64>) -> Option<(Culprit, f64)> {
    let whole: f64 = blame.values().sum();
    blame.into_iter().rev().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(culprit, own)| (culprit, own / whole))
}
