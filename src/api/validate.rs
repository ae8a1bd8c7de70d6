//! From a spec to a [`Policy`]. The API server checks most of this too, but a policy file has no API server.
//! `tests/e2e/cluster_validation.rs` checks that the two agree.
//!
//! The CRD's rules could be run here with `kube-cel`. That would add 19 crates and spare few lines: durations, amounts and
//! addresses must be parsed all the same, and for `interval: soon` its message is a parser's dump.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::hash::Hash;
use std::net::{Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::core::Selector;
use reqwest::Url;

use super::bytes::Bytes;
use super::policy::*;
use super::problem::{Problem, Reason};
use super::quantity::Quantity;
use super::spec::*;

type Checked<T> = Result<T, Problem>;

const NOT_FOR_MEMCACHED: &str =
    "needs redis: memcached cannot load the module, and its touch would rewrite each key's TTL";

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

impl TryFrom<&TailCachePolicySpec> for Policy {
    type Error = Problem;

    fn try_from(spec: &TailCachePolicySpec) -> Checked<Self> {
        policy(spec).map_err(|problem| within("spec", problem))
    }
}

fn policy(spec: &TailCachePolicySpec) -> Checked<Policy> {
    let budget = budget(&spec.budget.clone().unwrap_or_default()).map_err(|problem| within("budget", problem))?;
    let has_prefixes = spec.backends.iter().any(|backend| backend.key_prefix.is_some());
    require(has_prefixes || spec.steer_by.is_none(), "steerBy", "needs backends with a keyPrefix")?;
    let steer_by = spec.steer_by.unwrap_or_default();
    require((0.0..=100.0).contains(&spec.min_percent), "minPercent", "must be from 0 to 100")?;
    let mut policy = Policy {
        mode: spec.mode,
        suspend: spec.suspend,
        strategy: spec.strategy,
        interval: duration("interval", &spec.interval, SECOND..=DAY)?,
        tax: positive("taxPercent", spec.tax_percent, 100.0)? / 100.0,
        max_step: positive("maxStepPercent", spec.max_step_percent, 100.0)? / 100.0,
        floor: spec.min_percent / 100.0,
        sample_keys: spec.sample_keys,
        prometheus: prometheus(&spec.prometheus.clone().unwrap_or_default()).map_err(|p| within("prometheus", p))?,
        objectives: each("objectives", &spec.objectives, MAX_OBJECTIVES, objective)?,
        backends: each("backends", &spec.backends, MAX_BACKENDS, |_, item| backend(item, budget.per, steer_by))?,
        action: if has_prefixes { Action::Steer(steer_by) } else { Action::Resize(budget) },
        is_deleted: false,
    };
    let needs_signal = policy.strategy != Strategy::Static;
    require(!needs_signal || !policy.objectives.is_empty(), "objectives", "give at least one, or use strategy Static")?;
    unique("objectives", "name", spec.objectives.iter().filter_map(|objective| objective.name.as_ref()))?;
    let has_query = policy.objectives.iter().any(|objective| matches!(objective.source, Source::Query(_)));
    let is_blind = has_query && policy.strategy == Strategy::HillClimb;
    require(!is_blind, "strategy", "HillClimb compares latencies, so every objective needs a metric")?;
    let may_tell = policy.has_a_target() || budget.min.is_none();
    require(may_tell, "budget.min", "needs an objective with a target, which tells when memory can go")?;
    number_namesakes(&mut policy.objectives);

    let backends = &policy.backends;
    require(!backends.is_empty(), "backends", "give at least one")?;
    unique("backends", "name", backends.iter().map(|backend| &backend.name))?;
    let listed: usize = spec.backends.iter().map(|backend| backend.addresses.len()).sum();
    require(
        listed <= MAX_CACHES,
        "backends",
        format!("give at most {MAX_CACHES} addresses in all, or split the policy"),
    )?;
    all_or_none("weight", backends.iter().map(|backend| backend.weight.is_some()))?;
    all_or_none("keyPrefix", backends.iter().map(|backend| backend.key_prefix.is_some()))?;
    if has_prefixes {
        require(spec.budget.is_none(), "budget", "leave it out with keyPrefix: the Redis keeps its own maxmemory")?;
        require(
            !spec.sample_keys,
            "sampleKeys",
            "leave it out with keyPrefix: such backends have no caches of their own",
        )?;
        unique("backends", "keyPrefix", backends.iter().filter_map(|backend| backend.key_prefix.as_ref()))?;
        let is_alike = |it: &Backend| (&it.location, &it.server) == (&backends[0].location, &backends[0].server);
        require(
            steer_by == SteerBy::Module || backends.iter().all(is_alike),
            "backends",
            "under steerBy Touch, give all backends the same selector or addresses, and the same redis; for another \
             Redis, write another policy",
        )?;
    } else {
        let addresses = backends.iter().flat_map(|backend| match &backend.location {
            Location::Addresses(addresses) => addresses.as_slice(),
            Location::Pods { .. } => &[],
        });
        unique("backends", "address", addresses)?;
    }
    Ok(policy)
}

fn all_or_none(field: &str, mut is_set: impl Iterator<Item = bool>) -> Checked<()> {
    let first = is_set.next();
    require(is_set.all(|other| Some(other) == first), "backends", format!("set {field} on all backends or on none"))
}

fn prometheus(spec: &PrometheusSpec) -> Checked<Prometheus> {
    let is_header = |tenant: &String| is_text(tenant, MAX_TEXT) && tenant.bytes().all(|byte| byte.is_ascii_graphic());
    require(spec.tenant.iter().all(is_header), "tenant", "use printable ASCII characters and no spaces")?;
    Ok(Prometheus {
        url: spec.url.as_deref().map(parse_url).transpose().map_err(|why| invalid("url", why))?,
        secret: secret_ref(&spec.secret_ref)?,
        tenant: spec.tenant.clone(),
        trusted: false,
    })
}

/// Parses a Prometheus URL into the one spelling that is compared and dialled.
pub fn parse_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && text.len() <= 2048);
    let mut url = url.ok_or("must be an http or https URL, such as http://prometheus:9090")?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err("must not contain credentials; put them in a Secret and name it in prometheus.secretRef");
    }
    if url.query().is_some() || url.fragment().is_some() {
        return Err("must be the server's base URL, with no query or fragment");
    }
    // A doubled slash draws a redirect, which would lose the query.
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(&path);
    Ok(url)
}

