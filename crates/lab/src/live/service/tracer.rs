//! The service's requests as spans, which say when each call began and ended but not which one blocked.

use std::{
    mem,
    ops::Range,
    sync::Mutex,
    time::{Duration, SystemTime},
};

use anyhow::{Result, ensure};
use tokio::time::Instant;

use crate::live::otlp::{self, Kind, Reply, Span, Value};

/// The SDKs' default.
const BATCH: usize = 512;

pub struct Tracer {
    service: &'static str,
    client: otlp::Client,
    /// One moment, on the monotonic clock and since the Unix epoch.
    origin: (Instant, Duration),
    pending: Mutex<Vec<Span>>,
}

impl Tracer {
    pub fn new(service: &'static str, client: otlp::Client) -> Result<Self> {
        let origin = (Instant::now(), SystemTime::UNIX_EPOCH.elapsed()?);
        Ok(Self { service, client, origin, pending: Mutex::default() })
    }

    /// Queues a client span for each call to a backend, then a server span for the request.
    pub fn record(&self, request: Range<Instant>, calls: impl Iterator<Item = (&'static str, Range<Instant>)>) {
        let (trace, root) = (rand::random(), rand::random());
        let since_epoch = |instant| self.origin.1 + (instant - self.origin.0);
        let span = |id, parent, kind, time: Range<Instant>, (key, text)| Span {
            trace,
            id,
            parent,
            name: "GET",
            kind,
            time: since_epoch(time.start)..since_epoch(time.end),
            attributes: vec![(key, Value::Text(text))],
        };
        let mut pending = self.pending.lock().expect("no holder panics");
        for (backend, time) in calls {
            pending.push(span(rand::random(), Some(root), Kind::Client, time, ("server.address", backend)));
        }
        pending.push(span(root, None, Kind::Server, request, ("http.route", "/")));
    }

    /// Sends all that is queued.
    pub async fn flush(&self) -> Result<()> {
        let spans = mem::take(&mut *self.pending.lock().expect("no holder panics"));
        for batch in spans.chunks(BATCH) {
            ensure!(self.client.send(otlp::encode(self.service, batch)).await? == Reply::Taken, "the receiver is full");
        }
        Ok(())
    }
}
