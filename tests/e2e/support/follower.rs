//! Following one `tailcache run` step by step while a test changes the world around it.

use std::process::Command;

use anyhow::{Result, anyhow, ensure};
use tailcache_harness::{Process, eventually};
use tempfile::NamedTempFile;

use super::{DEADLINE, Policy, Status, TAILCACHE, policy_file};

pub struct Follower {
    process: Process,
    steps_seen: usize,
    _file: NamedTempFile,
}

impl Follower {
    pub fn start(policy: &Policy) -> Result<Self> {
        let file = policy_file(policy)?;
        let process = Process::spawn(Command::new(TAILCACHE).args(["run", "--output", "json", "-f"]).arg(file.path()))?;
        Ok(Self { process, steps_seen: 0, _file: file })
    }

    /// Waits for a step, later than the last one returned, with this `Ready` condition and `words` in its message.
    pub async fn until(&mut self, ready: bool, reason: &str, words: &str) -> Result<Status> {
        let check = |line: &str| {
            let status = Status(serde_json::from_str(line)?);
            let message = status.expect("Ready", ready, reason)?;
            ensure!(message.contains(words), "the message is {message:?}");
            Ok(status)
        };
        let (step, status) = eventually(&format!("{reason} {words:?}"), DEADLINE, || async {
            let mut found = Err(anyhow!("no step was taken: {}", self.process.log_tail()));
            for (step, line) in self.process.stdout().lines().enumerate().skip(self.steps_seen) {
                found = found.or_else(|_| check(line).map(|status| (step, status)));
            }
            found
        })
        .await?;
        self.steps_seen = step + 1;
        Ok(status)
    }
}
