//! A `tailcache run` that goes on while the test changes things around it.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use tailcache_harness::{Process, eventually};
use tempfile::NamedTempFile;

use super::{DEADLINE, Policy, Status, TAILCACHE, policy_file};

pub struct Running {
    process: Process,
    /// How many steps the test has read or skipped.
    taken: usize,
    _file: NamedTempFile,
}

impl Running {
    pub fn start(policy: &Policy, args: &[&str]) -> Result<Self> {
        let file = policy_file(policy)?;
        let mut command = Command::new(TAILCACHE);
        command.args(["run", "--output", "json", "-f"]).arg(file.path()).args(args);
        Ok(Self { process: Process::spawn(&mut command)?, taken: 0, _file: file })
    }

    /// The status after the first step that has not been read yet.
    pub async fn step(&mut self) -> Result<Status> {
        let line = || async {
            let line = self.process.stdout().lines().nth(self.taken).map(str::to_owned);
            Ok(Status(serde_json::from_str(&line.with_context(|| self.process.log_tail())?)?))
        };
        let status = eventually("a step", DEADLINE, line).await?;
        self.taken += 1;
        Ok(status)
    }

    /// Reads steps until one passes `check`.
    pub async fn until<T>(&mut self, check: impl Fn(&Status) -> Result<T>) -> Result<Status> {
        let deadline = tokio::time::Instant::now() + DEADLINE;
        loop {
            let status = self.step().await?;
            match check(&status) {
                Ok(_) => return Ok(status),
                Err(error) if tokio::time::Instant::now() > deadline => return Err(error),
                Err(_) => {}
            }
        }
    }

    /// Reads steps until one has this `Ready` condition, with `words` in its message.
    pub async fn until_ready_is(&mut self, ready: bool, reason: &str, words: &str) -> Result<Status> {
        self.until(|status| {
            let message = status.expect("Ready", ready, reason)?;
            ensure!(message.contains(words), "wanted {words:?} in {message:?}");
            Ok(())
        })
        .await
    }

    /// Reads steps until one is `Degraded` for this reason.
    pub async fn until_degraded(&mut self, reason: &str) -> Result<Status> {
        self.until(|status| status.expect("Degraded", true, reason).map(drop)).await
    }

    /// Reads steps until one holds no cache.
    pub async fn until_healthy(&mut self) -> Result<Status> {
        self.until(|status| (!status.is_true("Degraded")).then_some(()).with_context(|| status.0.to_string())).await
    }

    /// Skips the steps that have ended, and the one that may have begun.
    pub fn skip_to_now(&mut self) {
        self.taken = self.process.stdout().lines().count() + 1;
    }

    /// Presses Ctrl-C, and returns all that it has printed.
    pub async fn interrupt(self) -> Result<String> {
        self.process.signal(tailcache_harness::Signal::SIGINT)?;
        self.process.wait(DEADLINE).await?;
        Ok(self.log())
    }

    pub fn process(&self) -> &Process {
        &self.process
    }

    /// All that it has printed.
    pub fn log(&self) -> String {
        self.process.log()
    }
}