fn objective(index: usize, spec: &ObjectiveSpec) -> Checked<Objective> {
    let window = duration("window", &spec.window, SECOND..=DAY)?;
    let (source, default_name) = match (&spec.metric, &spec.query) {
        (Some(name), None) => {
            let metric = metric(name, spec.unit, &spec.match_labels)?;
            let name = metric.name.clone();
            (Source::Histogram(metric), name)
        }
        (None, Some(query)) => {
            require((1..=MAX_QUERY).contains(&query.len()), "query", format!("must be 1 to {MAX_QUERY} bytes long"))?;
            require(spec.target.is_none(), "target", "needs a metric, because a query gives no latency")?;
            require(spec.match_labels.is_empty(), "matchLabels", "needs a metric; put the labels in the query")?;
            require(spec.calls.is_none(), "calls", "needs a metric, which is the histogram of requests")?;
            (Source::Query(query.clone()), format!("query-{}", index + 1))
        }
        _ => return Err(invalid("metric", "set exactly one of metric and query")),
    };
    require((50.0..100.0).contains(&spec.percentile), "percentile", "must be at least 50 and below 100, such as 99")?;
    let target = spec.target.as_deref().map(|target| duration("target", target, Duration::from_micros(1)..=DAY));
    let backend_label = text("backendLabel", &spec.backend_label, MAX_TEXT)?;
    let calls = spec.calls.as_ref().map(calls).transpose().map_err(|problem| within("calls", problem))?;
    let (calls, callee_label) = calls.unzip();
    Ok(Objective {
        name: spec.name.as_deref().map_or(Ok(default_name), |name| text("name", name, 63))?,
        source,
        calls,
        backend_label: callee_label.flatten().unwrap_or(backend_label),
        percentile: spec.percentile,
        target: target.transpose()?,
        window,
        min_requests: spec.min_requests.into(),
        weight: positive("weight", spec.weight, 1e9)?,
    })
}

