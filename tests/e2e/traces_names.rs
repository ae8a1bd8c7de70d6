//! What callees are called, with no rules file.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::support::spans::*;

/// The names of the callees of a request that makes calls with these attributes, one after another.
async fn names(rules: &str, calls: &[Value]) -> Result<Vec<String>> {
    let spans = (2..).zip(calls).map(|(id, call)| span(id, 1, "CLIENT", "call", [id * 10, id * 10 + 9], call.clone()));
    let (_, waited) = blame_of("shop", rules, &line("shop", &spans.chain([request(200)]).collect::<Vec<_>>())).await?;
    Ok(waited.as_object().context("no waitedMs")?.keys().cloned().collect())
}

fn database(host: &str, port: &str, name: &str) -> Value {
    json!({"db.system.name": "postgresql", "server.address": host, "server.port": port, "db.namespace": name})
}

#[tokio::test]
async fn two_databases_do_not_add_up_against_a_slower_callee() -> Result<()> {
    let query = |id, times, host| span(id, 1, "CLIENT", "SELECT", times, database(host, "", host));
    let spans =
        [request(145), query(2, [1, 41], "catalog-db"), query(3, [41, 81], "reviews-db"), call(4, "stock", [81, 141])];
    let waited = json!({"postgresql/catalog-db": 40.0, "postgresql/reviews-db": 40.0, "stock": 60.0});
    assert_eq!(blame_of("shop", "", &line("shop", &spans)).await?, ("stock".into(), waited));
    Ok(())
}

#[tokio::test]
async fn servers_are_told_apart_and_replicas_are_not() -> Result<()> {
    let redis = |port, index| json!({"db.system": "redis", "net.peer.name": "127.0.0.1", "net.peer.port": port, "db.namespace": index});
    let mongo = |host| json!({"db.system": "mongodb", "server.address": host});
    let url = |url: &str| json!({"url.full": url});
    let rpc = json!({"rpc.system": "grpc", "rpc.service": "reviews.Reviews", "net.sock.peer.addr": "10.0.0.7"});
    let cases: &[(&[Value], &[&str])] = &[
        (&[database("db", "5432", "shop"), database("db", "", ""), database("", "", "shop")], &["postgresql"]),
        (&[database("db", "5432", "a"), database("db", "5432", "b")], &["postgresql/db/a", "postgresql/db/b"]),
        (&[database("db", "5432", "a"), database("db", "5433", "a")], &["postgresql/db/5432", "postgresql/db/5433"]),
        (&[database("10.0.0.1", "", "a"), database("10.0.0.2", "", "a")], &["postgresql"]),
        (&[database("10.0.0.1", "", "a"), database("10.0.0.2", "", "b")], &["postgresql/a", "postgresql/b"]),
        (&[database("db-0.db", "", ""), database("db-1.db", "", "")], &["postgresql"]),
        (&[database("db", "", "a"), database("db", "5433", "a")], &["postgresql/db/5432", "postgresql/db/5433"]),
        (&[database("db", "", "a"), database("db", "", "a|public")], &["postgresql"]),
        (
            &[database("a", "", ""), database("b", "1", ""), database("10.0.0.1", "", ""), database("a", "", "")],
            &["postgresql", "postgresql/a", "postgresql/b"],
        ),
        (&[mongo("shop-shard-00-01.example"), mongo("shop-shard-00-02.example")], &["mongodb"]),
        (&[json!({"server.address": "reviews:50051"})], &["reviews:50051"]),
        (&[json!({"server.address": "localhost", "network.peer.port": "80"})], &["localhost"]),
        (&[redis("6379", "0"), redis("6379", "1")], &["redis"]),
        (&[redis("6379", "0"), redis("6380", "0")], &["redis/6379", "redis/6380"]),
        (&[url("http://web-0.web/"), url("http://web-1.web/")], &["web"]),
        (&[url("http://10.0.0.1:80/api/items/1"), url("http://10.0.0.2:80/api/items/2")], &["pods:80/items"]),
        (&[url("http://10.0.0.1:80/items"), url("http://10.0.0.2:80/users")], &["10.0.0.1:80", "10.0.0.2:80"]),
        (&[json!({"server.address": "10.0.0.1", "http.host": "reviews:80"})], &["reviews"]),
        (&[rpc], &["reviews.Reviews"]),
        (&[json!({"rpc.method": "reviews.Reviews/List", "server.address": "10.0.0.7"})], &["reviews.Reviews"]),
        (&[json!({})], &["unknown"]),
    ];
    for (calls, expected) in cases {
        assert_eq!(names("", calls).await?, *expected, "{calls:?}");
    }
    Ok(())
}

#[tokio::test]
async fn rule_matches_a_callees_name_and_also_what_its_span_states() -> Result<()> {
    let pod = |address| json!({"server.address": address, "server.port": "80"});
    let calls = [database("a", "", ""), database("b", "", ""), pod("10.0.0.1"), pod("10.0.0.2")];
    let rules = "
callees:
  - {match: {name: postgresql/a}, backend: first}
  - {match: {name: postgresql}, backend: second}
  - {match: {name: '10.0.0.2:80'}, backend: third}
";
    assert_eq!(names(rules, &calls).await?, ["first", "pods:80", "second", "third"]);
    Ok(())
}

