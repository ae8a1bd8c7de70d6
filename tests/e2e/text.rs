//! What people write into policies and files reaches a terminal as text.

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Output, Redis};

use crate::support::*;

const HOSTILE: &str = "x\u{1b}[2J\nforged\u{202e}";

#[track_caller]
fn expect_text(shown: &str) {
    assert!(shown.contains(r"x\u{1b}[2J\nforged\u{202e}") && !shown.contains(['\u{1b}', '\u{202e}']), "{shown:?}");
}

#[tokio::test]
async fn policys_container_is_text_on_another_persons_screen_and_in_the_log() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_pod, operator) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.operator())?;
    namespace.apply(&even_split("64Mi", [by_label("a", "a", "redis")]).set("backends.0.container", HOSTILE)).await?;
    namespace.status_where(|status| status.expect("Degraded", true, "NotResizable").map(drop)).await?;

    let mut status = namespace.command(TAILCACHE)?;
    status.args(["status", "-n", namespace.name()]);
    expect_text(&Output::of(status, "").await?.success()?);
    operator.logs("forged").await?;
    expect_text(&operator.process.log());
    Ok(())
}

#[tokio::test]
async fn files_name_and_unknown_field_are_text() -> Result<()> {
    let redis = Redis::start(64).await?;
    let policy = even_split("64Mi", [by_address("a", &redis)]);
    expect_text(&tailcache_on(&policy.clone().named(HOSTILE), &["plan"]).await?.stdout);
    expect_text(&tailcache_on(&policy.set(HOSTILE, json!(1)), &["plan"]).await?.stderr);
    Ok(())
}
