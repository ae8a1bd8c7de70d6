//! `tailcache size -n`, through a real kubelet's port-forward.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::MIB;

use crate::namespace::{Namespace, redis_set};
use crate::world::World;

pub async fn finds_and_reaches_the_caches_of_a_namespace(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "size").await?;
    let mut locked = redis_set("locked", 1, 32, 128);
    let container = &mut locked["spec"]["template"]["spec"]["containers"][0];
    container["args"] = json!(["--maxmemory", "32mb", "--requirepass", "$(LOGIN)"]);
    container["env"] = json!([{"name": "LOGIN", "valueFrom": {"secretKeyRef": {"name": "login", "key": "password"}}}]);
    let mut memcached = redis_set("reviews", 1, 32, 128);
    let container = &mut memcached["spec"]["template"]["spec"]["containers"][0];
    container["image"] = "localhost/memcached:test".into();
    container["args"] = json!(["--memory-limit=48"]);
    container["ports"] = json!([{"containerPort": 11211}]);
    let mut deaf = redis_set("deaf", 1, 32, 128);
    deaf["spec"]["template"]["spec"]["containers"][0]["args"] = json!(["--port", "0", "--unixsocket", "/data/socket"]);
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "login"}, "stringData": {"password": "horse"}});
    for manifest in [secret, redis_set("catalog", 1, 16, 128), locked, memcached, deaf] {
        shop.apply(&manifest).await?;
    }
    shop.ready_pods(4).await?;
    let fill = "redis.call([[SET]], 1, string.rep([[x]], 4000)) local value = redis.call([[DUMP]], 1) \
                for i = 2, 3000 do redis.call([[RESTORE]], i, 0, value, [[IDLETIME]], 200000) end";
    shop.beside("catalog-0", &format!("redis-cli EVAL '{fill}' 0")).await?;

    let read = shop
        .beside("catalog-0", "redis-cli -r 30 -i 1 EVAL 'for i = 1, 2000 do redis.call([[STRLEN]], i % 50 + 1) end' 0");
    let (output, _) = tokio::try_join!(shop.plugin_with(&["size", "--duration", "20s", "-o", "json"]), read)?;

    let all: Vec<Value> = output.stdout.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    let found: Vec<_> = all.iter().map(|said| json!([said["name"], said["limitBytes"]])).collect();
    let expected = [("catalog-0:6379", 16), ("locked-0:6379", 32), ("reviews-0:11211", 48)];
    ensure!(found == expected.map(|(name, mib)| json!([name, mib * MIB])), "{output}");
    ensure!(all[0]["verdict"] == "Shrink", "{output}");
    ensure!(
        output.code == Some(1) && output.stderr.lines().count() == 1 && output.stderr.contains("deaf-0"),
        "{output}"
    );
    println!("{}", output.stderr.trim_end());
    Ok(())
}
