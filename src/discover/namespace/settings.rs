//! What a cache is started with, as far as its pod and its ConfigMaps tell.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Container;

use super::caches::{self, Cache};
use super::config_maps::{self, ConfigMaps};
use super::{mounts, words};
use crate::api::{Bytes, Engine, Quantity};
use crate::discover::declared::{self, Declared};

/// Variables that the images of Bitnami and Opstree turn into directives, less their `REDIS_` or `VALKEY_`.
const DIRECTIVES: [(&str, &str); 9] = [
    ("PORT", "port"),
    ("PORT_NUMBER", "port"),
    ("TLS_PORT", "tls-port"),
    ("TLS_PORT_NUMBER", "tls-port"),
    ("TLS_CERT", "tls-cert-file"),
    ("TLS_CERT_FILE", "tls-cert-file"),
    ("TLS_AUTH_CLIENTS", "tls-auth-clients"),
    ("MAX_MEMORY", "maxmemory"),
    ("DISABLE_COMMANDS", "rename-command"),
];

pub struct Settings<'a> {
    pub cache: Cache<'a>,
    /// False if some of its configuration is in a Secret, or in a ConfigMap that could not be read.
    pub is_complete: bool,
    /// Each directive or flag with the word after it. A later one overrides an earlier.
    options: Vec<(String, String)>,
    variables: BTreeMap<String, String>,
}

impl<'a> Settings<'a> {
    pub fn of(cache: Cache<'a>, maps: &ConfigMaps) -> Self {
        let containers = cache.configuring_containers();
        let in_effect = |container: &&'a Container| {
            let container = *container;
            variables(container, maps).into_iter().filter(|(name, _)| declared::reads(container, name))
        };
        let read: BTreeMap<_, _> = containers.iter().flat_map(in_effect).collect();
        let variables = containers.iter().flat_map(|container| variables(container, maps)).collect();
        let options = match cache.engine {
            Engine::Redis => redis_options(&cache, &read, maps),
            Engine::Memcached => memcached_options(cache.container, &read),
        };
        let is_secret_file =
            |path: &String| path.ends_with(".conf") && mounts::secret_at(cache.pod, cache.container, path).is_some();
        let is_complete = config_maps::used_by(&cache).iter().all(|name| maps.contains_key(*name))
            && !words::of_command(cache.container).iter().any(is_secret_file);
        Self { cache, is_complete, options, variables }
    }

    pub fn has(&self, names: &[&str]) -> bool {
        self.options.iter().any(|(name, _)| names.contains(&name.as_str()))
    }

    /// The value in force as it is written, which may be a `$VARIABLE`.
    pub fn written(&self, names: &[&str]) -> Option<&str> {
        self.options.iter().rfind(|(name, _)| names.contains(&name.as_str())).map(|(_, value)| value.as_str())
    }

    pub fn value(&self, names: &[&str]) -> Option<&str> {
        let written = self.written(names)?;
        written.strip_prefix('$').and_then(|name| self.variable(name)).or(Some(written))
    }

    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str)
    }

    pub fn is_renamed(&self, command: &str) -> bool {
        self.options.iter().any(|(name, value)| name == "rename-command" && value.eq_ignore_ascii_case(command))
    }

    pub fn has_tls(&self) -> bool {
        let is_on = |name: &&str| {
            matches!(self.variable(name), Some("yes" | "true")) && declared::reads(self.cache.container, name)
        };
        ["REDIS_TLS_ENABLED", "VALKEY_TLS_ENABLED", "TLS_MODE"].iter().any(is_on)
            || self.value(&["tls-port"]).is_some_and(|port| port != "0")
            || self.has(&["-Z", "--enable-ssl"])
    }

    /// The one for TLS, if it has two.
    pub fn port(&self) -> u16 {
        let (declared, usual) = (caches::served_ports(self.cache.container), self.cache.engine.default_port());
        let number = |names: &[&str]| self.value(names)?.parse::<u16>().ok().filter(|port| *port != 0);
        let configured = number(&["tls-port"]).or_else(|| number(&["port", "-p", "--port"]));
        configured.or(declared.first().copied().filter(|_| !declared.contains(&usual))).unwrap_or(usual)
    }

    /// The limit that it starts with, if it is given one.
    pub fn limit(&self) -> Option<Bytes> {
        let limit = match self.cache.engine {
            Engine::Redis => Declared::redis_size(self.value(&["maxmemory"])?),
            Engine::Memcached => Declared::by(self.cache.container).limit(Engine::Memcached).map(Bytes::from),
        };
        limit.filter(|limit| *limit > Bytes::ZERO)
    }

    pub fn container_limit(&self) -> Option<Bytes> {
        let limit = self.cache.container.resources.as_ref()?.limits.as_ref()?.get("memory")?;
        Quantity(limit.0.clone()).bytes().ok().filter(|limit| *limit > Bytes::ZERO)
    }

    /// The container's limit less the default headroom.
    pub fn room(&self) -> Option<Bytes> {
        Some(self.container_limit()?.scale(0.75))
    }

    /// Alpine's C library returns each page that memcached frees, with no setting.
    pub fn is_memcached_on_alpine(&self) -> bool {
        self.cache.engine == Engine::Memcached && words::file_name(self.cache.image()).contains("alpine")
    }
}

