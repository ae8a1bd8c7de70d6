//! A cache's groups of keys, on the screen, on the page and in JSON.

pub mod json;
pub mod page;
pub mod prose;
pub mod table;
