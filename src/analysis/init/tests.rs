//! From pods to a policy. Those in tests/pods have the shapes that charts and operators give them.

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::core::SelectorExt;
use serde_json::{Value, from_value, json};

use super::draft::Draft;
use super::series::{Selection, Signal};
use crate::api::{Location, Policy, TailCachePolicy};
use crate::discover::namespace::{backends, config_maps::ConfigMaps};

struct Drafted {
    pods: Vec<Pod>,
    text: String,
    notes: Vec<String>,
}

impl Drafted {
    fn from_shape(name: &str) -> Self {
        Self::from(&shape(name))
    }

    fn from(objects: &[Value]) -> Self {
        Self::blaming(objects, &[])
    }

    fn blaming(objects: &[Value], blamed: &[&str]) -> Self {
        let blamed = blamed.iter().map(|name| name.to_string()).collect();
        let (maps, pods): (Vec<_>, Vec<_>) = objects.iter().cloned().partition(|object| object["kind"] == "ConfigMap");
        let entry = |map: &Value| from_value(json!([map["metadata"]["name"], map["data"]])).unwrap();
        let maps: ConfigMaps = maps.iter().map(entry).collect();
        let mut pods: Vec<Pod> = from_value(pods.into()).unwrap();
        pods.iter_mut().for_each(|pod| pod.metadata.namespace = Some("shop".into()));

        let mut notes = Vec::new();
        let backends = &backends::find(&pods, &maps, &mut notes);
        let requests = Selection { metric: "latency".into(), labels: [].into() };
        let (signal, prometheus) = (&Signal { requests, calls: None, blamed, window: None }, &Default::default());
        let text = Draft { name: "shop", namespace: "shop", prometheus, signal, backends }.write(&mut notes);
        Self { pods, text: text.unwrap(), notes }
    }

    fn spec(&self) -> Value {
        serde_saphyr::from_str::<Value>(&self.text).unwrap()["spec"].take()
    }

    fn backend(&self, index: usize) -> Value {
        self.spec()["backends"][index].take()
    }

    /// Each backend's name, and the pods that the operator would select for it.
    fn selected(&self) -> Vec<String> {
        let policy = Policy::try_from(&serde_saphyr::from_str::<TailCachePolicy>(&self.text).unwrap().spec).unwrap();
        let rows = policy.backends.iter().map(|backend| {
            let Location::Pods { selector, .. } = &backend.location else { panic!("{} has no selector", backend.name) };
            let pods = self.pods.iter().filter(|pod| selector.matches(pod.labels())).map(Pod::name_any);
            format!("{}: {}", backend.name, pods.collect::<Vec<_>>().join(" "))
        });
        rows.collect()
    }

    /// There is a note with each of these parts, in order, and no other.
    #[track_caller]
    fn expect_notes(&self, parts: &[&str]) {
        let are_alike = self.notes.iter().zip(parts).all(|(note, part)| note.contains(part));
        assert!(are_alike && self.notes.len() == parts.len(), "{:#?}", self.notes);
    }

    fn has_note(&self, part: &str) -> bool {
        self.notes.iter().any(|note| note.contains(part))
    }
}

