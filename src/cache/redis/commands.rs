//! What `INFO commandstats` tells of how a Redis is used.

use crate::cache::fields::Fields;
use crate::cache::observation::Observation;
use crate::cache::sampler::Counts;

/// The writes that replace a whole value, and so cost a smaller cache no miss.
const SETS: [&str; 4] = ["set", "setex", "psetex", "mset"];
const DELETES: [&str; 3] = ["del", "unlink", "getdel"];
const PROBES: [&str; 6] = ["exists", "type", "ttl", "pttl", "expiretime", "pexpiretime"];
const FIELD_READS: [&str; 4] = ["hget", "hmget", "hexists", "hgetex"];
const FIELD_WRITES: [&str; 4] = ["hset", "hsetnx", "hmset", "hsetex"];

/// The calls of any sampler or keeper, in any process, that Redis counts as lookups.
pub struct SamplerCalls {
    object: u64,
    touch: u64,
    ttl: u64,
}

impl SamplerCalls {
    /// Before version 7, subcommands are counted under their command's name.
    pub fn of(fields: &Fields) -> Self {
        // Applications ask for TTLs too, but not for sizes. A sampler asks for the two together.
        let ttl = calls(fields, &["ttl"]).min(calls(fields, &["memory", "memory|usage"]));
        Self {
            object: calls(fields, &["object", "object|idletime", "object|freq"]),
            touch: calls(fields, &["touch"]),
            ttl,
        }
    }

    pub fn lookups(&self) -> u64 {
        self.object.saturating_add(self.touch).saturating_add(self.ttl)
    }
}

pub fn counts(seen: &Observation, fields: &Fields) -> Counts {
    let sampler = SamplerCalls::of(fields);
    Counts {
        hits: seen.hits,
        misses: seen.misses,
        evictions: seen.evictions,
        expirations: seen.expirations,
        sets: calls(fields, &SETS),
        deletes: calls(fields, &DELETES),
        probes: calls(fields, &PROBES).saturating_sub(sampler.ttl),
        field_reads: calls(fields, &FIELD_READS),
        field_writes: calls(fields, &FIELD_WRITES),
        touches: sampler.touch,
        sampler_lookups: sampler.lookups(),
        own_hits: 0,
        own_misses: 0,
    }
}

pub fn has_set_no_touch(fields: &Fields) -> bool {
    calls(fields, &["client|no-touch"]) > 0
}

/// Sums over lines such as `cmdstat_set:calls=12,usec=40`.
fn calls(fields: &Fields, commands: &[&str]) -> u64 {
    let calls = |command: &&str| {
        fields.text(&format!("cmdstat_{command}"))?.strip_prefix("calls=")?.split(',').next()?.parse::<u64>().ok()
    };
    commands.iter().filter_map(calls).fold(0, u64::saturating_add)
}
