//! Reading a request trace in the format of RobinHood's authors: one JSON object a line.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::Value;
use tailcache::internal::{Bytes, decode_text, printable};

use crate::packed::unpack;
use crate::sim::setup::Query;

const EXAMPLE: &str = r#"{"d": [{"catalog": {"S": [2048], "U": ["item-7"], "C": [1]}}]}"#;

#[derive(Debug, Default)]
pub struct Trace {
    /// Their names as they can be shown, in the order of their first queries.
    pub backends: Vec<String>,
    /// Which of `queries` each request makes.
    pub requests: Vec<Range<usize>>,
    pub queries: Vec<Query>,
    /// By key: the size that it first had.
    pub sizes: Vec<u32>,
}

#[derive(Deserialize)]
#[serde(expecting = "a request")]
struct Request {
    d: Vec<BTreeMap<String, Objects>>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with the lists S, U and C")]
struct Objects {
    #[serde(rename = "S")]
    sizes: Vec<Value>,
    #[serde(rename = "U")]
    keys: Vec<Value>,
    #[serde(rename = "C")]
    cacheable: Vec<Value>,
}

impl Trace {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        Self::parse(bytes).with_context(|| path.display().to_string())
    }

    pub fn parse(bytes: Vec<u8>) -> Result<Self> {
        let mut content = decode_text(&unpack(bytes)?).map_err(|why| anyhow!(why))?;
        if content.contains('\r') {
            content = content.replace("\r\n", "\n").replace('\r', "\n");
        }
        let mut builder = Builder::default();
        for (number, line) in (1..).zip(content.lines()) {
            // Files that were joined with `cat` have a byte-order mark at the start of each, and DOS ends one with ^Z.
            let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}'));
            if !line.is_empty() {
                builder.add_request(line).with_context(|| format!("line {number}"))?;
            }
        }
        ensure!(!builder.trace.requests.is_empty(), "no requests; each line must be one, such as {EXAMPLE}");
        ensure!(!builder.trace.sizes.is_empty(), "no object can be cached, so there is nothing to simulate");
        Ok(builder.trace)
    }

    pub fn with_sizes_times(mut self, factor: u32) -> Result<Self> {
        let cacheable = self.queries.iter_mut().filter(|query| query.key.is_some()).map(|query| &mut query.size);
        for size in self.sizes.iter_mut().chain(cacheable) {
            let scaled = size.checked_mul(factor);
            *size =
                scaled.with_context(|| format!("--size-factor takes an object of {size} bytes to 4 GiB or more"))?;
        }
        Ok(self)
    }

    /// What it would take to cache everything.
    pub fn working_set(&self) -> Bytes {
        self.sizes.iter().map(|&size| Bytes(size.into())).sum()
    }
}

#[derive(Default)]
struct Builder {
    trace: Trace,
    backends: HashMap<String, u16>,
    keys: HashMap<(u16, String), u32>,
}

impl Builder {
    fn add_request(&mut self, line: &str) -> Result<()> {
        ensure!(line.starts_with('{'), "not a JSON object; each line must be one request, such as {EXAMPLE}");
        let request: Request = serde_json::from_str(line).map_err(explain)?;
        let start = self.trace.queries.len();
        for (stage, backends) in request.d.into_iter().enumerate() {
            let stage = u16::try_from(stage).ok().context("too many stages")?;
            for (name, objects) in backends {
                self.add_queries(stage, &name, objects).with_context(|| format!("backend {name:?}"))?;
            }
        }
        self.trace.requests.push(start..self.trace.queries.len());
        Ok(())
    }

    fn add_queries(&mut self, stage: u16, name: &str, Objects { sizes, keys, cacheable }: Objects) -> Result<()> {
        let (s, u, c) = (sizes.len(), keys.len(), cacheable.len());
        ensure!(s == u && u == c, "S, U and C must be equally long, but have {s}, {u} and {c} entries");
        for ((size, key), cacheable) in sizes.iter().zip(keys).zip(&cacheable) {
            let backend = self.backend(name)?;
            let (size, key) = (size_of(size)?, key_of(key)?);
            let key = if is_set(cacheable)? { Some(self.key(backend, key, size)) } else { None };
            // The caches' accounts rely on a key's size never changing.
            let size = key.map_or(size, |key| self.trace.sizes[key as usize]);
            self.trace.queries.push(Query { key, size, backend, stage });
        }
        Ok(())
    }

    fn backend(&mut self, name: &str) -> Result<u16> {
        if let Some(&known) = self.backends.get(name) {
            return Ok(known);
        }
        let index = u16::try_from(self.backends.len()).ok().context("too many backends")?;
        self.backends.insert(name.to_owned(), index);
        self.trace.backends.push(printable(name));
        Ok(index)
    }

    fn key(&mut self, backend: u16, key: String, size: u32) -> u32 {
        *self.keys.entry((backend, key)).or_insert_with(|| {
            self.trace.sizes.push(size);
            self.trace.sizes.len() as u32 - 1
        })
    }
}

fn size_of(value: &Value) -> Result<u32> {
    let size = value.as_f64().filter(|size| size.fract() == 0.0 && (0.0..=u32::MAX.into()).contains(size));
    Ok(size.with_context(|| format!("{value} in S is not a whole number of bytes below 4 GiB"))? as u32)
}

fn key_of(value: Value) -> Result<String> {
    match value {
        Value::String(key) => Ok(key),
        Value::Number(key) => Ok(key.to_string()),
        other => bail!("{other} in U is neither a string nor a number"),
    }
}

fn is_set(value: &Value) -> Result<bool> {
    let number = value.as_f64().filter(|number| [0.0, 1.0].contains(number));
    value.as_bool().or(number.map(|number| number == 1.0)).with_context(|| format!("{value} in C is neither 0 nor 1"))
}

/// serde_json sees one line at a time, so its own line number is always 1.
fn explain(error: serde_json::Error) -> anyhow::Error {
    if error.is_eof() {
        return anyhow!("the request is cut short; each must be complete on one line");
    }
    anyhow!(error.to_string().replace(" at line 1 column ", " at column "))
}
