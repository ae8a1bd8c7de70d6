//! Getting a message out of its gRPC frame and its compression.

use std::borrow::Cow;
use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

/// Before and after decompression. A Collector's batch of 8,192 spans is about half of this.
pub const MAX_MESSAGE: usize = 8 << 20;
/// The Collector's best compression looks back 32 MiB. No more memory is touched than a message fills.
const MAX_ZSTD_WINDOW_BITS: u32 = 25;

#[derive(Debug, PartialEq, Eq)]
pub enum Unreadable {
    Malformed(String),
    TooLarge,
    UnknownEncoding,
}

/// A frame is a flag for compression, the length, and the message.
pub fn unframe<'a>(encoding: &str, frame: &'a [u8]) -> Result<Cow<'a, [u8]>, Unreadable> {
    match frame.split_first_chunk::<5>() {
        Some((&[flag, ref length @ ..], message)) if u32::from_be_bytes(*length) as usize == message.len() => {
            decompress(if flag == 0 { "" } else { encoding }, message)
        }
        _ => Err(Unreadable::Malformed("the body is not one gRPC message".into())),
    }
}

pub fn frame(message: &[u8]) -> Vec<u8> {
    [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat()
}

pub fn decompress<'a>(encoding: &str, message: &'a [u8]) -> Result<Cow<'a, [u8]>, Unreadable> {
    let encoding = encoding.to_ascii_lowercase();
    let plain = match encoding.as_str() {
        "" | "identity" => return Ok(message.into()),
        "gzip" => read_bounded(MultiGzDecoder::new(message)),
        "zstd" => zstd::Decoder::with_buffer(message).and_then(|mut decoder| {
            decoder.window_log_max(MAX_ZSTD_WINDOW_BITS)?;
            read_bounded(decoder)
        }),
        _ => return Err(Unreadable::UnknownEncoding),
    };
    let plain = plain.map_err(|error| Unreadable::Malformed(format!("not {encoding}: {error}")))?;
    if plain.len() > MAX_MESSAGE { Err(Unreadable::TooLarge) } else { Ok(plain.into()) }
}

fn read_bounded(decoder: impl Read) -> io::Result<Vec<u8>> {
    let mut plain = Vec::new();
    decoder.take(MAX_MESSAGE as u64 + 1).read_to_end(&mut plain)?;
    Ok(plain)
}
