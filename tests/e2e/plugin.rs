//! `status` and `init` through a real `kubectl tailcache`, completions, and JSON logs.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Container, Exporter, Output, PodTemplate, Process, Prometheus, Traffic, eventually};

use crate::support::*;

fn plugin(namespace: &Namespace, args: &[&str]) -> Result<Command> {
    let mut command = namespace.command("kubectl")?;
    command.arg("tailcache").args(args).env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE");
    Ok(command)
}

/// Runs `kubectl tailcache ARGS -n NAMESPACE`.
async fn ask(namespace: &Namespace, args: &[&str]) -> Result<Output> {
    let output = Output::of(plugin(namespace, &[args, &["-n", namespace.name()]].concat())?, "").await?;
    // The test runner shows this only if the test fails.
    println!("$ kubectl tailcache {}\n{output}", args.join(" "));
    Ok(output)
}

fn expect_words(text: &str, words: &[&str]) -> Result<()> {
    words
        .iter()
        .try_for_each(|word| text.contains(word).then_some(()).with_context(|| format!("no {word:?} in\n{text}")))
}

fn json_lines(text: &str) -> Result<Vec<Value>> {
    text.lines().map(|line| serde_json::from_str(line).with_context(|| format!("not JSON: {line}"))).collect()
}

fn shop() -> Policy {
    Policy::new("128Mi")
        .set("mode", "Recommend")
        .objective(blame(&[("catalog", 90), ("reviews", 10)]))
        .backend(by_label("catalog", "catalog", "redis"))
        .backend(by_label("reviews", "reviews", "redis"))
}

#[tokio::test]
async fn status_shows_blame_direction_and_what_is_wrong() -> Result<()> {
    let namespace = Namespace::new().await?;
    let empty = ask(&namespace, &[]).await?;
    assert_eq!((empty.code, empty.stdout.as_str()), (Some(0), ""));
    expect_words(&empty.stderr, &["no policies", namespace.name(), "tailcache init"])?;

    let (catalog, reviews) =
        tokio::try_join!(namespace.redis_pod("catalog-0", 64), namespace.redis_pod("reviews-0", 64))?;
    catalog.redis("redis").fill(VALUE_SIZE).await?;
    namespace.apply(&shop()).await?;
    namespace.apply(&shop().named("tiny").set("budget.memory", "40Mi")).await?;
    expect_words(&ask(&namespace, &[]).await?.success()?, &["/shop  Waiting", "/tiny  Waiting"])?;
    let missing = ask(&namespace, &["shpo"]).await?;
    assert_eq!(missing.code, Some(1));
    expect_words(&missing.stderr, &["no policy shpo"])?;

    let _operator = namespace.operator().await?;
    namespace.ready_is(true, "Recommending").await?;
    let screen = ask(&namespace, &["shop"]).await?.success()?;
    let row = |name| screen.lines().find(|line| line.starts_with(name)).unwrap_or_default();
    expect_words(row("catalog "), &["90% █████████·", "64Mi █████·····", "↑", "1/1"])?;
    expect_words(row("reviews "), &["10% █·········", "↓"])?;
    ensure!(!screen.contains("tiny") && !screen.contains('\x1b'), "{screen}");

    let everywhere = Output::of(plugin(&namespace, &["status", "-A", "--output", "json"])?, "").await?.success()?;
    let ours: Vec<_> =
        json_lines(&everywhere)?.into_iter().filter(|line| line["namespace"] == namespace.name()).collect();
    assert_eq!(ours.iter().map(|line| &line["name"]).collect::<Vec<_>>(), ["shop", "tiny"]);
    assert_eq!(ours[0]["bottleneck"], "catalog");

    reviews.redis("redis").process().kill();
    eventually("the screen to show what is wrong", DEADLINE, || async {
        expect_words(
            &ask(&namespace, &[]).await?.success()?,
            &["BudgetTooSmall", "CacheUnreachable", "reviews-0", "0/1"],
        )
    })
    .await
}

