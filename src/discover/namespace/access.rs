//! What it takes to log in to a cache. Secrets are named here, and never read.

use k8s_openapi::api::core::v1::{Container, EnvVar};
use kube::ResourceExt;

use super::caches::{self, Cache};
use super::settings::Settings;
use super::{mounts, words};
use crate::api::READABLE;
use crate::api::{Engine, SecretRef};

/// A password with one of these in its name is for something other than the cache's clients.
const OTHER_PASSWORDS: [&str; 5] = ["EMPTY", "MASTER", "PRIMARY", "SENTINEL", "TLS"];
/// Where the init container of Valkey's chart looks for the default user's password.
const VALKEY_CHART_FILES: [&str; 2] = ["/valkey-users-secret/default", "/valkey-auth-secret/default-password"];

pub struct Access {
    pub secret: Option<SecretRef>,
    pub asks_for_password: bool,
    pub tls: bool,
    pub server_name: Option<String>,
}

/// A Secret, and a key of it.
type Key = (String, String);

pub fn find(name: &str, settings: &Settings, notes: &mut Vec<String>) -> Access {
    let password = password(name, settings, notes);
    let mut access = Access {
        secret: password.map(|(name, key)| SecretRef { name, password_key: Some(key).filter(|key| key != "password") }),
        asks_for_password: asks_for_password(settings),
        tls: settings.has_tls(),
        server_name: None,
    };
    if access.tls {
        add_tls(&mut access, name, settings, notes);
    }
    if let Some(secret) = &access.secret {
        notes.push(format!("{name} needs `kubectl label secret {} {READABLE}=true`", secret.name));
    }
    access
}

fn password(name: &str, settings: &Settings, notes: &mut Vec<String>) -> Option<Key> {
    let cache = &settings.cache;
    let known = of_requirepass(settings)
        .or_else(|| in_variables(cache, cache.container))
        .or_else(|| in_named_file(cache))
        .or_else(|| of_init_container(cache))
        .or_else(|| of_exporter(cache));
    if known.is_some() {
        return known;
    }
    let guess = of_valkey_chart(cache).or_else(|| in_env_from(settings));
    match &guess {
        Some((secret, key)) => {
            notes.push(format!("{name}'s password is taken to be the key {key} of Secret {secret}; check that it is"));
        }
        None if asks_for_password(settings) => {
            let keys =
                if cache.engine == Engine::Redis { "the key password" } else { "the keys username and password" };
            notes.push(format!(
                "{name} needs a password, and its pods name no Secret for it; put it in one with {keys} and the label \
                 {READABLE}=true, and name that in its secretRef"
            ));
        }
        None => {}
    }
    guess
}

/// As in `--requirepass $(ANY_NAME)`.
fn of_requirepass(settings: &Settings) -> Option<Key> {
    let name = settings.written(&["requirepass"])?.strip_prefix('$')?;
    let mut variables =
        settings.cache.configuring_containers().into_iter().rev().flat_map(|it| it.env.iter().flatten());
    secret_key(variables.find(|variable| variable.name == name)?)
}

/// Its script may write the password into the server's file, under any name such as `AUTH`.
fn of_init_container(cache: &Cache) -> Option<Key> {
    let (server, containers) = (cache.container, cache.configuring_containers());
    let is_password = |EnvVar { name, .. }: &&EnvVar| {
        ["AUTH", "PASS"].iter().any(|word| name.contains(word))
            && !OTHER_PASSWORDS.iter().any(|other| name.contains(other))
    };
    let of_init = containers.iter().filter(|it| it.name != server.name).flat_map(|it| it.env.iter().flatten());
    let keys: Vec<Key> = of_init.filter(is_password).filter_map(secret_key).collect();
    let is_shared = |key: &&Key| server.env.iter().flatten().any(|variable| secret_key(variable).as_ref() == Some(key));
    keys.iter().find(is_shared).cloned().filter(|_| cache.engine == Engine::Redis)
}

fn in_variables(cache: &Cache, container: &Container) -> Option<Key> {
    let in_file = |variable: &EnvVar| mounts::secret_at(cache.pod, container, variable.value.as_ref()?);
    password_variables(cache, container).find_map(|variable| secret_key(variable).or_else(|| in_file(variable)))
}

/// As in `--requirepass "$(cat /auth/password)"`.
fn in_named_file(cache: &Cache) -> Option<Key> {
    let command = words::of_command(cache.container);
    let flag = command.iter().position(|word| word == "--requirepass")?;
    command[flag..].iter().take(4).find_map(|path| mounts::secret_at(cache.pod, cache.container, path))
}

/// An exporter beside the cache logs in as we would.
fn of_exporter(cache: &Cache) -> Option<Key> {
    let is_exporter = |container: &&Container| {
        let image = container.image.as_deref().unwrap_or_default();
        let mut variables = container.env.iter().flatten();
        let is_other_user = variables.any(|v| v.name == "REDIS_USER" && v.value.as_deref() != Some("default"));
        image.replace('_', "-").contains("redis-exporter") && !is_other_user
    };
    caches::lasting_containers(cache.pod).filter(is_exporter).find_map(|exporter| in_variables(cache, exporter))
}

