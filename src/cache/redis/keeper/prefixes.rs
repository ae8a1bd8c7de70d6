//! Which group a key is in.

use std::cmp::Reverse;

/// The longest come first, each with its index in the policy.
#[derive(Clone)]
pub struct Prefixes(Vec<(usize, Vec<u8>)>);

impl Prefixes {
    pub fn new(prefixes: &[String]) -> Self {
        let mut prefixes: Vec<_> = prefixes.iter().map(|prefix| prefix.as_bytes().to_vec()).enumerate().collect();
        prefixes.sort_by_key(|(_, prefix)| Reverse(prefix.len()));
        Self(prefixes)
    }

    /// One for each prefix, and a last one for all other keys.
    pub fn groups(&self) -> usize {
        self.0.len() + 1
    }

    /// That of its longest prefix.
    pub fn group_of(&self, name: &[u8]) -> usize {
        self.0.iter().find(|(_, prefix)| name.starts_with(prefix)).map_or(self.0.len(), |(group, _)| *group)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn key_belongs_to_its_longest_prefix() {
        let prefixes = Prefixes::new(&["wiki:".to_owned(), "wiki:session:".to_owned()]);
        let names: [&[u8]; 3] = [b"wiki:page:1", b"wiki:session:\xff", b"wik"];
        assert_eq!(names.map(|name| prefixes.group_of(name)), [0, 1, 2]);
    }
}
