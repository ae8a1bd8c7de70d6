//! Units of memory.

/// Bytes in a mebibyte.
pub const MIB: u64 = 1 << 20;