/// The histogram, and the label that names the callee.
fn calls(spec: &CallsSpec) -> Checked<(Metric, Option<String>)> {
    let label = spec.backend_label.as_deref().map(|label| text("backendLabel", label, MAX_TEXT)).transpose()?;
    Ok((metric(&spec.metric, spec.unit, &spec.match_labels)?, label))
}

/// Two objectives on one metric get the same default name, but the status and the metrics must tell them apart.
fn number_namesakes(objectives: &mut [Objective]) {
    let mut taken = HashSet::new();
    for (index, objective) in objectives.iter_mut().enumerate() {
        while !taken.insert(objective.name.clone()) {
            objective.name += &format!("-{}", index + 1);
        }
    }
}

fn metric(name: &str, unit: Option<Unit>, labels: &BTreeMap<String, String>) -> Checked<Metric> {
    let name = text("metric", name.strip_suffix("_bucket").unwrap_or(name), MAX_TEXT)?;
    require(!name.contains(['{', '(', '[']), "metric", "must be a name alone; put labels in matchLabels")?;
    require(labels.len() <= MAX_LABELS, "matchLabels", format!("may have at most {MAX_LABELS} labels"))?;
    for (label, value) in labels {
        text("matchLabels", label, MAX_TEXT)?;
        require(label != "__name__", "matchLabels", "must not set __name__; that is what metric does")?;
        require(value.len() <= 1024, "matchLabels", "values may be at most 1024 bytes long")?;
    }
    let says_millis = name.split(['_', '.']).any(|word| matches!(word, "ms" | "millis" | "milliseconds"));
    let unit = unit.unwrap_or(if says_millis { Unit::Milliseconds } else { Unit::Seconds });
    Ok(Metric { name, unit, labels: labels.clone(), namespaces: None })
}

fn budget(spec: &BudgetSpec) -> Checked<Budget> {
    require((0.0..=90.0).contains(&spec.headroom_percent), "headroomPercent", "must be from 0 to 90")?;
    require((0.0..=1000.0).contains(&spec.slack_percent), "slackPercent", "must be from 0 to 1000")?;
    let most = spec.memory.as_ref().map(|most| memory("memory", most)).transpose()?;
    let min = spec.min.as_ref().map(|min| memory("min", min)).transpose()?;
    require(most.is_none() || min <= most, "min", "must not be more than memory")?;
    Ok(Budget {
        memory: most,
        min,
        per: spec.per,
        headroom: spec.headroom_percent / 100.0,
        slack: spec.slack_percent / 100.0,
    })
}

fn backend(spec: &BackendSpec, scope: Scope, steer_by: SteerBy) -> Checked<Backend> {
    let name = text("name", &spec.name, 63)?;
    let server = match (&spec.redis, &spec.memcached) {
        (Some(redis), None) => server(Engine::Redis, redis).map_err(|problem| within("redis", problem))?,
        (None, Some(memcached)) => server(Engine::Memcached, memcached).map_err(|p| within("memcached", p))?,
        _ => return Err(invalid("redis", "set exactly one of redis and memcached; `redis: {}` gives the defaults")),
    };
    let location = match (&spec.selector, spec.addresses.as_slice()) {
        (Some(labels), []) => Location::Pods {
            selector: selector(labels)?,
            container: spec.container.clone(),
            is_resizable: spec.resize_pods,
        },
        (None, addresses @ [_, ..]) => {
            require(scope == Scope::Policy, "addresses", "need budget.per Policy; use a selector")?;
            Location::Addresses(each("addresses", addresses, MAX_ADDRESSES, |_, text| address(text, server.port))?)
        }
        _ => return Err(invalid("selector", "set exactly one of selector and addresses")),
    };
    let min = spec.min.as_ref().map(|min| memory("min", min)).transpose()?;
    let max = spec.max.as_ref().map(|max| memory("max", max)).transpose()?;
    require(max != Some(Bytes::ZERO), "max", "must not be 0; leave it out for no maximum")?;
    require(min.zip(max).is_none_or(|(min, max)| min <= max), "min", "must not be more than max")?;
    let can_resize = spec.selector.is_some() && spec.key_prefix.is_none();
    require(can_resize || !spec.resize_pods, "resizePods", "needs a selector, and does not go with keyPrefix")?;
    let key_prefix = spec.key_prefix.as_deref().map(|prefix| text("keyPrefix", prefix, MAX_TEXT)).transpose()?;
    if key_prefix.is_some() {
        require(server.engine == Engine::Redis, "keyPrefix", NOT_FOR_MEMCACHED)?;
        let may_be_bounded = steer_by == SteerBy::Touch || min.or(max).is_none();
        require(may_be_bounded, "keyPrefix", "does not go with min or max, unless steerBy is Touch")?;
    }

    let aliases = each("blamedAs", &spec.blamed_as, MAX_ALIASES, |_, alias| text("", alias, MAX_TEXT))?;
    unique("blamedAs", "value", &aliases)?;
    Ok(Backend {
        blamed_as: if aliases.is_empty() { vec![name.clone()] } else { aliases },
        name,
        weight: spec.weight.map(|weight| positive("weight", weight, 1e9)).transpose()?,
        key_prefix,
        min,
        max,
        location,
        server,
    })
}

