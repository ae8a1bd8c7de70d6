//! A queue of keys, any of which can leave in constant time.

#[derive(Clone, Copy)]
struct Link {
    older: u32,
    newer: u32,
}

/// A ring of links, by key. The last link is no key's: it joins the newest to the oldest.
pub struct Queue {
    links: Vec<Link>,
    len: usize,
}

const ABSENT: Link = Link { older: u32::MAX, newer: u32::MAX };

impl Queue {
    pub fn new(keys: usize) -> Self {
        let mut links = vec![ABSENT; keys + 1];
        links[keys] = Link { older: keys as u32, newer: keys as u32 };
        Self { links, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn contains(&self, key: u32) -> bool {
        self.links[key as usize].older != ABSENT.older
    }

    /// Adds a key that is not in the queue, as the newest.
    pub fn push(&mut self, key: u32) {
        let end = self.links.len() - 1;
        let newest = std::mem::replace(&mut self.links[end].older, key);
        self.links[newest as usize].newer = key;
        self.links[key as usize] = Link { older: newest, newer: end as u32 };
        self.len += 1;
    }

    /// Takes the oldest.
    pub fn pop(&mut self) -> Option<u32> {
        let oldest = self.links[self.links.len() - 1].newer;
        (self.len > 0 && self.remove(oldest)).then_some(oldest)
    }

    /// Whether the key was there.
    pub fn remove(&mut self, key: u32) -> bool {
        if !self.contains(key) {
            return false;
        }
        let Link { older, newer } = std::mem::replace(&mut self.links[key as usize], ABSENT);
        self.links[older as usize].newer = newer;
        self.links[newer as usize].older = older;
        self.len -= 1;
        true
    }
}
