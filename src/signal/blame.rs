//! From each objective's reading to each backend's blame.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::estimate::NONE;
use super::histogram::Pressure;
use super::names::Names;
use super::owner::Level;
use super::reading::{Measure, Reading};
use super::reply::clip;
use super::tail::Tail;
use super::window::window_for;
use crate::api::{Location, Objective, Policy, Problem, Reason};

/// What all of a policy's objectives say at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    /// Each backend's part of the slow requests, or why that cannot be trusted. What the parts leave of 1 is unmatched.
    pub blame: Result<Vec<f64>, Problem>,
    /// Each backend's part of the requests that are next slowest.
    pub runners_up: Vec<f64>,
    /// Each backend's latency at the percentile, as a weighted mean over objectives. Zero if it has no requests.
    pub latencies: Vec<Duration>,
    /// For each backend, how near the nearest objective is to its target, where 1 is at it.
    pub pressures: Vec<f64>,
    /// One for each objective.
    pub measures: Vec<Measure>,
    /// With `sampleKeys`: by the index of each objective that has a usable histogram.
    pub tails: BTreeMap<usize, Tail>,
    pub warnings: Vec<String>,
}

impl Signal {
    pub fn blames_any(&self) -> bool {
        self.blame.as_ref().is_ok_and(|blame| blame.iter().any(|part| *part > 0.0))
    }

    /// The signal of a policy whose Prometheus cannot be asked.
    pub(super) fn missing(policy: &Policy, problem: Problem) -> Self {
        Self {
            blame: Err(problem),
            runners_up: vec![0.0; policy.backends.len()],
            latencies: vec![Duration::ZERO; policy.backends.len()],
            pressures: vec![0.0; policy.backends.len()],
            measures: vec![Measure::default(); policy.objectives.len()],
            tails: BTreeMap::new(),
            warnings: Vec::new(),
        }
    }

    pub(super) fn combine(policy: &Policy, readings: Vec<Result<Reading, Problem>>) -> Self {
        let weights: f64 = policy.objectives.iter().map(|objective| objective.weight).sum();
        let mut blame = vec![0.0; policy.backends.len()];
        let (mut runners_up, mut pressures) = (blame.clone(), blame.clone());
        let names = Names::of(&policy.backends);
        let mut latencies = vec![Duration::ZERO; policy.backends.len()];
        let (mut measures, mut warnings, mut problems) = (Vec::new(), Vec::new(), Vec::new());
        let mut tails = BTreeMap::new();

        for (index, (objective, reading)) in policy.objectives.iter().zip(readings).enumerate() {
            let subject = format!("objective {}", objective.name);
            measures.push(reading.as_ref().map(Reading::measure).unwrap_or_default());
            match reading.and_then(|it| is_of_one_cluster(policy, it)).and_then(|it| tells_of_the_tail(objective, it)) {
                Ok(reading) => {
                    let weight = objective.weight / weights;
                    let unmatched = attribute(&reading.blocked, &names, weight, &mut blame);
                    attribute(&reading.runners_up, &names, weight, &mut runners_up);
                    raise_pressures(&reading.pressure, &names, &mut pressures);
                    let longest = longest_latencies(&reading, &names, policy.backends.len());
                    for (latency, own) in latencies.iter_mut().zip(longest) {
                        *latency += own.mul_f64(weight);
                    }
                    if let (true, Some((histogram, unit))) = (policy.sample_keys, &reading.histogram) {
                        tails.insert(index, Tail::of(histogram, *unit, objective.percentile, &names, blame.len()));
                    }
                    let mixtures = reading.mixtures.iter().map(|(metric, mixture)| format!("{metric} {mixture}"));
                    let found = [reading.coarseness, unmatched].into_iter().flatten().chain(mixtures);
                    warnings.extend(found.map(|warning| format!("{subject}: {warning}")));
                }
                Err(problem) => problems.push(problem.about(subject)),
            }
        }
        Self {
            blame: problems.into_iter().min().map_or(Ok(blame), Err),
            runners_up,
            latencies,
            pressures,
            measures,
            tails,
            warnings,
        }
    }
}

fn tells_of_the_tail(objective: &Objective, reading: Reading) -> Result<Reading, Problem> {
    let requests = reading.requests();
    if requests > 0.0 && requests.round() >= objective.min_requests {
        return reading.blindness.clone().map_or(Ok(reading), Err);
    }
    let needed = objective.min_requests.max(1.0);
    let window = window_for(needed, requests, objective.window).filter(|_| reading.histogram.is_some());
    let cure =
        window.map_or("lengthen window".to_owned(), |it| format!("set window to {}", humantime::format_duration(it)));
    Err(Reason::TooFewRequests.because(format!(
        "fewer than {needed} requests are in the band, so nothing moves; if traffic is always this low, {cure}, or reduce \
         minRequests"
    )))
}

