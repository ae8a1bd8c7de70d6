//! Traces may be packed with xz, whatever their names.

use anyhow::{Result, anyhow, ensure};

const XZ_MAGIC: &[u8] = b"\xfd7zXZ\0";
const GZIP_MAGIC: &[u8] = b"\x1f\x8b\x08";

/// What a file holds: unpacked if it was packed, and as it is if not.
pub fn unpack(bytes: Vec<u8>) -> Result<Vec<u8>> {
    ensure!(!bytes.starts_with(GZIP_MAGIC), "packed with gzip; unpack it, or pack it with xz");
    if !bytes.starts_with(XZ_MAGIC) {
        return Ok(bytes);
    }
    let mut unpacked = Vec::new();
    lzma_rs::xz_decompress(&mut bytes.as_slice(), &mut unpacked)
        .map_err(|error| anyhow!("cannot unpack it ({error}); check it with `xz --test`, or unpack it first"))?;
    Ok(unpacked)
}
