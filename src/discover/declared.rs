//! What a container's image, command line and environment say of its cache.

use k8s_openapi::api::core::v1 as core;

use crate::api::{Bytes, Engine};
use crate::cache::Configured;
use crate::cache::memcached::stats::PAGE;

/// For each kind of cache, because only a policy says which one a container runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Declared {
    redis: Option<Configured>,
    memcached: Option<Configured>,
    /// glibc maps each of a memcached's pages by itself, and so returns it when it is freed.
    pub releases_memory: bool,
}

/// The kind of cache that an image is named for. The whole name counts, so that redis-exporter does not.
pub fn engine_of_image(image: &str) -> Option<Engine> {
    match image_name(image) {
        "redis" | "valkey" | "redis-cluster" | "valkey-cluster" => Some(Engine::Redis),
        "memcached" => Some(Engine::Memcached),
        _ => None,
    }
}

/// Without its registry, folders, tag and digest.
pub fn image_name(image: &str) -> &str {
    image.rsplit('/').next().and_then(|name| name.split([':', '@']).next()).unwrap_or(image)
}

/// Whether a `variable` may have an effect. The official images take no settings from variables, unlike Bitnami's and
/// others', so there it takes a command or a script that uses it.
pub fn reads(container: &core::Container, variable: &str) -> bool {
    let image = container.image.as_deref().unwrap_or_default();
    let mut path = image.rsplit('/');
    let (name, folder) = (path.next().unwrap_or_default(), path.next());
    let is_official = engine_of_image(image).is_some()
        && (matches!(folder, None | Some("docker.io" | "library" | "valkey"))
            || ["alpine", "bookworm", "trixie"].iter().any(|base| name.contains(base)));
    let mut command = container.command.iter().chain(&container.args).flatten();
    !is_official
        || (image_name(image), variable) == ("valkey", "VALKEY_EXTRA_FLAGS")
        || command.any(|text| text.contains(variable) || text.contains(".sh"))
}

impl Declared {
    /// It also looks inside scripts and variables, where charts put flags. Of several limits, the highest counts.
    pub fn by(container: &core::Container) -> Self {
        let variables = || container.env.iter().flatten().filter_map(|v| Some((v.name.as_str(), v.value.as_deref()?)));
        let texts = container.command.iter().chain(&container.args).flatten().map(String::as_str);
        let in_effect = || variables().filter(|(name, _)| reads(container, name));
        let words: Vec<&str> = (texts.chain(in_effect().map(|(_, value)| value)))
            .flat_map(|text| text.split(|c: char| c.is_whitespace() || "=\"'\\;".contains(c)))
            .filter(|word| !word.is_empty())
            .map(|word| {
                let name = word.strip_prefix('$').map(|name| name.trim_matches(['(', ')', '{', '}']));
                variables().find(|(other, _)| Some(*other) == name).map_or(word, |(_, value)| value)
            })
            .collect();
        let after =
            |flags: &'static [&str]| words.windows(2).filter(|pair| flags.contains(&pair[0])).map(|pair| pair[1]);

        let joined = words.iter().filter_map(|word| word.strip_prefix("-m"));
        let of_bitnami = in_effect().filter(|(name, _)| *name == "MEMCACHED_CACHE_SIZE").map(|(_, value)| value);
        let megabytes = after(&["-m", "--memory-limit"]).chain(joined).chain(of_bitnami);
        let mmap_threshold = variables().rfind(|(name, _)| *name == "MALLOC_MMAP_THRESHOLD_");
        Self {
            releases_memory: mmap_threshold
                .and_then(|(_, bytes)| bytes.parse().ok())
                .is_some_and(|bytes| Bytes(bytes) <= PAGE),
            redis: after(&["--maxmemory"]).filter_map(Self::redis_size).map(Configured::from).max(),
            memcached: megabytes.filter_map(|mib| Some(Configured::from(Bytes::mib(1) * mib.parse().ok()?))).max(),
        }
    }

    pub fn limit(self, engine: Engine) -> Option<Configured> {
        match engine {
            Engine::Redis => self.redis,
            Engine::Memcached => self.memcached,
        }
    }

    /// A size as Redis spells it, in a flag or in a file.
    pub fn redis_size(text: &str) -> Option<Bytes> {
        let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let unit = match unit.to_ascii_lowercase().as_str() {
            "" | "b" => 1,
            "k" => 1_000,
            "kb" => 1 << 10,
            "m" => 1_000_000,
            "mb" => 1 << 20,
            "g" => 1_000_000_000,
            "gb" => 1 << 30,
            _ => return None,
        };
        Some(Bytes(unit) * digits.parse().ok()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limit_is_found_however_the_flag_is_written() {
        use Engine::{Memcached, Redis};
        for (engine, container, mib) in [
            (Redis, "args: [--maxmemory, 128MB, --maxmemory-policy, allkeys-lru]", Some(128)),
            (Redis, "command: [sh, -c, 'exec redis-server --maxmemory \"1gb\";']", Some(1024)),
            (Redis, "{args: [--maxmemory, $(SIZE)], env: [{name: SIZE, value: 64mb}]}", Some(64)),
            (Redis, "env: [{name: REDIS_EXTRA_FLAGS, value: --maxmemory 67108864}]", Some(64)),
            (Redis, "args: [--maxmemory, '0']", Some(0)),
            (Redis, "args: [/etc/redis.conf, --maxmemory, $(FROM_A_CONFIG_MAP)]", None),
            (Redis, "{image: redis, env: [{name: REDIS_EXTRA_FLAGS, value: --maxmemory 1gb}]}", None),
            (Redis, "{image: valkey/valkey, env: [{name: VALKEY_EXTRA_FLAGS, value: --maxmemory 1gb}]}", Some(1024)),
            (
                Memcached,
                "{image: memcached, args: [-m, '64'], env: [{name: MEMCACHED_CACHE_SIZE, value: '128'}]}",
                Some(64),
            ),
            (Memcached, "args: [--memory-limit=256]", Some(256)),
            (Memcached, "args: [-m 512, -v]", Some(512)),
            (Memcached, "args: [-m96]", Some(96)),
            (Memcached, "env: [{name: MEMCACHED_CACHE_SIZE, value: '32'}]", Some(32)),
        ] {
            let declared = Declared::by(&serde_saphyr::from_str(container).unwrap());
            assert_eq!(declared.limit(engine), mib.map(|mib| Bytes::mib(mib).into()), "{container}");
        }
    }

    #[test]
    fn memory_is_released_only_with_a_threshold_of_a_page_or_less() {
        let releases = |value| {
            let container = format!("env: [{{name: MALLOC_MMAP_THRESHOLD_, {value}}}]");
            Declared::by(&serde_saphyr::from_str(&container).unwrap()).releases_memory
        };
        assert_eq!(["value: '131072'", "value: '4194304'", "valueFrom: {}"].map(releases), [true, false, false]);
    }
}
