//! Reading what the command said.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::live::sizing::server::{Server, watch};

pub async fn by_prefix(binary: &Path, server: &Server, time: Duration) -> Result<(Value, f64)> {
    watch(binary, server, time, &["--by-prefix"]).await
}

pub fn row<'a>(said: &'a Value, prefix: &str) -> Result<&'a Value> {
    let mut rows = said["prefixes"].as_array().into_iter().flatten();
    rows.find(|row| row["prefix"] == prefix).with_context(|| format!("there is no row for {prefix} in {said}"))
}

pub fn figure(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub fn error(said: f64, truth: f64) -> String {
    format!("{:+.1}%", 100.0 * (said / truth - 1.0))
}
