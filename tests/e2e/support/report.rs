//! A Prometheus that is filled with days of history, and what `tailcache report` makes of it.

use anyhow::{Context, Result};
use k8s_openapi::jiff::Timestamp;
use serde_json::{Value, json};
use tailcache_harness::{History, Prometheus};

use super::{Policy, tailcache_on};

/// A history, and a Prometheus that has it.
pub struct Shop {
    pub history: History,
    pub prometheus: Prometheus,
}

impl Shop {
    pub async fn start(history: History) -> Result<Self> {
        Ok(Self { prometheus: Prometheus::start_filled(&history, &[]).await?, history })
    }

    pub fn policy(&self) -> Policy {
        let objective = json!({"metric": "http_request_duration_seconds", "target": "200ms"});
        let backend =
            |i| json!({"name": format!("db{i}"), "addresses": [format!("127.0.0.1:{}", 1000 + i)], "redis": {}});
        let policy = Policy::bare("2Gi").prometheus(&self.prometheus).objective(objective);
        (0..self.history.backends).map(backend).fold(policy, Policy::backend)
    }

    /// The same with blame from the calls.
    pub fn policy_by_calls(&self) -> Policy {
        self.policy().set("objectives.0.calls", json!({"metric": "calls_seconds", "backendLabel": "callee"}))
    }

    /// Requires an episode for each incident, and no other.
    pub fn expect_episodes(&self, report: &Value) -> Result<()> {
        let episodes = report["episodes"].as_array().context("no episodes")?;
        assert_eq!(episodes.len(), self.history.incidents.len(), "{report:#}");
        for (episode, incident) in episodes.iter().zip(&self.history.incidents) {
            assert_eq!(episode["bottleneck"], incident.backend.map_or("none".into(), |index| format!("db{index}")));
            for (field, planted) in [("start", incident.time.start), ("end", incident.time.end)] {
                let found = episode[field].as_str().context("no time")?.parse::<Timestamp>()?.as_second();
                assert!((found - planted).abs() <= 3 * self.history.scrape_seconds, "{field} {planted} in {episode}");
            }
        }
        Ok(())
    }
}

pub async fn report(policy: &Policy, since: &str) -> Result<Value> {
    Ok(serde_json::from_str(&tailcache_on(policy, &["report", "--since", since, "-o", "json"]).await?.success()?)?)
}

#[track_caller]
pub fn expect_verdict(report: &Value, verdict: &str, words: &str) {
    assert_eq!(report["verdict"], verdict, "{report:#}");
    assert!(report["message"].as_str().is_some_and(|message| message.contains(words)), "{report:#}");
}
