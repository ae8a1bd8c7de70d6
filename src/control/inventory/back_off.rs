//! Leaving a troublesome cache alone, for longer each time.

use super::hold::HoldReason;

/// Steps to wait, after the first trouble and after each further one.
const WAITS: [u32; 4] = [3, 12, 48, 120];
/// Steps without trouble after which the waits start over.
const CALM_STEPS: u32 = 120;

#[derive(Debug, Default)]
pub struct BackOff {
    /// Why it is being left alone, and for how many more steps.
    current: Option<(HoldReason, u32)>,
    troubles: usize,
    calm_steps: u32,
}

impl BackOff {
    pub fn begin(&mut self, cause: HoldReason) {
        if self.current.is_none() {
            self.current = Some((cause, WAITS[self.troubles.min(WAITS.len() - 1)]));
            (self.troubles, self.calm_steps) = (self.troubles + 1, 0);
        }
    }

    pub fn count_step(&mut self) {
        match &mut self.current {
            Some((_, 0 | 1)) => self.current = None,
            Some((_, steps)) => *steps -= 1,
            None if self.calm_steps < CALM_STEPS => self.calm_steps += 1,
            None => self.troubles = 0,
        }
    }

    pub fn cause(&self) -> Option<&HoldReason> {
        self.current.as_ref().map(|(cause, _)| cause)
    }
}
