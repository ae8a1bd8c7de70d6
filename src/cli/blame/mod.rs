mod request;
mod summary;

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, ensure};
use tracing::warn;

use self::request::Request;
use super::output::Output;
use super::rules::RulesArgs;
use super::text;
use crate::printable;
use crate::traces::formats::decode_file;
use crate::traces::{Intake, Span, Tree};

const MAX_FILE_MIB: u64 = 512;
/// A log may have thousands of other lines between its spans.
const MAX_LINES_NAMED: usize = 5;

/// Show which backend each request in a trace file waited for
///
/// Makes the same attribution as `tailcache traces`, so that rules can be tried before they are deployed. Ends with
/// the names that each service's slowest requests are blamed on, which are what a policy lists in blamedAs.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache blame -f rules.yaml trace.json")]
pub struct Args {
    #[command(flatten)]
    rules: RulesArgs,
    /// JSON from the Collector, Tempo, Jaeger, Zipkin or an SDK; - for standard input. A trace may be spread over several
    #[arg(value_name = "FILE", required = true)]
    traces: Vec<PathBuf>,
    /// json prints one line a request
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let mut intake = Intake::for_people(self.rules.load()?);
        let mut traces = BTreeMap::<u128, Vec<Span>>::new();
        for path in &self.traces {
            load(path, &mut intake, &mut traces).with_context(|| path.display().to_string())?;
        }

        let mut requests = Vec::new();
        let mut code = ExitCode::SUCCESS;
        for (id, mut spans) in traces {
            Tree::tidy(&mut spans);
            match Tree::new(&spans) {
                Ok(tree) => {
                    requests.extend(tree.new_requests().map(|index| Request::new(id, &tree, index, &mut intake)));
                }
                Err(why) => {
                    printable::remark("error", format_args!("trace {id:032x} is left out: {why}"));
                    code = ExitCode::FAILURE;
                }
            }
        }
        let found = requests.len();
        let mut requests: Vec<Request> = requests.into_iter().flatten().collect();
        if requests.len() < found {
            warn!(count = found - requests.len(), "left out: a request is a stream, whose length is no latency");
        }
        if found == 0 {
            warn!("found no request: no server span, or none that the rules count");
        }
        requests.sort_by_key(|request| request.start);

        let mut out = BufWriter::new(io::stdout().lock());
        for request in &requests {
            match self.output {
                Output::Json => writeln!(out, "{}", printable::json(request))?,
                Output::Text => request.describe(&mut out)?,
            }
        }
        if let Output::Text = self.output {
            summary::write(&requests, &mut out)?;
        }
        out.flush()?;
        Ok(code)
    }
}

fn load(path: &Path, intake: &mut Intake, traces: &mut BTreeMap<u128, Vec<Span>>) -> anyhow::Result<()> {
    let (mut taken, mut damaged, mut faults) = (0, 0, BTreeMap::<&str, usize>::new());
    let text = text::read(path, MAX_FILE_MIB).map_err(|why| anyhow!(why))?;
    let decoded = decode_file(&text, &mut |raw| match raw.and_then(|raw| Ok((raw, intake.take(raw)?))) {
        Ok((raw, span)) => {
            taken += 1;
            damaged += usize::from(raw.has_lost_an_attribute);
            traces.entry(raw.trace).or_default().push(span);
        }
        Err(why) => *faults.entry(why).or_default() += 1,
    });
    let (lines, file) = (decoded.map_err(|why| anyhow!(why))?, path.display());
    lines.iter().take(MAX_LINES_NAMED).for_each(|why| warn!(%file, "left out: {why}"));
    if lines.len() > MAX_LINES_NAMED {
        warn!(%file, count = lines.len() - MAX_LINES_NAMED, "left out: more lines cannot be read");
    }
    faults.iter().for_each(|(why, count)| warn!(%file, count, "left out as invalid: {why}"));
    if damaged > 0 {
        warn!(%file, count = damaged, "spans have an attribute that cannot be read, and are taken without it");
    }
    if text.contains(char::REPLACEMENT_CHARACTER) {
        warn!(%file, "some characters are not UTF-8, so rules may miss the names that have them");
    }
    ensure!(taken > 0, "it has no usable span");
    Ok(())
}
