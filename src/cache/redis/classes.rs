//! The cost classes of a Redis that has the hyperbolic module.

use std::collections::HashMap;
use std::fmt;
use std::num::ParseFloatError;
use std::str::FromStr;

use redis::{FromRedisValue, ServerError, Value, cmd};

use super::connection::{Connection, explain, not_redis};
use super::info::IF_A_CACHE;
use crate::api::{Bytes, Problem, Reason};
use crate::cache::endpoint::Endpoint;
use crate::cache::fence::{Fence, WriteError};
use crate::cache::fields::Fields;
use crate::cache::link::Link;
use crate::model::Counters;

pub struct Classes(Link<Connection>);

/// The keys with one prefix.
#[derive(Clone, Copy, Debug, Default)]
pub struct Class {
    pub cost: Cost,
    pub counters: Counters,
}

/// What a server goes by for the keys with one prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Cost {
    /// They have no class.
    #[default]
    None,
    /// The module measures it.
    Auto,
    Fixed(f64),
}

impl Cost {
    pub fn fixed(self) -> Option<f64> {
        if let Self::Fixed(cost) = self { Some(cost) } else { None }
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Auto => f.write_str("AUTO"),
            Self::Fixed(cost) => cost.fmt(f),
        }
    }
}

impl FromStr for Cost {
    type Err = ParseFloatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "none" => Ok(Self::None),
            "AUTO" => Ok(Self::Auto),
            number => number.parse().map(Self::Fixed),
        }
    }
}

impl Classes {
    pub fn open(endpoint: Endpoint, fence: Fence) -> Self {
        Self(Link::new(endpoint, fence))
    }

    /// See [`Link::rest`].
    pub fn rest(&mut self) {
        self.0.rest();
    }

    /// Its memory for keys, and its classes by prefix. It is a problem if costs would make no difference to this server.
    pub async fn observe(&mut self) -> Result<(Bytes, HashMap<String, Class>), Problem> {
        let seen = self.0.look().await?.observation;
        let info = self.0.read(cmd("INFO").arg("hyperbolic")).await?.map_err(|refusal| explain(&refusal, "INFO"))?;
        let info = String::from_redis_value(info).map_err(|_| not_redis())?;
        check_state(Fields::from_info(&info).text("hyperbolic_state"))?;

        let classes = self.0.read(&cmd("HYPERBOLIC.CLASSES")).await?.map_err(|refusal| refused(&refusal))?;
        let classes = Vec::<HashMap<String, Value>>::from_redis_value(classes).map_err(|_| not_redis())?;
        Ok((seen.limit.unwrap_or_default() - seen.overhead, classes.iter().filter_map(parse).collect()))
    }

    pub async fn set_cost(&mut self, prefix: &str, cost: Cost) -> Result<(), WriteError> {
        let command = match cost {
            Cost::None => cmd("HYPERBOLIC.FORGET").arg(prefix).clone(),
            cost => cmd("HYPERBOLIC.CLASS").arg(prefix).arg(cost.to_string()).clone(),
        };
        self.0.write(&command).await?.map(drop).map_err(|refusal| refused(&refusal).into())
    }
}

fn check_state(state: Option<&str>) -> Result<(), Problem> {
    let noeviction = format!("its maxmemory-policy is noeviction; {IF_A_CACHE}");
    let (reason, message) = match state {
        None => (
            Reason::ModuleMissing,
            "it has not loaded the hyperbolic module; set steerBy to Touch, which needs none, or start it with \
             --loadmodule libhyperbolic_redis.so",
        ),
        Some("failed") => (Reason::ModuleMissing, "its hyperbolic module has failed; read its log, and restart it"),
        Some("noeviction") => (Reason::NotEvicting, &*noeviction),
        Some("unlimited") => (Reason::NotEvicting, "it has no maxmemory, so it evicts nothing; set one"),
        Some(_) => return Ok(()),
    };
    Err(reason.because(message))
}

/// `None` for a class whose prefix is not text, which no policy can name.
fn parse(fields: &HashMap<String, Value>) -> Option<(String, Class)> {
    fn field<T: FromRedisValue>(fields: &HashMap<String, Value>, name: &str) -> Option<T> {
        T::from_redis_value_ref(fields.get(name)?).ok()
    }
    let count = |name| field(fields, name).unwrap_or_default();
    let is_fixed = field::<String>(fields, "mode")? == "fixed";
    let class = Class {
        cost: field(fields, "cost")
            .filter(|cost: &f64| is_fixed && (1e-12..1e12).contains(cost))
            .map_or(Cost::Auto, Cost::Fixed),
        counters: Counters {
            bytes: Bytes(count("bytes")).min(Bytes::MAX),
            keys: count("keys"),
            hits: count("hits"),
            misses: count("misses"),
            evictions: count("evictions"),
            // The module does not count them.
            expirations: 0,
        },
    };
    Some((field(fields, "prefix")?, class))
}

fn refused(refusal: &ServerError) -> Problem {
    match explain(refusal, "the module's commands") {
        Problem { reason: Reason::NotResizable, .. } => Reason::NotResizable.because(match refusal.code() {
            "NOPERM" => {
                "its ACL denies the module's commands; allow +info +hyperbolic.classes +hyperbolic.class \
                 +hyperbolic.forget"
            }
            _ => "it refuses the module's commands; check that they are not renamed, and that it has room for a class",
        }),
        problem => problem,
    }
}
