//! kubectl finds a plugin by its file name. This one hands over to the `tailcache` that was installed beside it.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    // krew installs a link to the plugin, and macOS gives the path of that link.
    let own = env::current_exe().and_then(|path| path.canonicalize());
    let beside = own.map(|path| path.with_file_name("tailcache")).ok().filter(|path| path.exists());
    let program = beside.unwrap_or_else(|| "tailcache".into());
    let error = Command::new(program).arg0("kubectl-tailcache").args(env::args_os().skip(1)).exec();
    eprintln!("error: cannot run tailcache, which must be beside kubectl-tailcache or on the PATH: {error}");
    ExitCode::FAILURE
}
