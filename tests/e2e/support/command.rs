//! Running the `tailcache` binary with no cluster.

use std::{io::Write, process::Command};

use anyhow::{Context, Result};
use tailcache_harness::Output;
use tempfile::NamedTempFile;
use tokio::time::timeout;

use super::{DEADLINE, Policy, Status};

pub const TAILCACHE: &str = env!("CARGO_BIN_EXE_tailcache");

pub async fn tailcache(args: &[&str]) -> Result<Output> {
    let mut command = Command::new(TAILCACHE);
    command.args(args);
    let output = timeout(DEADLINE, Output::of(command, "")).await.context("tailcache did not end")??;
    // The test runner shows this only if the test fails.
    println!("$ tailcache {}\n{output}", args.join(" "));
    Ok(output)
}

/// Runs `tailcache ARGS -f FILE`, with the policy in the file.
pub async fn tailcache_on(policy: &Policy, args: &[&str]) -> Result<Output> {
    let file = policy_file(policy)?;
    tailcache(&[args, &["-f", &file.path().to_string_lossy()]].concat()).await
}

/// Runs the policy for some steps, and returns the status after the last.
pub async fn run(policy: &Policy, steps: usize) -> Result<Status> {
    let lines = tailcache_on(policy, &["run", "--steps", &steps.to_string(), "--output", "json"]).await?.success()?;
    Ok(Status(serde_json::from_str(lines.lines().last().context("run printed nothing")?)?))
}

/// What `plan` reports, whatever its exit status.
pub async fn plan(policy: &Policy) -> Result<Status> {
    Ok(Status(serde_json::from_str(&tailcache_on(policy, &["plan", "--output", "json"]).await?.stdout)?))
}

pub fn policy_file(policy: &Policy) -> Result<NamedTempFile> {
    let mut file = NamedTempFile::with_suffix(".yaml")?;
    write!(file, "{policy}")?;
    Ok(file)
}
