//! The end of a unit: its changes are logged and announced, and its messages are held for the commit point.
//!
//! A *unit* is one command from a client with all that it runs in turn, such as an `EXEC`. The log
//! keeps a unit whole or not at all.

use super::persistence::begin_rollback;
use super::{Server, Store};
use crate::notify::KeyspaceEvent;
use crate::session::{Session, SessionId};
use durablestore_base::Offset;
use durablestore_base::resp::OwnedArgs;
use durablestore_data::keyspace::{Change, ChangeKind, Journal};

pub struct Unit {
    /// The offset that must be committed before the unit's reply is sent.
    pub depends_on: Offset,
    /// The unit posted messages, perhaps to its own client.
    pub posted: bool,
}

impl Store {
    #[inline]
    pub fn end_unit(&mut self, session: &mut Session) -> Unit {
        if self.is_script_busy() {
            return Unit { depends_on: Offset::default(), posted: false };
        }
        let end = self.server.stream.end_unit();
        let wrote = self.keyspace.unit_has_written();
        let depends_on = self.keyspace.end_unit(end);
        if wrote {
            session.last_write = end;
        }
        if let Some(shard) = &mut self.server.shard {
            let serial = self.server.replication.serial();
            shard.outbox.end_unit(depends_on.max(session.last_write), serial);
        }
        Unit { depends_on, posted: self.server.deliver(depends_on) }
    }

    /// Drops the open unit's effects and messages, and starts a rollback of the data that it
    /// changed. Nothing reads that data until the rollback ends.
    #[cold]
    pub fn discard_unit(&mut self) {
        let Self { keyspace, server, .. } = self;
        drop(server.stream.detach_unit());
        keyspace.forget_unit();
        server.tracking.end_unit(&mut server.sessions);
        server.sessions.discard_undelivered();
        server.shard.iter_mut().for_each(|shard| shard.outbox.discard_unit());
        begin_rollback(server);
        server.scripts.watchdog().ask_for_reload();
    }
}

impl Server {
    /// Whether the open unit's effects can be dropped: it has grown large, and there is no log or
    /// replica to read it. Neither can start before the unit ends.
    pub fn drops_effects(&self) -> bool {
        const MAX_UNREAD_UNIT_SIZE: usize = 64 * 1024;
        self.stream.unit_size() > MAX_UNREAD_UNIT_SIZE
            && self.persistence.synced().is_none()
            && self.replication.history().is_empty()
            && self.slot_export().is_none()
    }

    /// Passes a journal's changes on to the log, blocked clients, client-side caches and keyspace
    /// subscribers. `by` is the client that made the changes.
    pub fn propagate_changes(&mut self, journal: &Journal, by: Option<SessionId>) {
        let (mut flushed, classes) = (false, self.config.notify_keyspace_events);
        for Change { db, key, kind } in journal.changes() {
            match kind {
                ChangeKind::Written => self.key_changed(db, key, by),
                ChangeKind::Dropped => {
                    self.stream.record(db, [b"DEL", key].into_iter());
                    self.key_changed(db, key, None);
                }
                ChangeKind::FieldsDropped(fields) => {
                    let command: OwnedArgs =
                        [b"HDEL", key].into_iter().chain(fields.args()).collect();
                    self.stream.record(db, command.args());
                    self.key_changed(db, key, None);
                }
                ChangeKind::Flushed | ChangeKind::Swapped => {
                    self.waiters.database_changed(db);
                    flushed = true;
                    self.shard.iter_mut().for_each(|shard| shard.note_flush());
                }
                // A replica applies the copy and the purge of a move as it does any write.
                ChangeKind::Event(_) | ChangeKind::SubkeyEvent(..) if self.is_foreign(key) => {}
                ChangeKind::Event(name) => {
                    KeyspaceEvent { db, key, name, classes }
                        .announce(&self.broker, &mut self.sessions);
                }
                ChangeKind::SubkeyEvent(name, subkeys) => {
                    let event = KeyspaceEvent { db, key, name, classes };
                    event.announce_subkeys(&self.broker, &mut self.sessions, subkeys.args());
                }
            }
        }
        if flushed {
            self.tracking.everything_changed(&mut self.sessions);
        }
    }

    /// Delivers the messages that the unit just ended has posted. Returns whether there were any.
    #[inline]
    pub(super) fn deliver(&mut self, depends_on: Offset) -> bool {
        self.tracking.end_unit(&mut self.sessions);
        self.sessions.deliver(depends_on)
    }

    #[inline]
    fn key_changed(&mut self, db: usize, key: &[u8], by: Option<SessionId>) {
        self.waiters.key_changed(db, key);
        if !self.tracking.is_idle() {
            self.tracking.key_changed(&mut self.sessions, key, by);
        }
    }
}
