//! The text of `INFO`, and the figures that it shares with `MEMORY STATS`.
//!
//! ```text
//! # Clients
//! connected_clients:1
//! ```

use super::Server;
use durablestore_data::keyspace::Keyspace;
use std::fmt::Display;

#[derive(Default)]
pub struct InfoFields(String);

impl InfoFields {
    pub fn section(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        self.0 += &format!("{gap}# {title}\r\n");
    }

    /// Line breaks become spaces, so that a path or an error cannot pose as another field.
    pub fn add(&mut self, name: impl Display, value: impl Display) {
        self.0 += &format!("{name}:{value}").replace(['\r', '\n'], " ");
        self.0 += "\r\n";
    }

    pub fn into_text(self) -> String {
        self.0
    }
}

/// The memory that is not data.
pub struct MemoryBreakdown {
    pub startup: usize,
    pub clients: usize,
    pub tables: usize,
}

impl MemoryBreakdown {
    pub fn overhead(&self) -> usize {
        self.startup + self.clients + self.tables
    }
}

impl Server {
    pub fn memory_breakdown(&self, keyspace: &Keyspace) -> MemoryBreakdown {
        MemoryBreakdown {
            startup: self.process.startup_memory(),
            clients: self
                .sessions
                .iter()
                .map(|(session, mailbox)| session.activity.input_bytes + mailbox.unsent())
                .sum(),
            tables: (0..keyspace.database_count()).map(|db| keyspace.table_bytes(db)).sum(),
        }
    }
}
