//! The spans of a storefront and three services behind it, encoded once and sent many times with fresh ids.

use std::{ops::Range, time::Duration};

use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::live::otlp::{
    self, Kind, Span,
    Value::{self, Integer, Text},
};

pub const FRONT: &str = "storefront";
const BACKENDS: [&str; 3] = ["catalog", "pricing", "reviews"];
/// Gives each backend a batch of 512 spans, the SDKs' default.
pub const TRACES_PER_ROUND: u32 = 256;
/// The request, and for each backend a call, its server span and a query.
pub const SPANS_PER_ROUND: u32 = TRACES_PER_ROUND * (1 + 3 * BACKENDS.len() as u32);
/// Ends every id, and marks where the number of the round goes.
const PLACEHOLDER: u32 = 0xfdfc_fbfa;
const EPOCH: Duration = Duration::from_secs(1_750_000_000);

const SERVER: &[(&str, Value)] = &[
    ("http.request.method", Text("GET")),
    ("http.route", Text("/products/{id}")),
    ("url.path", Text("/products/48213")),
    ("url.scheme", Text("http")),
    ("http.response.status_code", Integer(200)),
    ("network.protocol.version", Text("1.1")),
    ("client.address", Text("10.42.7.113")),
    ("user_agent.original", Text("Go-http-client/1.1")),
];
const CALL: &[(&str, Value)] = &[
    ("http.request.method", Text("GET")),
    ("url.full", Text("http://backend.shop.svc:8080/products/48213")),
    ("http.response.status_code", Integer(200)),
    ("network.protocol.version", Text("1.1")),
    ("server.port", Integer(8080)),
];
const QUERY: &[(&str, Value)] = &[
    ("db.system.name", Text("postgresql")),
    ("db.namespace", Text("shop")),
    ("db.operation.name", Text("SELECT")),
    ("db.collection.name", Text("products")),
    ("db.query.text", Text("SELECT id, name, price FROM products WHERE id = $1")),
    ("server.address", Text("db.shop.svc")),
    ("server.port", Integer(5432)),
];

/// One service's part of a round of traces.
pub struct Batch {
    message: Vec<u8>,
    placeholders: Vec<usize>,
}

impl Batch {
    fn new(service: &'static str, spans: &[Span]) -> Self {
        let message = otlp::encode(service, spans);
        let placeholders = (0..message.len()).filter(|&at| message[at..].starts_with(&PLACEHOLDER.to_be_bytes()));
        Self { placeholders: placeholders.collect(), message }
    }

    /// With ids that no other round has.
    pub fn for_round(&self, round: u32) -> Vec<u8> {
        // Multiplying by an odd number scatters the rounds and keeps them distinct.
        let suffix = round.wrapping_mul(0x9e37_79b1).to_be_bytes();
        let mut message = self.message.clone();
        for &at in &self.placeholders {
            message[at..at + suffix.len()].copy_from_slice(&suffix);
        }
        message
    }
}

/// A batch from each backend, then the storefront's, which has their parents.
pub fn round() -> Vec<Batch> {
    let mut random = StdRng::seed_from_u64(1);
    let (mut front, mut behind) = (Vec::new(), BACKENDS.map(|_| Vec::new()));
    for _ in 0..TRACES_PER_ROUND {
        let trace = random.random::<u128>() << 32 | u128::from(PLACEHOLDER);
        let ends = BACKENDS.map(|_| random.random_range(2_000..80_000));
        let mut span = |parent, name, kind, micros: Range<u64>, attributes: &[_]| Span {
            trace,
            id: random.random::<u64>() << 32 | u64::from(PLACEHOLDER),
            parent,
            name,
            kind,
            time: EPOCH + Duration::from_micros(micros.start)..EPOCH + Duration::from_micros(micros.end),
            attributes: attributes.to_vec(),
        };
        let last = ends.into_iter().fold(0, u64::max);
        let request = span(None, "GET /products/{id}", Kind::Server, 0..last + 300, SERVER);
        for ((backend, end), spans) in BACKENDS.into_iter().zip(ends).zip(&mut behind) {
            let attributes = [CALL, &[("server.address", Text(backend))]].concat();
            let call = span(Some(request.id), "GET", Kind::Client, 100..end, &attributes);
            let served = span(Some(call.id), "GET /products/{id}", Kind::Server, 300..end - 200, SERVER);
            let query = span(Some(served.id), "SELECT products", Kind::Client, 500..end - 400, QUERY);
            spans.extend([query, served]);
            front.push(call);
        }
        front.push(request);
    }
    let services = BACKENDS.into_iter().zip(behind).chain([(FRONT, front)]);
    services.map(|(service, spans)| Batch::new(service, &spans)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_id_and_nothing_else_is_patched() {
        let placeholders: usize = round().iter().map(|batch| batch.placeholders.len()).sum();
        // A trace id, a span id and, but for the roots, a parent's id.
        assert_eq!(placeholders as u32, 3 * SPANS_PER_ROUND - TRACES_PER_ROUND);
    }
}
