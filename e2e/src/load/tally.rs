//! The replies that one client program got, and whether they show lost or repeated writes.
//!
//! A program prints a line for each event:
//!
//! ```text
//! ack pipeline 41 42 43    a task's request was answered with these numbers
//! fail single timed out    the library raised an error
//! connect                  it opened a connection
//! retry                    it sent a request again by itself
//! ```

use std::collections::{BTreeMap, HashMap};
use std::fmt;

/// The tasks that increment a key of their own name, and by how much in each request.
pub const COUNTERS: [(&str, u64); 4] =
    [("single", 1), ("pipeline", 10), ("transaction", 2), ("script", 1)];
/// `push` and `publish` send 1, 2, 3 and so on, which `pop` and `listen` receive.
pub const STREAMS: [&str; 4] = ["push", "pop", "publish", "listen"];
/// The same for a shard channel, which is used only in a cluster.
pub const SHARD_STREAM: [&str; 2] = ["spublish", "slisten"];
/// Stays blocked in `BLPOP` until the test pushes the next number.
pub const WAITER: &str = "wait";

#[derive(Default)]
pub struct Tally {
    tasks: HashMap<String, Vec<RequestOutcome>>,
    errors: BTreeMap<String, u64>,
    connections: u64,
    retries: u64,
}

enum RequestOutcome {
    Number(u64),
    Failed,
}

#[derive(Debug, Default, PartialEq)]
pub struct Verdict {
    pub acknowledged: u64,
    pub failed: u64,
    pub lost: u64,
    pub twice: u64,
    /// Published while the subscriber was between connections.
    pub missed_messages: u64,
    /// The same for the shard channel.
    pub missed_shard_messages: u64,
    pub connections: u64,
    pub retries: u64,
    pub errors: BTreeMap<String, u64>,
}

impl Tally {
    pub fn note(&mut self, line: &str) {
        match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
            ["connect"] => self.connections += 1,
            ["retry"] => self.retries += 1,
            ["ack", task, numbers] => {
                let numbers = numbers
                    .split(' ')
                    .map(|number| RequestOutcome::Number(number.parse().expect(line)));
                self.tasks.entry(task.into()).or_default().extend(numbers);
            }
            ["fail", task, error] => {
                self.tasks.entry(task.into()).or_default().push(RequestOutcome::Failed);
                *self.errors.entry(format!("{task}: {error}")).or_default() += 1;
            }
            _ => panic!("a client printed {line:?}"),
        }
    }

    pub fn numbers(&self, task: &str) -> impl Iterator<Item = u64> {
        self.outcomes(task).iter().filter_map(|outcome| match outcome {
            RequestOutcome::Number(number) => Some(*number),
            RequestOutcome::Failed => None,
        })
    }

    /// `stored` reads a counter after the program has ended. The test pushed `released` numbers to the waiter.
    pub fn verdict(&self, released: u64, mut stored: impl FnMut(&str) -> u64) -> Verdict {
        let mut verdict = Verdict {
            failed: self.errors.values().sum(),
            connections: self.connections,
            retries: self.retries,
            errors: self.errors.clone(),
            ..Verdict::default()
        };
        for (task, width) in COUNTERS {
            // Check the stored value by treating it as the start of one more increment.
            let last = RequestOutcome::Number(stored(task) + 1);
            verdict.count(self.outcomes(task).iter().chain([&last]), width);
            verdict.acknowledged += self.numbers(task).count() as u64;
        }
        let jobs = delivery(self.numbers("push"), self.numbers("pop"));
        let releases = delivery(1..=released, self.numbers(WAITER));
        let [messages, shard_messages] = [["publish", "listen"], SHARD_STREAM].map(|[from, to]| {
            let last_heard = self.numbers(to).max().unwrap_or(0);
            delivery(self.numbers(from).filter(|&number| number <= last_heard), self.numbers(to))
        });
        verdict.acknowledged += (self.numbers("push").count() + self.numbers("pop").count()) as u64;
        verdict.lost += jobs.missing + releases.missing;
        verdict.twice += jobs.repeated + releases.repeated + messages.repeated;
        verdict.twice += shard_messages.repeated;
        verdict.missed_shard_messages = shard_messages.missing;
        verdict.missed_messages = messages.missing;
        verdict
    }

    fn outcomes(&self, task: &str) -> &[RequestOutcome] {
        self.tasks.get(task).map_or(&[], Vec::as_slice)
    }
}

