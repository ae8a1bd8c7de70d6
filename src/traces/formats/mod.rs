//! The encodings that spans come in.

mod console;
mod file;
mod jaeger;
mod json;
mod otlp;
pub mod protobuf;
mod zipkin;

use std::borrow::Cow;

pub use self::file::decode_file;
use super::span::Sink;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Protobuf,
    Json,
}

impl Format {
    /// Gives `sink` each span of one OTLP export request.
    pub fn decode(self, message: &[u8], sink: Sink) -> Result<(), String> {
        match self {
            Self::Protobuf => protobuf::decode(message, sink).map_err(|why| format!("not OTLP protobuf: {why}")),
            Self::Json => {
                // One garbled string is no reason to lose a whole batch.
                let text = str::from_utf8(message).map_or_else(|_| String::from_utf8_lossy(message), Cow::from);
                if text.trim_start().starts_with('[') {
                    return Err("not OTLP JSON: it is a list, as Zipkin's is; send it through a Collector".into());
                }
                otlp::emit(&text, sink).map_err(|why| format!("not OTLP JSON: {why}"))
            }
        }
    }
}
