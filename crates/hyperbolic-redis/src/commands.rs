//! The module's commands, and its load arguments.

use hyperbolic::ClassCost;
use redis_module::{RedisError, RedisResult, RedisValue};

use crate::{
    classes::{ClassId, Classes, Pricing},
    ffi::Server,
    keys::{self, Keys},
    module::Module,
};

const OK: RedisValue = RedisValue::SimpleStringStatic("OK");

/// None is flagged `write`: costs are settings of one server, which a replica or a full server takes too.
pub fn register(server: &Server) -> Result<(), String> {
    let settings = [c"hyperbolic.class", c"hyperbolic.observe", c"hyperbolic.forget", c"hyperbolic.classes"];
    let added = settings.iter().all(|name| server.add_command(name, c"fast allow-loading allow-stale", false))
        && [c"hyperbolic.cost", c"hyperbolic.key"].iter().all(|name| server.add_command(name, c"fast", true));
    if added { Ok(()) } else { Err("the server would not add the HYPERBOLIC commands".into()) }
}

pub fn apply_load_arguments(classes: &mut Classes, arguments: &[&[u8]]) -> Result<(), String> {
    arguments.chunks(3).try_for_each(|words| match words {
        [word, prefix, cost] if word.eq_ignore_ascii_case(b"class") => set_class(classes, prefix, cost),
        _ => Err(format!("expected CLASS <prefix> <cost | AUTO>, not '{}'", quote(&words.join(&b' ')))),
    })
}

pub fn run(module: &mut Module, server: &Server, words: &[&[u8]]) -> RedisResult {
    let keys = &mut module.keys;
    // The first word is not the command's name if it has been renamed.
    let name = server.context().current_command_name()?;
    let reply = match (name.as_str(), &words[1..]) {
        ("hyperbolic.class", [prefix, cost]) => set_class(&mut keys.classes, prefix, cost).map(|()| OK),
        ("hyperbolic.observe", [prefix, cost]) => observe(&mut keys.classes, prefix, cost).map(|()| OK),
        ("hyperbolic.forget", [prefix]) => Ok(integer(keys.classes.forget(prefix).into())),
        ("hyperbolic.classes", []) => {
            Ok(RedisValue::Array(keys.classes.iter().map(|(prefix, id)| describe_class(keys, prefix, id)).collect()))
        }
        ("hyperbolic.cost", [key, cost]) => parse_cost(cost).map(|cost| set_cost(keys, server, key, cost)),
        ("hyperbolic.key", [key]) => Ok(describe_key(keys, server.selected(), key)),
        _ => return Err(RedisError::WrongArity),
    };
    reply.map_err(|cause| RedisError::String(format!("ERR {cause}")))
}

fn set_class(classes: &mut Classes, prefix: &[u8], cost: &[u8]) -> Result<(), String> {
    let fixed = if cost.eq_ignore_ascii_case(b"auto") { None } else { Some(parse_cost(cost)?) };
    let class = classes.named(prefix)?;
    class.pricing = match (fixed, class.pricing) {
        (Some(cost), _) => Pricing::Fixed(cost),
        (None, Pricing::Auto(average) | Pricing::Observed(average)) => Pricing::Auto(average),
        (None, Pricing::Fixed(_)) => Pricing::Auto(ClassCost::default()),
    };
    Ok(())
}

fn observe(classes: &mut Classes, prefix: &[u8], cost: &[u8]) -> Result<(), String> {
    let cost = parse_cost(cost)?;
    classes.named(prefix)?.record(cost);
    Ok(())
}

fn set_cost(keys: &mut Keys, server: &Server, name: &[u8], cost: f64) -> RedisValue {
    let (hash, index) = (keys.hasher.hash(name), keys.index(server.selected()));
    let Keys { databases, classes, rule, .. } = keys;
    let database = &mut databases[index];
    let exists = server.open(name, |key| keys::reconcile(database, classes, rule, hash, name, &key)).is_some();
    if exists {
        database.update(hash, |entry| entry.set_cost(cost));
    } else {
        keys::found_expired(server, database, hash);
    }
    integer(exists.into())
}

fn describe_class(keys: &Keys, prefix: &[u8], id: ClassId) -> RedisValue {
    let class = &keys.classes[id];
    let mode = match class.pricing {
        Pricing::Fixed(_) => "fixed",
        Pricing::Auto(_) => "auto",
        Pricing::Observed(_) => "observed",
    };
    let tallies = || keys.databases.iter().map(|database| database.tally(id));
    pairs([
        ("prefix", prefix.to_vec().into()),
        ("mode", mode.into()),
        ("cost", decimal(class.cost())),
        ("keys", integer(tallies().map(|tally| tally.keys).sum())),
        ("bytes", integer(tallies().map(|tally| tally.bytes).sum())),
        ("hits", integer(class.hits)),
        ("misses", integer(class.misses)),
        ("evictions", integer(class.evictions)),
    ])
}

/// Answers from the table alone, without a look at the key.
fn describe_key(keys: &mut Keys, database: i32, name: &[u8]) -> RedisValue {
    let hash = keys.hasher.hash(name);
    let Some(mut entry) = keys.database(database).table.get(hash).copied() else {
        return RedisValue::Null;
    };
    entry.set_class(keys.classes.of(name));
    let prefix = keys.classes.iter().find(|&(_, id)| id == entry.class()).map(|(prefix, _)| prefix.to_vec());
    pairs([
        ("class", prefix.into()),
        ("cost", decimal(keys::cost(&entry, &keys.classes))),
        ("bytes", integer(entry.size())),
        ("priority", decimal(keys.rule.priority(entry.item, keys::weight(&entry, &keys.classes, None)))),
    ])
}

fn parse_cost(word: &[u8]) -> Result<f64, String> {
    let cost = str::from_utf8(word).ok().and_then(|word| word.parse::<f64>().ok());
    cost.filter(|cost| cost.is_finite() && *cost > 0.0)
        .ok_or_else(|| format!("a cost is a finite number of milliseconds above 0, not '{}'", quote(word)))
}

fn quote(word: &[u8]) -> impl std::fmt::Display {
    word[..word.len().min(64)].escape_ascii()
}

fn pairs<const N: usize>(fields: [(&str, RedisValue); N]) -> RedisValue {
    RedisValue::Array(fields.into_iter().flat_map(|(name, value)| [name.into(), value]).collect())
}

fn integer(count: u64) -> RedisValue {
    RedisValue::Integer(count as i64)
}

fn decimal(number: f64) -> RedisValue {
    RedisValue::BulkString(number.to_string())
}
