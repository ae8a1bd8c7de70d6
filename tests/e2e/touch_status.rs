//! What `steerBy: Touch` needs of a server, and what it says of itself.

use anyhow::{Context, Result, ensure};
use tailcache_harness::{CacheOptions, Certificates, Flavor, KeyGroup, Mix, Reads, Redis, eventually, free_address};

use crate::support::size::{size, url};
use crate::support::touch::*;
use crate::support::*;

#[tokio::test]
async fn documented_acl_is_enough_over_tls_and_a_lesser_one_is_explained() -> Result<()> {
    let (certificates, address, secrets) = (Certificates::new()?, free_address()?, tempfile::tempdir()?);
    let options = CacheOptions::new(16)
        .login("tailcache", "secret")
        .tls_address(address)
        .args(["--tls-cert-file", &certificates.server.path, "--tls-key-file", &certificates.server_key.path])
        .args(["--tls-auth-clients", "no"]);
    let redis = Redis::start_with(options).await?;
    redis.fill(2000).await?;
    redis.command::<()>(&["SET", "login:1", "x", "EX", "3600"]).await?;
    std::fs::create_dir(secrets.path().join("login"))?;
    for (key, value) in [("username", "tailcache"), ("password", "secret"), ("ca.crt", &certificates.ca.text)] {
        std::fs::write(secrets.path().join("login").join(key), value)?;
    }
    let policy = touching(&[&redis], &["login"])
        .set("backends.0.min", "1Mi")
        .set("backends.0.addresses.0", address.to_string())
        .set("backends.0.redis.tls", true)
        .set("backends.0.redis.secretRef.name", "login");
    let documented = include_str!("../../docs/shared-redis.md").lines().find(|line| line.starts_with("ACL SETUSER"));
    let rights: Vec<&str> = documented.context("no ACL")?.split(' ').skip(5).collect();
    redis.command::<()>(&[&["ACL", "SETUSER", "tailcache"], &rights[..], &["-touch"]].concat()).await?;
    let mut running = Running::start(&policy, &["--secrets-dir", &secrets.path().to_string_lossy()])?;

    let status = running.until_degraded("NotResizable").await?;
    assert!(status.expect("Degraded", true, "NotResizable")?.ends_with("its ACL denies TOUCH; add +touch"));
    redis.command::<()>(&["ACL", "SETUSER", "tailcache", "+touch"]).await?;

    running.until_healthy().await?;
    eventually("touches", DEADLINE, || async { (calls(&redis, "touch").await? > 3).then_some(()).context("few") }).await
}

#[tokio::test]
async fn server_that_touches_cannot_steer_says_why() -> Result<()> {
    let redis = Redis::start(16).await?;
    let policy = touching(&[&redis], &["a"]);
    for (setting, value, cause) in [
        ("maxmemory", "0", "no maxmemory"),
        ("maxmemory-policy", "noeviction", "noeviction"),
        ("maxmemory-policy", "volatile-ttl", "ignores TOUCH"),
    ] {
        redis.command::<()>(&["CONFIG", "SET", "maxmemory", "16mb", "maxmemory-policy", "allkeys-lru"]).await?;
        redis.command::<()>(&["CONFIG", "SET", setting, value]).await?;
        let status = run(&policy, 1).await?;
        assert!(status.expect("Degraded", true, "NotEvicting")?.contains(cause));
        status.expect("Ready", false, "NoCaches")?;
    }
    redis.command::<()>(&["CONFIG", "SET", "maxmemory-policy", "allkeys-lru"]).await?;
    let greedy = run(&policy.set("backends.0.min", "1Gi"), 1).await?;
    assert!(greedy.expect("Stalled", true, "BudgetTooSmall")?.contains("lower a min"));
    Ok(())
}

#[tokio::test]
async fn cache_that_turns_over_too_fast_says_what_it_can_hold() -> Result<()> {
    let redis = managed(Flavor::Redis, "allkeys-lru").await?;
    let flood = |template| KeyGroup { reads: Reads::Never, bytes: 100_000, ..keys(template, 150.0) };
    let _load = Mix::start(redis.address(), false, &[flood("a:<n>"), flood("b:<n>")])?;

    let mut running = Running::start(&weighted(touching(&[&redis], &["a", "b"]), [9, 1]), &[])?;

    let says_so = |status: &Status| {
        let message = status.backend("a")?["message"].as_str().unwrap_or_default();
        ensure!(
            message.starts_with("It can hold ") && message.contains("evicts an unused key after about"),
            "{message}"
        );
        Ok(())
    };
    running.until(says_so).await.map(drop)
}

