use super::*;
use crate::eviction::workload::{Shape, Workload, hash};

fn key(index: u32, cost: u32) -> Key {
    Key { index, cost, hash: hash(index) }
}

fn cache(policy: Policy, size: usize) -> Box<dyn Cache> {
    policy.cache(Setup { size, keys: 1000, beta: None, seed: 1 })
}

/// Each letter is a request, and costs 3 if it is a capital. Gives the letters, with a dot for each miss.
fn hits(policy: Policy, size: usize, requests: &str) -> String {
    let mut cache = cache(policy, size);
    let cost = |letter: char| if letter.is_uppercase() { 3 } else { 1 };
    requests.chars().map(|letter| if cache.request(key(letter.into(), cost(letter))) { letter } else { '.' }).collect()
}

#[test]
fn lru_evicts_the_key_unused_for_longest() {
    assert_eq!(hits(Policy::Lru, 2, "abacabca"), "..a.a...");
}

#[test]
fn lfu_evicts_the_lowest_count_times_cost_and_the_oldest_of_equals() {
    assert_eq!(hits(Policy::Lfu, 2, "aabcda"), ".a...a");
    assert_eq!(hits(Policy::Lfu, 2, "abcba"), "...b.");
    assert_eq!(hits(Policy::Lfu, 2, "Xaabcdefga"), "..a.......");
    assert_eq!(hits(Policy::Lfu, 2, "XaabcdefgX"), "..a......X");
}

#[test]
fn greedy_dual_keeps_a_dear_key_until_the_floor_reaches_it() {
    assert_eq!(hits(Policy::GreedyDual, 2, "XabcX"), "....X");
    assert_eq!(hits(Policy::GreedyDual, 2, "XabcdX"), "......");
}

#[test]
fn arc_keeps_repeated_keys_through_a_scan() {
    assert_eq!(hits(Policy::Arc, 4, "ababcdefghijab"), "..ab........ab");
}

#[test]
fn arc_gives_room_to_new_keys_when_their_ghosts_return() {
    // The return of c raises the target to 1, so that f displaces a and not e.
    assert_eq!(hits(Policy::Arc, 4, "ababcdecfea"), "..ab.....e.");
    assert_eq!(hits(Policy::Arc, 4, "ababcdegfea"), "..ab......a");
}

#[test]
fn s3_fifo_keeps_keys_with_two_hits_and_returning_ghosts_through_a_scan() {
    assert_eq!(hits(Policy::S3Fifo, 4, "aaabbcdefghijab"), ".aa.b........a.");
    assert_eq!(hits(Policy::S3Fifo, 4, "abcdeafghijkla"), ".............a");
}

#[test]
fn s3_fifo_gives_a_key_in_the_main_queue_another_round_for_a_hit() {
    assert_eq!(hits(Policy::S3Fifo, 3, "aaabbbcccdddeb"), ".aa.bb.cc.dd..");
    assert_eq!(hits(Policy::S3Fifo, 3, "aaabbbcccdddbeb"), ".aa.bb.cc.ddb.b");
}

fn zipf_hits(policy: Policy, size: usize) -> Vec<bool> {
    let keys = Workload::Zipf.generate(Shape { keys: 1000, requests: 5000, alpha: 0.8 }, 1).unwrap();
    let mut cache = cache(policy, size);
    keys.into_iter().map(|index| cache.request(key(index, 1))).collect()
}

#[test]
fn greedy_dual_is_lru_when_costs_are_equal() {
    assert_eq!(zipf_hits(Policy::GreedyDual, 50), zipf_hits(Policy::Lru, 50));
}

#[test]
fn every_policy_holds_exactly_its_size() {
    let keys = Workload::Promote.generate(Shape { keys: 200, requests: 400, alpha: 0.8 }, 1).unwrap();
    for &policy in Policy::value_variants() {
        for size in [1, 2, 11, 70] {
            // Asking may evict, so each key is asked of its own copy of the cache.
            let cached = |&asked: &u32| {
                let mut cache = cache(policy, size);
                keys.iter().for_each(|&index| _ = cache.request(key(index, 1 + index % 3)));
                cache.request(key(asked, 1))
            };
            assert_eq!((0..200).filter(cached).count(), size, "{policy:?}");
        }
    }
}
