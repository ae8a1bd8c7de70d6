//! Which words of a command are keys, and what it does with them.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use redis_module::RedisValue::{self, Array, Integer, SimpleString};

use crate::ffi::{Command, Server};

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// A hit and a use.
    Read,
    /// A use.
    Write,
    /// A hit, but as for the server's own policies, no reason to keep the key.
    Peek,
}

#[derive(Clone, Copy)]
pub struct KeySpec {
    pub access: Access,
    /// The first key, or 0 if only the server can tell where they are.
    first: u8,
    /// Counts from the end if it is negative.
    last: i8,
    step: u8,
    /// The word that becomes the key's whole value, or 0.
    value: u8,
}

/// The specs of the commands that read or write keys, by [`fingerprint`].
pub struct KeySpecs(HashMap<u64, KeySpec, RandomState>);

impl KeySpecs {
    /// Asks the server, so that newer commands and those of other modules count too.
    pub fn read(server: &Server) -> Result<Self, String> {
        match server.context().call("COMMAND", &[] as &[&str; 0]) {
            Ok(Array(commands)) => Ok(Self(commands.iter().filter_map(parse).collect())),
            _ => Err("it needs COMMAND, which is renamed or disabled, to find the keys of commands".into()),
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<KeySpec> {
        self.0.get(&fingerprint(name)).copied()
    }

    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<(u64, KeySpec)>()
    }
}

/// Stands for a command's name in any case. It is the name itself up to nine letters.
#[inline]
fn fingerprint(name: &[u8]) -> u64 {
    name.iter().take(64).fold(0, |sum: u64, letter| sum.rotate_left(7) ^ u64::from(letter.to_ascii_lowercase()))
}

fn parse(command: &RedisValue) -> Option<(u64, KeySpec)> {
    let Array(fields) = command else { return None };
    let [SimpleString(name), _, Array(flags), Integer(first), Integer(last), Integer(step), ..] = &fields[..] else {
        return None;
    };
    let has = |wanted| flags.iter().any(|flag| matches!(flag, SimpleString(flag) if flag == wanted));
    let access = match name.as_str() {
        // The commands that a script runs are counted, and not the keys that it declares.
        "eval_ro" | "evalsha_ro" | "fcall_ro" => return None,
        "del" | "unlink" => return None,
        "exists" | "type" | "ttl" | "pttl" | "expiretime" | "pexpiretime" => Access::Peek,
        "getex" | "getdel" | "getset" => Access::Read,
        _ if has("readonly") => Access::Read,
        _ if has("write") => Access::Write,
        _ => return None,
    };
    let value = match name.as_str() {
        "set" | "setnx" => 2,
        "setex" | "psetex" => 3,
        _ => 0,
    };
    let first = match u8::try_from(*first) {
        _ if has("movablekeys") => 0,
        Ok(first @ 1..) => first,
        _ => return None,
    };
    let (last, step) = (i8::try_from(*last).ok()?, u8::try_from(*step).ok()?.max(1));
    Some((fingerprint(name.as_bytes()), KeySpec { access, first, last, step, value }))
}

impl KeySpec {
    #[inline]
    pub fn for_each_key(self, command: &Command, mut visit: impl FnMut(&[u8])) {
        let mut visit = |index| command.word(index).into_iter().for_each(&mut visit);
        let last = match self.last {
            _ if self.first == 0 => return command.find_keys(visit),
            last @ 0.. => last as usize,
            from_end => command.words().saturating_add_signed(from_end.into()),
        };
        let mut index = self.first.into();
        while index <= last {
            visit(index);
            index += usize::from(self.step);
        }
    }

    /// The string that the command would store.
    #[inline]
    pub fn string_value(self, command: &Command) -> Option<&[u8]> {
        if self.value == 0 { None } else { command.word(self.value.into()) }
    }
}
