//! Reading one policy's signal step after step: keeps the client, and backs off while Prometheus is down.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use futures::future::join_all;
use tokio::time::Instant;

use super::blame::Signal;
use super::client::Client;
use super::promql;
use super::reading::{Reading, is_torn};
use super::reply::Answer;
use crate::api::{Credentials, Objective, Policy, Problem, Prometheus, Reason, Secrets, Source};

const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(500))
    .with_max_delay(Duration::from_secs(8))
    .without_max_times();

#[derive(Default)]
pub struct Reader {
    session: Option<Session>,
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
        let session = self.session(&policy.prometheus, secrets);
        let client = match (&session.client, &session.outage) {
            (Err(problem), _) => return Signal::missing(policy, problem.clone()),
            (_, Some(outage)) if Instant::now() < outage.retry_at => {
                return Signal::missing(policy, outage.problem.clone());
            }
            (Ok(client), _) => client,
        };
        let readings = policy.objectives.iter().map(|objective| read_whole(client, objective));
        let signal = Signal::combine(policy, join_all(readings).await);

        let previous = session.outage.take();
        let failure = signal.blame.as_ref().err().filter(|problem| problem.reason == Reason::PrometheusUnavailable);
        session.outage = failure.map(|problem| {
            let mut delays = previous.map_or_else(|| BACKOFF.build(), |outage| outage.delays);
            Outage { problem: problem.clone(), retry_at: Instant::now() + delays.next().unwrap_or_default(), delays }
        });
        signal
    }

    fn session(&mut self, prometheus: &Prometheus, secrets: &Secrets) -> &mut Session {
        let settings = (prometheus.clone(), secrets.get(&prometheus.secret));
        self.session.take_if(|session| session.settings != settings);
        self.session.get_or_insert_with(|| Session { client: shared_client(&settings), settings, outage: None })
    }
}

/// Remote write splits one scrape over shards and batches, so at the present moment some buckets are a scrape behind
/// others. This goes back to a moment for which all have arrived.
async fn read_whole(client: &Client, objective: &Objective) -> Result<Reading, Problem> {
    let read = |answer: Answer| {
        let is_histogram = matches!(objective.source, Source::Histogram(_));
        (is_histogram && is_torn(&answer.samples, &objective.backend_label), Reading::new(objective, &answer))
    };
    let (mut was_torn, mut reading) = client.query(&promql::query(objective, Duration::ZERO), read).await?;
    // By default 10 s, which is twice the time for which Prometheus holds a batch back, and then 30 s.
    for offset in [objective.window / 6, objective.window / 2] {
        if was_torn {
            (was_torn, reading) = client.query(&promql::query(objective, offset), read).await?;
        }
    }
    reading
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