fn server(engine: Engine, spec: &ServerSpec) -> Checked<Server> {
    require(spec.port != Some(0), "port", "must be from 1 to 65535")?;
    require(spec.tls || spec.server_name.is_none(), "serverName", "needs tls: true")?;
    require(engine == Engine::Memcached || !spec.releases_memory, "releasesMemory", "is for memcached only")?;
    Ok(Server {
        engine,
        port: spec.port.unwrap_or(engine.default_port()),
        tls: spec.tls,
        server_name: spec.server_name.clone(),
        keeps_freed_memory: engine == Engine::Memcached && !spec.releases_memory,
        secret: secret_ref(&spec.secret_ref)?,
    })
}

/// Both parts end up in a URL or a file name, so neither may be a path.
fn secret_ref(reference: &Option<SecretRef>) -> Checked<Option<SecretRef>> {
    for part in
        reference.iter().flat_map(|reference| [Some(&reference.name), reference.password_key.as_ref()]).flatten()
    {
        require(is_name(part), "secretRef", format!("{part:?} is not the name of a Secret or of a key in one"))?;
    }
    Ok(reference.clone())
}

fn selector(labels: &LabelSelector) -> Checked<Selector> {
    let equalities = labels.match_labels.iter().flatten().flat_map(|(key, value)| [key, value]);
    let expressions = labels.match_expressions.iter().flatten();
    for word in equalities.chain(expressions.flat_map(|term| term.values.iter().flatten().chain([&term.key]))) {
        let is_label = word.is_empty() || word.splitn(2, '/').all(is_name);
        require(is_label, "selector", format!("{word:?} is not a Kubernetes label key or value"))?;
    }
    let selector = Selector::try_from(labels.clone()).map_err(|error| invalid("selector", error))?;
    require(!selector.selects_all(), "selector", "must name at least one label")?;
    require(selector.to_string().len() <= 4096, "selector", "may be at most 4096 bytes long")?;
    Ok(selector)
}

fn address(text: &str, default_port: u16) -> Checked<Address> {
    let parsed = if let Ok(socket) = text.parse::<SocketAddr>() {
        Some((socket.ip().to_string(), socket.port()))
    } else if let Ok(ip) = text.trim_matches(['[', ']']).parse::<Ipv6Addr>() {
        Some((ip.to_string(), default_port))
    } else {
        let (host, port) = text.split_once(':').map_or((text, Some(default_port)), |(h, p)| (h, p.parse().ok()));
        port.filter(|_| is_name(host)).map(|port| (host.to_ascii_lowercase(), port))
    };
    // The text is not repeated, because it may be a URL with a password in it.
    let (host, port) = parsed.filter(|(_, port)| *port != 0).ok_or_else(|| invalid("", "must be host or host:port"))?;
    Ok(Address { host, port })
}

