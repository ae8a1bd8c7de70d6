//! The command line: one file for each subcommand, and what they share.

mod blame;
mod cluster;
mod completions;
mod crd;
mod figures;
mod file;
mod init;
mod operator;
mod output;
mod page;
mod plan;
mod report;
mod rules;
mod run;
mod size;
mod status;
mod stop;
pub(crate) mod text;
mod traces;
mod view;
mod yaml;

use std::env;
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::debug_fn;

use self::output::Output;
use crate::api::Problem;
use crate::cache::memcached::finish_dumps;
use crate::printable;

/// Cuts tail latency by moving cache memory to the backend that holds up the slowest requests.
#[derive(Parser)]
#[command(name = "tailcache", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How to write logs
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text", display_order = 100)]
    log_format: Output,
}

const AFTER_HELP: &str = "Exit status: 0 done, 1 could not do the job, 2 bad usage or an invalid policy.
Logs go to standard error; RUST_LOG sets their level.";

#[derive(Subcommand)]
enum Command {
    Size(size::Args),
    Report(report::Args),
    Operator(operator::Args),
    Run(run::Args),
    Plan(plan::Args),
    Status(status::Args),
    Init(init::Args),
    Traces(traces::Args),
    Blame(blame::Args),
    Crd(crd::Args),
    Completions(completions::Args),
}

pub fn main() -> ExitCode {
    cluster::respell_no_proxy();
    let cli = Cli::parse_from(arguments());
    start_logging(cli.log_format);
    crate::tls::install_provider();

    match execute(cli.command) {
        Ok(code) => code,
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.downcast_ref().is_some_and(|io: &io::Error| io.kind() == io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            match cli.log_format {
                Output::Text => printable::remark("error", format_args!("{error:#}")),
                Output::Json => tracing::error!("{error:#}"),
            }
            ExitCode::from(if error.is::<Problem>() { 2 } else { 1 })
        }
    }
}

/// As `kubectl tailcache`, the subcommand is `status` unless another is named.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = env::args_os().collect();
    let is_plugin = arguments.first().is_some_and(|program| Path::new(program).ends_with("kubectl-tailcache"));
    let first = arguments.get(1).and_then(|first| first.to_str()).unwrap_or_default();
    if is_plugin && !Command::has_subcommand(first) && !matches!(first, "help" | "-V" | "--version") {
        arguments.insert(1, "status".into());
    }
    arguments
}

fn start_logging(format: Output) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn,tailcache=info,kube=off"));
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr).with_target(false);
    let fields = debug_fn(|out, field, value| match field.name() {
        "message" => out.write_str(&printable::line(format_args!("{value:?}"))),
        name => write!(out, "{name}={}", printable::line(format_args!("{value:?}"))),
    });
    let is_coloured = io::stderr().is_terminal() && console::colors_enabled_stderr();
    match format {
        Output::Text => logs.with_ansi(is_coloured).fmt_fields(fields.delimited(" ")).init(),
        Output::Json => logs.json().flatten_event(true).with_span_list(false).init(),
    }
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    // The work is nearly all waiting, and a thread for each core of a large node would only cost memory.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Size(args) => args.run().await,
            Command::Report(args) => args.run().await,
            Command::Operator(args) => args.run().await,
            Command::Run(args) => args.run().await,
            Command::Plan(args) => args.run().await,
            Command::Status(args) => args.run().await,
            Command::Init(args) => args.run().await,
            Command::Traces(args) => args.run().await,
            Command::Blame(args) => args.run(),
            Command::Crd(args) => args.run(),
            Command::Completions(args) => args.run(Cli::command()),
        }
    });
    runtime.block_on(finish_dumps());
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
