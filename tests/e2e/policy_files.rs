//! Policy files as people save them give the same plan, and what is wrong with one is named.

use std::fs;

use anyhow::Result;
use serde_json::{Value, json};
use tailcache_harness::{CacheOptions, Output, Redis};
use tempfile::NamedTempFile;

use crate::support::*;

const POLICY: &str = "\
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: shop # café
spec:
  strategy: Static
  budget:
    memory: 128Mi
  backends:
    - name: a
      max: 96Mi
      addresses: ['ADDRESS']
      redis: {secretRef: {name: cache}}
";
const SECRET: &str = "\
apiVersion: v1
kind: Secret
metadata: {name: cache}
stringData:
  password: sésame
";

async fn plan_file(bytes: impl AsRef<[u8]>) -> Result<Output> {
    let file = NamedTempFile::new()?;
    fs::write(&file, bytes)?;
    tailcache(&["plan", "-o", "json", "-f", &file.path().to_string_lossy()]).await
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

/// A cache that needs the password in [`SECRET`], and a policy for it.
async fn cache_and_policy() -> Result<(Redis, String)> {
    let redis = Redis::start_with(CacheOptions::new(64).args(["--requirepass", "sésame"])).await?;
    let policy = POLICY.replace("ADDRESS", &redis.address().to_string());
    Ok((redis, policy))
}

#[tokio::test]
async fn every_way_of_saving_a_policy_gives_the_same_plan() -> Result<()> {
    let (_redis, policy) = cache_and_policy().await?;
    let text = format!("{policy}---\n{SECRET}");
    let marked = format!("\u{feff}{text}");
    let items = [serde_saphyr::from_str::<Value>(&policy)?, serde_saphyr::from_str(SECRET)?];
    let others = "---\n# empty\n---\napiVersion: v1\nkind: ConfigMap\nmetadata: {name: x}\ndata: {1: 4e81234}\n---\n";
    let encoded = SECRET.replace("stringData", "data").replace("sésame", "c8Opc2FtZQ==");
    let forms: [(&str, Vec<u8>); 12] = [
        ("plain", text.clone().into()),
        ("byte-order mark", marked.clone().into()),
        ("marked files joined", format!("\u{feff}{policy}---\n\u{feff}{SECRET}").into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("UTF-16 LE", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16 BE", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("base64", format!("{policy}---\n{encoded}").into()),
        ("among other objects", format!("{others}{text}{others}").into()),
        ("List", json!({"apiVersion": "v1", "kind": "List", "items": items}).to_string().into()),
        ("bare numbers", text.replace("128Mi", "134217728").replace("96Mi", "100663296").into()),
        ("exponents", text.replace("128Mi", "1.34217728e8").into()),
        ("fractions", text.replace("128Mi", "0.125Gi").replace("96Mi", ".09375Gi").into()),
    ];
    for (form, bytes) in forms {
        println!("{form}");
        let status = Status(serde_json::from_str(&plan_file(bytes).await?.success()?)?);
        assert_eq!(status.0["unallocated"], "32Mi", "{form}");
        status.expect_mib("a", "allocated", 64.0)?;
        status.expect_mib("a", "projected", 96.0)?;
    }
    Ok(())
}

#[tokio::test]
async fn mistakes_and_monsters_are_refused_by_name_and_no_password_is_shown() -> Result<()> {
    let (_redis, policy) = cache_and_policy().await?;
    let text = format!("{policy}---\n{SECRET}");
    let level = |n: u32| format!("a{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 10].join(","));
    let bomb = "a0: &a0 [x]\n".to_owned() + &(1..10).map(level).collect::<String>();
    let cases: [(Vec<u8>, &str); 11] = [
        (text.replace("128Mi", "200m").into(), "spec.budget.memory: 200m means thousandths of a byte; write 200Mi"),
        (text.replace("max:", "Max:").into(), "spec.backends[0].Max: unknown field; did you mean max?"),
        (text.replace("max: 96Mi", "max: 96Mi\n      max: 1Gi").into(), "duplicate mapping key `max`"),
        (latin1(&text), "save it as UTF-8"),
        (text.encode_utf16().flat_map(u16::to_le_bytes).collect(), "save it as UTF-8"),
        (text.replace("sésame", "[sésame").into(), "not valid YAML"),
        (text.replace("sésame", "!!int sésame").into(), "line 19"),
        (text.replace("stringData", "data").into(), "Secret cache: values must be base64"),
        (format!("{text}# {}", " ".repeat(4 << 20)).into(), "over the limit of 4 MiB"),
        (format!("{text}---\n{bomb}").into(), "too large or too complex"),
        (format!("{text}---\n{}", "[".repeat(100_000)).into(), "not valid YAML"),
    ];
    for (bytes, words) in cases {
        let output = plan_file(bytes).await?;
        assert!(output.code == Some(2) && output.stderr.contains(words), "wanted {words:?} in {output}");
        assert!(!output.stderr.contains("sésame"), "{output}");
    }
    Ok(())
}

#[tokio::test]
async fn file_with_more_addresses_than_a_policy_may_have_is_refused() -> Result<()> {
    let backend = |number: u32| {
        let addresses: Vec<_> = (1..=1000).map(|port| format!("127.255.255.{number}:{port}")).collect();
        json!({"name": format!("b{number}"), "addresses": addresses, "redis": {}})
    };

    let output = tailcache_on(&even_split("1Ti", (1..=11).map(backend)), &["plan"]).await?;

    assert!(output.code != Some(0) && output.stderr.contains("at most 10000 addresses"), "{:.500}", output.to_string());
    Ok(())
}
