//! The real `tailcache` binary, as `tailcache run` or as the operator.

use std::{env, fs, net::SocketAddr, path::PathBuf, process::Command, time::Duration};

use anyhow::{Context, Error, Result, anyhow, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use tailcache_harness::{Cluster, Output, Process};
use tempfile::NamedTempFile;

use super::policy::{self, Policy};

pub struct Controller<'a> {
    process: Process,
    source: Source<'a>,
}

/// Where the policy is, and so where its status appears.
enum Source<'a> {
    File { _policy: NamedTempFile },
    Cluster { cluster: &'a Cluster, name: &'a str },
}

/// The part of a policy's status that the demo and the benchmarks show.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Status {
    pub bottleneck: Option<String>,
    pub backends: Vec<BackendStatus>,
    pub objectives: Vec<ObjectiveStatus>,
    conditions: Vec<Condition>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BackendStatus {
    pub projected_miss_ratio: Option<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ObjectiveStatus {
    pub projected_latency: Option<String>,
}

#[derive(Deserialize)]
struct Condition {
    r#type: String,
    reason: String,
}

impl Status {
    /// The reason of the `Ready` condition.
    pub fn state(&self) -> Option<&str> {
        self.conditions.iter().find(|condition| condition.r#type == "Ready").map(|ready| ready.reason.as_str())
    }
}

impl<'a> Controller<'a> {
    /// Starts `tailcache run` on a policy with addresses.
    pub fn run(policy: &Value) -> Result<Self> {
        let file = NamedTempFile::with_suffix(".yaml")?;
        fs::write(&file, policy.to_string())?;
        let process = Process::spawn(Command::new(binary()?).args(["run", "--output", "json", "-f"]).arg(file.path()))?;
        Ok(Self { process, source: Source::File { _policy: file } })
    }

    /// Installs the CRD, applies the policy and starts `tailcache operator`, with its metrics at `listen`.
    pub async fn operator(
        policy: &'a Policy,
        strategy: &str,
        prometheus_url: &str,
        cluster: &'a Cluster,
        listen: SocketAddr,
    ) -> Result<Self> {
        let mut crd = Command::new(binary()?);
        crd.arg("crd");
        cluster.install_crds(&Output::of(crd, "").await?.success()?).await?;

        println!("$ kubectl apply -f examples/demo.yaml");
        print!("{}", cluster.kubectl(&["apply", "-f", policy::PATH]).await?);
        let patch = json!({"spec": {"strategy": strategy}}).to_string();
        cluster.kubectl(&["patch", "tailcache", &policy.name, "--type=merge", "--patch", &patch]).await?;

        let listen = listen.to_string();
        let args = ["operator", "--listen", &listen, "--prometheus-url", prometheus_url];
        let process = Process::spawn(cluster.command(binary()?).args(args))?;
        Ok(Self { process, source: Source::Cluster { cluster, name: &policy.name } })
    }

    /// Waits for the first step.
    pub async fn started(&self) -> Result<()> {
        self.process.ready(|| async { self.status().await?.state().map(drop).context("it reports no status") }).await
    }

    pub async fn status(&self) -> Result<Status> {
        let lines = match self.source {
            Source::File { .. } => self.process.stdout(),
            Source::Cluster { cluster, name } => {
                cluster.kubectl(&["get", "tailcache", name, "--output=jsonpath={.status}"]).await?
            }
        };
        // The last line may be half written.
        Ok(lines.lines().rev().find_map(|line| serde_json::from_str(line).ok()).unwrap_or_default())
    }

    /// Returns only if the process ends, which it never should.
    pub async fn crashed(&self) -> Error {
        loop {
            if let Ok(status) = self.process.wait(Duration::from_secs(60)).await {
                return anyhow!("tailcache ended with {status}. Its log ends:\n{}", self.process.log_tail());
            }
        }
    }
}

/// The `tailcache` beside this program.
pub fn binary() -> Result<PathBuf> {
    let path = env::current_exe()?.with_file_name("tailcache");
    ensure!(path.is_file(), "{} is missing; `cargo build --workspace` builds it", path.display());
    Ok(path)
}
