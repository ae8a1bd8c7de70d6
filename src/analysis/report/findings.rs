//! All that a report says, and how it is read from Prometheus.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use super::after::After;
use super::caches::Site;
use super::episodes::{Stretch, Timeline};
use super::exporters::{Exporters, Pressure};
use super::subject::Subject;
use super::verdict::{Culprit, Doubt, Spell, Verdict};
use crate::api::{Action, Backend, Objective, Problem, Reason, Source};
use crate::signal::owner::Level;
use crate::signal::reply::clip;
use crate::signal::{Grid, Latencies, NONE, Names, Past, window_for};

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
    /// The backends share a Redis.
    pub is_shared: bool,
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
        let (mut pasts, mut notes) = (Vec::new(), BTreeSet::new());
        for objective in &subject.policy.objectives {
            match &objective.source {
                Source::Histogram(requests) => {
                    pasts
                        .push((objective, Past::find(&subject.prometheus, objective, requests, period.clone()).await?));
                }
                Source::Query(_) => {
                    _ = notes.insert(format!("{} is left out, because a query gives no latency.", objective.name))
                }
            }
        }
        let start = pasts.iter().map(|(_, past)| past.grid.first - past.grid.step).min();
        let period = start.unwrap_or_default().max(period.start)..period.end;

        let mut owners = Vec::new();
        for (_, past) in &pasts {
            owners.extend(past.owners().await?);
        }
        let only = |level| owners.iter().find_map(|(_, owners)| owners.only(level));
        let [cluster, namespace] =
            [Level::Cluster, Level::Namespace].map(|it| only(it).map(|(_, name)| name.to_owned()));
        let home = Site { cluster, namespace: subject.namespace.clone().or(namespace) };
        let mixtures: Vec<_> = owners.iter().filter_map(|(metric, owners)| Some((metric, owners.mixture()?))).collect();
        let exporters = Exporters::survey(subject, home, &period).await?;
        let is_in_doubt = exporters.caches.doubts().next().is_some();
        notes.extend(exporters.caches.doubts());
        notes.extend(mixtures.iter().map(|(metric, mixture)| format!("{metric} {mixture}.")));

        let mut reader = Reader { subject, exporters, progress, notes };
        let (mut timelines, mut episodes) = (Vec::new(), Vec::new());
        for (objective, past) in &pasts {
            let timeline = reader.timeline(objective, past).await?;
            episodes.extend(reader.episodes(past, &timeline, timelines.len()).await?);
            timelines.push(timeline);
        }
        episodes.sort_by_key(|episode| episode.stretch.time.start);

        let after = After::read(subject, only(Level::Cluster), &mut reader.exporters, &period, applied).await?;
        let before = period.start..after.as_ref().map_or(i64::MAX, |after| after.applied);
        let is_estimated = subject.policy.objectives.iter().any(|objective| objective.calls.is_some());
        let verdict = match verdict(&timelines, &episodes, &before, period.end) {
            _ if !mixtures.is_empty() => Verdict::CannotTell(Doubt::WhoseLatency),
            Verdict::WouldNotHelp { culprit: Culprit::Service, .. } if is_estimated => {
                Verdict::CannotTell(Doubt::Unexplained)
            }
            Verdict::WouldHelp { is_confirmed: false, .. } | Verdict::ResizeOnce { is_confirmed: false, .. }
                if is_in_doubt =>
            {
                Verdict::CannotTell(Doubt::WhoseCache)
            }
            verdict => verdict,
        };
        Ok(Self {
            title: subject.namespace.iter().chain([&subject.name]).cloned().collect::<Vec<_>>().join("/"),
            is_estimated,
            is_shared: matches!(subject.policy.action, Action::Steer(_)),
            notes: reader.notes,
            verdict,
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
        let judged =
            |it: &Timeline| it.seconds_in(before).0 as f64 / (before.end.min(end) - it.start.max(before.start)) as f64;
        Verdict::NothingToGain { judged: timelines.iter().map(judged).fold(1.0, f64::min) }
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

impl Reader<'_> {
    /// It has at least one moment.
    async fn timeline(&mut self, objective: &Objective, past: &Past<'_>) -> Result<Timeline, Problem> {
        let Grid { first, last, step } = past.grid;
        self.begin("latency", (last - first) as usize);
        let Latencies { moments, mut pooled, blur } =
            past.latencies(|time: i64| self.progress.reach((time - first).max(0) as u64)).await?;
        pooled.sort_unstable();
        if let Some(longest) = pooled.last() {
            let usual = pooled.len().checked_sub(moments.len() / 2 + 1).map(|median| pooled[median] as u64);
            let window = usual.and_then(|seconds| window_for(1.0, 1.0, Duration::from_secs(seconds)));
            let advice = window.map(|it| format!(" Give it a window of {}.", humantime::format_duration(it)));
            self.notes.insert(format!(
                "At times {} has few requests, and this looks back up to {longest}s there.{}",
                objective.name,
                advice.unwrap_or_default()
            ));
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
                "{} never had {} requests in the band within an hour, in one layout of buckets; lower the percentile or \
                 minRequests, or pick one layout with matchLabels",
                objective.name, objective.min_requests
            )));
        }
        let Objective { name, percentile, target, .. } = objective.clone();
        let (start, bucket_end, window) = (first - step, blur.map(|bucket| bucket.end), past.window(step));
        Ok(Timeline {
            objective: name,
            percentile,
            target,
            bucket_end,
            moments,
            start,
            step,
            window,
            spacing: past.spacing,
        })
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
            let grid = Grid::over(&episode.stretch.shown, stride * timeline.step);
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
            let (time, mut in_all) = (&episode.stretch.shown, BTreeMap::<Culprit, f64>::new());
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
