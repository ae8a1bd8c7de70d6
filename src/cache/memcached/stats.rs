//! What memcached's `stats` say about its pages, and which of them it would miss least.

use std::time::Duration;

use crate::api::{Bytes, Problem, Reason};
use crate::cache::fields::Fields;
use crate::cache::observation::Observation;

pub const PAGE: Bytes = Bytes::mib(1);

#[derive(Debug)]
pub struct Stats {
    pub observation: Observation,
    pub is_moving_a_page: bool,
    classes: Vec<Class>,
}

/// The pages that hold items of one size.
#[derive(Clone, Debug)]
struct Class {
    id: u8,
    pages: u64,
    /// With fewer, it could not store its largest item.
    least_pages: u64,
    /// How many pages its unused chunks add up to.
    free_pages: u64,
    /// Seconds since its least recently used item was used.
    age: u64,
}

impl Stats {
    /// Parses the replies to `stats`, `stats settings`, `stats slabs` and `stats items`, one after the other.
    pub fn parse(replies: &str) -> Option<Self> {
        let fields = fields(replies);
        let number = |name: &str| fields.number(name).unwrap_or_default();
        let sum = |names: &[&str]| names.iter().map(|name| number(name)).fold(0, u64::saturating_add);

        // An item that is larger than the largest chunk is kept in many of those, and needs them all at once.
        let largest_item = fields.bytes("item_size_max").unwrap_or_default();
        let least_pages = |id: u8| match fields.number(&format!("{id}:chunk_size")) == fields.number("slab_chunk_max") {
            true if largest_item > PAGE => largest_item.0.div_ceil(PAGE.0) + 1,
            _ => 1,
        };
        let ids = fields.iter().filter_map(|(name, _)| name.strip_suffix(":total_pages")?.parse::<u8>().ok());
        let mut classes: Vec<Class> = ids
            .map(|id| Class {
                id,
                pages: number(&format!("{id}:total_pages")).min(u32::MAX.into()),
                least_pages: least_pages(id),
                free_pages: number(&format!("{id}:free_chunks")) / number(&format!("{id}:chunks_per_page")).max(1),
                age: number(&format!("items:{id}:age")).min(u32::MAX.into()),
            })
            .collect();
        classes.sort_by_key(|class| class.id);

        let limit = fields.bytes("limit_maxbytes")?;
        let in_pages = |count: u64| (PAGE * count as usize).min(Bytes::MAX);
        let used = in_pages(classes.iter().map(|class| class.pages).sum());
        let spare = in_pages(classes.iter().map(|class| class.pages.saturating_sub(class.least_pages)).sum());
        let started = fields.number("time")?.saturating_sub(fields.number("uptime")?);

        let observation = Observation {
            limit: Some(limit),
            used,
            // memcached itself refuses to start with less.
            smallest: largest_item * 2,
            excess: (used - limit).min(spare),
            resident: fields.bytes("total_malloced")?,
            most_freed: in_pages(number("slabs_moved")),
            items: number("curr_items"),
            evictions: number("evictions"),
            expirations: sum(&["reclaimed", "crawler_reclaimed", "get_expired"]),
            // A read that also renews the key's TTL counts as a touch.
            hits: sum(&["get_hits", "touch_hits"]),
            misses: sum(&["get_misses", "touch_misses"]),
            // In a container the pid is always the same.
            run_id: format!("{}@{started}", number("pid")),
            uptime: Duration::from_secs(number("uptime")),
            obstacle: obstacle(&fields, replies.lines().any(|line| line == "STAT evictions off")),
            ..Observation::default()
        };
        Some(Self { observation, is_moving_a_page: number("slab_reassign_running") != 0, classes })
    }

    /// The classes to take up to `count` pages from, one entry a page: free pages first, then the oldest tails.
    pub fn victims(&self, count: usize) -> Vec<u8> {
        let mut classes: Vec<(Class, u64)> = self.classes.iter().map(|class| (class.clone(), class.pages)).collect();
        let next = || {
            // A class's tail gets younger as it loses pages, which spreads the loss over classes of similar age.
            let staleness = |(class, at_first): &(Class, u64)| {
                (
                    class.free_pages > 0,
                    u128::from(class.age + 1) * u128::from(class.pages - 1) * 1024 / u128::from(*at_first),
                )
            };
            let (class, _) =
                classes.iter_mut().filter(|(class, _)| class.pages > class.least_pages).max_by_key(|c| staleness(c))?;
            class.pages -= 1;
            class.free_pages = class.free_pages.saturating_sub(1);
            Some(class.id)
        };
        std::iter::from_fn(next).take(count).collect()
    }
}

