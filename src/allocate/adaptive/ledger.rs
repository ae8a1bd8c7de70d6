//! The transfers of one step, and why each backend took part in them.

use crate::allocate::course::Course;
use crate::allocate::divide::{Part, divide};
use crate::allocate::standing::{Standing, transfer};
use crate::api::Bytes;

/// A backend's share after a step.
#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub share: Bytes,
    /// Of the last transfer that it took part in.
    pub course: Option<Course>,
}

pub struct Ledger {
    standings: Vec<Standing>,
    courses: Vec<Option<Course>>,
}

impl Ledger {
    pub fn new(standings: Vec<Standing>) -> Self {
        Self { courses: vec![None; standings.len()], standings }
    }

    pub fn standings(&self) -> &[Standing] {
        &self.standings
    }

    /// Gives each backend what it `wants`, as far as the `offers` go. Both are asked with its index and its standing.
    pub fn transfer(
        &mut self,
        (taking, wants): (Course, impl Fn(usize, &Standing) -> Bytes),
        (giving, offers): (Course, impl Fn(usize, &Standing) -> Part),
    ) {
        let backends = || self.standings.iter().enumerate();
        let offers: Vec<Part> = backends().map(|(index, backend)| offers(index, backend)).collect();
        let wants = backends().map(|(index, backend)| Part::of(wants(index, backend).min(backend.room())));
        let grants = divide(offers.iter().map(|offer| offer.bounds.max()).sum(), wants);

        for (index, share) in transfer(&self.standings, offers.into_iter(), &grants).into_iter().enumerate() {
            let backend = &mut self.standings[index];
            if share > backend.share {
                self.courses[index] = Some(taking);
            } else if share < backend.share {
                let is_discounted = giving == Course::Gives && backend.is_futile && backend.blame > 0.0;
                self.courses[index] = Some(if is_discounted { Course::Futile } else { giving });
            }
            backend.share = share;
        }
    }

    pub fn into_moves(self) -> Vec<Move> {
        self.standings.iter().zip(self.courses).map(|(backend, course)| Move { share: backend.share, course }).collect()
    }
}
