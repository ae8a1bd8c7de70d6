//! Child processes that do not outlive their owner.

use std::{
    env, fmt,
    fs::{self, File},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
pub use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;

use crate::wait::eventually;

/// Generous, because a machine that is compiling starts servers slowly.
const START_DEADLINE: Duration = Duration::from_secs(90);
const STOP_DEADLINE: Duration = Duration::from_secs(5);
const LOG_TAIL_LINES: usize = 40;

/// A running program whose output goes to temporary files. It is killed on drop.
///
/// It stays in the caller's process group, so Ctrl-C at a terminal reaches it too.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    logs: TempDir,
    stop_signal: Option<Signal>,
}

impl Process {
    /// Starts `command` with no input.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let name = name_of(command);
        let logs = tempfile::Builder::new().prefix("tailcache-log-").tempdir()?;
        let child = command
            .stdin(Stdio::null())
            .stdout(File::create(logs.path().join("stdout"))?)
            .stderr(File::create(logs.path().join("stderr"))?)
            .spawn()
            .map_err(|error| cannot_start(&name, error))?;
        Ok(Self { name, child: Mutex::new(child), logs, stop_signal: None })
    }

    /// On drop it gets this signal and a moment to end, as a server needs that would leave its workers behind if killed.
    pub fn stopped_by(mut self, signal: Signal) -> Self {
        self.stop_signal = Some(signal);
        self
    }

    /// Waits until `probe` succeeds. If the process exits first, or takes too long, the error shows its log.
    pub async fn ready<F>(&self, probe: impl FnMut() -> F) -> Result<()>
    where
        F: Future<Output = Result<()>>,
    {
        let outcome = tokio::select! {
            outcome = eventually("an answer", START_DEADLINE, probe) => outcome,
            Ok(status) = self.wait(START_DEADLINE) => Err(anyhow!("it ended with {status}")),
        };
        outcome.with_context(|| format!("{} did not start. Its log ends:\n{}", self.name, self.log_tail()))
    }

    /// The process id.
    pub fn pid(&self) -> u32 {
        self.child().id()
    }

    /// What it has written to standard output so far.
    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    /// All that it has written so far: standard output, then standard error.
    pub fn log(&self) -> String {
        self.stdout() + &self.read("stderr")
    }

    /// The last lines of [`log`](Self::log).
    pub fn log_tail(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].join("\n")
    }

    /// Sends a signal.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        let mut child = self.child();
        // Once reaped, the id may belong to another process.
        let ending = child.try_wait()?;
        ensure!(ending.is_none(), "{} has ended with {ending:?}", self.name);
        Ok(nix::sys::signal::kill(Pid::from_raw(child.id().try_into()?), signal)?)
    }

    /// Pauses it: its ports still accept connections, and nothing answers.
    pub fn freeze(&self) -> Result<()> {
        self.signal(Signal::SIGSTOP)
    }

    /// Resumes it after [`freeze`](Self::freeze).
    pub fn thaw(&self) -> Result<()> {
        self.signal(Signal::SIGCONT)
    }

    /// Asks it to stop, as a kubelet would, and waits until it has.
    pub async fn terminate(&self, deadline: Duration) -> Result<ExitStatus> {
        self.signal(Signal::SIGTERM)?;
        self.wait(deadline).await
    }

    /// Ends it at once, if it still runs.
    pub fn kill(&self) {
        let mut child = self.child();
        if child.kill().is_ok() {
            let _ = child.wait();
        }
    }

    /// Waits until it ends by itself.
    pub async fn wait(&self, deadline: Duration) -> Result<ExitStatus> {
        let what = format!("{} to end", self.name);
        eventually(&what, deadline, || async { self.child().try_wait()?.context("it is still running") }).await
    }

    fn child(&self) -> MutexGuard<'_, Child> {
        self.child.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self, stream: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.logs.path().join(stream)).unwrap_or_default()).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.stop_signal.is_some_and(|signal| self.signal(signal).is_ok()) {
            let deadline = Instant::now() + STOP_DEADLINE;
            while matches!(self.child().try_wait(), Ok(None)) && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(10));
            }
        }
        self.kill();
    }
}

/// What a program that ran to its end left behind.
#[derive(Debug)]
pub struct Output {
    /// The exit status, or none if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Runs `command` to its end with `input` on standard input. Dropping the future kills it.
    pub async fn of(command: Command, input: &str) -> Result<Self> {
        let name = name_of(&command);
        let mut child = tokio::process::Command::from(command)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .map_err(|error| cannot_start(&name, error))?;
        let mut stdin = child.stdin.take().context("standard input is piped")?;
        // A program may end without reading its input; its status tells whether that was a failure.
        let feed = async move { stdin.write_all(input.as_bytes()).await.ok() };
        let output = tokio::join!(feed, child.wait_with_output()).1?;
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ok(Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) })
    }

    /// Standard output if the program succeeded, and otherwise an error with all that it said.
    pub fn success(self) -> Result<String> {
        match self.code {
            Some(0) => Ok(self.stdout),
            _ => bail!("{self}"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code {
            Some(code) => writeln!(f, "exit status {code}")?,
            None => writeln!(f, "ended by a signal")?,
        }
        write!(f, "{}{}", self.stdout, self.stderr)
    }
}

fn name_of(command: &Command) -> String {
    let program = Path::new(command.get_program());
    program.file_name().unwrap_or(program.as_os_str()).to_string_lossy().into_owned()
}

fn cannot_start(name: &str, error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::NotFound => anyhow!("{name} is not installed; `tools/install` installs the servers"),
        _ => anyhow!(error).context(format!("cannot start {name}")),
    }
}

/// A file that `tools/install` has put in the user's cache folder.
pub fn installed(name: &str) -> Result<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache"))).context("there is no home folder")?;
    let file = cache.join("tailcache").join(name);
    ensure!(file.is_file(), "{name} is not installed; `make test` installs it");
    Ok(file)
}