/// A request of the first service, and a chain of spans, each the child of the one before.
fn chain(spans: &[(&str, &str, Value)]) -> String {
    let lines = (1..).zip(spans).map(|(id, (service, kind, attributes))| {
        line(service, &[span(id, id - 1, kind, "GET", [id, 100 - id], attributes.clone())])
    });
    lines.collect()
}

#[tokio::test]
async fn proxies_are_looked_through() -> Result<()> {
    let app = |service| (service, "SERVER", json!({}));
    let calling = |host| ("shop", "CLIENT", json!({"server.address": host}));
    let envoy = |service, kind, cluster| (service, kind, json!({"component": "proxy", "upstream_cluster": cluster}));
    let linkerd = |kind, direction| ("linkerd-proxy", kind, json!({"direction": direction}));
    let leaving = envoy("shop.prod", "CLIENT", "outbound|80||reviews.prod.svc.cluster.local");
    let entering = envoy("reviews.prod", "SERVER", "inbound|80||");
    let onward = [envoy("reviews.prod", "CLIENT", "outbound|80||ratings.prod.svc.cluster.local"), app("ratings")];
    let gateway = |kind| envoy("edge-istio.prod", kind, "outbound|80||reviews.prod.svc.cluster.local");
    let both_linkerds = ["outbound", "inbound"].map(|way| [linkerd("SERVER", way), linkerd("CLIENT", way)]).concat();
    let beyond_linkerd = [linkerd("SERVER", "outbound"), app("ratings")];

    for (case, spans) in [
        ("sidecars", vec![calling("10.0.0.7"), leaving.clone(), entering.clone(), app("reviews")]),
        ("no client span", vec![leaving.clone(), envoy("reviews.prod", "SERVER", ""), app("reviews")]),
        ("untraced callee", [&[calling("10.0.0.7"), leaving.clone(), entering.clone()], &onward[..]].concat()),
        ("gateway", vec![calling("api.example"), envoy("istio-ingressgateway", "CLIENT", ""), app("reviews")]),
        ("gateway to an untraced callee", vec![calling("api.example"), gateway("SERVER"), gateway("CLIENT")]),
        ("named cluster", vec![calling("localhost"), envoy("edge", "SERVER", "reviews")]),
        ("bare Envoy", vec![calling("edge"), envoy("edge", "SERVER", ""), envoy("edge", "CLIENT", ""), app("reviews")]),
        ("Traefik", vec![calling("api.example"), app("traefik"), ("traefik", "CLIENT", json!({})), app("reviews")]),
        ("Linkerd", [&[calling("10.0.0.7")], &both_linkerds[..], &[app("reviews")]].concat()),
        ("Linkerd, untraced callee", [&[calling("reviews")], &both_linkerds[..], &beyond_linkerd].concat()),
    ] {
        assert_eq!(blame_of("shop", "", &chain(&[vec![app("shop")], spans].concat())).await?.0, "reviews", "{case}");
    }

    let mesh_alone = [&[envoy("shop.prod", "SERVER", "inbound|80||"), leaving, entering], &onward[..]].concat();
    assert_eq!(blame_of("shop.prod", "", &chain(&mesh_alone)).await?.0, "reviews.prod");
    Ok(())
}

#[tokio::test]
async fn instances_databases_and_namespaces_tell_callees_apart() -> Result<()> {
    let on = |system, namespace| json!({"db.system.name": system, "db.namespace": namespace});
    let sql = ["one|orders", "one|catalog"].map(|namespace| on("mssql", namespace));
    assert_eq!(names("", &sql).await?, ["mssql/one|catalog", "mssql/one|orders"]);
    let oracle = ["a1|orders|x", "a2|orders|x", "a1|stock|x"].map(|namespace| on("oracle.db", namespace));
    assert_eq!(names("", &oracle).await?, ["oracle.db/orders", "oracle.db/stock"]);

    let peer = |namespace| json!({"service.peer.name": "cart", "service.peer.namespace": namespace});
    assert_eq!(names("", &[peer("eu"), peer("eu")]).await?, ["cart"]);
    assert_eq!(names("", &[peer("eu"), peer("us")]).await?, ["cart/eu", "cart/us"]);
    assert_eq!(names("callees: [{match: {name: cart}, backend: carts}]", &[peer("eu"), peer("us")]).await?, ["carts"]);
    Ok(())
}

#[tokio::test]
async fn call_that_is_filed_under_its_callee_has_that_name() -> Result<()> {
    let traces = line("shop", &[request(100)]) + &line("mysql", &[span(2, 1, "CLIENT", "SELECT", [1, 99], json!({}))]);
    assert_eq!(blame_of("shop", "", &traces).await?.0, "mysql");
    Ok(())
}

#[tokio::test]
async fn span_with_no_kind_is_a_request_if_another_service_began_it() -> Result<()> {
    let plain = |id, parent, times| span(id, parent, "UNSPECIFIED", "work", times, json!({}));
    let traces = line("gateway", &[plain(1, 0, [0, 100])])
        + &line("posts", &[plain(2, 1, [1, 99]), plain(3, 2, [2, 98])])
        + &line("media", &[plain(4, 3, [3, 97])]);
    let found = requests(blame_on("", &traces).await?)?;
    assert_eq!(found.iter().map(|it| &it["service"]).collect::<Vec<_>>(), ["gateway", "posts", "media"]);
    assert_eq!(blame_of("posts", "services: [posts]", &traces).await?.0, "media");
    Ok(())
}