fn shape(name: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(format!("{}/tests/pods/{name}.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    from_value(yaml(&text)["items"].take()).unwrap()
}

fn yaml(text: &str) -> Value {
    serde_saphyr::from_str(text).unwrap()
}

/// `web-0` belongs to the workload `web`.
fn pod(name: &str, labels: &str, spec: &str) -> Value {
    let prefix = name.trim_end_matches(char::is_numeric);
    json!({"metadata": {"name": name, "generateName": prefix, "labels": yaml(labels)}, "spec": yaml(spec)})
}

const REDIS: &str =
    "containers: [{name: redis, image: redis, args: [--maxmemory 64mb --maxmemory-policy allkeys-lru]}]";
const APPLICATION: &str = "containers: [{name: web, image: shop}]";

#[test]
fn bitnami_primary_and_replicas_are_one_backend_with_the_password_from_a_file() {
    let drafted = Drafted::from_shape("bitnami-redis");
    assert_eq!(drafted.selected(), ["catalog: catalog-redis-master-0 catalog-redis-replicas-0"]);
    assert_eq!(drafted.backend(0)["redis"], yaml("secretRef: {name: catalog-redis, passwordKey: login}"));
    drafted.expect_notes(&[
        "noeviction, it will be held; if it is a cache, set `maxmemory-policy allkeys-lru` in the chart's commonConf",
        "has no maxmemory",
        "take CONFIG out of the chart's disableCommands",
        "catalog needs `kubectl label secret catalog-redis tailcache.dev/readable=true`",
    ]);
}

#[test]
fn bitnami_standalone_is_read_from_its_start_script_and_may_gain_replicas() {
    let drafted = Drafted::from_shape("bitnami-valkey");
    let labels = yaml("{app.kubernetes.io/instance: prices, app.kubernetes.io/name: valkey}");
    assert_eq!(drafted.backend(0)["selector"], json!({"matchLabels": labels}));
    assert_eq!(drafted.backend(0)["redis"], yaml("secretRef: {name: prices-valkey, passwordKey: valkey-password}"));
    drafted.expect_notes(&["label secret prices-valkey"]);
}

#[test]
fn bitnami_sentinel_nodes_are_one_backend_with_tls() {
    let drafted = Drafted::from_shape("bitnami-sentinel");
    assert_eq!(drafted.selected(), ["carts: carts-valkey-node-0 carts-valkey-node-1"]);
    let server = "{port: 6380, tls: true, serverName: carts-valkey-headless.shop.svc.cluster.local, \
                  secretRef: {name: carts-valkey, passwordKey: valkey-password}}";
    assert_eq!(drafted.backend(0)["redis"], yaml(server));
    drafted.expect_notes(&[
        "only keys with a TTL",
        "add ca.crt, tls.crt and tls.key from Secret carts-valkey-crt to carts-valkey",
        "serverName is a guess",
        "label secret carts-valkey ",
    ]);
}

#[test]
fn bitnami_cluster_leaves_out_its_finished_job() {
    let drafted = Drafted::from_shape("bitnami-cluster");
    assert_eq!(drafted.selected(), ["feed: feed-redis-cluster-0 feed-redis-cluster-1"]);
    drafted.expect_notes(&["has noeviction", "CONFIG renamed or disabled", "label secret feed-redis-cluster"]);
}

#[test]
fn bitnami_memcached_is_one_backend_during_a_rollout() {
    let drafted = Drafted::from_shape("bitnami-memcached");
    assert_eq!(drafted.selected(), ["pages: pages-memcached-5d8f-a pages-memcached-7c9b-a"]);
    drafted.expect_notes(&["SASL", "MALLOC_MMAP_THRESHOLD_=131072", "label secret pages-memcached"]);
}

#[test]
fn valkey_chart_is_read_through_its_init_container() {
    let drafted = Drafted::from_shape("valkey");
    assert_eq!(drafted.selected(), ["sessions: sessions-valkey-0 sessions-valkey-1"]);
    assert_eq!(drafted.backend(0)["redis"]["tls"], true);
    drafted.expect_notes(&[
        "in the chart's valkeyConfig",
        "the key default-password of Secret sessions-valkey-auth",
        "add ca.crt from Secret sessions-tls to sessions-valkey-auth",
        "serverName is a guess",
        "label secret sessions-valkey-auth",
    ]);
}

#[test]
fn opstree_leaders_and_followers_are_one_backend_and_sentinels_are_none() {
    let drafted = Drafted::from_shape("opstree");
    assert_eq!(drafted.selected(), ["stock: stock-0 stock-1", "ranks: ranks-leader-0 ranks-follower-0"]);
    assert_eq!([0, 1].map(|index| drafted.backend(index)["container"].take()), [json!("stock"), Value::Null]);
    assert!(drafted.has_note("stock's operator keeps writing what is in redisConfig.dynamicConfig"));
    assert!(!drafted.has_note("ranks's pods name the cache's container differently"));
}

#[test]
fn spotahome_is_selected_without_its_sentinels_or_its_role_label() {
    let drafted = Drafted::from_shape("spotahome");
    assert_eq!(drafted.selected(), ["offers: rfr-offers-0 rfr-offers-1"]);
    drafted.expect_notes(&[
        "allkeys-lru` in spec.redis.customConfig",
        "set one in spec.redis.command",
        "take CONFIG out of spec.redis.customCommandRenames",
        "keep maxmemory out of it",
        "label secret offers-auth",
    ]);
    assert!(!drafted.text.contains("hidden"), "{}", drafted.text);
}

#[test]
fn loki_has_a_backend_for_each_memcached_and_no_application_pod() {
    let drafted = Drafted::from_shape("loki");
    assert_eq!(drafted.selected(), ["chunks: loki-chunks-cache-0", "results: loki-results-cache-0"]);
    let servers = [0, 1].map(|index| drafted.backend(index)["memcached"].take());
    assert_eq!(servers, [json!({"releasesMemory": true}), json!({})]);
    drafted.expect_notes(&[
        "chunks's memcached has extstore",
        "chunks's container has room for only 8Gi",
        "results's memcached keeps",
    ]);
}

#[test]
fn mimir_caches_are_named_after_their_components() {
    let drafted = Drafted::from_shape("mimir");
    let index = "index: metrics-mimir-index-cache-0 metrics-mimir-index-cache-1";
    assert_eq!(drafted.selected(), [index, "metadata: metrics-mimir-metadata-cache-0"]);
    drafted.expect_notes(&[]);
}

#[test]
fn tempo_memcached_is_found_and_no_budget_is_guessed() {
    let drafted = Drafted::from_shape("tempo");
    assert_eq!(drafted.selected(), ["tempo: tempo-memcached-0"]);
    assert_eq!(drafted.spec()["budget"], Value::Null);
}

#[test]
fn configuration_that_was_not_read_is_not_said_to_lack_anything() {
    let mut objects = shape("bitnami-redis");
    objects.retain(|object| object["kind"] == "Pod");
    Drafted::from(&objects).expect_notes(&["has configuration that was not read", "label secret"]);
}

#[test]
fn simple_pod_gives_a_plain_backend_and_no_note() {
    let drafted = Drafted::from(&[pod("catalog-0", "{app: catalog-cache, team: web}", REDIS)]);
    let backend = "{name: catalog, selector: {matchLabels: {app: catalog-cache}}, container: redis, redis: {}}";
    assert_eq!(drafted.backend(0), yaml(backend));
    drafted.expect_notes(&[]);
}

#[test]
fn sidecars_are_named_after_their_containers_and_share_a_budget_for_each_pod() {
    let spec = "containers:
      - {name: app, image: shop}
      - {name: text-cache, image: memcached, args: [--memory-limit=64], env: [{name: MALLOC_MMAP_THRESHOLD_, value: '131072'}]}
      - {name: media-cache, image: memcached, args: [-p, '11212'], resources: {limits: {memory: 1Gi}}}";
    let drafted = Drafted::from(&["web-0", "web-1"].map(|name| pod(name, "{tier: web, pod-template-hash: x}", spec)));
    assert_eq!(drafted.selected(), ["text: web-0 web-1", "media: web-0 web-1"]);
    assert_eq!(drafted.spec()["budget"], yaml("{per: Pod}"));
    assert_eq!(drafted.backend(1)["memcached"]["port"], 11212);
    drafted.expect_notes(&["media's memcached keeps"]);
}

#[test]
fn workloads_with_one_name_are_told_apart_by_another_label() {
    let pods = [pod("a-0", "{app: redis, for: catalog}", REDIS), pod("b-0", "{app: redis, for: reviews}", REDIS)];
    assert_eq!(Drafted::from(&pods).selected(), ["catalog: a-0", "reviews: b-0"]);
}

#[test]
fn selector_survives_a_failover() {
    let drafted = Drafted::from(&[
        pod("redis-0", "{app: redis, role: master}", REDIS),
        pod("watch-0", "{app: redis, role: sentinel}", "containers: [{name: sentinel, image: redis}]"),
    ]);
    let selector = "{matchLabels: {app: redis}, matchExpressions: [{key: role, operator: NotIn, values: [sentinel]}]}";
    assert_eq!(drafted.backend(0)["selector"], yaml(selector));
}

#[test]
fn cache_that_only_passing_labels_set_apart_is_left_out() {
    let drafted = Drafted::from(&[
        pod("catalog-0", "{app: catalog}", REDIS),
        pod("cache-0", "{app: shop, role: master, version: '7', pod-template-hash: a}", REDIS),
        pod("web-0", "{app: shop, version: '2', pod-template-hash: b}", APPLICATION),
        pod("bare-0", "{}", REDIS),
    ]);
    assert_eq!(drafted.selected(), ["catalog: catalog-0"]);
    drafted.expect_notes(&["cache-0 is left out, because no lasting label tells it from pod web-0", "bare-0 is left"]);
}

#[test]
fn proxies_clients_and_helpers_are_not_caches() {
    let with_helper = "containers: [{name: fix, image: redis, command: [/fix.sh]}, \
                       {name: server, image: redis, ports: [{containerPort: 6379}]}]";
    let drafted = Drafted::from(&[
        pod("ha-0", "{app: ha}", with_helper),
        pod("lb-0", "{app: lb}", "containers: [{name: lb, image: haproxy, ports: [{containerPort: 6379}]}]"),
        pod("cli-0", "{app: cli}", "containers: [{name: cli, image: redis, command: [sleep, infinity]}]"),
    ]);
    assert_eq!(drafted.selected(), ["ha: ha-0"]);
    assert_eq!(drafted.backend(0)["container"], "server");
}

#[test]
fn password_is_traced_to_its_secret_and_key() {
    let volumes = "[{name: plain, secret: {secretName: auth}}, \
        {name: projected, projected: {sources: [{secret: {name: other}}, {secret: {name: auth, items: [{key: pw, path: a/b}]}}]}}]";
    let file = "env: [{name: REDIS_PASSWORD_FILE, value: /run/a/b}]";
    for container in [
        "args: [--requirepass, $(X)], env: [{name: X, valueFrom: {secretKeyRef: {name: auth, key: pw}}}]".to_owned(),
        "args: ['--requirepass \"$(cat /run/pw)\"'], volumeMounts: [{name: plain, mountPath: /run}]".to_owned(),
        format!("{file}, volumeMounts: [{{name: plain, mountPath: /run/a/b, subPath: pw}}]"),
        format!("{file}, volumeMounts: [{{name: projected, mountPath: /run}}]"),
        format!("{file}, volumeMounts: [{{name: projected, mountPath: /run/a, subPath: a}}]"),
    ] {
        let spec = format!("{{containers: [{{name: c, image: redis, {container}}}], volumes: {volumes}}}");
        let backend = Drafted::from(&[pod("a-0", "{app: a}", &spec)]).backend(0);
        assert_eq!(backend["redis"], yaml("secretRef: {name: auth, passwordKey: pw}"), "{container}");
    }
}

#[test]
fn password_from_env_from_is_drafted_only_if_one_secret_can_hold_it() {
    let with = |sources: &str| {
        let spec =
            format!("containers: [{{name: c, image: redis, args: [--requirepass, $(R_PW)], envFrom: {sources}}}]");
        Drafted::from(&[pod("a-0", "{app: a}", &spec)])
    };
    let one = with("[{prefix: R_, secretRef: {name: auth}}]");
    assert_eq!(one.backend(0)["redis"], yaml("secretRef: {name: auth, passwordKey: PW}"));
    let two = with("[{secretRef: {name: auth}}, {secretRef: {name: other}}]");
    assert!(two.backend(0)["redis"] == json!({}) && two.has_note("name no Secret"), "{}", two.text);
}

#[test]
fn password_that_an_init_container_writes_into_the_file_is_traced() {
    let secret = |name| format!("{{name: {name}, valueFrom: {{secretKeyRef: {{name: login, key: {name}-key}}}}}}");
    let with = |script: &str, own: &str| {
        let spec = format!(
            "{{initContainers: [{{name: prepare, image: redis, args: [{script:?}], env: [{}, {}], volumeMounts: &data \
             [{{name: data, mountPath: /data}}]}}], containers: [{{name: c, image: redis, env: [{own}], volumeMounts: *data}}]}}",
            secret("SENTINELAUTH"),
            secret("AUTH"),
        );
        Drafted::from(&[pod("a-0", "{app: a}", &spec)]).backend(0)["redis"].take()
    };
    let expected = yaml("secretRef: {name: login, passwordKey: AUTH-key}");
    assert_eq!(with("/config/init.sh", &format!("{}, {}", secret("SENTINELAUTH"), secret("AUTH"))), expected);
    assert_eq!(with("echo requirepass $AUTH >> /data/redis.conf", ""), expected);
}

#[test]
fn vendors_image_is_known_by_its_probes_or_by_its_containers_name() {
    let probed = |port| format!("livenessProbe: {{tcpSocket: {{port: {port}}}}}");
    let drafted = Drafted::from(&[
        pod(
            "a-0",
            "{app: a}",
            &format!("containers: [{{name: redis, image: goharbor/valkey-photon, {}}}]", probed(6379)),
        ),
        pod(
            "b-0",
            "{app: b}",
            &format!("containers: [{{name: redis, image: goharbor/redis-photon, {}}}]", probed(7000)),
        ),
        pod("c-0", "{app: c}", "containers: [{name: redis, image: example/redis-operator}]"),
    ]);
    assert_eq!(drafted.selected(), ["a: a-0", "b: b-0"]);
    assert_eq!([0, 1].map(|index| drafted.backend(index)["redis"].take()), [json!({}), json!({"port": 7000})]);
}

#[test]
fn variables_of_other_vendors_images_mean_nothing_to_the_official_one() {
    let variables = "[{name: REDIS_EXTRA_FLAGS, value: --maxmemory 128mb}, {name: REDIS_PORT_NUMBER, value: '7000'}]";
    for (image, server) in [("redis:8", "{}"), ("bitnami/redis", "{port: 7000}")] {
        let spec = format!("containers: [{{name: c, image: '{image}', env: {variables}}}]");
        let drafted = Drafted::from(&[pod("a-0", "{app: a}", &spec)]);
        assert_eq!(drafted.backend(0)["redis"], yaml(server));
        assert_eq!(drafted.has_note("has no maxmemory"), image == "redis:8");
    }
}

#[test]
fn redis_that_is_taken_for_a_sentinel_by_its_port_is_named() {
    let doubtful = "containers: [{name: c, image: redis, ports: [{containerPort: 26379}]}]";
    let sure = "containers: [{name: sentinel, image: redis, ports: [{containerPort: 26379}]}]";
    let pods = [pod("a-0", "{app: a}", REDIS), pod("b-0", "{app: b}", doubtful), pod("c-0", "{app: c}", sure)];
    Drafted::from(&pods).expect_notes(&["pod b-0 is left out, because its port is a Sentinel's"]);
}

#[test]
fn line_separator_in_a_value_is_drafted_as_the_same_value() {
    let value = "a \u{2028} b";
    let requests = Selection { metric: "latency".into(), labels: [("service_name", value.to_owned())].into() };
    let (signal, mut notes) =
        (&Signal { requests, calls: None, blamed: Vec::new(), window: None }, vec![value.to_owned()]);
    let pods = [from_value(pod("a-0", "{app: a}", REDIS)).unwrap()];
    let backends = &backends::find(&pods, &ConfigMaps::new(), &mut notes);
    let draft = Draft { name: "shop", namespace: "shop", prometheus: &Default::default(), signal, backends };
    let text = draft.write(&mut notes).unwrap();
    assert!(!text.contains('\u{2028}'), "kubectl would take it for the end of a line");
    assert_eq!(yaml(&text)["spec"]["objectives"][0]["matchLabels"]["service_name"], value);
}

#[test]
fn password_in_plain_text_is_noted_and_not_repeated() {
    let spec = "containers: [{name: c, image: redis, env: [{name: REDIS_PASSWORD, value: hunter2}]}]";
    let drafted = Drafted::from(&[pod("a-0", "{app: a}", spec)]);
    assert!(drafted.has_note("name no Secret") && !drafted.text.contains("hunter2"), "{}", drafted.text);
}

#[test]
fn memcached_options_that_get_it_held_are_named() {
    for (args, cure) in [("-L", "drop -L"), ("--memory-file=/tmp/m", "drop -e"), ("-o no_slab_reassign", "drop no_")] {
        let spec = format!("containers: [{{name: c, image: 'memcached:alpine', args: ['{args}']}}]");
        Drafted::from(&[pod("a-0", "{app: a}", &spec)]).expect_notes(&[cure]);
    }
}

#[test]
fn policy_is_valid_with_too_many_caches_whose_long_names_collide() {
    let name = "x".repeat(63);
    let spec = format!("containers: [{{name: {name}, image: redis}}, {{name: m, image: memcached}}]");
    let pods: Vec<_> = (0..130).map(|n| pod(&format!("w{n}-0"), &format!("app: w{n}"), &spec)).collect();
    let drafted = Drafted::from(&pods);
    assert_eq!(drafted.selected().len(), 256);
    assert_eq!(drafted.backend(2)["name"], format!("{}-2", &name[..61]));
    assert!(drafted.has_note("at most 256 backends, and there are 260 caches"));
}

#[test]
fn only_redis_of_several_backends_is_steered_by_touch_and_needs_no_config() {
    let drafted = Drafted::blaming(&shape("bitnami-redis"), &["catalog", "none", "postgresql/reviews.shop.svc"]);
    assert_eq!(drafted.spec()["steerBy"], "Touch");
    assert_eq!([&drafted.backend(0)["keyPrefix"], &drafted.backend(1)["keyPrefix"]], ["catalog:", "reviews:"]);
    assert_eq!(drafted.backend(1)["blamedAs"], json!(["postgresql/reviews.shop.svc"]));
    assert!(
        drafted.has_note("each keyPrefix is a guess") && drafted.has_note("noeviction") && !drafted.has_note("CONFIG")
    );
}

#[test]
fn dragonfly_is_left_out_and_named() {
    let serving = |image| format!("containers: [{{name: cache, image: '{image}', ports: [{{containerPort: 6379}}]}}]");
    let dragonfly = pod("carts-0", "app: carts", &serving("docker.dragonflydb.io/dragonflydb/dragonfly:v1.30"));
    let drafted = Drafted::from(&[dragonfly, pod("pages-0", "app: pages", &serving("redis:7"))]);
    assert_eq!(drafted.selected(), ["pages: pages-0"]);
    assert!(drafted.has_note("pod carts-0 is left out, because it runs Dragonfly"), "{:?}", drafted.notes);
}
