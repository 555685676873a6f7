//! Lets client threads run during a long background job. Without a yield, a thread that wakes on
//! the job's core waits for a whole time slice, which is several milliseconds.

use std::time::Instant;

pub struct Yielder {
    due: Instant,
}

impl Default for Yielder {
    fn default() -> Self {
        Self { due: Instant::now() }
    }
}

impl Yielder {
    /// To be called between the steps of the job.
    pub fn maybe_yield(&mut self) {
        self.yield_if_due(Instant::now, std::thread::yield_now);
    }

    /// Each yield gives up a time slice, so a job that shares a core with a busy thread would
    /// starve. After a yield, the job therefore runs for as long as it had to wait before it yields
    /// again.
    fn yield_if_due(&mut self, clock: impl Fn() -> Instant, yield_now: impl FnOnce()) {
        let before = clock();
        if before >= self.due {
            yield_now();
            let after = clock();
            self.due = after + (after - before);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;
    use std::time::Duration;

    #[test]
    fn a_job_yields_at_each_step_unless_that_would_cost_it_over_half_of_the_core() {
        const STEP: Duration = Duration::from_micros(100);
        for (steps_a_wait, expected) in [(0, 300), (1, 300), (30, 10)] {
            let mut yielder = Yielder::default();
            let (now, mut yields) = (Cell::new(yielder.due), 0);
            for _ in 0..300 {
                let wait = || {
                    now.set(now.get() + steps_a_wait * STEP);
                    yields += 1;
                };
                yielder.yield_if_due(|| now.get(), wait);
                now.set(now.get() + STEP);
            }
            assert_eq!(yields, expected, "with waits of {steps_a_wait} steps");
        }
    }
}
