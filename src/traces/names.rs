//! The names of services and callees, each stored once.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

const MAX_LENGTH: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(u32);

impl Name {
    /// The blocking backend of a request that waited for no callee.
    pub const NONE: Self = Self(0);
    pub const UNKNOWN: Self = Self(1);
    /// Stands for every name beyond a limit.
    pub const OTHER: Self = Self(2);
}

pub struct Names {
    capacity: usize,
    texts: Vec<Arc<str>>,
    by_text: HashMap<Arc<str>, Name>,
    /// By host: the one port that it has been called on, or `None` if its name alone does not tell its callees apart.
    ports: HashMap<Name, Option<u16>>,
}

impl Names {
    pub fn new(capacity: usize) -> Self {
        let mut names = Self { capacity, texts: Vec::new(), by_text: HashMap::new(), ports: HashMap::new() };
        for text in ["none", "unknown", "other"] {
            names.get(text);
        }
        names
    }

    pub fn get(&mut self, text: &str) -> Name {
        let text = &text[..text.floor_char_boundary(MAX_LENGTH)];
        if let Some(name) = self.by_text.get(text) {
            return *name;
        }
        if self.texts.len() >= self.capacity {
            return Name::OTHER;
        }
        let name = Name(self.texts.len() as u32);
        self.texts.push(text.into());
        self.by_text.insert(self.texts[name.0 as usize].clone(), name);
        name
    }

    pub fn text(&self, name: Name) -> &str {
        &self.texts[name.0 as usize]
    }

    pub fn note_port(&mut self, host: Name, port: u16) {
        let text = &self.texts[host.0 as usize];
        let is_named = || &**text != "localhost" && text.trim_matches(['[', ']']).parse::<IpAddr>().is_err();
        self.ports.entry(host).or_insert_with(|| is_named().then_some(port)).take_if(|only| *only != port);
    }

    /// A host's name, which is then also the name that its own spans give it, or `host:port` where that is needed.
    pub fn address(&mut self, host: Name, port: u16) -> Name {
        match self.ports.get(&host) {
            Some(None) if port != 0 && host != Name::OTHER => self.get(&format!("{}:{port}", self.text(host))),
            _ => host,
        }
    }
}
