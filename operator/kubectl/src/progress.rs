//! Waiting for long work, with a line on standard error whenever its progress changes.

use std::thread::sleep;
use std::time::{Duration, Instant};

use durablestore_api::{DurableStore, READY, STALLED};
use k8s_openapi::jiff::SignedDuration;

use crate::error::Result;

const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A line is repeated this often, to show that the wait goes on.
const REMINDER_INTERVAL: Duration = Duration::from_secs(30);
/// How long work may be blocked before the wait fails. The status may still be from before the
/// request, and one request to the API server may fail.
const BLOCKED_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq)]
pub enum Progress {
    Working(String),
    /// Counts as a failure if it lasts for [`BLOCKED_TIMEOUT`].
    Blocked(String),
    Failed(String),
    Done(String),
}

#[derive(clap::Args)]
pub struct WaitOptions {
    /// How long to wait, such as 90s or 2h
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = parse_duration)]
    timeout: Duration,
}

impl WaitOptions {
    /// Polls until the work has ended, and prints its outcome if it has succeeded.
    pub fn follow(&self, poll: impl FnMut() -> Result<Progress>) -> Result<()> {
        self.wait(poll).map(|outcome| println!("{outcome}"))
    }

    /// Like [`Self::follow`], but returns the outcome instead of printing it.
    pub fn wait(&self, mut poll: impl FnMut() -> Result<Progress>) -> Result<String> {
        let began = Instant::now();
        let (mut shown, mut shown_at, mut blocked_at) = (String::new(), began, None);
        loop {
            let message = match poll().unwrap_or_else(|error| Progress::Blocked(error.to_string()))
            {
                Progress::Done(outcome) => return Ok(outcome),
                Progress::Failed(cause) => return Err(cause.into()),
                Progress::Blocked(cause) => {
                    if blocked_at.get_or_insert_with(Instant::now).elapsed() >= BLOCKED_TIMEOUT {
                        return Err(cause.into());
                    }
                    cause
                }
                Progress::Working(message) => {
                    blocked_at = None;
                    message
                }
            };
            if began.elapsed() >= self.timeout {
                return Err(format!("not finished after {:?}. {message}", self.timeout).into());
            }
            if message != shown || shown_at.elapsed() >= REMINDER_INTERVAL {
                eprintln!("{:>4}s  {message}", began.elapsed().as_secs());
                (shown, shown_at) = (message, Instant::now());
            }
            sleep(POLL_INTERVAL);
        }
    }
}

impl Progress {
    /// The progress that a store's conditions show, for work that is not done yet.
    pub fn of(store: &DurableStore) -> Self {
        let Some(ready) = store.condition(READY).filter(|ready| ready.status != "True") else {
            return Self::Working("Waiting for the operator.".into());
        };
        let message = format!("{}: {}", ready.reason, ready.message);
        match store.condition(STALLED).is_some_and(|stalled| stalled.status == "True") {
            true => Self::Blocked(message),
            false => Self::Working(message),
        }
    }
}

fn parse_duration(text: &str) -> std::result::Result<Duration, &'static str> {
    let signed = text.to_ascii_lowercase().parse::<SignedDuration>().ok();
    signed.and_then(|it| it.try_into().ok()).ok_or("write a time with its unit, such as 90s or 2h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_needs_a_unit_and_cannot_be_negative() {
        assert_eq!(parse_duration("1H30m"), Ok(Duration::from_secs(5400)));
        for text in ["90", "-1s", "soon", ""] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_wait_that_runs_out_says_what_it_was_waiting_for() {
        let poll = || Ok(Progress::Working("Syncing.".into()));
        let error = WaitOptions { timeout: Duration::ZERO }.follow(poll).unwrap_err();
        assert_eq!(error.to_string(), "not finished after 0ns. Syncing.");
    }

    #[test]
    fn one_failed_poll_does_not_end_the_wait() {
        let mut polls = vec![Ok(Progress::Done("Done.".into())), Err("refused".into())];
        WaitOptions { timeout: Duration::MAX }.follow(|| polls.pop().unwrap()).unwrap();
        assert!(polls.is_empty());
    }
}
