//! What Linux says that a process uses.

use std::fs;

use anyhow::{Context, Result};

use crate::process::Process;

/// The unit of the times in /proc.
const TICKS_PER_SECOND: f64 = 100.0;

impl Process {
    /// In user and kernel mode, over all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = self.proc("stat")?;
        let (_, after_name) = stat.rsplit_once(')').context("/proc gives no process name")?;
        let ticks = after_name.split_whitespace().skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
    }

    /// Its resident size now.
    pub fn resident_mib(&self) -> Result<f64> {
        self.memory_mib("VmRSS:")
    }

    /// The largest resident size that it has had.
    pub fn peak_resident_mib(&self) -> Result<f64> {
        self.memory_mib("VmHWM:")
    }

    /// How many file descriptors it holds.
    pub fn open_files(&self) -> Result<u64> {
        let folder = format!("/proc/{}/fd", self.pid());
        // From Linux 6.2 the folder's size is the count, which spares a walk over thousands of entries.
        match fs::metadata(&folder)?.len() {
            0 => Ok(fs::read_dir(folder)?.count() as u64),
            count => Ok(count),
        }
    }

    fn memory_mib(&self, field: &str) -> Result<f64> {
        let status = self.proc("status")?;
        let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        let kib = kib.with_context(|| format!("the process has ended. Its log ends:\n{}", self.log_tail()))?;
        Ok(kib.parse::<f64>()? / 1024.0)
    }

    fn proc(&self, file: &str) -> Result<String> {
        let path = format!("/proc/{}/{file}", self.pid());
        fs::read_to_string(&path).with_context(|| format!("cannot read {path}, which only Linux has"))
    }
}
