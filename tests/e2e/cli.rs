//! What scripts and people see of the commands: output and exit status.

use std::process::Command;

use anyhow::{Result, ensure};
use serde_json::Value;
use tailcache_harness::{Process, Prometheus, Redis, eventually};

use crate::support::*;

async fn catalog() -> Result<(Policy, Prometheus, Redis)> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), Redis::start(64))?;
    let policy = Policy::new("64Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("catalog", 100)]))
        .backend(by_address("catalog", &redis));
    Ok((policy, prometheus, redis))
}

#[tokio::test]
async fn checked_in_crd_is_the_generated_one() -> Result<()> {
    let generated = tailcache(&["crd"]).await?.success()?;
    ensure!(generated == checked_in_crd()?, "crds/ has drifted: run `cargo run -- crd > crds/tailcachepolicies.yaml`");
    Ok(())
}

#[tokio::test]
async fn every_command_explains_itself() -> Result<()> {
    let overview = tailcache(&["--help"]).await?.success()?;
    for command in ["operator", "run", "plan", "crd"] {
        assert!(overview.contains(command));
        assert!(tailcache(&[command, "--help"]).await?.success()?.contains(&format!("tailcache {command}")));
    }
    Ok(())
}

#[tokio::test]
async fn bad_usage_exits_with_2() -> Result<()> {
    for args in [&["no-such-command"][..], &["run"], &["plan", "--no-such-flag"]] {
        assert_eq!(tailcache(args).await?.code, Some(2), "{args:?}");
    }
    Ok(())
}

#[tokio::test]
async fn invalid_policy_exits_with_2_and_names_the_field() -> Result<()> {
    let (policy, _prometheus, redis) = catalog().await?;
    let cases = [
        ("min", policy.clone().set("backends.0.min", "60Mi").set("backends.0.max", "40Mi")),
        ("taxPrecent", policy.clone().set("taxPrecent", 2)),
        ("memory", policy.clone().set("budget.memory", "512m")),
        ("interval", policy.set("interval", "10ms")),
    ];
    for (field, policy) in cases {
        for args in [&["plan"][..], &["run", "--steps", "1"]] {
            let output = tailcache_on(&policy, args).await?;
            assert_eq!((output.code, output.stdout.as_str()), (Some(2), ""), "{field}");
            assert!(output.stderr.contains(field), "{field}");
        }
    }
    assert_eq!(limit_writes(&redis).await?, 0);
    Ok(())
}

#[tokio::test]
async fn plan_fails_when_not_ready_but_run_carries_on() -> Result<()> {
    let (policy, prometheus, _redis) = catalog().await?;
    assert_eq!(tailcache_on(&policy, &["plan"]).await?.code, Some(0));

    prometheus.process().kill();

    let planned = tailcache_on(&policy, &["plan"]).await?;
    assert_eq!(planned.code, Some(1));
    assert!(planned.stdout.contains("PrometheusUnavailable"));
    assert_eq!(tailcache_on(&policy, &["run", "--steps", "2"]).await?.code, Some(0));
    Ok(())
}

#[tokio::test]
async fn json_is_one_status_a_line_and_one_line_a_step() -> Result<()> {
    let (policy, _prometheus, _redis) = catalog().await?;

    let lines = tailcache_on(&policy, &["run", "--steps", "2", "--output", "json"]).await?.success()?;

    assert_eq!(lines.lines().count(), 2);
    for line in lines.lines() {
        Status(serde_json::from_str::<Value>(line)?).expect_mib("catalog", "allocated", 64.0)?;
    }
    Ok(())
}

#[tokio::test]
async fn run_prints_a_plain_table_until_it_is_asked_to_stop() -> Result<()> {
    let (policy, _prometheus, _redis) = catalog().await?;
    let file = policy_file(&policy)?;
    let process = Process::spawn(Command::new(TAILCACHE).args(["run", "-f"]).arg(file.path()))?;

    eventually("a row with the backend's memory", DEADLINE, || async {
        ensure!(process.stdout().lines().any(|row| row.contains("catalog") && row.contains("64Mi")), process.log());
        Ok(())
    })
    .await?;

    assert!(process.terminate(DEADLINE).await?.success());
    assert!(!process.stdout().contains('\x1b'), "a file gets no terminal escapes");
    Ok(())
}

/// krew installs a link to the plugin, and none to the command that the plugin hands over to.
#[tokio::test]
async fn plugin_runs_through_a_link() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let link = folder.path().join("kubectl-tailcache");
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_kubectl-tailcache"), &link)?;
    let mut command = std::process::Command::new(link);
    command.arg("--version").env("PATH", "");

    let version = tailcache_harness::Output::of(command, "").await?.success()?;

    assert!(version.contains(env!("CARGO_PKG_VERSION")), "{version}");
    Ok(())
}
