//! Debian's MediaWiki, unpatched, with its pages' text in PostgreSQL.

mod pages;

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result};
use tailcache_harness::{Output, Postgres, Process, Signal, free_address};
use tempfile::TempDir;
use tokio::net::{TcpStream, UnixStream};
use tokio_postgres::{Client, NoTls};

pub use self::pages::title;

pub const USER: &str = "Reader";
pub const PASSWORD: &str = "only-on-loopback";

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/live/bench/app/wiki");
/// MediaWiki reads text from `blobs`. After the import, that becomes a view which sleeps.
const TABLE: &str = "CREATE TABLE blobs (blob_id serial PRIMARY KEY, blob_text text)";
const SLEEPING_VIEW: &str = "
    ALTER TABLE blobs RENAME TO texts;
    CREATE TABLE delay AS SELECT 0::float AS seconds;
    CREATE VIEW blobs AS SELECT texts.* FROM texts, pg_sleep((SELECT seconds FROM delay))";

/// Its files and its database, which every run shares.
pub struct Wiki {
    folder: TempDir,
    database: Client,
    postgres: Postgres,
}

/// The wiki on loopback, behind nginx and PHP-FPM.
pub struct Site {
    pub address: SocketAddr,
    php: Process,
    nginx: Process,
}

impl Wiki {
    /// Its pages are named by [`title`], from 0.
    pub async fn install(pages: usize) -> Result<Self> {
        let postgres = Postgres::start("wiki").await?;
        let (database, connection) = tokio_postgres::connect(&postgres.url(), NoTls).await?;
        tokio::spawn(connection);
        let wiki = Self { folder: tempfile::Builder::new().prefix("tailcache-wiki-").tempdir()?, database, postgres };

        // The installer makes the tables. It refuses to run if it finds settings, and those that it writes go unused.
        let mut install = wiki.script("install.php");
        install.env("MW_CONFIG_FILE", wiki.file("none.php"));
        install.args(["--dbtype=sqlite", "--dbname=wiki", "--dbpath=.", "--confpath=.", "--pass", PASSWORD]);
        install.args(["Wiki", USER]);
        Output::of(install, "").await?.success().context("`tools/install wiki` installs MediaWiki")?;

        wiki.database.batch_execute(TABLE).await?;
        let mut import = wiki.script("importDump.php");
        import.arg("--no-updates");
        Output::of(import, &pages::dump(pages, USER)).await?.success()?;
        wiki.database.batch_execute(SLEEPING_VIEW).await?;
        Ok(wiki)
    }

    /// Each read of a page's text takes this much longer from now on.
    pub async fn set_delay(&self, delay: Duration) -> Result<()> {
        Ok(self.database.execute("UPDATE delay SET seconds = $1", &[&delay.as_secs_f64()]).await.map(drop)?)
    }

    /// The `caches` are for parsed pages, for objects and for logins. Only one site can run at a time.
    pub async fn serve(&self, caches: [SocketAddr; 3]) -> Result<Site> {
        let mut php = self.command(php_fpm()?);
        php.env("WIKI_CACHES", caches.map(|address| address.to_string()).join(","));
        php.args(["--nodaemonize", "--allow-to-run-as-root", "--fpm-config"]).arg(source("php-fpm.conf"));
        let php = Process::spawn(&mut php)?.stopped_by(Signal::SIGTERM);

        let (address, folder) = (free_address()?, self.folder.path().to_string_lossy());
        let config = fs::read_to_string(source("nginx.conf"))?;
        fs::write(self.file("nginx.conf"), config.replace("ADDRESS", &address.to_string()).replace("FOLDER", &folder))?;
        let nginx = Process::spawn(self.command("/usr/sbin/nginx").args(["-p", &folder, "-c", "nginx.conf"]))?;

        let site = Site { address, php, nginx };
        site.php.ready(|| async { Ok(UnixStream::connect(self.file("php.sock")).await.map(drop)?) }).await?;
        site.nginx.ready(|| async { Ok(TcpStream::connect(address).await.map(drop)?) }).await?;
        Ok(site)
    }

    fn script(&self, name: &str) -> Command {
        let mut command = self.command("php");
        command.arg(Path::new("/usr/share/mediawiki/maintenance").join(name));
        command
    }

    fn command(&self, program: impl Into<PathBuf>) -> Command {
        let mut command = Command::new(program.into());
        command.current_dir(&self.folder).env("MW_CONFIG_FILE", source("LocalSettings.php"));
        command.env("WIKI_FOLDER", self.folder.path()).env("WIKI_DATABASE", self.postgres.url());
        command
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn source(name: &str) -> PathBuf {
    Path::new(SOURCES).join(name)
}

/// Debian puts the version in its name.
fn php_fpm() -> Result<PathBuf> {
    let programs = fs::read_dir("/usr/sbin")?.flatten();
    let versions = programs.filter(|program| program.file_name().to_string_lossy().starts_with("php-fpm"));
    versions.map(|program| program.path()).max().context("PHP-FPM is not installed; `tools/install wiki` installs it")
}
