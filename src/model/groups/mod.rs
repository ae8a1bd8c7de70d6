//! What is in a cache, by the prefixes of its keys.
//!
//! A [`Naming`] turns each key's name into a [`Label`] with the ids masked, and a tree learns which beginnings many
//! labels share. A [`Count`] tells each group's memory, and a tracker follows a slice of the keys to tell why they leave
//! and come back. [`Groups`] holds all three, and a [`Breakdown`] is what they show.

mod advice;
mod ages;
mod breakdown;
mod count;
mod curve;
mod events;
mod group;
mod key;
mod name;
mod observed;
mod purpose;
mod rows;
mod siblings;
#[cfg(test)]
mod tests;
mod times;
mod tracker;
mod tree;

pub use advice::Advice;
pub use breakdown::{Breakdown, Row};
pub use count::Count;
pub use curve::Point;
pub use events::Fills;
pub use group::Ttls;
pub use name::{Label, Naming};
pub use observed::Groups;
pub use purpose::Purpose;
