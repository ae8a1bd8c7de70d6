//! The names of services and callees, each stored once.

use std::sync::Arc;

use foldhash::HashMap;

const MAX_LENGTH: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(u32);

impl Name {
    /// The blocking backend of a request whose own work took longer than any callee.
    pub const NONE: Self = Self(0);
    pub const UNKNOWN: Self = Self(1);
    /// Stands for every name beyond a limit.
    pub const OTHER: Self = Self(2);
    pub const EMPTY: Self = Self(3);
}

pub struct Names {
    capacity: usize,
    texts: Vec<Arc<str>>,
    by_text: HashMap<Arc<str>, Name>,
}

impl Names {
    pub fn new(capacity: usize) -> Self {
        let mut names = Self { capacity, texts: Vec::new(), by_text: HashMap::default() };
        for text in ["none", "unknown", "other", ""] {
            names.get(text);
        }
        names
    }

    pub fn get(&mut self, text: &str) -> Name {
        let text = clipped(text);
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
}

/// As much of `text` as a name may hold.
pub fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_LENGTH)]
}
