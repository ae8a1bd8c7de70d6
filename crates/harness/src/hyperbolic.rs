//! Where Cargo put the Redis module.

use std::{
    env::{
        self,
        consts::{DLL_PREFIX, DLL_SUFFIX},
    },
    path::PathBuf,
};

use anyhow::{Context, Result};

/// The path of the hyperbolic eviction module that was built with this program, for `--loadmodule`.
pub fn hyperbolic_module() -> Result<PathBuf> {
    let program = env::current_exe()?;
    let name = format!("{DLL_PREFIX}hyperbolic_redis{DLL_SUFFIX}");
    // Every build writes it to `deps`, where tests run from. Only `cargo build` renews the copy beside the programs.
    [program.with_file_name("deps").join(&name), program.with_file_name(&name)]
        .into_iter()
        .find(|path| path.is_file())
        .with_context(|| {
            format!("there is no {name} beside {}; `cargo build --workspace` builds it", program.display())
        })
}
