//! What in a cache's settings will get in tailcache's way, and the cure.

use kube::ResourceExt;

use super::settings::Settings;
use crate::allocate::LITTLE_ROOM;
use crate::api::Engine;
use crate::discover::declared::Declared;

/// The options for which a memcached is held: their spellings, what they mean, and the cure.
const HELD_MEMCACHED: [(&[&str], &str, &str); 6] = [
    (&["ext_path"], "has extstore", "drop ext_path (in Loki's chart, persistence), or take it out of the policy"),
    (&["-L", "--enable-largepages"], "allocates its memory at start", "drop -L"),
    (&["-e", "--memory-file"], "keeps its items in a file of fixed size", "drop -e"),
    (&["no_slab_reassign"], "cannot give pages back", "drop no_slab_reassign"),
    (&["-M", "--disable-evictions"], "evicts nothing", "if it is a cache, drop -M"),
    (&["-S", "--enable-sasl"], "asks for SASL", "drop -S, or use -Y in its place"),
];

/// Who made a Redis's pod, which decides where its settings are changed.
#[derive(Clone, Copy, PartialEq)]
enum Maker {
    BitnamiChart,
    ValkeyChart,
    Opstree,
    Spotahome,
    Unknown,
}

/// What stands in the way however the cache is used.
pub fn about(name: &str, settings: &Settings) -> Vec<String> {
    match settings.cache.engine {
        Engine::Redis => redis(name, settings),
        Engine::Memcached => memcached(name, settings),
    }
}

/// What stands in the way only of changing its limit.
pub fn about_resizing(name: &str, settings: &Settings) -> Vec<String> {
    let mut found = if settings.cache.engine == Engine::Redis { resizing_redis(name, settings) } else { Vec::new() };
    found.extend(headroom(name, settings));
    found
}

fn redis(name: &str, settings: &Settings) -> Vec<String> {
    let maker = Maker::of(settings);
    let place = maker.place();
    let mut found =
        Vec::from_iter(eviction(settings).map(|problem| {
            format!("{name} {problem}; if it is a cache, set `maxmemory-policy allkeys-lru` in {place}")
        }));
    let limit = settings.value(&["maxmemory"]);
    if limit == Some("0") || limit.is_none() && settings.is_complete {
        // A limit in Spotahome's customConfig would be written again and again.
        let place = if maker == Maker::Spotahome { "spec.redis.command, as a flag" } else { place };
        found.push(format!(
            "{name} has no maxmemory, so it will be held, and each restart leaves it unbounded; set one in {place}"
        ));
    }
    found
}

fn resizing_redis(name: &str, settings: &Settings) -> Vec<String> {
    let (maker, mut found) = (Maker::of(settings), Vec::new());
    if settings.is_renamed("CONFIG") {
        found.push(format!(
            "{name} has CONFIG renamed or disabled, so it cannot be resized; take CONFIG out of {}",
            maker.renames()
        ));
    }
    found.extend(maker.rewritten().map(|field| {
        format!(
            "{name}'s operator keeps writing what is in {field}, which would undo each resize; keep maxmemory out of it"
        )
    }));
    found
}

fn eviction(settings: &Settings) -> Option<&'static str> {
    match settings.value(&["maxmemory-policy"]) {
        Some("noeviction") => Some("has noeviction, so it will be held"),
        Some(policy) if policy.starts_with("volatile-") => {
            Some("evicts only keys with a TTL, so it keeps its limit until it has evicted and 95% of its keys have one")
        }
        Some(_) => None,
        None if settings.is_complete => {
            Some("shows no maxmemory-policy, and with the default, noeviction, it will be held")
        }
        None => Some("has configuration that was not read, and will be held if that leaves it with noeviction"),
    }
}

fn memcached(name: &str, settings: &Settings) -> Vec<String> {
    let held = HELD_MEMCACHED.iter().filter(|(options, ..)| settings.has(options));
    let mut found: Vec<_> =
        held.map(|(_, what, cure)| format!("{name}'s memcached {what}, so it will be held; {cure}")).collect();
    let mut variables = settings.cache.container.env.iter().flatten();
    if settings.cache.image().contains("bitnami") && variables.any(|v| v.name.starts_with("MEMCACHED_PASSWORD")) {
        found.push(format!("{name}'s memcached asks for SASL, so it will be held; turn the chart's auth.enabled off"));
    }
    if !Declared::by(settings.cache.container).releases_memory && !settings.is_memcached_on_alpine() {
        found.push(format!(
            "{name}'s memcached keeps the memory that it frees, which soon stops caches from growing; set \
             MALLOC_MMAP_THRESHOLD_=131072 in its container's env"
        ));
    }
    found
}

/// Grafana's charts size the container at 1.2 times the cache.
fn headroom(name: &str, settings: &Settings) -> Option<String> {
    let (limit, container, room) = (settings.limit()?, settings.container_limit()?, settings.room()?);
    if limit >= container {
        return Some(format!(
            "{name}'s limit is no less than its container's, so Apply would shrink it to {room}; raise the container's \
             limit, or set resizePods"
        ));
    }
    let room = room.max(limit);
    (room < limit.scale(1.0 + LITTLE_ROOM)).then(|| {
        format!(
            "{name}'s container has room for only {room} of cache, so it can shrink but hardly grow; raise \
             the container's limit, or set resizePods"
        )
    })
}

impl Maker {
    fn of(settings: &Settings) -> Self {
        let (labels, image) = (settings.cache.pod.labels(), settings.cache.image());
        if labels.contains_key("redisfailovers.databases.spotahome.com/name") {
            Self::Spotahome
        } else if labels.contains_key("redis_setup_type") {
            Self::Opstree
        } else if settings.variable("BITNAMI_DEBUG").is_some() && !image.contains("-cluster") {
            Self::BitnamiChart
        } else if settings.variable("VALKEY_LOG_LEVEL").is_some() && !image.contains("bitnami") {
            Self::ValkeyChart
        } else {
            Self::Unknown
        }
    }

    fn place(self) -> &'static str {
        match self {
            Self::BitnamiChart => "the chart's commonConfiguration",
            Self::ValkeyChart => "the chart's valkeyConfig",
            Self::Opstree => "the ConfigMap that additionalRedisConfig names",
            Self::Spotahome => "spec.redis.customConfig",
            Self::Unknown => "its configuration",
        }
    }

    fn renames(self) -> &'static str {
        match self {
            Self::BitnamiChart => "the chart's disableCommands",
            Self::Spotahome => "spec.redis.customCommandRenames",
            _ => "its renamed and disabled commands",
        }
    }

    /// The field whose settings an operator sends with `CONFIG SET` at each reconcile.
    fn rewritten(self) -> Option<&'static str> {
        match self {
            Self::Opstree => Some("redisConfig.dynamicConfig"),
            Self::Spotahome => Some("spec.redis.customConfig"),
            _ => None,
        }
    }
}
