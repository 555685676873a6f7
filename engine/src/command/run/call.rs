//! Runs one admitted command, and passes on what it changed.

use crate::command::table::{Flag, Registered};
use crate::command::{CommandResult, Context, Origin, Wait};
use crate::keyspace::{Change, ChangeKind, Journal, Lookups};
use crate::log::Offset;
use crate::resp::{Args, OwnedArgs};
use crate::session::{Kind, SessionId};
use crate::store::Server;
use crate::time::Moment;

impl Context<'_> {
    /// Runs a command and counts it. An error has been written as its reply, and is returned too.
    /// `clock` holds the time at which it starts, and is left at the time at which it ended.
    pub fn call(
        &mut self,
        command: &'static Registered,
        args: Args,
        clock: &mut Moment,
    ) -> CommandResult {
        // A script is shown before the commands that it runs.
        if command.is(Flag::SkipMonitor) {
            self.show_to_monitors(command, &args);
        }
        let result = self.invoke(command, args.clone());
        let started = std::mem::replace(clock, Moment::now());
        if !self.awaits_room() {
            self.observe(command, &args, clock.since(started), result.is_err());
        }
        result
    }

    /// Runs a handler and settles its changes. An error replaces whatever it had replied.
    pub(super) fn invoke(&mut self, command: &'static Registered, args: Args) -> CommandResult {
        self.db.keyspace.lookups = Lookups {
            counted: command.is(Flag::ReadOnly) && self.origin != Origin::Log,
            touching: !self.session.no_touch,
        };
        let start = self.reply.bytes.len();
        let result = (command.handler)(self, args.clone());
        if let Err(error) = &result {
            self.reply.truncate(start);
            if !self.awaits_room() {
                self.fail(error);
            }
        }
        self.settle(Some(args));
        result
    }

    #[inline]
    fn awaits_room(&self) -> bool {
        matches!(self.wait, Some(Wait::Room))
    }

    /// Logs and announces what has changed since this was last called. `command` is what to log
    /// if the handler changed something and recorded no other form of it.
    #[inline]
    pub fn settle(&mut self, command: Option<Args>) {
        self.db.keyspace.drop_unfilled();
        let journal = &mut self.db.keyspace.journal;
        if journal.is_empty() && self.effects.is_empty() {
            return;
        }
        if self.origin != Origin::Log {
            // What expired on the way is logged first: the command ran without it.
            self.server.play(journal, Some(self.session.id));
            let is_kept = self.origin != Origin::Script || !self.server.drops_effects();
            if is_kept && !self.effects.is_empty() {
                self.effects.write_to(&mut self.server.log, self.db.index);
            } else if is_kept && journal.command_wrote() {
                self.server.log.record(
                    self.db.index,
                    command.expect("a step that writes records its effects"),
                );
            }
        } else if self.session.kind == Kind::Primary {
            self.server.play(journal, None);
        }
        journal.clear();
        self.effects.clear();
    }
}

impl Server {
    /// Whether the open unit has grown large with nobody to read it. No log and no replica can
    /// begin before it has ended.
    fn drops_effects(&self) -> bool {
        const LARGE: usize = 64 * 1024;
        self.log.unit_size() > LARGE
            && self.persistence.synced().is_none()
            && self.replication.history.is_empty()
    }

    /// Tells everyone concerned of the changes in a journal. `by` is the client that made them.
    pub(super) fn play(&mut self, journal: &Journal, by: Option<SessionId>) {
        let mut flushed = false;
        for Change { db, key, kind } in journal.changes() {
            match kind {
                ChangeKind::Written => self.key_changed(db, key, by),
                ChangeKind::Dropped => {
                    self.log.record(db, [b"DEL", key].into_iter());
                    self.key_changed(db, key, None);
                }
                ChangeKind::FieldsDropped(fields) => {
                    let command: OwnedArgs =
                        [b"HDEL", key].into_iter().chain(fields.args()).collect();
                    self.log.record(db, command.args());
                    self.key_changed(db, key, None);
                }
                ChangeKind::Flushed | ChangeKind::Swapped => {
                    self.waiters.database_changed(db);
                    flushed = true;
                }
                ChangeKind::Event(event) => {
                    self.broker.announce(
                        &mut self.sessions,
                        self.config.notify_keyspace_events,
                        db,
                        key,
                        event,
                    );
                }
            }
        }
        if flushed {
            self.tracking.everything_changed(&mut self.sessions);
        }
    }

    /// Sends on what the unit that just ended has for other clients. Returns whether it had anything.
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
