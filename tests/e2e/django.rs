//! `python/django-hyperbolic`, as pip installs it, in real Django against real Redis.

use std::{path::Path, process::Command};

use anyhow::{Result, ensure};
use tailcache_harness::{CacheOptions, Output, Redis, eventually, free_address, hyperbolic_module};

use crate::support::*;

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/python/django-hyperbolic");

async fn install(python: &Path, target: &Path) -> Result<()> {
    let mut pip = Command::new(python);
    pip.args(["-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target"]);
    pip.arg(target).arg(PACKAGE);
    Output::of(pip, "").await?.success().map(drop)
}

/// Runs one file of the package's own tests, which name their promises.
async fn passes(file: &str) -> Result<()> {
    let (python, installed) = (python_programs("django")?.join("python"), tempfile::tempdir()?);
    let module = hyperbolic_module()?.display().to_string();
    let with_module = || CacheOptions::new(64).args(["--loadmodule", &module, "--repl-diskless-sync-delay", "0"]);
    let (primary, replica, stock, ()) = tokio::try_join!(
        Redis::start_with(with_module()),
        Redis::start_with(with_module()),
        Redis::start(64),
        install(&python, installed.path()),
    )?;
    replica.command::<()>(&["REPLICAOF", "127.0.0.1", &primary.address().port().to_string()]).await?;
    eventually("the replica to catch up", DEADLINE, || async {
        let info: String = replica.command(&["INFO", "replication"]).await?;
        ensure!(info.contains("master_link_status:up"), "{info}");
        Ok(())
    })
    .await?;

    let servers = [
        ("REDIS_PRIMARY", primary.address()),
        ("REDIS_REPLICA", replica.address()),
        ("REDIS_STOCK", stock.address()),
        ("REDIS_DOWN", free_address()?),
    ];
    let mut unittest = Command::new(python);
    unittest.current_dir(Path::new(PACKAGE).join("tests")).args(["-m", "unittest", file]);
    unittest.env_clear().env("PYTHONPATH", installed.path());
    unittest.envs(servers.map(|(name, address)| (name, format!("redis://{address}"))));
    Output::of(unittest, "").await?.success().map(drop)
}

#[tokio::test]
async fn pages_are_cached_and_priced_by_view() -> Result<()> {
    passes("test_pages").await
}

#[tokio::test]
async fn cache_settings_are_honoured_or_refused_by_name() -> Result<()> {
    passes("test_settings").await
}

#[tokio::test]
async fn redis_in_trouble_never_fails_a_page() -> Result<()> {
    passes("test_faults").await
}
