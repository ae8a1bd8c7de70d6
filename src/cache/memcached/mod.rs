//! memcached: `stats` to observe, `cache_memlimit` to set the limit, and `slabs reassign` to make it give pages back.

mod connection;
mod dump;
pub mod sampler;
pub mod stats;

use tokio::time::{Instant, sleep};

use self::connection::Connection;
pub use self::dump::finish_all as finish_dumps;
use self::stats::{PAGE, Stats};
use super::endpoint::Endpoint;
use super::fence::{Fence, WriteError};
use super::link::{Link, POLL};
use super::observation::Observation;
use crate::api::{Bytes, Problem, Reason};

/// Pages to take before looking again at which classes can best spare them.
const PAGES_PER_ROUND: usize = 32;

pub struct Memcached {
    link: Link<Connection>,
}

impl Memcached {
    pub fn open(endpoint: Endpoint, fence: Fence) -> Self {
        Self { link: Link::new(endpoint, fence) }
    }

    pub async fn observe(&mut self) -> Result<Observation, Problem> {
        Ok(self.link.look().await?.observation)
    }

    pub fn rest(&mut self) {
        self.link.rest();
    }

    pub async fn set_limit(&mut self, limit: Option<Bytes>) -> Result<(), WriteError> {
        let Some(limit) = limit else { return Ok(()) };
        let reply = self.link.write(&format!("cache_memlimit {}", limit.0 / PAGE.0)).await?;
        Err(not_resizable(match reply.split_whitespace().next() {
            Some("OK") => return Ok(()),
            Some("MEMLIMIT_ADJUST_FAILED") => "it refuses cache_memlimit; start it without -L (preallocation)",
            Some("MEMLIMIT_TOO_SMALL") => "its limit is under the 8 MiB that cache_memlimit takes; raise its -m",
            _ => "it does not know cache_memlimit; upgrade it, or name memcached itself and not a proxy",
        }))
    }

    /// A lower limit alone frees nothing: memcached keeps every page until it is told to give that page up.
    pub async fn shrink(&mut self, size: Bytes, deadline: Instant) -> Result<Observation, WriteError> {
        let mut stats = self.link.look_again().await?;
        if stats.observation.limit > Some(size) {
            self.set_limit(Some(size)).await?;
            stats = self.link.look_again().await?;
        }
        let used_before = stats.observation.used;
        loop {
            let surplus = (stats.observation.used - size).0.div_ceil(PAGE.0) as usize;
            let victims = stats.victims(surplus.min(PAGES_PER_ROUND));
            if victims.is_empty() {
                return Ok(stats.observation);
            }
            for class in victims {
                self.take_page(class, deadline).await?;
            }
            stats = self.settled_stats(deadline).await?;
            if Instant::now() >= deadline {
                let stuck = "it freed no page in a whole step; check its load, or restart it";
                return if stats.observation.used < used_before {
                    Ok(stats.observation)
                } else {
                    Err(not_resizable(stuck))
                };
            }
        }
    }

    /// Waits for the page on its way out, which would otherwise be counted as still to take.
    async fn settled_stats(&mut self, deadline: Instant) -> Result<Stats, Problem> {
        loop {
            sleep(POLL).await;
            let stats = self.link.look_again().await?;
            if !stats.is_moving_a_page || Instant::now() >= deadline {
                return Ok(stats);
            }
        }
    }

    async fn take_page(&mut self, class: u8, deadline: Instant) -> Result<(), WriteError> {
        while Instant::now() < deadline {
            let reply = self.link.write(&format!("slabs reassign {class} 0")).await?;
            match reply.split_whitespace().next() {
                Some("BUSY") => sleep(POLL).await,
                // The refusals mean that the class has changed since we looked. The next round picks another.
                Some("OK" | "NOSPARE" | "BADCLASS" | "NOTFULL" | "UNSAFE" | "SAME") => break,
                _ => return Err(not_resizable("it refuses slabs reassign; start it with -o slab_reassign")),
            }
        }
        Ok(())
    }
}

fn not_resizable(why: &str) -> WriteError {
    Reason::NotResizable.because(why).into()
}