/// Pods are in one cluster, and must not be resized for the latency of another. Any other mixture may be meant.
fn is_of_one_cluster(policy: &Policy, reading: Reading) -> Result<Reading, Problem> {
    let has_pods = policy.backends.iter().any(|backend| matches!(backend.location, Location::Pods { .. }));
    match reading.mixtures.iter().find(|(_, mixture)| has_pods && mixture.level == Level::Cluster) {
        Some((metric, mixture)) => Err(Reason::NoSignal.because(format!("{metric} {mixture}"))),
        None => Ok(reading),
    }
}

/// Adds one objective's shares, times `weight`, to `blame`. Returns a warning if some name matches no backend.
fn attribute(counts: &BTreeMap<String, f64>, names: &Names, weight: f64, blame: &mut [f64]) -> Option<String> {
    const NAMES_SHOWN: usize = 5;
    let requests: f64 = counts.values().sum();
    let mut unmatched = BTreeSet::new();
    for (name, count) in counts.iter().filter(|(_, count)| **count > 0.0) {
        let owners = names.owners(name);
        for &owner in &owners {
            blame[owner] += weight * count / requests / owners.len() as f64;
        }
        if owners.is_empty() && name != NONE {
            unmatched.insert(name);
        }
    }
    let names: Vec<String> = unmatched.iter().take(NAMES_SHOWN).map(|name| format!("{:?}", clip(name, 63))).collect();
    let more = if unmatched.len() > NAMES_SHOWN { " and others" } else { "" };
    let names = Some(names.join(", ")).filter(|names| !names.is_empty())?;
    Some(format!("blame for {names}{more} matches no backend, which makes steps smaller; add a backend or blamedAs"))
}

fn raise_pressures(pressure: &Pressure, names: &Names, pressures: &mut [f64]) {
    pressures.iter_mut().for_each(|highest| *highest = highest.max(pressure.of_latency));
    for (name, own) in &pressure.by_backend {
        for owner in names.owners(name) {
            pressures[owner] = pressures[owner].max(*own);
        }
    }
}

fn longest_latencies(reading: &Reading, names: &Names, backends: usize) -> Vec<Duration> {
    let mut longest = vec![Duration::ZERO; backends];
    for (name, latency) in &reading.latencies {
        for owner in names.owners(name) {
            longest[owner] = longest[owner].max(*latency);
        }
    }
    longest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::policy_from_yaml;

    fn combine(first: &[(&str, f64)], second: &[(&str, f64)]) -> Signal {
        let policy = policy_from_yaml(
            "
            objectives: [{query: x, weight: 3}, {query: z}]
            budget: {memory: 1Gi}
            backends:
              - {name: a, blamedAs: [a, shared], addresses: [a], redis: {}}
              - {name: b, blamedAs: [b, shared], addresses: [b], redis: {}}",
        );
        let reading = |counts: &[(&str, f64)]| {
            let blocked = counts.iter().map(|(name, count)| (name.to_string(), *count)).collect();
            Ok(Reading { blocked, ..Reading::default() })
        };
        Signal::combine(&policy.unwrap(), vec![reading(first), reading(second)])
    }

    #[test]
    fn shares_add_up_by_weight_and_shared_names_split_evenly() {
        let signal = combine(&[("a", 10.0), ("shared", 10.0)], &[("b", 9000.0)]);
        assert_eq!(signal.blame, Ok(vec![0.5625, 0.4375]));
    }

    #[test]
    fn unknown_names_draw_a_warning_and_none_does_not() {
        let signal = combine(&[("a", 10.0), ("none", 10.0)], &[("typo", 20.0)]);
        assert_eq!(signal.blame, Ok(vec![0.375, 0.0]));
        assert_eq!(signal.warnings.len(), 1);
        assert!(signal.warnings[0].starts_with("objective query-2: blame for \"typo\" matches no backend"));
    }

    #[test]
    fn listed_name_covers_the_names_under_it_and_a_pod_covers_its_replicas() {
        let backend =
            |name, aliases| format!("{{name: {name}, blamedAs: [{aliases}], addresses: [{name}], redis: {{}}}}");
        let backends = [backend("a", "postgresql, '10.0.0.7:80'"), backend("b", "postgresql/reviews, web-0.web")];
        let policy =
            format!("{{objectives: [{{query: x}}], budget: {{memory: 1Gi}}, backends: [{}]}}", backends.join(","));
        let backends = policy_from_yaml(&policy).unwrap().backends;
        for (name, expected) in [
            ("postgresql/catalog", &[0][..]),
            ("postgresql/reviews", &[1]),
            ("postgresql/reviews/5433", &[1]),
            ("postgresql-proxy", &[]),
            ("pods:80/products", &[0]),
            ("pods:81", &[]),
            ("10.0.0.8:80", &[]),
            ("web", &[1]),
        ] {
            assert_eq!(Names::of(&backends).owners(name), expected, "{name}");
        }
    }

    #[test]
    fn one_quiet_objective_holds_them_all() {
        assert_eq!(combine(&[("a", 100.0)], &[("b", 9.0)]).blame.unwrap_err().reason, Reason::TooFewRequests);
    }
}