impl Verdict {
    /// A counter goes up by one each time, plus whatever part of a failed request was applied.
    fn count<'a>(&mut self, outcomes: impl Iterator<Item = &'a RequestOutcome>, width: u64) {
        let (mut next, mut in_doubt) = (1_u64, 0);
        for outcome in outcomes {
            match *outcome {
                RequestOutcome::Failed => in_doubt += width,
                RequestOutcome::Number(number) => {
                    self.lost += next.saturating_sub(number);
                    self.twice += number.saturating_sub(next + in_doubt);
                    (next, in_doubt) = (number + 1, 0);
                }
            }
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            acknowledged,
            failed,
            lost,
            twice,
            missed_messages,
            missed_shard_messages,
            connections,
            retries,
            errors,
        } = self;
        write!(
            out,
            "{acknowledged} writes acknowledged, {failed} failed, {lost} lost, {twice} applied twice; "
        )?;
        write!(
            out,
            "{connections} connections, {retries} retries, {missed_messages} messages missed"
        )?;
        if *missed_shard_messages > 0 {
            write!(out, ", {missed_shard_messages} shard messages missed")?;
        }
        errors.iter().try_for_each(|(error, count)| write!(out, "\n    {count} x {error}"))
    }
}

struct Delivery {
    missing: u64,
    repeated: u64,
}

fn delivery(sent: impl Iterator<Item = u64>, received: impl Iterator<Item = u64>) -> Delivery {
    let mut times = HashMap::<u64, u64>::new();
    received.for_each(|number| *times.entry(number).or_default() += 1);
    Delivery {
        missing: sent.filter(|number| !times.contains_key(number)).count() as u64,
        repeated: times.values().map(|times| times - 1).sum(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Failed, lost, twice and missed, where the counter `single` ends as `stored`.
    fn faults(lines: &str, stored: u64) -> [u64; 4] {
        let mut tally = Tally::default();
        lines.split(", ").for_each(|line| tally.note(line));
        let verdict = tally.verdict(0, |task| if task == "single" { stored } else { 0 });
        [verdict.failed, verdict.lost, verdict.twice, verdict.missed_messages]
    }

    #[test]
    fn a_counter_that_falls_back_has_lost_writes_and_one_that_jumps_has_repeated_them() {
        assert_eq!(faults("ack single 1 2 3", 3), [0, 0, 0, 0]);
        assert_eq!(faults("ack single 1 2 3", 2), [0, 1, 0, 0]);
        assert_eq!(faults("ack single 1 2 3 2 3", 3), [0, 2, 0, 0]);
        assert_eq!(faults("ack single 1 3", 3), [0, 0, 1, 0]);
    }

    #[test]
    fn a_failed_request_may_have_been_applied_once() {
        assert_eq!(faults("ack single 1, fail single reset, ack single 2", 2), [1, 0, 0, 0]);
        assert_eq!(faults("ack single 1, fail single reset, ack single 3", 3), [1, 0, 0, 0]);
        assert_eq!(faults("ack single 1, fail single reset, ack single 4", 4), [1, 0, 1, 0]);
    }

    #[test]
    fn a_job_must_arrive_once_and_a_message_at_most_once() {
        assert_eq!(faults("ack push 1 2 3, ack pop 1 3 3", 0), [0, 1, 1, 0]);
        assert_eq!(faults("ack publish 1 2 3 4, ack listen 1 3 3", 0), [0, 0, 1, 1]);
    }
}