fn of_valkey_chart(cache: &Cache) -> Option<Key> {
    let containers = cache.configuring_containers();
    VALKEY_CHART_FILES.iter().find_map(|path| containers.iter().find_map(|c| mounts::secret_at(cache.pod, c, path)))
}

/// The variable that is used, but not set, must be a key of the one Secret that the container takes whole.
fn in_env_from(settings: &Settings) -> Option<Key> {
    let sources = settings.cache.container.env_from.iter().flatten();
    let secrets: Vec<_> = sources.filter_map(|source| Some((source.secret_ref.as_ref()?, &source.prefix))).collect();
    let [(secret, prefix)] = secrets.as_slice() else { return None };
    let of_bitnami = if settings.cache.image().contains("valkey") { "VALKEY_PASSWORD" } else { "REDIS_PASSWORD" };
    let used = settings.written(&["requirepass"]).and_then(|value| value.strip_prefix('$'));
    let variable = used.or(is_locked_bitnami(settings).then_some(of_bitnami))?;
    let key = variable.strip_prefix(prefix.as_deref().unwrap_or_default())?;
    let is_name =
        !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_uppercase() || b"_0123456789".contains(&byte));
    (is_name && settings.variable(variable).is_none()).then(|| (secret.name.clone(), key.to_owned()))
}

/// Bitnami's Redis does not start without a password unless it is told that it may.
fn is_locked_bitnami(settings: &Settings) -> bool {
    let is_bitnami = settings.cache.engine == Engine::Redis && settings.cache.image().contains("bitnami");
    is_bitnami && settings.variable("ALLOW_EMPTY_PASSWORD") != Some("yes")
}

fn asks_for_password(settings: &Settings) -> bool {
    let mut variables = password_variables(&settings.cache, settings.cache.container);
    variables.any(|variable| variable.value.as_ref().is_some_and(|value| !value.is_empty()))
        || is_locked_bitnami(settings)
        || settings.has(&["requirepass", "aclfile", "-Y", "--auth-file"])
}

fn password_variables<'a>(cache: &Cache, container: &'a Container) -> impl Iterator<Item = &'a EnvVar> {
    let engine = cache.engine;
    container.env.iter().flatten().filter(move |EnvVar { name, .. }| {
        let is_password = ["PASSWORD", "PASSWORD_FILE", "CLI_AUTH"].iter().any(|end| name.ends_with(end));
        // Grafana's charts give their memcached every variable that the application has.
        let is_ours = engine == Engine::Redis || name.starts_with("MEMCACHE");
        is_password && is_ours && !OTHER_PASSWORDS.iter().any(|other| name.contains(other))
    })
}

fn secret_key(variable: &EnvVar) -> Option<Key> {
    let source = variable.value_from.as_ref()?.secret_key_ref.as_ref()?;
    Some((source.name.clone(), source.key.clone()))
}

fn add_tls(access: &mut Access, name: &str, settings: &Settings, notes: &mut Vec<String>) {
    let Cache { pod, container, .. } = settings.cache;
    let certificate = settings.value(&["tls-cert-file", "ssl_chain_cert"]);
    let certificates = certificate.and_then(|path| mounts::secret_at(pod, container, path)).map(|(secret, _)| secret);
    let keys = if wants_client_certificate(settings) { "ca.crt, tls.crt and tls.key" } else { "ca.crt" };
    let cure = match (&access.secret, &certificates) {
        (Some(login), Some(other)) if login.name != *other => {
            format!("a backend has one Secret, so add {keys} from Secret {other} to {}, or to a copy of it", login.name)
        }
        (Some(SecretRef { name: secret, .. }), _) | (None, Some(secret)) => format!("Secret {secret} must have {keys}"),
        (None, None) => format!("name a Secret with {keys} and the label {READABLE}=true in its secretRef"),
    };
    notes.push(format!("{name} speaks TLS; {cure}"));
    access.secret = access.secret.take().or(certificates.map(|name| SecretRef { name, password_key: None }));

    let service = pod.spec.as_ref().and_then(|spec| spec.subdomain.as_ref()).zip(pod.namespace());
    access.server_name = service.map(|(service, namespace)| format!("{service}.{namespace}.svc.cluster.local"));
    let state = if access.server_name.is_some() { "is a guess" } else { "is missing" };
    notes.push(format!("{name}'s serverName {state}; it must be a name in the cache's certificate"));
}

fn wants_client_certificate(settings: &Settings) -> bool {
    match settings.cache.engine {
        // Opstree's operator, which sets TLS_MODE, makes them optional.
        Engine::Redis if settings.variable("TLS_MODE").is_some() => false,
        Engine::Redis => !matches!(settings.value(&["tls-auth-clients"]), Some("no" | "optional")),
        Engine::Memcached => matches!(settings.value(&["ssl_verify_mode"]), Some("2" | "3")),
    }
}
