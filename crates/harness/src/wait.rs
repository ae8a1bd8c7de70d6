//! Waiting for a condition.

use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::time::{Instant, sleep, timeout_at};

const POLL: Duration = Duration::from_millis(50);

/// Calls `check` until it succeeds. Past the deadline, the error names `what` and carries the last failure.
pub async fn eventually<T, F>(what: &str, deadline: Duration, mut check: impl FnMut() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let end = Instant::now() + deadline;
    let mut failure = anyhow!("the first check never returned");
    while Instant::now() < end {
        match timeout_at(end, check()).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => failure = error,
            Err(_) => break,
        }
        sleep(POLL).await;
    }
    Err(failure.context(format!("waited {deadline:?} for {what}")))
}
