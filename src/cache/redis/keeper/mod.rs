//! The keeper of one stock Redis: a task that measures each key prefix's memory, and holds it at its quota with `TOUCH`.
//!
//! It runs beside the steps, because keys must be touched more often than a policy may step. It reads no value, and keeps
//! a key's name only until its batch has been answered.

mod census;
mod prefixes;
mod reading;
mod sweep;
mod task;
mod throttle;

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use self::prefixes::Prefixes;
pub use self::reading::{GroupReading, Lookups, Reading};
use self::task::{Orders, Task};
use crate::api::Problem;
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fence::Fence;
use crate::model::quota::Quota;

/// How long a step waits for a new keeper's first reading.
const FIRST_READING: Duration = Duration::from_secs(5);

/// The task ends when this is dropped.
pub struct Keeper {
    endpoint: Endpoint,
    fence: Fence,
    running: Option<Running>,
}

struct Running {
    prefixes: Vec<String>,
    orders: watch::Sender<Option<Orders>>,
    readings: watch::Receiver<Option<Result<Reading, Problem>>>,
    _task: JoinSet<()>,
}

impl Keeper {
    pub fn open(endpoint: Endpoint, fence: Fence) -> Self {
        Self { endpoint, fence, running: None }
    }

    /// The latest reading. With other `prefixes` than the last time, it starts afresh.
    pub async fn observe(&mut self, prefixes: Vec<String>) -> Result<Reading, Problem> {
        self.running.take_if(|running| running.prefixes != prefixes || running.readings.has_changed().is_err());
        let running = self.running.get_or_insert_with(|| {
            let ((orders, given), (publisher, readings)) = (watch::channel(None), watch::channel(None));
            let task = Task::new(self.endpoint.clone(), self.fence.clone(), Prefixes::new(&prefixes), given, publisher);
            Running { prefixes, orders, readings, _task: JoinSet::from_iter([task.run()]) }
        });
        _ = timeout(FIRST_READING, running.readings.wait_for(Option::is_some)).await;
        let latest = running.readings.borrow().clone();
        latest.unwrap_or(Err(unreachable(
            "its keys have not been counted yet, because it is slow to list them; retrying",
        )))
    }

    /// Ends the task, until it is next observed.
    pub fn stop(&mut self) {
        self.running = None;
    }

    /// One for each prefix, and a last one for all other keys. They lapse unless they are set again within their `lifetime`.
    /// With an empty list it has nothing to hold, and with `None` it may not send `TOUCH` at all.
    pub fn set_quotas(&mut self, quotas: Option<Vec<Quota>>, lifetime: Duration) {
        if let Some(running) = &self.running {
            running.orders.send_replace(quotas.map(|quotas| Orders { quotas, until: Instant::now() + lifetime }));
        }
    }
}
