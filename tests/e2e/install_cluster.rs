//! Installing on a real API server. Each test has a cluster of its own, because an install owns the CRD.

use std::{fs, io::Write, process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Cluster, Container, Output, Pod, PodTemplate, eventually};
use tempfile::NamedTempFile;

use crate::install_chart::{CHART, ROOT, everything, find, read, render};
use crate::support::*;

const HOME: &str = "tailcache-system";
const ACCOUNT: &str = "system:serviceaccount:tailcache-system:tailcache";

async fn get(cluster: &Cluster, namespace: &str, what: &str) -> Result<Value> {
    Ok(serde_json::from_str(&cluster.kubectl(&["get", "-n", namespace, what, "-o", "json"]).await?)?)
}

fn file(content: &Value) -> Result<NamedTempFile> {
    let mut file = NamedTempFile::new()?;
    write!(file, "{content}")?;
    Ok(file)
}

/// Runs `helm install` or `helm upgrade`.
async fn release(cluster: &Cluster, verb: &str, values: &Value) -> Result<String> {
    let values = file(values)?;
    let path = values.path().to_string_lossy();
    cluster.helm(&[verb, "tailcache", CHART, "-n", HOME, "--create-namespace", "--values", &path]).await
}

/// Waits until the operator's account is allowed, or is not allowed, a request such as `get secrets -A`.
async fn expect_right(cluster: &Cluster, request: &str, is_allowed: bool) -> Result<()> {
    let args: Vec<_> = ["auth", "can-i", "--as", ACCOUNT].into_iter().chain(request.split(' ')).collect();
    eventually(request, DEADLINE, || async {
        let answer = cluster.kubectl(&args).await;
        ensure!(answer.is_ok() == is_allowed, "the answer is {answer:?}");
        Ok(())
    })
    .await
}

/// Runs the Deployment's container as a process, with its arguments, environment and service account.
async fn start_operator(cluster: &Cluster) -> Result<Operator> {
    let deployment = get(cluster, HOME, "deployment/tailcache").await?;
    let pod = &deployment["spec"]["template"]["spec"];
    let container = &pod["containers"][0];

    let account = pod["serviceAccountName"].as_str().context("no service account")?;
    let mut kubeconfig: Value = serde_json::from_slice(&fs::read(cluster.kubeconfig())?)?;
    kubeconfig["users"][0]["user"]["token"] =
        cluster.kubectl(&["create", "token", account, "-n", HOME]).await?.trim().into();
    kubeconfig["contexts"][0]["context"]["namespace"] = HOME.into();
    let kubeconfig = file(&kubeconfig)?;

    let mut args: Vec<String> = serde_json::from_value(container["args"].clone())?;
    // The test serves on loopback instead.
    let listen = format!("--listen=0.0.0.0:{}", container["ports"][0]["containerPort"]);
    args.remove(args.iter().position(|arg| *arg == listen).context("probes would not reach the operator")?);
    let mut command = cluster.command(TAILCACHE);
    command.args(args).env("KUBECONFIG", kubeconfig.path());
    for variable in container["env"].as_array().into_iter().flatten() {
        command.env(variable["name"].as_str().unwrap_or_default(), variable["value"].as_str().unwrap_or_default());
    }
    let operator = Operator::start(&mut command).await?;
    for probe in ["livenessProbe", "readinessProbe"] {
        operator.get(container[probe]["httpGet"]["path"].as_str().context(probe)?).await?;
    }
    Ok(operator)
}

async fn full_cache(cluster: &Cluster, namespace: &str, app: &str) -> Result<Pod> {
    let template = PodTemplate::new(app).label("app", app).container(Container::redis("redis", 40));
    let pod = cluster.run_pod(namespace, template).await?;
    pod.redis("redis").fill(VALUE_SIZE).await?;
    Ok(pod)
}

