//! Reading a key trace: one big-endian 32-bit key for each request.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::packed::unpack;

/// The keys requested, in order. There is at least one.
pub fn read(path: &Path) -> Result<Vec<u32>> {
    let keys = fs::read(path).map_err(anyhow::Error::from).and_then(parse);
    keys.with_context(|| format!("cannot read the trace {}", path.display()))
}

fn parse(file: Vec<u8>) -> Result<Vec<u32>> {
    let bytes = unpack(file)?;
    ensure!(!bytes.is_empty(), "it is empty");
    ensure!(!is_text(&bytes), "it is text, but a key trace is binary: a big-endian 32-bit key for each request");
    let (keys, rest) = bytes.as_chunks();
    ensure!(
        rest.is_empty(),
        "it is truncated, or not a key trace: its {} bytes are not a whole number of 4-byte keys",
        bytes.len()
    );
    Ok(keys.iter().copied().map(u32::from_be_bytes).collect())
}

/// Any four bytes are a key, so a list of keys in decimal would otherwise give a plausible, wrong result.
fn is_text(bytes: &[u8]) -> bool {
    let printable = |character: char| !character.is_control() || character.is_ascii_whitespace();
    str::from_utf8(bytes).is_ok_and(|text| text.contains('\n') && text.chars().all(printable))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &[u8] = b"\0\0\0\x01\x01\x02\x03\x04\xff\xff\xff\xff";

    fn packed(mut bytes: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        lzma_rs::xz_compress(&mut bytes, &mut packed).unwrap();
        packed
    }

    #[test]
    fn keys_are_big_endian_whether_packed_or_not() -> Result<()> {
        for file in [PLAIN.to_vec(), packed(PLAIN)] {
            assert_eq!(parse(file)?, [1, 0x0102_0304, u32::MAX]);
        }
        Ok(())
    }

    #[test]
    fn first_key_may_begin_like_gzip() -> Result<()> {
        assert_eq!(parse(b"\x1f\x8b\0\0".to_vec())?, [0x1f8b_0000]);
        Ok(())
    }

    #[test]
    fn errors_name_the_cause() {
        let mut corrupt = packed(PLAIN);
        corrupt[14] ^= 0xff;
        let cases = [
            (Vec::new(), "empty"),
            (packed(b""), "empty"),
            (PLAIN[..11].to_vec(), "truncated"),
            (packed(&PLAIN[..11]), "truncated"),
            (packed(PLAIN)[..30].to_vec(), "cannot unpack"),
            (corrupt, "cannot unpack"),
            (b"\x1f\x8b\x08\0".to_vec(), "gzip"),
            (b"123\n456\n".to_vec(), "text"),
            ("clé\r\n".into(), "text"),
        ];
        for (file, cause) in cases {
            let error = parse(file).unwrap_err().to_string();
            assert!(error.contains(cause), "{error} does not say {cause}");
        }
    }
}
