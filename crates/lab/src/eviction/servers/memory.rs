//! What the module adds to `used_memory` in a full cache: the drop when it is unloaded.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use redis::InfoDict;
use tailcache_harness::{Flavor, MIB, eventually};

use super::server::{benchmark, start};
use crate::output::table::print;

/// Uneven steps, to catch the table at different points of its growth.
const LIMITS_MIB: [u64; 6] = [8, 19, 30, 47, 75, 200];
/// Less than a key of the benchmark takes, so that this many bytes for each write overfill the cache.
const BYTES_PER_WRITE: u64 = 128;

pub async fn run(module: &str) -> Result<()> {
    let mut rows = Vec::new();
    for flavor in Flavor::ALL {
        for limit in LIMITS_MIB {
            let server = start(flavor, limit, &["--enable-module-command", "yes", "--loadmodule", module]).await?;
            benchmark(&server, "set", 1 << 30, limit * MIB / BYTES_PER_WRITE, 16).await?;
            let (before, after): (InfoDict, InfoDict) =
                eventually("the module to unload", Duration::from_secs(30), || async {
                    // All in one turn of the event loop, so that nothing else changes meanwhile.
                    let mut commands = redis::pipe();
                    commands.cmd("INFO").arg("everything").ignore().cmd("INFO").arg(&["memory", "hyperbolic"]);
                    commands.cmd("MODULE").arg(&["UNLOAD", "hyperbolic"]).ignore().cmd("INFO").arg("memory");
                    Ok(commands.query_async(&mut server.connect().await?).await?)
                })
                .await?;
            let field = |info: &InfoDict, name| info.get::<f64>(name).with_context(|| format!("INFO has no {name}"));
            ensure!(field(&before, "hyperbolic_evictions")? > 0.0, "the cache of {limit} MiB did not fill");
            let keys = field(&before, "hyperbolic_keys")?;
            let freed = field(&before, "used_memory")? - field(&after, "used_memory")?;
            rows.push(vec![
                format!("{flavor:?}"),
                limit.to_string(),
                keys.to_string(),
                format!("{:.1}", freed / keys),
                format!("{:.1}", field(&before, "hyperbolic_memory_bytes")? / keys),
            ]);
        }
    }
    print("The module's bytes for each key", &["server", "MiB", "keys", "by used_memory", "by its own count"], 1, rows);
    Ok(())
}