/// Takes a policy through everything that needs a right: Lease, pods, Secret, status and events.
async fn rebalance(cluster: &Cluster, namespace: &str) -> Result<()> {
    let operator = start_operator(cluster).await?;
    let (a, b) = tokio::try_join!(full_cache(cluster, namespace, "a"), full_cache(cluster, namespace, "b"))?;
    let acl = ["ACL", "SETUSER", "tailcache", "on", ">sesame", "+info", "+config|get", "+config|set"];
    a.redis("redis").command::<()>(&acl).await?;
    let secret = json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": "cache", "labels": {"tailcache.dev/readable": "true"}},
        "stringData": {"username": "tailcache", "password": "sesame"},
    });
    let policy = Policy::new("80Mi")
        .set("taxPercent", 5)
        .objective(blame(&[("a", 100)]))
        .backend(by_label("a", "a", "redis"))
        .backend(by_label("b", "b", "redis"))
        .set("backends.0.redis.secretRef.name", "cache")
        .set("backends.1.min", "37Mi");
    cluster.apply_in(namespace, &secret.to_string()).await?;
    eventually("the CRD to be served", DEADLINE, || async { cluster.apply_in(namespace, &policy.to_string()).await })
        .await?;

    settles_at(&[a.redis("redis"), b.redis("redis")], &[43.0, 37.0]).await?;
    eventually("a status and an event", DEADLINE, || async {
        let status = Status(get(cluster, namespace, "tailcache/shop").await?["status"].take());
        status.expect("Ready", true, "Rebalancing")?;
        ensure!(get(cluster, namespace, "events").await?.to_string().contains("Bottleneck"), "no event yet");
        Ok(())
    })
    .await?;

    operator.process.terminate(Duration::from_secs(10)).await?;
    let log = operator.process.log();
    ensure!(log.contains("released the lease") && !log.contains("forbidden"), "{log}");
    Ok(())
}

#[tokio::test]
async fn chart_installs_rebalances_in_both_rbac_modes_and_leaves_policies_behind() -> Result<()> {
    let (cluster, prometheus) = tokio::try_join!(Cluster::start(), prometheus())?;
    let (first, second) = (cluster.namespace("shop").await?, cluster.namespace("shop").await?);
    let notes = release(&cluster, "install", &json!({})).await?;
    assert!(notes.contains("tailcache init"), "{notes}");

    let mut values = json!({"prometheus": {"urls": [prometheus.url()], "metricsNamespaces": ["*"]}});
    release(&cluster, "upgrade", &values).await?;
    rebalance(&cluster, &first).await?;
    for request in ["list secrets -A", "patch pods -A", "update leases/other -n tailcache-system"] {
        expect_right(&cluster, request, false).await?;
    }

    // An upgrade also brings the CRD up to date.
    let crd = "crd/tailcachepolicies.tailcache.dev";
    let older = r#"{"spec": {"names": {"shortNames": ["tailcache", "old"]}}}"#;
    cluster.kubectl(&["patch", crd, "--field-manager=helm", "--type=merge", "-p", older]).await?;
    values["watchNamespaces"] = json!([second, "default"]);
    values["rbac"] = json!({"secrets": {"names": ["cache"]}});
    values["log"] = json!({"format": "json"});
    let narrow = file(&values)?;
    let path = narrow.path().to_string_lossy();
    cluster.helm(&["upgrade", "tailcache", CHART, "-n", HOME, "--force-conflicts", "--values", &path]).await?;
    assert_eq!(get(&cluster, HOME, crd).await?["spec"]["names"]["shortNames"], json!(["tailcache"]));
    expect_right(&cluster, &format!("list pods -n {first}"), false).await?;
    expect_right(&cluster, &format!("get secrets/cache -n {second}"), true).await?;
    expect_right(&cluster, &format!("get secrets/other -n {second}"), false).await?;
    rebalance(&cluster, &second).await?;

    values["rbac"] = json!({"secrets": {"enabled": false}});
    release(&cluster, "upgrade", &values).await?;
    expect_right(&cluster, &format!("get secrets/cache -n {second}"), false).await?;

    cluster.helm(&["uninstall", "tailcache", "-n", HOME]).await?;
    let kinds = "deployments,services,serviceaccounts,pdb,roles,rolebindings,clusterroles,clusterrolebindings";
    assert_eq!(cluster.kubectl(&["get", kinds, "-A", "-l", "app.kubernetes.io/name=tailcache", "-o=name"]).await?, "");
    assert_eq!(get(&cluster, HOME, crd).await?["metadata"]["deletionTimestamp"], Value::Null);

    // A new install adopts the CRD that was kept, and the server accepts every optional object of its own kinds.
    let mut values = everything();
    values["serviceMonitor"]["enabled"] = false.into();
    values["prometheusRule"]["enabled"] = false.into();
    release(&cluster, "install", &values).await?;
    for namespace in [&first, &second] {
        get(&cluster, namespace, "tailcache/shop").await?;
    }
    Ok(())
}

