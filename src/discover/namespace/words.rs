//! The words that names and command lines are made of.

use k8s_openapi::api::core::v1::Container;

/// The parts that the pods of one replicated Redis play.
const ROLES: [&str; 8] = ["master", "primary", "leader", "replica", "replicas", "slave", "slaves", "follower"];
/// They say what kind of thing a cache is, and not whose.
const KINDS: [&str; 9] = ["cache", "redis", "valkey", "memcached", "memcache", "cluster", "node", "server", "database"];

pub fn is_role(word: &str) -> bool {
    ROLES.iter().any(|role| role.eq_ignore_ascii_case(word))
}

/// `catalog-master` and `catalog-replicas` are both `catalog`.
pub fn without_roles(name: &str) -> String {
    name.split('-').filter(|word| !is_role(word)).collect::<Vec<_>>().join("-")
}

/// Whether a word can tell one cache from another.
pub fn is_telling(word: &str) -> bool {
    !word.is_empty() && !is_role(word) && !KINDS.contains(&word)
}

/// Near enough to what a shell would make of it. `$(NAME)` and `${NAME}` become `$NAME`.
pub fn of_script(script: &str) -> Vec<String> {
    let code = script.lines().filter(|line| !line.trim_start().starts_with('#'));
    let pieces = code.flat_map(|line| line.split(|c: char| c.is_whitespace() || "=,\"'`\\;".contains(c)));
    let words = pieces.map(|piece| piece.replace(['(', ')', '{', '}'], ""));
    // Bash scripts add one word at a time to an array, as in `ARGS+=("--port")`.
    words.filter(|word| !word.is_empty() && !word.ends_with('+')).collect()
}

pub fn of_command(container: &Container) -> Vec<String> {
    container.command.iter().chain(&container.args).flatten().flat_map(|text| of_script(text)).collect()
}

/// The last part of a path.
pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