/// Where a name comes twice the first one counts: `evictions` is a count in `stats` and a switch in the settings.
pub fn fields(replies: &str) -> Fields<'_> {
    replies.lines().rev().filter_map(|line| line.strip_prefix("STAT ")?.split_once(' ')).collect()
}

fn obstacle(fields: &Fields, never_evicts: bool) -> Option<Problem> {
    if never_evicts {
        return Some(
            Reason::NotEvicting.because("it was started with -M and evicts nothing; if it is a cache, drop -M"),
        );
    }
    let why = if fields.text("extstore_limit_maxbytes").is_some() {
        "it has extstore, where taking a page of memory drops many items on disk; take it out of the policy"
    } else if fields.text("proxy_enabled") == Some("yes") {
        "it is a proxy; select the caches behind it"
    } else if fields.text("memory_file").is_some_and(|path| path != "(null)") {
        "it keeps its items in a file of fixed size; start it without -e"
    } else if fields.text("slab_reassign") != Some("yes") {
        "it cannot give pages back; start it with -o slab_reassign"
    } else {
        return None;
    };
    Some(Reason::NotResizable.because(why))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Classes as `(pages, free chunks, age)`, with ten chunks to a page.
    fn stats(limit_mib: u64, classes: &[(u64, u64, u64)]) -> Stats {
        let mut text = format!(
            "STAT pid 1\r\nSTAT time 90\r\nSTAT uptime 9\r\nSTAT evictions 7\r\nSTAT limit_maxbytes {}\r\nEND\r\n\
             STAT evictions on\r\nSTAT slab_reassign yes\r\nEND\r\nSTAT total_malloced 0\r\n",
            limit_mib << 20
        );
        for (id, (pages, free, age)) in (1..).zip(classes) {
            text += &format!(
                "STAT {id}:total_pages {pages}\r\nSTAT {id}:chunks_per_page 10\r\nSTAT {id}:free_chunks {free}\r\n\
                 STAT items:{id}:age {age}\r\n"
            );
        }
        Stats::parse(&text).unwrap()
    }

    #[test]
    fn last_pages_of_classes_are_no_excess() {
        let observation = stats(2, &[(1, 0, 0), (1, 0, 0), (1, 0, 0), (2, 0, 0)]).observation;
        assert_eq!((observation.used, observation.excess, observation.evictions), (Bytes::mib(5), Bytes::mib(1), 7));
    }

    #[test]
    fn proxy_is_not_resized() {
        let obstacle =
            |proxy| obstacle(&[("slab_reassign", "yes"), ("proxy_enabled", proxy)].into_iter().collect(), false);
        assert_eq!((obstacle("no"), obstacle("yes").map(|problem| problem.reason)), (None, Some(Reason::NotResizable)));
    }

    #[test]
    fn free_pages_go_first_and_then_the_oldest() {
        assert_eq!(stats(64, &[(10, 0, 600), (10, 25, 1), (10, 0, 60)]).victims(4), [2, 2, 1, 1]);
    }

    #[test]
    fn classes_of_one_age_lose_pages_in_proportion() {
        let victims = stats(64, &[(40, 0, 5), (20, 0, 5)]).victims(30);
        assert!((19..=21).contains(&victims.iter().filter(|id| **id == 1).count()), "{victims:?}");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn every_class_keeps_a_page(classes in prop::collection::vec((0..9_u64, any::<u64>(), any::<u64>()), 0..12), count in 0..99_usize) {
            let victims = stats(8, &classes).victims(count);
            let spare = |pages: u64| pages.saturating_sub(1) as usize;
            prop_assert_eq!(victims.len(), count.min(classes.iter().map(|class| spare(class.0)).sum()));
            for (id, class) in (1..).zip(&classes) {
                prop_assert!(victims.iter().filter(|victim| **victim == id).count() <= spare(class.0));
            }
        }
    }

    #[test]
    fn reply_that_lacks_the_limit_or_the_clock_is_not_taken_for_memcached() {
        let whole =
            "STAT time 90\r\nSTAT uptime 9\r\nSTAT pid 1\r\nSTAT limit_maxbytes 8388608\r\nSTAT total_malloced 0\r\n";
        assert!(Stats::parse(whole).is_some());
        for field in ["STAT time", "STAT uptime", "STAT limit_maxbytes"] {
            assert!(Stats::parse(&whole.replace(field, "STAT other")).is_none(), "{field}");
        }
    }
}