#[tokio::test]
async fn manifests_install_an_operator_that_is_restricted_and_leads() -> Result<()> {
    let cluster = Cluster::start().await?;
    cluster.kubectl(&["apply", "-k", &format!("{ROOT}/manifests")]).await?;

    // Pod Security is enforced on pods, and no controller makes them here.
    let mut spec = get(&cluster, HOME, "deployment/tailcache").await?["spec"]["template"]["spec"].take();
    let pod = |name, spec: &Value| json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec});
    cluster.apply_in(HOME, &pod("as-installed", &spec).to_string()).await?;
    spec["securityContext"] = json!({});
    let refusal = cluster.apply_in(HOME, &pod("loosened", &spec).to_string()).await.expect_err("not enforced");
    assert!(format!("{refusal:#}").contains("restricted"), "{refusal:#}");

    // With no policy, nothing dials the default Prometheus.
    start_operator(&cluster).await?.logs("leading").await
}

#[tokio::test]
async fn pods_are_resized_only_once_the_chart_allows_it() -> Result<()> {
    let cluster = Cluster::start().await?;
    release(&cluster, "install", &json!({})).await?;
    cluster.add_node("node-1", 4096).await?;
    let template = PodTemplate::new("a").label("app", "a").container(Container::redis("redis", 60).memory_limit(80));
    let pod = cluster.run_pod("default", template).await?;
    let policy = Policy::new("96Mi").set("strategy", "Static").backend(by_label("a", "a", "redis"));
    let policy = policy.set("backends.0.resizePods", true).to_string();
    eventually("the CRD to be served", DEADLINE, || cluster.apply(&policy)).await?;

    let operator = start_operator(&cluster).await?;
    eventually("the refusal", DEADLINE, || async {
        let status = Status(get(&cluster, "default", "tailcache/shop").await?["status"].take());
        expect_held(&status, "PodNotResized", "rbac.resizePods")
    })
    .await?;
    operator.process.terminate(DEADLINE).await?;

    release(&cluster, "upgrade", &json!({"rbac": {"resizePods": true}})).await?;
    expect_right(&cluster, "patch pods --subresource=resize -A", true).await?;
    expect_right(&cluster, "patch pods -A", false).await?;
    let _operator = start_operator(&cluster).await?;
    eventually("the resize", DEADLINE, || async {
        let limit = &pod.object().await?["spec"]["containers"][0]["resources"]["limits"]["memory"];
        ensure!(limit == "192Mi", "the limit is {limit}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn release_from_before_sidecars_upgrades_with_its_own_values() -> Result<()> {
    let (cluster, folder) = (Cluster::start().await?, tempfile::tempdir()?);
    let older = folder.path().join("tailcache");
    let mut copy = Command::new("cp");
    copy.args(["-R", CHART]).arg(&older);
    Output::of(copy, "").await?.success()?;
    let mut defaults: serde_json::Map<String, Value> = serde_saphyr::from_str(&read("helm/tailcache/values.yaml")?)?;
    defaults.remove("extraContainers").context("no such value")?;
    fs::write(older.join("values.yaml"), Value::from(defaults).to_string())?;
    cluster.helm(&["install", "tailcache", &older.to_string_lossy(), "-n", HOME, "--create-namespace"]).await?;

    let upgrade = ["upgrade", "tailcache", CHART, "-n", HOME, "--reuse-values"];
    let sidecar = ["--set-json", r#"extraContainers=[{"name": "proxy", "image": "proxy"}]"#];
    let names = ["get", "deployment/tailcache", "-n", HOME, "-o=jsonpath={.spec.template.spec.containers[*].name}"];
    for (more, expected) in [(&[][..], "operator"), (&sidecar, "operator proxy")] {
        cluster.helm(&[&upgrade, more].concat()).await?;
        assert_eq!(cluster.kubectl(&names).await?, expected);
    }
    Ok(())
}

/// A cluster that serves the Prometheus Operator's ServiceMonitors and PrometheusRules.
async fn cluster_with_monitoring() -> Result<Cluster> {
    let crds = Output::of(Command::new(format!("{ROOT}/tools/monitoring-crds")), "").await?.success()?;
    let cluster = Cluster::start().await?;
    cluster.install_crds(&crds).await?;
    Ok(cluster)
}

/// Has the server check objects without storing them. A field that it does not know is an error.
async fn validate(cluster: &Cluster, objects: &[Value]) -> Result<String> {
    // Not as a List, whose fields kubectl checks in place of the server.
    let mut file = NamedTempFile::new()?;
    for object in objects {
        writeln!(file, "---\n{object}")?;
    }
    cluster.kubectl(&["create", "--dry-run=server", "--validate=strict", "-f", &file.path().to_string_lossy()]).await
}

#[tokio::test]
async fn monitors_and_rules_fit_the_prometheus_operators_crds() -> Result<()> {
    let cluster = cluster_with_monitoring().await?;
    let mut values = everything();
    values["traces"] = json!({"enabled": true});
    values["serviceMonitor"]["metricRelabelings"] =
        json!([{"action": "drop", "sourceLabels": ["__name__"], "regex": "tailcache_cache_.*"}]);
    let mut objects = render(&values).await?;
    objects.retain(|object| object["apiVersion"] == "monitoring.coreos.com/v1");
    let accepted = eventually("the objects to be accepted", DEADLINE, || validate(&cluster, &objects)).await?;
    assert_eq!(accepted.lines().count(), 3, "{accepted}");

    for mut object in objects {
        object["spec"]["misspelt"] = true.into();
        let refusal = format!("{:#}", validate(&cluster, &[object]).await.expect_err("not strict"));
        assert!(refusal.contains(r#"unknown field "spec.misspelt""#), "{refusal}");
    }
    Ok(())
}

/// The YAML blocks of docs/stacks.md: the Kubernetes objects, and the chart's values.
fn stacks_page() -> Result<(Vec<Value>, Vec<Value>)> {
    let mut documents = Vec::new();
    for rest in read("docs/stacks.md")?.split("```yaml\n").skip(1) {
        let (block, _) = rest.split_once("```").context("a block does not end")?;
        documents.extend(serde_saphyr::from_multiple::<Value>(block)?);
    }
    let (objects, values): (Vec<_>, Vec<_>) = documents.into_iter().partition(|it| it.get("kind").is_some());
    ensure!(!objects.is_empty() && !values.is_empty(), "the page lacks objects or values");
    Ok((objects, values))
}

#[tokio::test]
async fn stacks_page_has_values_and_objects_that_the_server_accepts() -> Result<()> {
    let cluster = cluster_with_monitoring().await?;
    for namespace in [HOME, "monitoring", "shop"] {
        cluster.kubectl(&["create", "namespace", namespace]).await?;
    }
    cluster.kubectl(&["label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted"]).await?;
    let (mut objects, blocks) = stacks_page()?;
    objects.retain(|object| object["apiVersion"] != "security.istio.io/v1");
    validate(&cluster, &objects).await?;

    let operator = render(&json!({})).await?;
    let labels = &find(&operator, "Deployment")?["spec"]["template"]["metadata"]["labels"];
    let admitted = &find(&objects, "NetworkPolicy")?["spec"]["ingress"][0]["from"][0]["podSelector"]["matchLabels"];
    for (key, value) in admitted.as_object().context("the NetworkPolicy names no pods")? {
        assert_eq!(&labels[key], value, "the NetworkPolicy does not admit the operator");
    }

    for values in blocks {
        let mut objects = render(&values).await?;
        // Pod Security is enforced on pods, and no controller makes them here.
        let spec = &find(&objects, "Deployment")?["spec"]["template"]["spec"];
        objects.push(json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "operator"}, "spec": spec}));
        validate(&cluster, &objects).await.with_context(|| format!("with the values {values}"))?;
    }
    Ok(())
}
