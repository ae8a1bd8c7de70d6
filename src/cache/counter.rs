//! Counts a cache's memory by label beside a watch, on a connection of its own.

use std::time::Duration;

use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::time::{Instant, sleep};

use super::endpoint::Endpoint;
use super::memcached::sampler::MemcachedSampler;
use super::redis::{count::count, session::Session};
use super::sampler::Failure;
use crate::api::Engine;
use crate::model::curve::Pace;
use crate::model::groups::{Count, Naming};

/// A long watch counts again and again, so that its figures are those of its end.
const LONGEST_COUNT: Duration = Duration::from_mins(10);
const REST: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);
/// A count ends so long before its watch.
const MARGIN: Duration = Duration::from_millis(500);

/// It counts until the `end`, or until the receiver is dropped.
pub fn start(endpoint: Endpoint, naming: Naming, end: Instant) -> Receiver<Count> {
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        tokio::select! {
            () = sender.closed() => {}
            () = keep_counting(&endpoint, &naming, end - MARGIN, &sender) => {}
        }
    });
    receiver
}

/// What keeps it from counting also keeps the watch from looking, and the watch says so.
async fn keep_counting(endpoint: &Endpoint, naming: &Naming, end: Instant, sender: &Sender<Count>) {
    while Instant::now() < end {
        let began = Instant::now();
        match count_once(endpoint, naming, end.min(began + LONGEST_COUNT)).await {
            Ok((count, least_rest)) => {
                // With little more time than this one took, the next would be of fewer keys.
                let (needed, rest) = (began.elapsed().mul_f64(1.25) + MARGIN, least_rest.max(REST));
                let latest_start = (end - Instant::now()).saturating_sub(needed);
                if sender.send(count).await.is_err() || latest_start < rest {
                    return;
                }
                let is_next_the_last = latest_start < 2 * rest + needed;
                sleep(if is_next_the_last { latest_start } else { rest }).await;
            }
            Err(Failure::Passing(_)) => sleep(RETRY).await,
            Err(Failure::Lasting(_) | Failure::Outgrown) => return,
        }
    }
}

/// Returns the least rest that the server needs after it too.
async fn count_once(endpoint: &Endpoint, naming: &Naming, deadline: Instant) -> Result<(Count, Duration), Failure> {
    match endpoint.server.engine {
        Engine::Redis => Ok((count(&mut Session::new(endpoint.clone()), naming, deadline).await?, Duration::ZERO)),
        Engine::Memcached => {
            let (count, costs) = MemcachedSampler::new(endpoint.clone(), Some(naming.clone())).count(deadline).await?;
            Ok((count, Pace::shortest_watch(&costs)))
        }
    }
}
