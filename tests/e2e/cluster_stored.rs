//! What was stored with a release opens whole.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tailcache::internal::TailCachePolicy;

use crate::support::*;

/// Defaults may have been added to `now`.
fn expect_whole(stored: &Value, now: &Value, path: &str) -> Result<()> {
    match stored {
        Value::Object(fields) => {
            fields.iter().try_for_each(|(name, field)| expect_whole(field, &now[name], &format!("{path}.{name}")))
        }
        Value::Array(items) => {
            items.iter().enumerate().try_for_each(|(at, item)| expect_whole(item, &now[at], &format!("{path}[{at}]")))
        }
        _ => {
            ensure!(stored == now, "{path} was {stored}, and is {now}");
            Ok(())
        }
    }
}

#[tokio::test]
async fn every_field_of_earlier_releases_passes_the_api_server_and_our_types() -> Result<()> {
    let namespace = Namespace::new().await?;
    for stored in serde_saphyr::from_str::<Vec<Value>>(include_str!("../stored/policies.yaml"))? {
        let name = format!("tailcache/{}", stored["metadata"]["name"].as_str().unwrap_or_default());
        let status = json!({"status": stored["status"]}).to_string();
        namespace.apply(&stored).await?;
        namespace.kubectl(&["patch", &name, "--subresource=status", "--type=merge", "--patch", &status]).await?;

        let opened: TailCachePolicy = serde_json::from_value(namespace.get(&name).await?)?;

        expect_whole(&stored, &serde_json::to_value(opened)?, &name)?;
    }
    Ok(())
}
