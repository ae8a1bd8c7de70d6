//! What the chart renders and refuses, and the files that are generated from it. No cluster is needed.

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::Output;

use crate::support::*;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/helm/tailcache");

pub fn read(path: &str) -> Result<String> {
    fs::read_to_string(Path::new(ROOT).join(path)).with_context(|| format!("cannot read {path}"))
}

/// Runs `helm ARGS CHART` with these values.
async fn helm(args: &[&str], values: &Value) -> Result<String> {
    let tools = Output::of(Command::new(format!("{ROOT}/tools/path")), "").await?.success()?;
    let mut command = Command::new(Path::new(tools.trim_end()).join("helm"));
    command.env("KUBECONFIG", "/dev/null").args(args).args([CHART, "--values", "-"]);
    Output::of(command, &values.to_string()).await?.success()
}

pub async fn render(values: &Value) -> Result<Vec<Value>> {
    Ok(serde_saphyr::from_multiple(&helm(&["template", "tailcache"], values).await?)?)
}

pub fn find<'a>(objects: &'a [Value], kind: &str) -> Result<&'a Value> {
    objects.iter().find(|object| object["kind"] == kind).with_context(|| format!("no {kind} was rendered"))
}

/// Values that switch on every optional object and field.
pub fn everything() -> Value {
    json!({
        "image": {"repository": "registry.example.com/tailcache", "digest": format!("sha256:{}", "0".repeat(64))},
        "imagePullSecrets": [{"name": "registry"}],
        "prometheus": {"urls": ["http://127.0.0.1:9090", "*"], "tenant": "{namespace}", "metricsNamespaces": ["otel", "*"]},
        "watchNamespaces": ["default"],
        "allowAddresses": true,
        "policySelector": "tailcache.dev/shard notin (b,c)",
        "listen": {"address": "::", "port": 9000},
        "leaseName": "leader",
        "log": {"format": "json", "level": "debug"},
        "rbac": {"resizePods": true, "secrets": {"names": ["cache"]}},
        "serviceAccount": {"name": "operator", "annotations": {"team": "shop"}},
        "podDisruptionBudget": {"maxUnavailable": "50%"},
        "tolerations": [{"operator": "Exists"}],
        "affinity": {"nodeAffinity": {}},
        "topologySpreadConstraints": [{"maxSkew": 1, "topologyKey": "zone", "whenUnsatisfiable": "ScheduleAnyway"}],
        "priorityClassName": "system-cluster-critical",
        "commonLabels": {"team": "shop"},
        "podLabels": {"team": "platform", "app.kubernetes.io/name": "must-not-break-the-selector"},
        "podAnnotations": {"team": "shop"},
        "extraEnv": [{"name": "SSL_CERT_DIR", "value": "/roots"}],
        "extraVolumes": [{"name": "roots", "configMap": {"name": "roots"}}],
        "extraVolumeMounts": [{"name": "roots", "mountPath": "/roots"}],
        "extraContainers": [{"name": "proxy", "image": "registry.example.com/proxy"}],
        "service": {"annotations": {"team": "shop"}},
        "serviceMonitor": {"enabled": true, "labels": {"release": "monitoring"}, "relabelings": [{"action": "keep"}]},
        "prometheusRule": {"enabled": true},
        "grafanaDashboard": {"enabled": true, "annotations": {"grafana_folder": "Caches"}},
        "networkPolicy": {"enabled": true, "metricsFrom": [{"podSelector": {}}], "egress": [{"ports": [{"port": 443}]}]},
    })
}

#[tokio::test]
async fn chart_passes_lint() -> Result<()> {
    for values in [json!({}), everything()] {
        helm(&["lint", "--strict"], &values).await?;
    }
    Ok(())
}

#[tokio::test]
async fn unknown_and_malformed_values_are_refused() {
    for (values, named) in [
        (json!({"replicas": 1}), "replicas"),
        (json!({"rbac": {"resizePods": true, "secrets": {"name": ["cache"]}}}), "secrets"),
        (json!({"prometheus": {"urls": ["prometheus:9090"]}}), "urls"),
        (json!({"watchNamespaces": [""]}), "watchNamespaces"),
        (json!({"log": {"format": "xml"}}), "format"),
        (json!({"extraContainers": [{"name": "proxy"}]}), "image"),
        (json!({"extraContainers": [{"name": "operator", "image": "proxy"}]}), "extraContainers"),
        (json!({"serviceAccount": {"create": false}}), "serviceAccount.name"),
    ] {
        let error = format!("{:#}", render(&values).await.expect_err(named));
        assert!(error.contains(named), "{error}");
    }
}

#[tokio::test]
async fn optional_objects_carry_the_alerts_and_the_dashboard() -> Result<()> {
    let (plain, full) = (render(&json!({})).await?, render(&everything()).await?);
    for kind in ["ServiceMonitor", "PrometheusRule", "ConfigMap", "NetworkPolicy"] {
        assert!(find(&plain, kind).is_err(), "{kind} is rendered by default");
        assert_eq!(find(&full, kind)?["metadata"]["labels"]["team"], "shop");
    }
    let alerts: Value = serde_saphyr::from_str(&read("helm/tailcache/files/alerts.yaml")?)?;
    assert_eq!(find(&full, "PrometheusRule")?["spec"], alerts);
    assert_eq!(find(&full, "ConfigMap")?["data"]["tailcache.json"], read("helm/tailcache/files/dashboard.json")?);
    Ok(())
}

