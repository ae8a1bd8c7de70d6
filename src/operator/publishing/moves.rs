//! Noticing that backends' sizes have moved far enough to be worth an event.

use std::collections::BTreeMap;

use crate::api::{BackendStatus, Bytes, READY, REBALANCING, Status};

/// A size has moved much once it has changed by this part, and by this amount.
const MUCH: (f64, Bytes) = (0.2, Bytes::mib(4));

/// By backend.
#[derive(Default)]
pub struct Moves(BTreeMap<String, Move>);

/// Since the last event.
struct Move {
    from: Bytes,
    to: Bytes,
    caches: i32,
    /// Of the last step that took it further.
    why: String,
}

impl Moves {
    /// Takes the status of each step. Only what our own writes change counts, and not a pod that comes or goes.
    pub fn follow(&mut self, status: &Status) {
        let writes = status.condition(READY).is_some_and(|ready| ready.reason == REBALANCING);
        self.0.retain(|name, _| status.backends.iter().any(|backend| backend.name == *name));
        for backend in status.backends.iter().filter(|_| writes) {
            let [Some(before), Some(after)] = [&backend.allocated, &backend.target].map(|it| it.as_ref()?.bytes().ok())
            else {
                continue;
            };
            let new = || Move { from: before, to: before, caches: backend.caches, why: String::new() };
            let known = self.0.entry(backend.name.clone()).or_insert_with(new);
            if known.caches != backend.caches {
                *known = new();
            }
            if after.0.abs_diff(known.from.0) > known.to.0.abs_diff(known.from.0) {
                known.why = why(backend, status);
            }
            known.to = after;
        }
    }

    /// A note on those that have moved much, which then count from where they are.
    pub fn take_note(&mut self) -> Option<String> {
        let is_far = |it: &Move| Bytes(it.to.0.abs_diff(it.from.0)) >= it.from.scale(MUCH.0).max(MUCH.1);
        let tell = |(name, it): (&String, &mut Move)| {
            format!("{name} from {} to {} ({})", std::mem::replace(&mut it.from, it.to), it.to, it.why)
        };
        let notes: Vec<String> = self.0.iter_mut().filter(|(_, it)| is_far(it)).map(tell).collect();
        (!notes.is_empty()).then(|| notes.join("; "))
    }
}

fn why(backend: &BackendStatus, status: &Status) -> String {
    let blame = backend.blame_percent.map(|percent| format!("{percent:.0}% of the blame"));
    let reasons: Vec<String> = blame.into_iter().chain(backend.message.clone()).collect();
    match status.condition(READY) {
        Some(ready) if reasons.is_empty() => ready.message.clone(),
        _ => reasons.join("; "),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn step(moves: &mut Moves, reason: &str, caches: u32, [before, after]: [u32; 2]) -> Option<String> {
        let time = "2026-01-01T00:00:00Z";
        let ready =
            json!({"type": READY, "status": "True", "reason": reason, "message": "", "lastTransitionTime": time});
        let (allocated, target) = (format!("{before}Mi"), format!("{after}Mi"));
        let backend =
            json!({"name": "a", "blamePercent": 80, "allocated": allocated, "target": target, "caches": caches});
        moves.follow(&serde_json::from_value(json!({"conditions": [ready], "backends": [backend]})).unwrap());
        moves.take_note()
    }

    #[test]
    fn small_steps_add_up_to_one_note() {
        let mut moves = Moves::default();
        let notes = (100..130).filter_map(|size| step(&mut moves, REBALANCING, 1, [size, size + 1]));
        assert_eq!(notes.collect::<Vec<_>>(), ["a from 100Mi to 120Mi (80% of the blame)"]);
    }

    #[test]
    fn recommendations_and_new_pods_are_no_moves() {
        let mut moves = Moves::default();
        assert_eq!(step(&mut moves, "Recommending", 1, [100, 200]), None);
        assert_eq!(step(&mut moves, REBALANCING, 1, [100, 101]), None);
        assert_eq!(step(&mut moves, REBALANCING, 2, [200, 199]), None);
    }
}