/// Those whose values are not in a Secret.
fn variables(container: &Container, maps: &ConfigMaps) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for source in container.env_from.iter().flatten() {
        let data = source.config_map_ref.as_ref().and_then(|map| maps.get(&map.name));
        let prefix = source.prefix.as_deref().unwrap_or_default();
        found.extend(data.into_iter().flatten().map(|(name, value)| (format!("{prefix}{name}"), value.clone())));
    }
    for variable in container.env.iter().flatten() {
        let source = variable.value_from.as_ref().and_then(|from| from.config_map_key_ref.as_ref());
        let value = variable.value.as_ref().or_else(|| source.and_then(|map| maps.get(&map.name)?.get(&map.key)));
        found.extend(value.map(|value| (variable.name.clone(), value.clone())));
    }
    found
}

/// Files come first, then variables, then the command line, which is the order in which they override each other.
fn redis_options(cache: &Cache, variables: &BTreeMap<String, String>, maps: &ConfigMaps) -> Vec<(String, String)> {
    let containers = cache.configuring_containers();
    let mut options: Vec<_> = containers.iter().flat_map(|c| files(cache, c, maps)).flat_map(directives).collect();
    for (name, value) in variables {
        let name = name.strip_prefix("REDIS_").or(name.strip_prefix("VALKEY_")).unwrap_or_default();
        match DIRECTIVES.iter().find(|(variable, _)| *variable == name) {
            Some((_, directive)) => options.extend(value.split(',').map(|v| (directive.to_string(), v.trim().into()))),
            None => options.extend(redis_flags(&words::of_script(value))),
        }
    }
    for container in containers {
        let scripts = container.command.iter().chain(&container.args).flatten();
        options.extend(scripts.flat_map(|script| script.lines()).flat_map(line_directive));
    }
    options.extend(redis_flags(&words::of_command(cache.container)));
    options
}

/// The configuration files that a container has, and the scripts that it is started with.
fn files<'m>(cache: &Cache, container: &Container, maps: &'m ConfigMaps) -> Vec<&'m str> {
    let command = words::of_command(container);
    let is_used = |path: String| {
        // Charts put the Sentinel's file beside the server's.
        (path.ends_with(".conf") || command.contains(&path)) && !words::file_name(&path).contains("sentinel")
    };
    let mut found = Vec::new();
    for map in mounts::config_maps(cache.pod, container) {
        let data = maps.get(map.name).into_iter().flatten();
        found.extend(data.filter(|(key, _)| map.path_of(key).is_some_and(is_used)).map(|(_, text)| text.as_str()));
    }
    found
}

fn directives(file: &str) -> Vec<(String, String)> {
    file.lines().filter_map(line_directive).chain(redis_flags(&words::of_script(file))).collect()
}

/// From a line of a configuration file, or of a script that writes one.
fn line_directive(line: &str) -> Option<(String, String)> {
    let mut words = words::of_script(line).into_iter().skip_while(|word| word == "echo");
    Some((words.next()?.to_ascii_lowercase(), words.next()?))
}

fn redis_flags(words: &[String]) -> Vec<(String, String)> {
    words.windows(2).filter_map(|pair| Some((pair[0].strip_prefix("--")?.to_owned(), pair[1].clone()))).collect()
}

fn memcached_options(container: &Container, variables: &BTreeMap<String, String>) -> Vec<(String, String)> {
    let mut words = words::of_command(container);
    // What comes before the program is for a shell, whose -e is not memcached's.
    if words.first().is_some_and(|first| !first.starts_with('-')) {
        let is_program =
            |word: &String| word == "memcached" || word.ends_with("bin/memcached") || word.ends_with(".sh");
        words.drain(..words.iter().position(is_program).unwrap_or(words.len()));
    }
    words.extend(variables.get("MEMCACHED_EXTRA_FLAGS").into_iter().flat_map(|flags| words::of_script(flags)));

    let port = variables.get("MEMCACHED_PORT_NUMBER").map(|port| ("-p".to_owned(), port.clone()));
    let next = words.iter().skip(1).cloned().chain([String::new()]);
    port.into_iter().chain(words.iter().cloned().zip(next)).collect()
}
