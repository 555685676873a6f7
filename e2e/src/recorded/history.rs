//! Reads and swaps of a few registers for the linearizability checker, and appends to a journal in
//! which every acknowledged entry must be found.

use std::collections::HashSet;

use redis::Cmd;
use serde_json::{Value, json};

use super::{Attempt, ClientProfile, Recorder};
use crate::LoadTarget;
use crate::client::ask_owner;
use crate::command::run;

const CHECKER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bin/checker");
const REGISTERS: u64 = 4;

pub struct History(Recorder<Option<u64>>);

/// No value is written twice.
enum Request {
    Read { register: u64 },
    Swap { register: u64, value: u64 },
    Append { value: u64 },
}

impl History {
    /// The store must not have had a history recorded on it, unless that was verified.
    pub fn record(store: &impl LoadTarget) -> Self {
        Self(Recorder::start(store, &ClientProfile::MIXED, |client, number| {
            Request::of(client, number).command()
        }))
    }

    /// Waits until each client has been served again.
    #[track_caller]
    pub fn wait_for_replies(&self) {
        self.0.wait_for(30);
    }

    /// Fails unless the history is linearizable, and the store has each acknowledged entry once.
    #[track_caller]
    pub fn verify(self, store: &impl LoadTarget) {
        let attempts = self.0.finish();
        let journal: Vec<u64> = ask_owner(&store.client_uri(), "LRANGE journal 0 -1");
        assert_eq!(misplaced(&attempts, &journal), [0; 0], "acknowledged, and not in the journal");
        assert_eq!(
            HashSet::<&u64>::from_iter(&journal).len(),
            journal.len(),
            "an entry is there twice"
        );

        let mut operations: Vec<_> = attempts.iter().filter_map(operation).collect();
        check(&operations).unwrap();
        lose_a_swap(&mut operations);
        let complaint = check(&operations).expect_err("the checker accepts a lost write");
        assert!(complaint.contains("is not linearizable"), "{complaint}");

        let unanswered = attempts.iter().filter(|attempt| attempt.reply.is_err()).count();
        println!(
            "{} operations are linearizable, no acknowledged entry of {} is missing, {unanswered} requests failed",
            operations.len(),
            journal.len(),
        );
        let registers = (0..REGISTERS).map(|register| format!("register:{register}"));
        for key in registers.chain(["journal".into()]) {
            ask_owner::<()>(&store.client_uri(), &format!("DEL {key}"));
        }
    }
}

impl Request {
    fn of(client: usize, number: u64) -> Self {
        let value = number * ClientProfile::MIXED.len() as u64 + client as u64;
        let register = (number / 3 + client as u64) % REGISTERS;
        match number % 3 {
            0 => Self::Swap { register, value },
            1 => Self::Read { register: (register + 1) % REGISTERS },
            _ => Self::Append { value },
        }
    }

    fn command(&self) -> Cmd {
        match self {
            Self::Read { register } => Cmd::get(format!("register:{register}")),
            Self::Swap { register, value } => Cmd::getset(format!("register:{register}"), value),
            Self::Append { value } => Cmd::rpush("journal", value),
        }
    }
}

/// The acknowledged entries that are not where `RPUSH` said they were.
fn misplaced(attempts: &[Attempt<Option<u64>>], journal: &[u64]) -> Vec<u64> {
    let misplaced = |attempt: &Attempt<_>| match (
        Request::of(attempt.client, attempt.number),
        &attempt.reply,
    ) {
        (Request::Append { value }, &Ok(Some(length))) => {
            (journal.get(length as usize - 1) != Some(&value)).then_some(value)
        }
        _ => None,
    };
    attempts.iter().filter_map(misplaced).collect()
}

/// In the form that `e2e/checker` reads.
fn operation(attempt: &Attempt<Option<u64>>) -> Option<Value> {
    let (register, wrote) = match Request::of(attempt.client, attempt.number) {
        Request::Read { register } => (register, None),
        Request::Swap { register, value } => (register, Some(value)),
        Request::Append { .. } => return None,
    };
    Some(json!({
        "register": register,
        "wrote": wrote,
        "sent": attempt.sent.as_nanos() as u64,
        "answered": attempt.reply.is_ok().then_some(attempt.ended.as_nanos() as u64),
        "saw": attempt.reply.as_ref().ok(),
    }))
}

/// Adds a last read that finds what an acknowledged swap had replaced.
fn lose_a_swap(operations: &mut Vec<Value>) {
    let end =
        operations.iter().filter_map(|operation| operation["answered"].as_u64()).max().unwrap();
    let swap =
        operations.iter().rfind(|it| it["wrote"].is_u64() && it["answered"].is_u64()).unwrap();
    let read = json!({"register": swap["register"], "sent": end + 1, "answered": end + 2, "saw": swap["saw"]});
    operations.push(read);
}

fn check(operations: &[Value]) -> Result<String, String> {
    run(CHECKER, &[], &serde_json::to_string(operations).unwrap())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn an_acknowledged_entry_must_be_at_the_place_that_was_acknowledged() {
        let append = |client, reply| Attempt {
            client,
            number: 2,
            sent: Duration::ZERO,
            ended: Duration::ZERO,
            reply,
        };
        let attempts =
            [append(0, Ok(Some(1))), append(1, Err("timed out".into())), append(2, Ok(Some(2)))];
        assert_eq!(misplaced(&attempts, &[12, 14]), [0; 0]);
        assert_eq!(misplaced(&attempts, &[12, 14, 13]), [0; 0]);
        assert_eq!(misplaced(&attempts, &[12]), [14]);
        assert_eq!(misplaced(&attempts, &[14, 12]), [12, 14]);
    }
}
