//! A real PostgreSQL.

use std::{
    fs,
    net::SocketAddr,
    os::unix::{fs::chown, process::CommandExt},
    path::PathBuf,
    process::Command,
};

use anyhow::{Context, Result};
use nix::unistd::geteuid;
use tempfile::TempDir;

use crate::net::free_address;
use crate::process::{Output, Process, Signal};

/// It refuses to run as root, so root runs it as this user and group.
const NOBODY: u32 = 65534;

/// A server with one database of the given name, which trusts the user `shop`.
pub struct Postgres {
    _process: Process,
    address: SocketAddr,
    database: String,
    _data: TempDir,
}

impl Postgres {
    /// Starts one, and waits until it has its database.
    pub async fn start(database: &str) -> Result<Self> {
        let (address, data) = (free_address()?, tempfile::Builder::new().prefix("tailcache-postgres-").tempdir()?);
        if geteuid().is_root() {
            chown(&data, Some(NOBODY), Some(NOBODY))?;
        }
        let command = |program: &str| {
            let mut command = Command::new(program_path(program));
            command.current_dir(&data).env("PGDATA", data.path()).env("PGUSER", "shop").env("LC_ALL", "C");
            command.env("PGHOST", address.ip().to_string()).env("PGPORT", address.port().to_string());
            if geteuid().is_root() {
                command.uid(NOBODY).gid(NOBODY);
            }
            command
        };
        let run = async |program: &str, args: &[&str]| {
            let mut command = command(program);
            command.args(args);
            Output::of(command, "").await.context("`tools/install tests` installs PostgreSQL")?.success().map(drop)
        };

        run("initdb", &["--username=shop", "--auth=trust", "--no-sync"]).await?;
        let settings = ["-h", &address.ip().to_string(), "-k", "", "-c", "fsync=off", "-c", "shared_buffers=8MB"];
        let process = Process::spawn(command("postgres").args(settings))?.stopped_by(Signal::SIGQUIT);
        let name = [database];
        process.ready(|| run("createdb", &name)).await?;
        Ok(Self { _process: process, address, database: database.into(), _data: data })
    }

    /// What a client connects with.
    pub fn url(&self) -> String {
        format!("postgresql://shop@{}/{}", self.address, self.database)
    }
}

/// Debian keeps the server's programs off the path.
fn program_path(program: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let paths = versions.map(|version| version.path().join("bin")).filter(|folder| folder.join("initdb").is_file());
    paths.max().unwrap_or_default().join(program)
}