#[tokio::test]
async fn status_is_coloured_on_a_terminal_unless_no_color_is_set() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.apply(&shop()).await?;
    for no_color in [false, true] {
        // `script` gives its command a terminal.
        let mut command = namespace.command("/usr/bin/script")?;
        command.args(["-qec", &format!("kubectl tailcache -n {}", namespace.name()), "/dev/null"]);
        command.envs([("TERM", "xterm"), ("SHELL", "/bin/sh")]).env_remove("NO_COLOR").env_remove("CLICOLOR");
        command.env_remove("CLICOLOR_FORCE").envs(no_color.then_some(("NO_COLOR", "1")));
        let screen = Output::of(command, "").await?.success()?;
        ensure!(screen.contains("Waiting") && screen.contains("\x1b[33m") != no_color, "{screen:?}");
    }
    Ok(())
}

#[tokio::test]
async fn watch_follows_a_policy_and_the_operator_logs_json() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _pods = tokio::try_join!(namespace.redis_pod("catalog-0", 64), namespace.redis_pod("reviews-0", 64))?;
    let operator = namespace.operator_with(&["--log-format", "json"]).await?;
    let watch = Process::spawn(&mut plugin(&namespace, &["-n", namespace.name(), "--watch", "-o", "json"])?)?;
    watch.ready(|| async { expect_words(&watch.log(), &["no policies"]) }).await?;

    for (policy, reason) in [(shop(), "Recommending"), (shop().set("suspend", true), "Suspended")] {
        namespace.apply(&policy).await?;
        eventually(reason, DEADLINE, || async {
            let last = json_lines(&watch.stdout())?.pop().context("it printed nothing")?;
            Status(last).expect("Ready", true, reason).map(drop)
        })
        .await?;
    }
    assert_eq!(watch.terminate(DEADLINE).await?.code(), Some(0));

    operator.process.terminate(DEADLINE).await?;
    let log = json_lines(&operator.process.log())?;
    assert!(log.iter().all(|line| ["timestamp", "level", "message"].iter().all(|field| line[field].is_string())));
    assert!(log.iter().any(|line| line["span"]["policy"] == format!("{}/shop", namespace.name())));
    Ok(())
}

#[tokio::test]
async fn init_drafts_a_policy_that_recommends_and_says_what_it_could_not_find() -> Result<()> {
    let namespace = Namespace::new().await?;
    let exporter = Exporter::start(&Traffic::new(&[("catalog", 70.0), ("reviews", 20.0), ("search", 10.0)])).await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    let nothing = ask(&namespace, &["init"]).await?;
    assert_eq!((nothing.code, nothing.stdout.as_str()), (Some(1), ""));
    expect_words(&nothing.stderr, &["found no Redis", namespace.name()])?;

    let memcached = Container::memcached("cache", 96).port(11311).memory_limit(128);
    let reviews = PodTemplate::new("reviews-cache-0").label("app", "reviews-cache").container(memcached);
    let _pods = tokio::try_join!(namespace.redis_pod("catalog-0", 256), namespace.pod(reviews))?;

    let silent = crate::support::prometheus().await?;
    let unlabelled = ask(&namespace, &["init", "--prometheus-url", &silent.url()]).await?;
    expect_words(&unlabelled.stderr, &["placeholder", "no histogram has the label blocking_backend"])?;
    let unsearched = ask(&namespace, &["init", "--name", "shop"]).await?;
    expect_words(&unsearched.stderr, &["placeholder", "pass --prometheus-url"])?;
    namespace.apply(&unsearched.success()?).await?;

    prometheus.scraped(2).await?;
    let draft = ask(&namespace, &["init", "--name", "shop", "--prometheus-url", &prometheus.url()]).await?.success()?;
    expect_words(&draft, &["# Check: requests wait for \"search\""])?;
    ensure!(!draft.contains("budget:"), "{draft}");
    ensure!(!draft.contains("placeholder"), "{draft}");
    let url = prometheus.url();
    let named = ["init", "--name", "shop", "--prometheus-url", &url, "--metric", "http_request_duration_seconds"];
    assert_eq!(ask(&namespace, &named).await?.success()?, draft);
    namespace.apply(&draft).await?;

    let mut command = namespace.command(TAILCACHE)?;
    command.args(["operator", "-n", namespace.name(), "--lease-name", namespace.name()]);
    let _operator = Operator::start(command.args(["--prometheus-url", &prometheus.url()])).await?;
    let status = namespace.ready_is(true, "Recommending").await?;
    assert_eq!(status.0["bottleneck"], "catalog");
    status.expect_mib("catalog", "allocated", 256.0)?;
    status.expect_mib("reviews", "allocated", 96.0)
}

