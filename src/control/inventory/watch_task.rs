//! One watch of one cache, which runs beside the steps for as long as it has something to learn.

use std::time::Duration;

use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use crate::api::Problem;
use crate::cache::{Endpoint, NoCurve, Watch, Watcher};
use crate::model::curve::{Allowance, Schedule};

/// A watch that goes on for longer than this gives its permit to others, and needs one for a long watch.
const SHORT_WATCH: Duration = Duration::from_mins(10);

/// For the whole process, which bounds its time and its memory however many policies there are.
static SHORT_PERMITS: Semaphore = Semaphore::const_new(8);
static LONG_PERMITS: Semaphore = Semaphore::const_new(16);

/// The watch ends when this is dropped.
pub struct WatchTask {
    pub cache: String,
    results: watch::Receiver<Option<Result<Box<Watch>, Problem>>>,
    _task: JoinSet<()>,
}

impl WatchTask {
    pub fn start(cache: String, endpoint: Endpoint, mut schedule: Schedule) -> Self {
        let ((sender, results), mut task) = (watch::channel(None), JoinSet::new());
        task.spawn(async move {
            let publish = |result: Result<Watch, Problem>| _ = sender.send(Some(result.map(Box::new)));
            let permit = SHORT_PERMITS.acquire().await.ok();
            // Boxed, so that the many tasks that wait for a permit hold no room for a watch.
            let watch = Box::pin(async {
                let mut watcher = Watcher::start(&endpoint, Allowance::STEADY, Schedule::LONGEST_WATCH, None).await?;
                let (mut _permit, mut is_long) = (permit, false);
                while !watcher.is_over() && !watcher.has_changed_size() {
                    watcher.advance().await?;
                    if schedule.is_result_due(watcher.elapsed()) {
                        let watch = watcher.so_far();
                        let can_sample = matches!(watch.no_curve, None | Some(NoCurve::TooFewEvents));
                        if !can_sample || !watch.reading.has_more_to_learn() {
                            break;
                        }
                        publish(Ok(watch));
                    }
                    if !is_long && watcher.elapsed() > SHORT_WATCH {
                        let Ok(long_permit) = LONG_PERMITS.try_acquire() else { break };
                        (_permit, is_long) = (Some(long_permit), true);
                    }
                }
                Ok(watcher.so_far())
            });
            publish(watch.await);
        });
        Self { cache, results, _task: task }
    }

    /// The result that has come since the last call, if any, and whether the watch has ended.
    pub fn poll(&mut self) -> (Option<Result<Watch, Problem>>, bool) {
        let has_ended = self.results.has_changed().is_err();
        let latest = self.results.borrow_and_update();
        let result = if latest.has_changed() { latest.clone() } else { None };
        (result.map(|result| result.map(|watch| *watch)), has_ended)
    }
}
