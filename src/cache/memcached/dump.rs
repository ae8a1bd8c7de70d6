//! `lru_crawler metadump hash`, which lists every item.
//!
//! A dump that is begun is read to its end, because memcached 1.6.19 to 1.6.25 can crash when its reader hangs up.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::quality::RandomState;
use memchr::{memchr, memchr_iter};
use percent_encoding::percent_decode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::RwLock;
use tokio::time::timeout;

use super::connection::Connection;
use crate::cache::sampler::{Failure, NoCurve};
use crate::model::groups::{Label, Naming};

pub const COMMAND: &str = "lru_crawler metadump hash";
/// A server that sends nothing for this long is gone, and no longer needs its reader.
const SILENCE: Duration = Duration::from_secs(20);
/// No real line comes near this.
const LONGEST_LINE: usize = 4 << 10;

/// Each dump holds this for reading.
static UNDER_WAY: RwLock<()> = RwLock::const_new(());

#[derive(Clone, Debug, PartialEq)]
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
    pub label: Option<Label>,
}

/// Which items to keep.
#[derive(Clone)]
pub struct Filter {
    pub hasher: RandomState,
    pub highest_id: u64,
    pub most_items: usize,
    /// Whatever sends more lines than this is no memcached.
    pub most_lines: u64,
    pub naming: Option<Naming>,
}

/// Waits for the dumps that are under way, and lets no other begin. Call it before the process ends.
pub async fn finish_all() {
    std::mem::forget(UNDER_WAY.write().await);
}

/// The dump goes on to its end even if this future is dropped. Returns the connection too, unless that has failed.
pub async fn read(connection: Connection, filter: Filter) -> (Option<Connection>, Result<Vec<Item>, Failure>) {
    let dump = tokio::spawn(async move {
        let (_under_way, mut connection) = (UNDER_WAY.read().await, connection);
        match read_to_the_end(&mut connection, &filter).await {
            Some(outcome) => (Some(connection), outcome),
            None => (None, Err(Failure::Passing(NoCurve::Disturbed))),
        }
    });
    dump.await.expect("a dump does not panic")
}

/// Takes lines as fast as they come, because an old crawler waits for its reader with a lock held.
async fn read_to_the_end(connection: &mut Connection, filter: &Filter) -> Option<Result<Vec<Item>, Failure>> {
    let stream = connection.stream();
    stream.write_all(format!("{COMMAND}\r\n").as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let (mut text, mut items, mut lines) = (Vec::with_capacity(64 << 10), Vec::new(), 0);
    while lines <= filter.most_lines && text.len() <= LONGEST_LINE {
        if timeout(SILENCE, stream.read_buf(&mut text)).await.ok()?.ok()? == 0 {
            return None;
        }
        let mut start = 0;
        for end in memchr_iter(b'\n', &text) {
            // Items end in a bare line feed.
            match &text[std::mem::replace(&mut start, end + 1)..end] {
                b"OK\r" => {}
                b"END\r" => {
                    return Some(if items.len() > filter.most_items { Err(Failure::Outgrown) } else { Ok(items) });
                }
                refusal @ [.., b'\r'] => return Some(Err(explain(refusal))),
                line if items.len() <= filter.most_items => items.extend(filter.item(line)),
                _ => {}
            }
            lines += 1;
        }
        text.drain(..start);
    }
    None
}

/// It is locked while its hash table grows.
fn explain(refusal: &[u8]) -> Failure {
    match refusal.starts_with(b"BUSY") || refusal.starts_with(b"ERROR locked") {
        true => Failure::Passing(NoCurve::CrawlerBusy),
        false => Failure::Lasting(NoCurve::Refused(COMMAND)),
    }
}

impl Filter {
    /// From a line such as `key=a exp=-1 la=1708028539 cas=4 fetch=no cls=1 size=73`.
    fn item(&self, line: &[u8]) -> Option<Item> {
        let (key, rest) = line.split_at(memchr(b' ', line)?);
        let id = self.hasher.hash_one(key);
        if id > self.highest_id {
            return None;
        }
        let (name, rest) = (key.strip_prefix(b"key=")?, str::from_utf8(rest).ok()?);
        let field = |name: &str| rest.split_ascii_whitespace().find_map(|pair| pair.strip_prefix(name));
        Some(Item {
            id,
            last_used: field("la=")?.parse().ok()?,
            version: field("cas=")?.parse().ok()?,
            expires: field("exp=")?.parse().ok(),
            was_read: field("fetch=")? == "yes",
            class: field("cls=")?.parse().ok()?,
            size: field("size=")?.parse().ok()?,
            label: self.naming.as_ref().map(|naming| naming.label(&Cow::from(percent_decode(name)))),
        })
    }
}
