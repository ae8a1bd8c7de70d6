//! What a cache would hold if it restarted: the limit that it is configured with, and the snapshot that it would load.

use crate::api::Bytes;
use crate::cache::{Configured, Observation};
use crate::control::handover::Restart;

/// What this process has seen of one cache.
#[derive(Debug, Default)]
pub struct RestartEvidence {
    configured: Option<Configured>,
    /// The highest limit that may have been saved to its configuration file since it started, as Sentinel does.
    saved: Option<Configured>,
    /// Some of that was before our first look.
    was_saved_unseen: bool,
    limit_at_last_look: Option<Configured>,
    /// `None` until the cache has been read.
    snapshot: Option<Bytes>,
    /// The most that a snapshot from before our first look can hold, until a newer one replaces it.
    earlier_peak: Option<Bytes>,
    /// The most that it has used since the last look at which it was not saving.
    recent: Bytes,
}

impl RestartEvidence {
    /// `before` is the last look at the cache, which may have restarted since.
    pub fn observe(&mut self, before: Option<&Observation>, now: &Observation) {
        let files = now.persistence;
        let limit = |seen: &Observation| Some(Configured::from(seen.limit.unwrap_or_default()));
        self.recent = self.recent.max(now.used);
        match before {
            Some(before) if before.run_id == now.run_id => {
                if before.config_version != now.config_version {
                    // It was saved at some moment since the last look, before our write or after it.
                    self.saved = self.saved.max(self.limit_at_last_look).max(limit(before)).max(limit(now));
                }
                if before.persistence.version != files.version {
                    (self.snapshot, self.earlier_peak) = (Some(self.recent), None);
                }
            }
            _ => {
                self.was_saved_unseen = before.is_none() && now.config_version != 0;
                self.saved = limit(now).filter(|_| self.was_saved_unseen);
                let since_restart = before.and(limit(now));
                self.configured = now.configured.or(since_restart);
                // No status describes a cache that has not been resized since it started.
                let size = if self.configured.is_some() { now.peak } else { now.used };
                self.snapshot = Some(if files.exists { size } else { Bytes::ZERO });
                self.earlier_peak = files.exists.then_some(now.peak);
            }
        }
        self.limit_at_last_look = limit(now);
        // Replaying the file passes through every size that the cache has had since it was rewritten.
        if files.is_append_only {
            self.snapshot = self.snapshot.max(Some(now.used));
        }
        if !files.is_saving {
            self.recent = now.used;
        }
    }

    /// Fills the gaps with the limit that its pod `declares`, and with what is `remembered` of its backend.
    pub fn restart(&self, declares: Option<Configured>, remembered: Restart) -> Restart {
        let earlier = self.earlier_peak.map(|peak| match remembered.snapshot {
            Bytes::ZERO => peak,
            snapshot => peak.min(snapshot),
        });
        let saved = if self.was_saved_unseen { self.saved.max(remembered.configured) } else { self.saved };
        let configured = self.configured.max(declares).or(remembered.configured);
        Restart {
            configured: configured.map(|configured| configured.max(saved.unwrap_or(configured))),
            snapshot: self.snapshot.max(earlier).unwrap_or(remembered.snapshot).round_up(Restart::GRAIN),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::Persistence;

    /// The snapshot's MiB after each look, given as MiB used and the state of the files. The peak is 512 MiB.
    fn snapshots(remembered_mib: u64, looks: &[(u64, Persistence)]) -> Vec<u64> {
        let remembered = Restart { configured: None, snapshot: Bytes::mib(remembered_mib) };
        let (mut evidence, mut before) = (RestartEvidence::default(), None);
        let look = |&(mib, persistence): &(u64, Persistence)| {
            let now = Observation { used: Bytes::mib(mib), peak: Bytes::mib(512), persistence, ..Default::default() };
            evidence.observe(before.replace(now.clone()).as_ref(), &now);
            evidence.restart(None, remembered).snapshot.0 >> 20
        };
        looks.iter().map(look).collect()
    }

    fn saved(version: u64) -> Persistence {
        Persistence { exists: true, version, ..Persistence::default() }
    }

    #[test]
    fn snapshot_is_as_large_as_the_cache_was_when_saving_began() {
        let (none, saving) = (Persistence::default(), Persistence { is_saving: true, ..Persistence::default() });
        let looks = [(256, none), (128, saving), (64, saved(1)), (32, saved(1)), (32, saved(2))];
        assert_eq!(snapshots(0, &looks), [0, 0, 256, 256, 32]);
    }

    #[test]
    fn snapshot_from_before_our_time_is_what_the_status_says_or_else_the_peak() {
        let looks = [(64, saved(1)), (64, saved(2))];
        assert_eq!(snapshots(0, &looks), [512, 64]);
        assert_eq!(snapshots(128, &looks), [128, 64]);
    }

    #[test]
    fn append_only_file_holds_the_most_since_its_rewrite() {
        let log = |version| Persistence { is_append_only: true, ..saved(version) };
        assert_eq!(snapshots(64, &[(64, log(1)), (256, log(1)), (32, log(1)), (32, log(2))]), [64, 256, 256, 32]);
    }
}
