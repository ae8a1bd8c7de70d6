//! Judging the quiet times of a history. Moments that have too few requests are pooled with the next, until they have enough.
//! So a quiet night lengthens its own windows, and no others.

use std::ops::Range;

use super::histogram::Histogram;

/// The requests of some moments in a row.
pub struct Pool {
    /// Indices of moments.
    pub moments: Range<usize>,
    pub requests: Histogram,
}

pub struct Pooler {
    /// How many requests a pool needs, counting one for each window that it is in.
    enough: f64,
    most_moments: usize,
    open: Option<Pool>,
    /// The last that had enough. It takes in what is left at the end of a quiet time.
    full: Option<Pool>,
}

impl Pooler {
    pub fn new(enough: f64, most_moments: usize) -> Self {
        Self { enough, most_moments, open: None, full: None }
    }

    /// Takes the next moment of a quiet time. Returns a pool that is finished.
    pub fn add(&mut self, moment: usize, requests: Histogram) -> Option<Pool> {
        let pool = match self.open.take() {
            Some(open) => open.joined(&Pool { moments: moment..moment + 1, requests }),
            None => Pool { moments: moment..moment + 1, requests },
        };
        if pool.requests.requests() >= self.enough {
            return self.full.replace(pool);
        }
        if pool.moments.len() >= self.most_moments {
            return self.full.take();
        }
        self.open = Some(pool);
        None
    }

    /// Ends a quiet time.
    pub fn finish(&mut self) -> Option<Pool> {
        let open = self.open.take();
        match (self.full.take()?, open) {
            (full, Some(rest)) if rest.moments.len() <= full.moments.len() => Some(full.joined(&rest)),
            (full, _) => Some(full),
        }
    }
}

impl Pool {
    fn joined(mut self, next: &Self) -> Self {
        self.requests.add(&next.requests);
        Self { moments: self.moments.start..next.moments.end, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::histogram::Bucket;

    /// Each digit is a moment's requests, and a space ends a quiet time.
    fn pools(moments: &str) -> Vec<Range<usize>> {
        let mut pooler = Pooler::new(10.0, 5);
        let next = |(index, requests): (usize, char)| match requests.to_digit(10) {
            Some(count) => {
                let bucket = Bucket { lower: 0.0, upper: 1.0, count: count.into() };
                pooler.add(index, Histogram::new([(String::new(), vec![bucket])].into()))
            }
            None => pooler.finish(),
        };
        moments.chars().enumerate().filter_map(next).map(|pool| pool.moments).collect()
    }

    #[test]
    fn moments_are_pooled_until_they_have_enough_and_a_dead_night_is_not_judged() {
        assert_eq!(pools("554441 "), [0..2, 2..6]);
        assert_eq!(pools("551001055 "), [0..2, 7..9]);
        assert_eq!(pools("9 9 55 "), [4..6; 1]);
    }
}