#[tokio::test]
async fn network_policies_cover_every_pod_and_let_only_those_named_send_spans() -> Result<()> {
    let collector = json!([{"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "otel"}}}]);
    for (named, expected) in [(json!({}), json!([{"podSelector": {}}])), (json!({"tracesFrom": collector}), collector)]
    {
        let mut values = json!({"networkPolicy": named, "traces": {"enabled": true}});
        values["networkPolicy"]["enabled"] = true.into();
        let objects = render(&values).await?;
        let of_kind = |kind: &'static str| objects.iter().filter(move |object| object["kind"] == kind);

        let covered: Vec<_> = of_kind("NetworkPolicy").map(|policy| &policy["spec"]["podSelector"]).collect();
        assert!(of_kind("Deployment").all(|deployment| covered.contains(&&deployment["spec"]["selector"])));
        let mut rules = of_kind("NetworkPolicy").map(|policy| &policy["spec"]["ingress"][0]);
        assert_eq!(rules.find(|rule| rule["ports"][0]["port"] == "otlp-grpc").context("no rule")?["from"], expected);
    }
    Ok(())
}

#[tokio::test]
async fn sidecars_follow_the_operator_and_are_as_confined_unless_they_say_otherwise() -> Result<()> {
    let mut plain = json!({"name": "plain", "image": "proxy", "args": ["--port=127.0.0.1:8005"]});
    let own = json!({"name": "own", "image": "proxy", "securityContext": {"readOnlyRootFilesystem": false}});
    let objects = render(&json!({"extraContainers": [plain, own], "traces": {"enabled": true}})).await?;
    let containers = |name: &str| {
        let deployment = objects.iter().find(|it| it["kind"] == "Deployment" && it["metadata"]["name"] == name);
        deployment.and_then(|it| it["spec"]["template"]["spec"]["containers"].as_array()).context("no containers")
    };
    let (operator, sidecars) = containers("tailcache")?.split_first().context("no operator")?;
    assert_eq!(operator["securityContext"]["readOnlyRootFilesystem"], true);
    plain["securityContext"] = operator["securityContext"].clone();
    assert_eq!(sidecars, [plain, own]);
    assert_eq!(containers("tailcache-traces")?.len(), 1);
    Ok(())
}

#[tokio::test]
async fn every_operator_flag_has_a_value() -> Result<()> {
    let objects = render(&everything()).await?;
    let args = &find(&objects, "Deployment")?["spec"]["template"]["spec"]["containers"][0]["args"];
    let args: Vec<String> = serde_json::from_value(args.clone())?;
    let args: Vec<&str> = args.iter().map(String::as_str).chain(["--help"]).collect();
    assert!(args.contains(&"--listen=[::]:9000"), "{args:?}");

    let help = tailcache(&args).await?.success()?;
    for flag in help.split_whitespace().filter(|word| word.starts_with("--")) {
        assert!(args.iter().any(|arg| arg.split('=').next() == Some(flag)), "no value sets {flag}");
    }
    Ok(())
}

#[tokio::test]
async fn default_image_is_this_version_and_comes_from_no_public_registry() -> Result<()> {
    let objects = render(&json!({})).await?;
    let image = &find(&objects, "Deployment")?["spec"]["template"]["spec"]["containers"][0]["image"];
    assert_eq!(image, concat!("localhost/tailcache:", env!("CARGO_PKG_VERSION")));
    let chart: Value = serde_saphyr::from_str(&read("helm/tailcache/Chart.yaml")?)?;
    assert_eq!(chart["version"], env!("CARGO_PKG_VERSION"));
    Ok(())
}

#[test]
fn install_page_names_only_values_that_exist() -> Result<()> {
    let page = read("docs/install.md")?;
    let values: Value = serde_saphyr::from_str(&read("helm/tailcache/values.yaml")?)?;
    let cells = page.lines().filter_map(|row| row.strip_prefix("| `")?.split("` |").next());
    let names: Vec<&str> = cells.flat_map(|cell| cell.split("`, `")).collect();
    ensure!(names.len() > 5, "the table has only {names:?}");
    for name in names {
        ensure!(values.pointer(&format!("/{}", name.replace('.', "/"))).is_some(), "{name} is no value of the chart");
    }
    Ok(())
}

#[tokio::test]
async fn generated_files_have_not_drifted() -> Result<()> {
    ensure!(read("helm/tailcache/files/crd.yaml")? == checked_in_crd()?, "the chart's CRD is old; run `make generate`");
    let folder = tempfile::tempdir()?;
    let mut generate = Command::new(format!("{ROOT}/manifests/generate"));
    generate.arg(folder.path());
    Output::of(generate, "").await?.success()?;
    for file in ["crd.yaml", "operator.yaml"] {
        let fresh = fs::read_to_string(folder.path().join(file))?;
        ensure!(read(&format!("manifests/{file}"))? == fresh, "manifests/{file} is old; run `make generate`");
    }
    Ok(())
}

#[tokio::test]
async fn trace_receiver_gets_its_flags_its_rules_and_pods_of_its_own() -> Result<()> {
    let rules: Value = serde_saphyr::from_str(&read("examples/trace-rules.yaml")?)?;
    let mut objects = render(&json!({"traces": {"enabled": true, "rules": rules}})).await?;
    let operator =
        objects.iter().position(|object| object["metadata"]["name"] == "tailcache" && object["kind"] == "Deployment");
    let operator = objects.remove(operator.context("the operator is gone")?);
    let receiver = find(&objects, "Deployment")?;
    assert_ne!(receiver["spec"]["selector"], operator["spec"]["selector"]);

    let args: Vec<String> =
        serde_json::from_value(receiver["spec"]["template"]["spec"]["containers"][0]["args"].clone())?;
    tailcache(&args.iter().map(String::as_str).chain(["--help"]).collect::<Vec<_>>()).await?.success()?;
    let mounted = find(&objects, "ConfigMap")?["data"]["rules.yaml"].as_str().context("no rules")?;
    assert_eq!(serde_saphyr::from_str::<Value>(mounted)?, rules);
    Ok(())
}
