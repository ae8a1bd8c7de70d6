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
                self.courses[index] = Some(course_of_giving(backend, giving));
            }
            backend.share = share;
        }
    }

    /// Takes up to `most` of the `offers` for nobody.
    pub fn release(&mut self, most: Bytes, offers: impl Fn(usize, &Standing) -> Part) {
        let taken = divide(most, self.standings.iter().enumerate().map(|(index, backend)| offers(index, backend)));
        for (index, taken) in taken.into_iter().enumerate().filter(|(_, taken)| *taken > Bytes::ZERO) {
            self.standings[index].share -= taken;
            self.courses[index] = Some(course_of_giving(&self.standings[index], Course::GivesUnused));
        }
    }

    /// Gives up to `most` of what nobody has to the backends that want it.
    pub fn reclaim(&mut self, most: Bytes, wants: impl Fn(usize, &Standing) -> Bytes) {
        let wants = self.standings.iter().enumerate().map(|(index, it)| Part::of(wants(index, it).min(it.room())));
        for (index, given) in divide(most, wants).into_iter().enumerate().filter(|(_, given)| *given > Bytes::ZERO) {
            self.standings[index].share += given;
            self.courses[index] = Some(Course::Regains);
        }
    }

    pub fn shares(&self) -> Bytes {
        self.standings.iter().map(|backend| backend.share).sum()
    }

    pub fn into_moves(self) -> Vec<Move> {
        self.standings.iter().zip(self.courses).map(|(backend, course)| Move { share: backend.share, course }).collect()
    }
}

fn course_of_giving(backend: &Standing, course: Course) -> Course {
    match course {
        Course::Gives if backend.is_futile && backend.blame > 0.0 => Course::Futile,
        Course::GivesUnused if backend.demand.has_idle_keys => Course::GivesIdle,
        course => course,
    }
}