#[tokio::test]
async fn true_hit_ratio_is_published_and_a_new_leader_knows_the_shares_that_were_found() -> Result<()> {
    let (namespace, redis) = tokio::try_join!(Namespace::new(), managed(Flavor::Redis, "allkeys-lru"))?;
    let load = Mix::start(redis.address(), false, &LOAD)?;
    turn_over(&redis, 0.1).await?;
    let first = namespace.operator_with(&["--allow-addresses"]).await?;
    namespace.apply(&weighted(touching(&[&redis], &["a", "b"]), [3, 1])).await?;
    let found = |status: &Status| status.backend("a")?["initialSharePercent"].as_f64().context("nothing is touched");
    turn_over(&redis, 1.0).await?;
    let before = found(&namespace.status_where(|status| found(status).map(drop)).await?)?;

    first.process.terminate(DEADLINE).await?;
    let second = namespace.operator_with(&["--allow-addresses"]).await?;
    crate::cluster_resize::steps_pass(&second).await?;
    let lookups = async || {
        let page = second.get("/metrics").await?;
        let sample = |result: &str| {
            let line =
                page.lines().find(|line| line.starts_with("tailcache_shared_lookups_total{") && line.contains(result));
            anyhow::Ok(line.and_then(|line| line.rsplit(' ').next()).context("no such sample")?.parse::<f64>()?)
        };
        let misses = load.fills()?.iter().map(|fills| fills.total()).sum::<f64>();
        anyhow::Ok((sample("\"hit\"")?, sample("\"miss\"")?, misses / LOAD.iter().map(|it| it.a_second).sum::<f64>()))
    };
    let (hits, misses, _) = lookups().await?;
    turn_over(&redis, 0.6).await?;
    let (more_hits, more_misses, truth) = lookups().await?;
    let sized = size(3, &[&url(&redis), "-o", "json"], &[]).await?.success()?;

    let published = (more_misses - misses) / (more_hits - hits + more_misses - misses);
    assert!((published - truth).abs() < 0.04, "it says that {published:.3} miss, and {truth:.3} do");
    assert_eq!(found(&namespace.status_where(|_| Ok(())).await?)?, before);
    assert!(sized.contains(r#""Touched""#), "{sized}");
    Ok(())
}

#[tokio::test]
async fn size_prints_a_policy_that_runs_and_keeps_the_logins() -> Result<()> {
    let redis = managed(Flavor::Redis, "allkeys-lru").await?;
    let logins = KeyGroup { reads: Reads::Never, bytes: 100, ..keys("session:<token>", 50.0) };
    let _load = Mix::start(redis.address(), false, &[keys("user:<n>:profile", 400.0), logins])?;
    eventually("some logins", DEADLINE, || async {
        (redis.stat("used_memory").await? > 3 << 20).then_some(()).context("few")
    })
    .await?;

    let screen = size(3, &[&url(&redis), "--by-prefix"], &[]).await?.success()?;

    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, &screen[screen.find("apiVersion").context("it prints no policy")?..])?;
    let status = tailcache(&["plan", "-o", "json", "-f", &file.path().to_string_lossy()]).await?.success()?;
    let status = Status(serde_json::from_str(&status)?);
    assert!(status.backend("user")?["usedPercent"].as_f64() > Some(80.0), "{}", status.0);
    assert!(screen.contains("keyPrefix: \"session:\"\n      min: "), "{screen}");
    Ok(())
}

#[tokio::test]
async fn draft_asks_for_more_samples_only_where_logins_would_be_most_of_the_keys() -> Result<()> {
    let draft = async |page_bytes: usize| {
        let redis = managed(Flavor::Redis, "allkeys-lru").await?;
        let mut commands = redis::pipe();
        (0..3000).for_each(|number| _ = commands.set_ex(format!("session:{number}"), "x", 3600));
        (0..200).for_each(|number| _ = commands.set_ex(format!("page:{number}"), "x".repeat(page_bytes), 3600));
        commands.exec_async(&mut redis.connect().await?).await?;
        size(3, &[&url(&redis), "--by-prefix"], &[]).await?.success()
    };

    let (small_pages, large_pages) = tokio::try_join!(draft(500), draft(40_000))?;

    assert!(small_pages.contains(" min: ") && !small_pages.contains("maxmemory-samples"), "{small_pages}");
    assert!(large_pages.contains("set the Redis's maxmemory-samples to 64"), "{large_pages}");
    Ok(())
}
