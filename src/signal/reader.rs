//! Reading one policy's signal step after step: keeps the client, and backs off while Prometheus is down.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use futures::future::join_all;
use tokio::time::Instant;

use super::blame::Signal;
use super::calls::Calls;
use super::client::Client;
use super::estimate::Estimator;
use super::promql;
use super::reading::{Reading, mixture};
use super::reply::Answer;
use super::samples::{self, is_torn};
use crate::api::{Credentials, Objective, Policy, Problem, Prometheus, Reason, Secrets, Source};

const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(500))
    .with_max_delay(Duration::from_secs(8))
    .without_max_times();

#[derive(Default)]
pub struct Reader {
    session: Option<Session>,
    /// By the name of an objective.
    estimators: HashMap<String, Estimator>,
}

/// Lasts until the policy's `prometheus` or its Secret changes.
struct Session {
    settings: Settings,
    client: Result<Arc<Client>, Problem>,
    outage: Option<Outage>,
}

type Settings = (Prometheus, Arc<Credentials>);

struct Outage {
    problem: Problem,
    retry_at: Instant,
    delays: ExponentialBackoff,
}

impl Reader {
    pub async fn read(&mut self, policy: &Policy, secrets: &Secrets) -> Signal {
        if policy.objectives.is_empty() {
            return Signal::combine(policy, Vec::new());
        }
        let settings = (policy.prometheus.clone(), secrets.get(&policy.prometheus.secret));
        self.session.take_if(|session| session.settings != settings);
        let session =
            self.session.get_or_insert_with(|| Session { client: shared_client(&settings), settings, outage: None });
        let client = match (&session.client, &session.outage) {
            (Err(problem), _) => return Signal::missing(policy, problem.clone()),
            (_, Some(outage)) if Instant::now() < outage.retry_at => {
                return Signal::missing(policy, outage.problem.clone());
            }
            (Ok(client), _) => client,
        };
        let names = || policy.objectives.iter().map(|objective| objective.name.clone());
        let mut estimators: Vec<_> = names().map(|name| self.estimators.remove(&name).unwrap_or_default()).collect();
        let readings = policy.objectives.iter().zip(&mut estimators);
        let readings = join_all(readings.map(|(objective, estimator)| read(client, objective, estimator))).await;
        self.estimators = names().zip(estimators).collect();
        let signal = Signal::combine(policy, readings);

        let previous = session.outage.take();
        let failure = signal.blame.as_ref().err().filter(|problem| problem.reason == Reason::PrometheusUnavailable);
        session.outage = failure.map(|problem| {
            let mut delays = previous.map_or_else(|| BACKOFF.build(), |outage| outage.delays);
            Outage { problem: problem.clone(), retry_at: Instant::now() + delays.next().unwrap_or_default(), delays }
        });
        signal
    }
}

async fn read(client: &Client, objective: &Objective, estimator: &mut Estimator) -> Result<Reading, Problem> {
    let (label, window) = (objective.backend_label.as_str(), objective.window);
    let requests = |offset| promql::query(objective, offset);
    let (offset, mut reading) =
        ask_until_whole(client, objective, Duration::ZERO, requests, |it| Reading::new(objective, it)).await?;
    let (Source::Histogram(requests), Some(calls)) = (&objective.source, &objective.calls) else { return Ok(reading) };

    let scale = calls.unit.in_units_of(requests.unit);
    let query = |offset| promql::histogram(calls, label, window, offset);
    let digest = |answer: &Answer| {
        let histogram = samples::fresh_histogram(calls, window, answer, label)?;
        samples::require_label(&answer.samples, label).map_err(|problem| problem.about("calls"))?;
        Ok((Calls::new(histogram.scaled(scale)), mixture(calls, answer)))
    };
    let (offset, (mut made, mixture)) = ask_until_whole(client, objective, offset, query, digest).await?;
    reading.mixtures.extend(mixture);
    if reading.histogram.as_ref().is_some_and(|(served, _)| made.need_totals(served, objective.percentile)) {
        let totals = promql::total_times(calls, label, &promql::range(window, offset));
        made.totals = client.query(&totals, |answer| samples::totals(&answer.samples, label, scale)).await?;
    }
    Ok(reading.estimated(calls, &made, estimator, objective))
}

/// Remote write splits one scrape over shards and batches, so at the present moment some buckets are a scrape behind
/// others. This goes back, by the `least` offset or more, to a moment for which all have arrived, and returns how far.
async fn ask_until_whole<T>(
    client: &Client,
    objective: &Objective,
    least: Duration,
    query: impl Fn(Duration) -> String,
    digest: impl Fn(&Answer) -> Result<T, Problem>,
) -> Result<(Duration, T), Problem> {
    let is_histogram = matches!(objective.source, Source::Histogram(_));
    let read = |answer: Answer| (is_histogram && is_torn(&answer.samples, &objective.backend_label), digest(&answer));
    let (mut offset, (mut was_torn, mut outcome)) = (least, client.query(&query(least), &read).await?);
    // By default 10 s, which is twice the time for which Prometheus holds a batch back, and then 30 s.
    for further in [objective.window / 6, objective.window / 2] {
        if was_torn && further > offset {
            (offset, (was_torn, outcome)) = (further, client.query(&query(further), &read).await?);
        }
    }
    Ok((offset, outcome?))
}

/// Policies with the same settings share a client, and so its few idle connections. A slow query still delays no other,
/// because the client opens more as it needs them.
fn shared_client(settings: &Settings) -> Result<Arc<Client>, Problem> {
    static CLIENTS: Mutex<Vec<(Settings, Weak<Client>)>> = Mutex::new(Vec::new());
    let mut clients = CLIENTS.lock().unwrap_or_else(PoisonError::into_inner);
    clients.retain(|(_, client)| client.strong_count() > 0);
    if let Some(client) = clients.iter().find(|(theirs, _)| theirs == settings).and_then(|(_, client)| client.upgrade())
    {
        return Ok(client);
    }
    let client = Arc::new(Client::new(&settings.0, &settings.1)?);
    clients.push((settings.clone(), Arc::downgrade(&client)));
    Ok(client)
}