fn memory(field: &str, quantity: &Quantity) -> Checked<Bytes> {
    let amount = quantity.bytes().map_err(|error| invalid(field, error))?;
    let is_plausible = amount >= Bytes::mib(1) || quantity.0.starts_with('0') && amount == Bytes::ZERO;
    require(is_plausible, field, format!("{quantity} is less than 1Mi; is the unit, such as Mi or Gi, missing?"))?;
    Ok(amount)
}

fn duration(field: &str, text: &str, range: RangeInclusive<Duration>) -> Checked<Duration> {
    let [least, most] = [*range.start(), *range.end()].map(humantime::format_duration);
    let parsed = humantime::parse_duration(text).ok().filter(|duration| range.contains(duration));
    parsed.ok_or_else(|| invalid(field, format!("{text:?} is not a duration from {least} to {most}, such as 30s")))
}

fn positive(field: &str, value: f64, most: f64) -> Checked<f64> {
    require(value > 0.0 && value <= most, field, format!("must be above 0 and at most {most}"))?;
    Ok(value)
}

fn text(field: &str, value: &str, longest: usize) -> Checked<String> {
    require(is_text(value, longest), field, format!("must be 1 to {longest} characters on one line"))?;
    Ok(value.to_owned())
}

fn is_text(value: &str, longest: usize) -> bool {
    (1..=longest).contains(&value.chars().count()) && !value.contains(char::is_control)
}

fn is_name(value: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    is_text(value, MAX_TEXT) && value.bytes().all(is_allowed) && !value.starts_with("..") && value != "."
}

fn each<S, T>(field: &str, items: &[S], most: usize, check: impl Fn(usize, &S) -> Checked<T>) -> Checked<Vec<T>> {
    require(items.len() <= most, field, format!("may have at most {most} entries, not {}", items.len()))?;
    let checked = items.iter().enumerate();
    checked.map(|(index, item)| check(index, item).map_err(|p| within(&format!("{field}[{index}]"), p))).collect()
}

fn unique<T: Eq + Hash + Display + Copy>(field: &str, what: &str, values: impl IntoIterator<Item = T>) -> Checked<()> {
    let mut seen = HashSet::new();
    let repeated = values.into_iter().find(|value| !seen.insert(*value));
    repeated
        .map_or(Ok(()), |value| Err(invalid(field, format!("the {what} {value} is used twice; each must be unique"))))
}

fn require(holds: bool, field: &str, otherwise: impl Display) -> Checked<()> {
    if holds { Ok(()) } else { Err(invalid(field, otherwise)) }
}

fn invalid(field: &str, why: impl Display) -> Problem {
    Reason::InvalidSpec.because(format!("{field}: {why}"))
}

