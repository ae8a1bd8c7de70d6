//! `tailcache size --by-prefix`.

pub mod accuracy;
pub mod advice;
pub mod cost;
mod said;
