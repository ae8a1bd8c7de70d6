//! The beginning of `lru_crawler metadump hash`.
//!
//! It lists items in the order of their hashes, so its beginning is a fair sample, and has the same keys each time. To
//! hang up is the only way to end it early.

use std::hash::{BuildHasher, RandomState};

use memchr::memchr_iter;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::cache::endpoint::unreachable;
use crate::cache::host::Stream;
use crate::cache::sampler::{Failure, NoCurve};

pub const COMMAND: &str = "lru_crawler metadump hash";
const MOST_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item {
    /// A hash of its key.
    pub id: u64,
    /// In Unix time. Its first read does not count, nor any while it is marked as active.
    pub last_used: u64,
    /// Changes with every write.
    pub version: u64,
    /// In Unix time.
    pub expires: Option<u64>,
    pub was_read: bool,
    pub class: u8,
    pub size: u64,
}

/// Takes lines as fast as they come, because the crawler waits for them with locks held.
pub async fn read(mut stream: Box<dyn Stream>, items: usize) -> Result<Vec<u8>, Failure> {
    // A failed write shows in the read.
    _ = stream.write_all(format!("{COMMAND}\r\n").as_bytes()).await;
    _ = stream.flush().await;
    let (mut text, mut lines) = (Vec::with_capacity(MOST_BYTES.min(items * 128)), 0);
    while lines < items && text.len() < MOST_BYTES {
        let start = text.len();
        text.reserve(64 << 10);
        if stream.read_buf(&mut text).await.unwrap_or_default() == 0 {
            return Err(unreachable("it closed the connection during a dump; check its load").into());
        }
        lines += memchr_iter(b'\n', &text[start..]).count();
        // Items end in a bare line feed.
        match text.strip_suffix(b"\r\n") {
            None | Some(b"OK") => {}
            Some(whole) if whole.ends_with(b"END") => break,
            Some(refusal) if refusal.starts_with(b"BUSY") => return Err(NoCurve::CrawlerBusy.into()),
            Some(_) => return Err(NoCurve::Refused(COMMAND).into()),
        }
    }
    Ok(text)
}

/// From whole lines such as `key=a exp=-1 la=1708028539 cas=4 fetch=no cls=1 size=73`.
pub fn parse(text: &[u8], hasher: &RandomState) -> Vec<Item> {
    let item = |line: &[u8]| {
        let line = str::from_utf8(line.strip_suffix(b"\n")?).ok()?;
        let field = |name: &str| line.split_ascii_whitespace().find_map(|pair| pair.strip_prefix(name));
        Some(Item {
            id: hasher.hash_one(field("key=")?),
            last_used: field("la=")?.parse().ok()?,
            version: field("cas=")?.parse().ok()?,
            expires: field("exp=")?.parse().ok(),
            was_read: field("fetch=")? == "yes",
            class: field("cls=")?.parse().ok()?,
            size: field("size=")?.parse().ok()?,
        })
    };
    text.split_inclusive(|byte| *byte == b'\n').filter_map(item).collect()
}

impl Item {
    pub fn was_read_since(&self, earlier: &Self) -> bool {
        self.version == earlier.version && (self.last_used != earlier.last_used || self.was_read && !earlier.was_read)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_that_is_cut_off_is_left_out() {
        let text = b"OK\r\nkey=a exp=-1 la=7 cas=4 fetch=yes cls=2 size=73 flags=0\nkey=b exp=-1 la=7 cas=5 fetch=no cls=1 size=7";
        let items = parse(text, &RandomState::new());
        assert_eq!(
            items,
            [Item { id: items[0].id, last_used: 7, version: 4, expires: None, was_read: true, class: 2, size: 73 }]
        );
    }
}
