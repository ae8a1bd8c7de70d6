//! Each set-up in examples/ is accepted, and its policy finds the caches of its own workloads.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tailcache_harness::{Container, Pod, PodTemplate, hyperbolic_module};

use crate::install_chart::ROOT;
use crate::support::*;

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A real cache in place of a container, with the same name, port and starting size. `None` for an application.
fn stand_in(container: &Value) -> Option<Container> {
    let (name, image) = (container["name"].as_str()?, container["image"].as_str()?);
    let args = || items(&container["args"]).filter_map(Value::as_str);
    let cache = if image.contains("/redis:") {
        Container::redis(name, args().find_map(|arg| arg.strip_suffix("mb")?.parse().ok())?)
    } else {
        Container::memcached(name, args().find_map(|arg| arg.strip_prefix("--memory-limit=")?.parse().ok())?)
    };
    let module = args().any(|arg| arg == "--loadmodule").then(hyperbolic_module).transpose().ok()?;
    let cache = cache.args(module.iter().flat_map(|path| ["--loadmodule".into(), path.to_string_lossy()]));
    Some(cache.port(container["ports"][0]["containerPort"].as_u64()?.try_into().ok()?))
}

/// Runs the pods that the namespace's workloads ask for.
async fn run_workloads(namespace: &Namespace) -> Result<Vec<Pod>> {
    let mut pods = Vec::new();
    for workload in items(&namespace.get("deployments,statefulsets").await?["items"]) {
        let template = &workload["spec"]["template"];
        let app = template["metadata"]["labels"]["app"].as_str().context("no app label")?;
        for replica in 0..workload["spec"]["replicas"].as_u64().context("no replicas")? {
            let pod = PodTemplate::new(&format!("{app}-{replica}")).label("app", app);
            let caches = items(&template["spec"]["containers"]).filter_map(stand_in);
            pods.push(namespace.pod(caches.fold(pod, PodTemplate::container)).await?);
        }
    }
    Ok(pods)
}

/// Applies an example and waits until its policy, which has no signal, passes `check`.
async fn run_example(example: &str, policy: &str, check: impl Fn(&Status) -> Result<()>) -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.kubectl(&["label", "namespace", namespace.name(), "pod-security.kubernetes.io/warn=restricted"]).await?;
    namespace.kubectl(&["apply", "--warnings-as-errors", "-f", &format!("{ROOT}/examples/{example}.yaml")]).await?;
    let _pods = run_workloads(&namespace).await?;
    let _operator = namespace.operator().await?;
    namespace.status_of(policy, |status| status.expect("Ready", false, "NoSignal").and(check(status))).await.map(drop)
}

/// `backends` has each one's name, number of caches, and memory in MiB.
async fn check(example: &str, policy: &str, backends: &[(&str, u64, f64)]) -> Result<()> {
    let found_all = |status: &Status| {
        for &(name, caches, mib) in backends {
            ensure!(status.backend(name)?["readyCaches"] == caches, "{name} lacks a cache in {}", status.0);
            status.expect_mib(name, "allocated", mib)?;
            status.expect_mib(name, "target", mib)?;
        }
        Ok(())
    };
    run_example(example, policy, found_all).await
}

#[tokio::test]
async fn shared_redis_example_finds_the_module() -> Result<()> {
    let prices_all = |status: &Status| {
        for name in ["catalog", "reviews", "recommendations"] {
            let backend = status.backend(name)?;
            ensure!(backend["readyCaches"] == 1 && backend["cost"] == 1.0, "{backend} is not priced");
        }
        Ok(())
    };
    run_example("shared-redis", "storefront", prices_all).await
}

#[tokio::test]
async fn stock_redis_example_measures_its_prefixes() -> Result<()> {
    let is_measured = |status: &Status| status.backend("logins")?["used"].as_str().map(drop).context("it is not");
    run_example("stock-redis", "storefront", is_measured).await
}

#[tokio::test]
async fn recommend_example_finds_its_caches() -> Result<()> {
    check("recommend", "first-try", &[("catalog", 1, 256.0), ("reviews", 1, 256.0)]).await
}

#[tokio::test]
async fn redis_per_backend_example_finds_its_caches() -> Result<()> {
    let backends = [("catalog", 2, 1024.0), ("reviews", 1, 512.0), ("recommendations", 1, 512.0)];
    check("redis-per-backend", "storefront", &backends).await
}

#[tokio::test]
async fn memcached_sidecars_example_finds_its_caches() -> Result<()> {
    let backends = ["catalog", "reviews", "recommendations"].map(|name| (name, 2, 512.0));
    check("memcached-sidecars", "storefront", &backends).await
}
