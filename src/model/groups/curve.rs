//! A group's misses with more or less memory of its own.

use super::events::ENOUGH_EVENTS;
use super::group::Group;
use crate::api::Bytes;
use crate::model::curve::{Estimate, Order, SAFE_DEPTH};

const POINTS_TO_DOUBLE: i32 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub memory: Bytes,
    /// Both are of misses a second. A fill counts as a miss.
    pub misses: f64,
    pub change: Estimate,
}

/// From an eighth of its memory to twice it, as far as the watch has measured. It is empty with too few events.
pub fn curve(group: &Group, order: Order) -> Vec<Point> {
    let events = &group.events;
    let Some(span) = group.span.filter(|_| events.fills + events.all_uses() >= 2.0 * ENOUGH_EVENTS) else {
        return Vec::new();
    };
    let (error, (fewest, most)) = (order.model_error(), order.misses_for_a_use());
    let loss = |part: f64| {
        let lost = |part: f64| events.uses.weighted_by(&events.uses.evicted_at(part, events.all_exits()));
        let [roomiest, tightest] = [1.0 - error, 1.0 + error].map(|power| lost(part.powf(power)));
        Estimate {
            low: Estimate::around(roomiest, roomiest).low * (1.0 - error) * fewest,
            likely: lost(part),
            high: (Estimate::around(tightest, tightest).high + 3.0) * (1.0 + error) * most,
        }
    };
    let gain = |distance: f64| {
        let saved = |distance: f64| events.returns.within(0.0..distance).times(events.fills);
        let least = saved((1.0 + distance) * (1.0 - error) - 1.0).low * (1.0 - error);
        let most = (saved(distance).high * (1.0 + error)).min(events.fills);
        Estimate { low: -most, likely: -saved(distance).likely.min(most), high: -least.min(most) }
    };
    // A look sees that a key was used, and not how often. So a size that the busy keys would not fit has no figure.
    let smallest = events.busy_bytes / events.bytes / SAFE_DEPTH;
    let point = |step: i32| {
        let factor = (f64::from(step) / f64::from(POINTS_TO_DOUBLE)).exp2();
        let change = match step {
            ..0 if factor >= smallest => loss(factor),
            0 => Estimate::default(),
            1.. if factor - 1.0 <= events.returns.reach() => gain(factor - 1.0),
            _ => return None,
        };
        let (memory, change) = (Bytes((group.memory().likely * factor) as u64), change.times(span.a_second(1.0)));
        Some(Point { memory, misses: span.a_second(events.fills) + change.likely, change })
    };
    let points: Vec<Point> = (-3 * POINTS_TO_DOUBLE..=POINTS_TO_DOUBLE).filter_map(point).collect();
    if points.len() > 1 { points } else { Vec::new() }
}
