//! Reading a policy's status, from a cluster or from `--output json`.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

#[derive(Debug)]
pub struct Status(pub Value);

impl Status {
    /// Fails unless the condition has this status and reason. Returns its message.
    pub fn expect(&self, condition: &str, status: bool, reason: &str) -> Result<&str> {
        let found = self.entry("conditions", "type", condition)?;
        let status = if status { "True" } else { "False" };
        ensure!(found["status"] == status && found["reason"] == reason, "wanted {status} and {reason} in {found}");
        Ok(found["message"].as_str().unwrap_or_default())
    }

    pub fn is_true(&self, condition: &str) -> bool {
        self.entry("conditions", "type", condition).is_ok_and(|found| found["status"] == "True")
    }

    pub fn backend(&self, name: &str) -> Result<&Value> {
        self.entry("backends", "name", name)
    }

    /// One of a backend's quantities, in MiB.
    pub fn mib(&self, backend: &str, field: &str) -> Result<f64> {
        mib(&self.backend(backend)?[field])
    }

    /// Fails unless one of a backend's quantities is this many MiB, to the precision that a person reads.
    pub fn expect_mib(&self, backend: &str, field: &str, expected: f64) -> Result<()> {
        let backend = self.backend(backend)?;
        ensure!((mib(&backend[field])? - expected).abs() < 0.06, "{field} is not {expected}Mi in {backend}");
        Ok(())
    }

    /// Fails unless a backend has this share of the blame, within a point.
    pub fn expect_blame(&self, backend: &str, percent: f64) -> Result<()> {
        let backend = self.backend(backend)?;
        let blame = backend["blamePercent"].as_f64().unwrap_or_default();
        ensure!((blame - percent).abs() <= 1.0, "the blame is not {percent}% in {backend}");
        Ok(())
    }

    fn entry(&self, list: &str, key: &str, name: &str) -> Result<&Value> {
        let mut entries = self.0[list].as_array().into_iter().flatten();
        entries.find(|entry| entry[key] == name).with_context(|| format!("no {name} among the {list} of {}", self.0))
    }
}

pub fn mib(quantity: &Value) -> Result<f64> {
    let text = quantity.as_str().with_context(|| format!("{quantity} is not a quantity"))?;
    // An exact amount that happens to be a multiple of 1,000 bytes is spelt with a decimal suffix.
    let units = [("Gi", 1 << 30), ("Mi", 1 << 20), ("Ki", 1 << 10), ("M", 1_000_000), ("k", 1000)];
    let in_units = units.into_iter().find_map(|(suffix, bytes)| Some((text.strip_suffix(suffix)?, bytes)));
    let (number, bytes) = in_units.unwrap_or((text, 1));
    Ok(number.parse::<f64>()? * f64::from(bytes) / f64::from(1 << 20))
}
