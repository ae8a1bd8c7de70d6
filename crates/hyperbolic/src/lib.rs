//! Hyperbolic caching (Blankstein, Sen and Freedman, USENIX ATC 2017): of a random sample of cached items, evict the
//! one with the fewest requests for its time in the cache, weighted by what a miss on it costs.
//!
//! The cache keeps one [`Rule`], and an [`Item`] beside each key. It draws the samples itself, and knows each item's
//! [`Weight`]. Nothing here reads a clock: time is counted in accesses.
//!
//! ```
//! use hyperbolic::{Rule, Weight};
//!
//! let mut rule = Rule::adaptive();
//! let (page, join) = (Weight::new(1.0), Weight::new(100.0));
//! let mut cheap = rule.insert(0xA, page, 0);
//! let dear = rule.insert(0xB, join, 1);
//! rule.hit(&mut cheap);
//!
//! assert!(rule.priority(cheap, page) < rule.priority(dear, join));
//! rule.evict(0xA, cheap, page);
//! ```

mod class;
mod ghosts;
mod item;
mod rule;
#[cfg(test)]
mod tests;
mod tuner;
mod weight;

pub use self::class::ClassCost;
pub use self::item::Item;
pub use self::rule::Rule;
pub use self::weight::Weight;

/// How many items to draw for one eviction. The paper finds little to gain from more.
pub const SAMPLE: usize = 64;
