use std::io::{self, Write};
use std::process::ExitCode;

/// Print the TailCachePolicy CustomResourceDefinition
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache crd | kubectl apply -f -")]
pub struct Args {}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        io::stdout().write_all(crate::api::crd_yaml().as_bytes())?;
        Ok(ExitCode::SUCCESS)
    }
}
