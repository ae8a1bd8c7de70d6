//! The Python environments that `tools/install` makes.

use std::path::PathBuf;

use anyhow::Result;
use tailcache_harness::installed;

/// The folder of programs of the environment that `tests/python/requirements-NAME.txt` describes.
pub fn python_programs(name: &str) -> Result<PathBuf> {
    Ok(installed(&format!("{name}/requirements.txt"))?.with_file_name("bin"))
}