#[tokio::test]
async fn init_drafts_for_the_pods_of_charts_a_policy_that_the_api_server_accepts() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.kubectl(&["apply", "-f", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pods")]).await?;
    let draft = ask(&namespace, &["init", "--name", "shop"]).await?.success()?;
    expect_words(&draft, &["take CONFIG out of the chart's disableCommands", "chunks's memcached has extstore"])?;
    namespace.apply(&draft).await?;

    let policy = namespace.get("tailcache/shop").await?;
    let backends = policy["spec"]["backends"].as_array().context("it has no backends")?;
    assert_eq!(backends.len(), 14);
    let backend = |name: &str| backends.iter().find(|backend| backend["name"] == name).context("no such backend");
    assert_eq!(backend("catalog")?["redis"]["secretRef"], json!({"name": "catalog-redis", "passwordKey": "login"}));
    assert_eq!(backend("chunks")?["selector"]["matchLabels"]["app.kubernetes.io/component"], "memcached-chunks-cache");
    Ok(())
}

#[tokio::test]
async fn init_drafts_a_policy_for_a_user_who_may_only_list_pods() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.kubectl(&["apply", "-f", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pods/bitnami-redis.yaml")]).await?;
    namespace.kubectl(&["create", "role", "viewer", "--verb=list", "--resource=pods"]).await?;
    namespace.kubectl(&["create", "rolebinding", "viewer", "--role=viewer", "--user=viewer"]).await?;
    let mut config: Value =
        serde_json::from_str(&namespace.kubectl(&["config", "view", "--raw", "-o", "json"]).await?)?;
    config["users"][0]["user"]["as"] = "viewer".into();
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, config.to_string())?;

    let path = file.path().to_string_lossy();
    let draft = eventually("the role to take effect", DEADLINE, || async {
        ask(&namespace, &["init", "--kubeconfig", &path]).await?.success()
    });
    expect_words(&draft.await?, &["ConfigMaps could not be read", "forbidden", r#""passwordKey":"login""#])
}

#[tokio::test]
async fn init_asks_for_the_metric_where_the_store_refuses_a_search() -> Result<()> {
    let (namespace, store) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let _pod = namespace.redis_pod("a-0", 64).await?;
    let url = store.url();
    let named = ask(&namespace, &["init", "--prometheus-url", &url, "--metric", "rpc_seconds"]).await?.success()?;
    ensure!(named.contains(r#"metric: "rpc_seconds""#) && !named.contains("Check: the metric"), "{named}");
    let requests = store.requests();
    let names_it =
        |body: &str| body.contains("__name__%3D%22rpc_seconds_bucket%22") && !body.contains("__name__%3D%7E");
    ensure!(!requests.is_empty() && requests.iter().all(|request| names_it(&request.body)), "{requests:?}");

    store.answer(400, json!({"status": "error", "errorType": "bad_data", "error": "name one metric,\nexactly"}));
    let refused = ask(&namespace, &["init", "--prometheus-url", &url]).await?.success()?;
    expect_words(&refused, &["placeholder", "pass --metric NAME"])?;
    namespace.apply(&refused).await
}

#[tokio::test]
async fn bash_completes_subcommands_and_their_flags() -> Result<()> {
    let script = tailcache(&["completions", "bash"]).await?.success()?;
    let ask = r#"
        COMP_WORDS=(tailcache sta) COMP_CWORD=1; _tailcache tailcache sta tailcache; echo "${COMPREPLY[@]}"
        COMP_WORDS=(tailcache status --wa) COMP_CWORD=2; _tailcache tailcache --wa status; echo "${COMPREPLY[@]}"
    "#;
    assert_eq!(Output::of(Command::new("bash"), &(script + ask)).await?.success()?, "status\n--watch\n");
    assert_eq!(tailcache(&["completions", "cmd"]).await?.code, Some(2));
    Ok(())
}
