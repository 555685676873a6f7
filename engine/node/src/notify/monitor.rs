//! The clients that are shown every command.
//!
//! ```text
//! +1700000000.123456 [0 127.0.0.1:50000] "set" "key" "line\n"
//! ```

use crate::session::{SessionId, Sessions};
use std::collections::BTreeSet;
use std::io::Write;

/// Invariant: every ID is that of an open session, since [`Self::remove`] is called when a session
/// ends, is reset or is exported.
#[derive(Default)]
pub struct Monitors(BTreeSet<SessionId>);

impl Monitors {
    pub fn show<'a>(
        &self,
        sessions: &mut Sessions,
        db: usize,
        source: &str,
        arguments: impl Iterator<Item = &'a [u8]>,
    ) {
        let micros = durablestore_base::time::unix_micros();
        let mut line = format!("{}.{:06} [{db} {source}]", micros / 1_000_000, micros % 1_000_000)
            .into_bytes();
        for argument in arguments {
            line.extend(b" \"");
            for &byte in argument {
                match byte {
                    b'\'' => line.push(byte),
                    0x07 => line.extend(b"\\a"),
                    0x08 => line.extend(b"\\b"),
                    _ => write!(line, "{}", byte.escape_ascii()).expect("memory takes any write"),
                }
            }
            line.push(b'"');
        }
        for &id in &self.0 {
            sessions.post(id, |reply| reply.status(&line));
        }
    }

    /// Returns whether the session is a new monitor.
    pub fn insert(&mut self, id: SessionId) -> bool {
        self.0.insert(id)
    }

    pub fn remove(&mut self, id: SessionId) {
        self.0.remove(&id);
    }

    pub fn contains(&self, id: SessionId) -> bool {
        self.0.contains(&id)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
