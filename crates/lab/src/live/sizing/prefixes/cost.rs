//! Large servers with no load, whose groups have known sizes.

use std::path::Path;

use anyhow::Result;
use tailcache_harness::Request;
use tokio::task::spawn_blocking;

use super::said::{by_prefix, error, figure, row};
use crate::live::sizing::server::{Kind, Server, WATCH};
use crate::output::table;

const KEYS: u64 = 5_000_000;

/// Of each hundred keys, so many are in a group, with values of so many bytes. One with no prefix has one for each key.
type Group = (Option<&'static str>, u64, usize);
const PLAIN: [Group; 4] =
    [(Some("user:"), 70, 20), (Some("page:"), 24, 100), (Some("cart:"), 5, 60), (Some("image:"), 1, 900)];
const CROWDED: [Group; 3] = [(None, 20, 20), (Some("user:"), 74, 20), (Some("cart:"), 6, 60)];

pub async fn run(binary: &Path) -> Result<()> {
    let mut rows = Vec::new();
    for (title, kind, groups) in [
        ("Redis, 5 million keys", Kind::Redis, &PLAIN[..]),
        ("Redis, with a million prefixes among them", Kind::Redis, &CROWDED),
        ("memcached, the same", Kind::Memcached, &CROWDED),
    ] {
        let server = filled(kind, groups).await?;
        let cpu = server.process().cpu_seconds()?;
        let (said, peak) = by_prefix(binary, &server, WATCH).await?;
        let cpu = (server.process().cpu_seconds()? - cpu) / WATCH.as_secs_f64();

        let mut errors = Vec::new();
        for &(prefix, part, _) in groups {
            let Some(prefix) = prefix else { continue };
            let key = (0..100).find(|key| group_of(groups, *key).0 == Some(prefix)).unwrap_or_default();
            let truth = server.memory_of(&[name(groups, key)]).await? * (KEYS * part / 100) as f64;
            errors.push(format!("{prefix} {}", error(figure(&row(&said, prefix)?["bytes"]), truth)));
        }
        rows.push([title.to_owned(), errors.join(", "), format!("{:.1}", 100.0 * cpu), format!("{peak:.0}")]);
    }
    println!("{}\n", table::markdown(["server", "memory is off by", "its CPU, % of a core", "peak MiB of size"], rows));
    Ok(())
}

fn group_of(groups: &[Group], key: u64) -> Group {
    let mut end = 0;
    let is_its = |(_, part, _): &&Group| {
        end += part;
        key % 100 < end
    };
    *groups.iter().find(is_its).expect("the parts add up to a hundred")
}

fn name(groups: &[Group], key: u64) -> String {
    match group_of(groups, key).0 {
        Some(prefix) => format!("{prefix}{key:07}"),
        None => {
            (0..5).map(|place| char::from(b'a' + (key / 26_u64.pow(place) % 26) as u8)).chain(":item".chars()).collect()
        }
    }
}

async fn filled(kind: Kind, groups: &'static [Group]) -> Result<Server> {
    let server = Server::start(kind, 4096).await?;
    let mut client = server.client()?;
    client.name = Box::new(|key| name(groups, key));
    let request = |key| Request { key, bytes: group_of(groups, key).2, ttl: Some(86_400), is_write: true };
    let batch = move |start| client.serve(&(start..start + 1000).map(request).collect::<Vec<_>>()).map(drop);
    spawn_blocking(|| (0..KEYS).step_by(1000).try_for_each(batch)).await??;
    Ok(server)
}
