//! A policy is validated twice: by the CRD's rules, and by the program, since a file has no API server. They must agree.
//!
//! Only the program looks into the syntax of names, addresses and labels, so those are always well formed here.

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use tailcache::internal::{Policy as Validated, TailCachePolicy};
use tailcache_harness::Output;

use crate::support::*;

/// Each field with values on both sides of its bounds. A null removes it.
fn edits() -> Vec<(&'static str, Value)> {
    let amounts = json!([0, "0", "1Mi", "1023Ki", "512m", "1.5Gi", 1_048_576, 1000, "2Gi", "300Ti", "lots", null]);
    let durations = json!(["0s", "500ms", "1s", "24h", "25h", "soon"]);
    let percents = json!([-1, 0, 0.5, 90, 100, 101]);
    let choices = [
        ("strategy", json!(["Static", "HillClimb", "Adaptive"])),
        ("interval", durations.clone()),
        ("taxPercent", percents.clone()),
        ("maxStepPercent", percents.clone()),
        ("minPercent", percents.clone()),
        ("sampleKeys", json!([true])),
        ("steerBy", json!(["Module", "Touch"])),
        ("budget.memory", amounts.clone()),
        ("budget.min", amounts.clone()),
        ("budget.per", json!(["Pod", "Node"])),
        ("budget.headroomPercent", percents),
        ("budget.slackPercent", json!([-1, 0, 1000, 1001])),
        ("objectives.0.metric", json!([null])),
        ("objectives.0.query", json!(["up"])),
        ("objectives.0.calls", json!([{"metric": "calls"}])),
        ("objectives.0.matchLabels", json!([{}, {"job": "shop"}])),
        ("objectives.0.percentile", json!([49, 50, 99.99, 100])),
        ("objectives.0.target", durations.clone()),
        ("objectives.0.window", durations),
        ("objectives.0.weight", json!([0, 1, 2e9])),
        ("backends.0.min", amounts.clone()),
        ("backends.0.max", amounts),
        ("backends.0.weight", json!([0, 1, 2e9])),
        ("backends.0.keyPrefix", json!(["a:"])),
        ("backends.0.resizePods", json!([true])),
        ("backends.0.addresses", json!([[], ["cache:6379"]])),
        ("backends.0.selector", json!([null, {}])),
        ("backends.0.memcached", json!([{}, {"serverName": "cache"}])),
        (
            "backends.0.redis",
            json!([null, {"port": 0}, {"releasesMemory": true}, {"serverName": "cache"}, {"tls": true, "serverName": "cache"}]),
        ),
    ];
    let each =
        |(field, values): (_, Value)| values.as_array().cloned().into_iter().flatten().map(move |it| (field, it));
    choices.into_iter().flat_map(each).collect()
}

fn edited(policy: Policy, (field, value): &(&str, Value)) -> Policy {
    let policy = policy.set(field, value.clone());
    if value.is_null() { policy.unset(field) } else { policy }
}

#[tokio::test]
async fn api_server_and_program_accept_the_same_policies() -> Result<()> {
    let valid = Policy::shortest().objective(json!({"metric": "requests"})).backend(by_label("a", "a", "redis"));
    let (edits, mut rng) = (edits(), StdRng::seed_from_u64(2018));
    let mut policies: Vec<Policy> = edits.iter().map(|edit| edited(valid.clone(), edit)).collect();
    let steered = valid.clone().set("backends.0.keyPrefix", "a:").set("steerBy", "Touch");
    policies.extend(edits.iter().map(|edit| edited(steered.clone(), edit)));
    // Edits that are harmless alone may not go together.
    let is_valid = |policy: &Policy| {
        serde_json::from_str(&policy.to_string()).is_ok_and(|it: TailCachePolicy| Validated::try_from(&it.spec).is_ok())
    };
    let harmless: Vec<_> = edits.iter().filter(|edit| is_valid(&edited(valid.clone(), edit))).collect();
    for _ in 0..150 {
        let policy = harmless.choose_multiple(&mut rng, 4).copied().fold(valid.clone(), edited);
        policies.extend(edits.choose(&mut rng).map(|edit| edited(policy.clone(), edit)));
    }
    let named =
        policies.iter().enumerate().map(|(index, policy)| policy.clone().named(&format!("p{index}")).to_string());

    let namespace = Namespace::new().await?;
    let mut create = namespace.command("kubectl")?;
    create.args(["create", "--dry-run=server", "-n", namespace.name(), "-o", "name", "-f", "-"]);
    let accepted = Output::of(create, &named.collect::<String>()).await?.stdout;

    let is_accepted = |index: usize| accepted.lines().any(|name| name.ends_with(&format!("/p{index}")));
    let disagreements = policies.iter().enumerate().filter(|(index, policy)| is_accepted(*index) != is_valid(policy));
    let disagreements: Vec<_> = disagreements
        .map(|(index, policy)| {
            format!("API server: {}, {}", is_accepted(index), policy.to_string().split_whitespace().collect::<String>())
        })
        .collect();
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
    assert!((50..policies.len() - 50).contains(&accepted.lines().count()), "too few fall on one side:\n{accepted}");
    Ok(())
}
