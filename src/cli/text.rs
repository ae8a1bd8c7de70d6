//! Text files as people save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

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
    Ok(Text::decode(&bytes)?.content)
}

pub struct Text {
    pub content: String,
    /// Whether bytes of a legacy code page became U+FFFD, which is harmless in a comment.
    pub is_garbled: bool,
}

impl Text {
    pub fn decode(bytes: &[u8]) -> Result<Self, &'static str> {
        // A byte-order mark overrides this guess. The text starts with an ASCII character, whose other half in UTF-16 is zero.
        let guess = match bytes {
            [0, 0, ..] | [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => {
                return Err("it is UTF-32, or not text; save it as UTF-8");
            }
            [0, _, ..] => UTF_16BE,
            [_, 0, ..] => UTF_16LE,
            _ => UTF_8,
        };
        let (content, _, is_garbled) = guess.decode(bytes);
        // Files that were joined with `cat` have a mark at the start of each.
        Ok(Self { content: content.replace("\n\u{feff}", "\n"), is_garbled })
    }
}
