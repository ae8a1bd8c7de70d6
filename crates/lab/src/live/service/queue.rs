//! A backend's limited capacity: a few workers and one line.

use std::time::Duration;

use tokio::time::Instant;

/// First come, first served. It only keeps the workers' timetable; the caller does the waiting.
pub struct Queue {
    free_at: Vec<Instant>,
}

impl Queue {
    pub fn new(workers: usize) -> Self {
        Self { free_at: vec![Instant::now(); workers] }
    }

    /// Books the first free worker and returns when it will finish, unless that is past the deadline.
    pub fn book(&mut self, now: Instant, work: Duration, deadline: Instant) -> Option<Instant> {
        let worker = self.free_at.iter_mut().min()?;
        let done = now.max(*worker) + work;
        if done > deadline {
            return None;
        }
        *worker = done;
        Some(done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WORK: Duration = Duration::from_millis(10);

    #[test]
    fn queries_wait_once_every_worker_is_busy() {
        let mut queue = Queue::new(2);
        let now = Instant::now();
        let done = [(); 5].map(|()| queue.book(now, WORK, now + 10 * WORK));
        assert_eq!(done, [1, 1, 2, 2, 3].map(|turns| Some(now + turns * WORK)));
    }

    #[test]
    fn query_that_cannot_finish_in_time_takes_no_capacity() {
        let mut queue = Queue::new(1);
        let now = Instant::now();
        assert_eq!(queue.book(now, 2 * WORK, now + WORK), None);
        assert_eq!(queue.book(now, WORK, now + WORK), Some(now + WORK));
    }
}
