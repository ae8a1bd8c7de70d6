//! The process's allowance of idle connections to caches, which keeps its file descriptors from growing with a fleet.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// With the connections that a step has in use, this stays under the usual soft limit of 1,024 open files.
pub const DEFAULT: usize = 512;

static FREE: AtomicUsize = AtomicUsize::new(DEFAULT);

/// Replaces [`DEFAULT`]. Call it before any cache is opened.
pub fn provide(slots: usize) {
    FREE.store(slots, Relaxed);
}

/// The right to keep one connection open, until this is dropped.
pub(super) struct Slot(());

impl Slot {
    pub fn take() -> Option<Self> {
        FREE.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(1)).ok().map(|_| Self(()))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        FREE.fetch_add(1, Relaxed);
    }
}
