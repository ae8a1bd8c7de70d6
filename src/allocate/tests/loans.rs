//! What was lent comes back as its owner fills. What was taken waits for the signal to show that it can.

use super::*;

fn start_filling(input: &mut BackendInput) {
    input.shards[0].sample.flow = cache(0, 0, 3).sample.flow;
}

/// The second backend has lent 58Mi, and in an incident has then lost the keys of so many steps.
fn after_an_incident(steps: usize) -> Service {
    let calm = Service::new(Strategy::Adaptive, [(full(100), 1.0), (using(100, 40), 0.0)]);
    let mut service = Service { pressure: 0.0, ..calm };
    assert_eq!(service.shares_after(10), ["158Mi", "42Mi"]);
    service.pressure = 2.0;
    service.shares_after(steps);
    service
}

#[test]
fn loan_comes_back_with_no_signal_but_only_as_its_owner_fills() {
    let mut service = Service { has_signal: false, ..after_an_incident(0) };
    assert_eq!(service.shares_after(10), ["158Mi", "42Mi"]);
    start_filling(&mut service.inputs[1]);
    assert_eq!(service.shares_after(40), ["100Mi", "100Mi"]);
}

#[test]
fn what_was_taken_waits_for_the_incident_to_be_over() {
    let mut service = Service { has_signal: false, ..after_an_incident(6) };
    let taken = Bytes::mib(40) - service.inputs[1].share;
    assert!(taken > Bytes::mib(5) && service.allocator.long_term(1).taken == taken, "{taken}");
    start_filling(&mut service.inputs[1]);

    service.allocator = Allocator::resume([LongTerm::default(), LongTerm { trouble: 0.0, taken }].into_iter());
    assert_eq!(service.shares_after(60)[1], (Bytes::mib(100) - taken).to_string());

    (service.has_signal, service.pressure) = (true, 0.1);
    assert_eq!(service.shares_after(600), ["100Mi", "100Mi"]);
}

#[test]
fn backend_that_a_burst_overflows_gets_all_its_room_back_and_lends_none_for_a_day() {
    let mut service = after_an_incident(0);
    service.pressure = 0.0;
    service.inputs[1].shards[0].sample.flow = Some(Flow { has_evicted: true, ..Flow::default() });
    service.step();
    service.inputs[1].shards[0] = cache(42, 10, 0);

    assert_eq!(service.shares_after(20), ["100Mi", "100Mi"]);
    assert_eq!(service.shares_after(24 * 720), ["100Mi", "100Mi"]);
    assert!(service.shares_after(800)[1] != "100Mi");
}
