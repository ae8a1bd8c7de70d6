//! A real Redis Sentinel.

use std::{fs, net::SocketAddr, process::Command, time::Duration};

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::cache::launch;
use crate::net::free_address;
use crate::process::Process;
use crate::redis::Redis;
use crate::wait::eventually;

const DEADLINE: Duration = Duration::from_secs(45);

/// One that is its own quorum.
pub struct Sentinel {
    address: SocketAddr,
    _process: Process,
    _data: TempDir,
}

impl Sentinel {
    /// Starts one that watches this primary, and finds its replicas.
    pub async fn start(primary: &Redis) -> Result<Self> {
        let (address, data, watched) = (free_address()?, tempfile::tempdir()?, primary.address());
        let file = data.path().join("sentinel.conf");
        let listen = format!("bind {}\nport {}", address.ip(), address.port());
        fs::write(&file, format!("{listen}\nsentinel monitor cache {} {} 1\n", watched.ip(), watched.port()))?;
        let process = launch(Command::new("redis-server").arg(file).arg("--sentinel"), address).await?;
        Ok(Self { address, _process: process, _data: data })
    }

    /// Has it promote the only replica, and waits until that is a primary.
    pub async fn fail_over_to(&self, replica: &Redis) -> Result<()> {
        let client = redis::Client::open(format!("redis://{}", self.address))?;
        eventually("Sentinel to know a replica", DEADLINE, || async {
            let connection = &mut client.get_multiplexed_async_connection().await?;
            Ok(redis::cmd("SENTINEL").arg("FAILOVER").arg("cache").exec_async(connection).await?)
        })
        .await?;
        eventually("the promotion", DEADLINE, || async {
            let info: String = replica.command(&["INFO", "replication"]).await?;
            ensure!(info.contains("role:master"), "{info}");
            Ok(())
        })
        .await
    }
}