/// Puts `parent` before the path that a message starts with.
fn within(parent: &str, problem: Problem) -> Problem {
    let dot = if problem.message.starts_with(':') { "" } else { "." };
    problem.reason.because(format!("{parent}{dot}{problem}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::policy_from_yaml;

    const VALID: &str = "
        objectives: [{metric: latency_ms_bucket}]
        budget: {memory: 1Gi}
        backends:
          - {name: a, addresses: [Cache-A, '[::1]:7000'], redis: {}}
          - {name: b, selector: {matchLabels: {app: b}}, memcached: {}}";

    #[test]
    fn defaults_are_filled_in() {
        let policy = policy_from_yaml(VALID).unwrap();
        assert_eq!((policy.interval, policy.tax, policy.max_step), (Duration::from_secs(5), 0.01, 0.05));
        assert_eq!(policy.floor, 0.25);
        let Source::Histogram(metric) = &policy.objectives[0].source else { panic!("not a histogram") };
        assert_eq!((metric.name.as_str(), metric.unit), ("latency_ms", Unit::Milliseconds));
        let Location::Addresses(addresses) = &policy.backends[0].location else { panic!("no addresses") };
        assert_eq!([addresses[0].to_string(), addresses[1].to_string()], ["cache-a:6379", "[::1]:7000"]);
        assert_eq!((policy.backends[1].server.port, &policy.backends[1].blamed_as), (11211, &vec!["b".to_owned()]));
    }

    #[test]
    fn mistakes_are_named_by_their_path() {
        for (from, to, expected) in [
            ("1Gi", "200m", "spec.budget.memory: 200m means thousandths of a byte"),
            ("1Gi", "512", "spec.budget.memory: 512 is less than 1Mi"),
            ("1Gi", "1Gi, per: Pod", "spec.backends[0].addresses: need budget.per Policy"),
            ("name: a", "name: a, resizePods: true", "spec.backends[0].resizePods: needs a selector"),
            ("name: b", "name: a", "spec.backends: the name a is used twice"),
            ("name: b", "name: b, weight: 1", "spec.backends: set weight on all backends or on none"),
            ("name: b", "name: b, min: 2Gi, max: 1Gi", "spec.backends[1].min: must not be more than max"),
            ("name: b", "name: b, redis: {}", "spec.backends[1].redis: set exactly one"),
            ("Cache-A", "'redis://:pw@a'", "spec.backends[0].addresses[0]: must be host or host:port"),
            ("{app: b}", "{}", "spec.backends[1].selector: must name at least one label"),
            ("redis: {}", "redis: {secretRef: {name: ../x}}", "spec.backends[0].redis.secretRef:"),
            ("_bucket", ", percentile: 0.99", "spec.objectives[0].percentile: must be at least 50"),
            ("_bucket", ", window: soon", "spec.objectives[0].window: \"soon\" is not a duration"),
        ] {
            let message = policy_from_yaml(&VALID.replace(from, to)).unwrap_err().message;
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn backends_share_a_redis_only_by_key_prefix() {
        let shared = "
            strategy: Static
            backends:
              - {name: a, keyPrefix: 'a:', addresses: [cache], redis: {}}
              - {name: b, keyPrefix: 'b:', addresses: [cache], redis: {port: 6379}}";
        assert_eq!(policy_from_yaml(shared).unwrap().action, Action::Steer(SteerBy::Module));
        for (from, to, expected) in [
            ("keyPrefix: 'b:'", "keyPrefix: 'a:'", "spec.backends: the keyPrefix a: is used twice"),
            ("keyPrefix: 'b:'", "keyPrefix: ''", "spec.backends[1].keyPrefix: must be 1 to"),
            ("keyPrefix: 'b:',", "", "spec.backends: set keyPrefix on all backends or on none"),
            ("keyPrefix:", "container:", "spec.backends: the address cache:6379 is used twice"),
            ("strategy: Static", "strategy: Static\n            budget: {memory: 1Gi}", "spec.budget: leave it out"),
            ("redis: {}", "memcached: {}", "spec.backends[0].keyPrefix: needs redis"),
            ("name: a", "name: a, min: 1Gi", "spec.backends[0].keyPrefix: does not go with min or max"),
        ] {
            let message = policy_from_yaml(&shared.replace(from, to)).unwrap_err().message;
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn touch_takes_bounds_but_neither_memcached_nor_different_servers() {
        let touch = "
            steerBy: Touch
            strategy: Static
            backends:
              - {name: a, keyPrefix: 'a:', min: 1Gi, addresses: [cache], redis: {}}
              - {name: b, keyPrefix: 'b:', max: 1Gi, addresses: ['cache:6379'], redis: {port: 6379}}";
        assert_eq!(policy_from_yaml(touch).unwrap().action, Action::Steer(SteerBy::Touch));
        for (from, to, expected) in [
            ("redis: {}", "memcached: {}", "its touch would rewrite each key's TTL"),
            ("[cache]", "[other]", "give all backends the same selector or addresses"),
            ("keyPrefix:", "container:", "spec.steerBy: needs backends with a keyPrefix"),
        ] {
            let message = policy_from_yaml(&touch.replace(from, to)).unwrap_err().message;
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn urls_have_one_spelling_and_no_credentials() {
        assert_eq!(parse_url("http://Prom:80/a/b/"), parse_url("http://prom/a/b"));
        for url in ["file:///etc/passwd", "prometheus:9090", "http://user:pw@prom", "http://prom/?x=1"] {
            assert!(parse_url(url).is_err(), "{url}");
        }
    }
}
