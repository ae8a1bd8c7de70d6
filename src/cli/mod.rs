//! The command line: one file for each subcommand, and what they share.

mod crd;
mod file;
mod operator;
mod plan;
mod run;
mod view;
mod yaml;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use anyhow::Context;
use clap::{Parser, Subcommand, ValueEnum};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::api::Problem;

/// Cuts tail latency by moving cache memory to the backend that holds up the slowest requests.
#[derive(Parser)]
#[command(name = "tailcache", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "Exit status: 0 done, 1 could not do the job, 2 bad usage or an invalid policy.
Logs go to standard error; RUST_LOG sets their level.";

#[derive(Subcommand)]
enum Command {
    Operator(operator::Args),
    Run(run::Args),
    Plan(plan::Args),
    Crd(crd::Args),
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Output {
    Text,
    Json,
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn,tailcache=info,kube=off"));
    let is_coloured = io::stderr().is_terminal() && console::colors_enabled_stderr();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(is_coloured)
        .with_target(false)
        .init();
    crate::tls::install_provider();

    match execute(cli.command) {
        Ok(code) => code,
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.downcast_ref().is_some_and(|io: &io::Error| io.kind() == io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<Problem>() { 2 } else { 1 })
        }
    }
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    // The work is nearly all waiting, and a thread for each core of a large node would only cost memory.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Operator(args) => args.run().await,
            Command::Run(args) => args.run().await,
            Command::Plan(args) => args.run().await,
            Command::Crd(args) => args.run(),
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// Resolves on Ctrl-C or SIGTERM.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

async fn cluster() -> anyhow::Result<kube::Client> {
    kube::Client::try_default().await.context("no cluster is configured; set KUBECONFIG, or run in a pod")
}
