//! The Python environments that `tools/install` makes.

use std::{env, path::PathBuf};

use anyhow::{Context, Result, ensure};

/// The folder of programs of the environment that `tests/python/requirements-NAME.txt` describes.
pub fn python_programs(name: &str) -> Result<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache"))).context("there is no home folder")?;
    let environment = cache.join("tailcache").join(name);
    let is_installed = environment.join("requirements.txt").is_file();
    ensure!(is_installed, "{name} for Python is not installed; `tools/install tests` installs it");
    Ok(environment.join("bin"))
}
