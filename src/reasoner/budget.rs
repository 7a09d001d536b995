//! The bound on one piece of reasoning.

use std::time::{Duration, Instant};

/// About 400 MB of facts.
const MAX_FACTS: usize = 4_000_000;
const STEPS_BETWEEN_CLOCK_READS: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Exhausted {
    #[error("reasoning took longer than `reasoning-timeout` allows")]
    Time,
    #[error("reasoning derived more than {MAX_FACTS} facts")]
    Facts,
}

pub(crate) struct Budget {
    deadline: Instant,
    steps: u32,
}

impl Budget {
    pub fn new(time: Duration) -> Self {
        Self { deadline: Instant::now() + time, steps: 0 }
    }

    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(super) fn step(&mut self) -> Result<(), Exhausted> {
        self.steps = (self.steps + 1) % STEPS_BETWEEN_CLOCK_READS;
        if self.steps == 0 && Instant::now() > self.deadline { Err(Exhausted::Time) } else { Ok(()) }
    }

    pub(super) fn hold(facts: usize) -> Result<(), Exhausted> {
        if facts > MAX_FACTS { Err(Exhausted::Facts) } else { Ok(()) }
    }
}
