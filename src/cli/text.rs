//! Text files as people save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::UTF_8;

/// The text of the file at `path`, or of standard input for `-`.
pub fn read(path: &Path, most_mib: u64) -> Result<String, String> {
    let open = || {
        io::Result::<Box<dyn Read>>::Ok(if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
    };
    let mut bytes = Vec::new();
    let read = open().and_then(|source| source.take((most_mib << 20) + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("cannot read it: {error}"))? as u64 > most_mib << 20 {
        return Err(format!("it is over the limit of {most_mib} MiB"));
    }
    Ok(decode(&bytes)?)
}

/// UTF-8, or UTF-16 with a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    let (text, _, is_malformed) = UTF_8.decode(bytes);
    if is_malformed || text.contains('\0') {
        return Err("it is not UTF-8 text; save it as UTF-8");
    }
    // Files that were joined with `cat` have a mark at the start of each.
    Ok(text.replace("\n\u{feff}", "\n"))
}
