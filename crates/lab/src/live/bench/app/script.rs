//! The workload: a calm, an incident in the database, a flood of pages that are read once, and the incident again.

use std::{iter, ops::Range, time::Duration};

use rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};
use rand_distr::{Exp, Zipf};

/// The usual pages take 17Mi as parsed, and 28Mi as the objects that they are parsed from. This holds three quarters of that,
/// beside what Redis needs for itself.
pub const MEMORY_MIB: u64 = 36;
pub const TARGET: Duration = Duration::from_millis(400);
/// How much longer each read of a page's text takes in an incident.
pub const DELAY: Duration = Duration::from_millis(500);

pub const RUN: Range<Duration> = seconds(0, 150);
pub const INCIDENTS: [Range<Duration>; 2] = [seconds(20, 70), seconds(100, 150)];
const FLOOD: Range<Duration> = seconds(70, 100);

const USUAL_PAGES: usize = 300;
const FLOOD_PAGES: usize = 210;
pub const PAGES: usize = USUAL_PAGES + FLOOD_PAGES;
const VIEWS_A_SECOND: f64 = 50.0;
const ZIPF_EXPONENT: f64 = 0.9;
const WARM_UP_VIEWS: usize = 500;

/// Each logs in before the run, comes back about once a minute, and comes back once more at the end.
pub const USERS: usize = 30;
const RETURNS_A_SECOND: f64 = 1.0 / 60.0;

pub struct Script {
    /// Pages to read before the run: each usual page once, and then some by popularity.
    pub warm_up: Vec<usize>,
    pub views: Vec<View>,
    /// For each user, the times at which they come back.
    pub returns: Vec<Vec<Duration>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub at: Duration,
    pub page: usize,
}

impl View {
    pub fn is_of_the_flood(self) -> bool {
        self.page >= USUAL_PAGES
    }
}

impl Script {
    pub fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut by_rank: Vec<usize> = (0..USUAL_PAGES).collect();
        by_rank.shuffle(&mut random);
        let ranks = Zipf::new(USUAL_PAGES as f64, ZIPF_EXPONENT).expect("the constants are positive");
        let popular = |random: &mut StdRng| by_rank[random.sample(ranks) as usize - 1];

        let warm_up = (0..USUAL_PAGES).chain((0..WARM_UP_VIEWS).map(|_| popular(&mut random))).collect();
        let times = arrivals(VIEWS_A_SECOND, &mut random);
        let usual = times.into_iter().map(|at| View { at, page: popular(&mut random) });
        let gap = (FLOOD.end - FLOOD.start) / FLOOD_PAGES as u32;
        let flood = (0..FLOOD_PAGES).map(|nth| View { at: FLOOD.start + gap * nth as u32, page: USUAL_PAGES + nth });
        let views = usual.chain(flood).collect();
        let returns = (0..USERS).map(|_| arrivals(RETURNS_A_SECOND, &mut random)).collect();
        Self { warm_up, views, returns }
    }
}

/// A Poisson process over the run.
fn arrivals(rate: f64, random: &mut StdRng) -> Vec<Duration> {
    let gaps = Exp::new(rate).expect("the rate is positive");
    let times = iter::successors(Some(RUN.start), |&at| Some(at + Duration::from_secs_f64(random.sample(gaps))));
    times.skip(1).take_while(|at| RUN.contains(at)).collect()
}

const fn seconds(start: u64, end: u64) -> Range<Duration> {
    Duration::from_secs(start)..Duration::from_secs(end)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn a_seed_fixes_the_requests() {
        assert_eq!(Script::new(1).views, Script::new(1).views);
        assert_ne!(Script::new(1).views, Script::new(2).views);
    }

    #[test]
    fn each_page_of_the_flood_is_read_once_between_the_incidents() {
        let flood: Vec<_> = Script::new(1).views.into_iter().filter(|view| view.is_of_the_flood()).collect();

        assert_eq!(flood.iter().map(|view| view.page).collect::<HashSet<_>>().len(), flood.len());
        assert!(flood.iter().all(|view| (INCIDENTS[0].end..INCIDENTS[1].start).contains(&view.at)));
    }
}
