//! Blocked clients. After each unit, those who wait for a key that it changed run their commands
//! again, in order of arrival and before any other command can take what they waited for.

use crate::command::{CommandError, Wait, table};
use crate::keyspace::Entry;
use crate::session::{Blocked, ReplyMode, Session, SessionId};
use crate::store::{Server, Store};
use crate::time::UnixMillis;
use crate::value::Stream;
use std::time::{Duration, Instant};

impl Store {
    /// Returns whether any key that someone waits for had changed.
    #[inline]
    pub fn serve_waiters(&mut self) -> bool {
        if self.is_lent() || self.server.persistence.is_spoiled() {
            return false;
        }
        let mut any = false;
        while let Some((db, key)) = self.server.waiters.next_ready() {
            any = true;
            self.serve_key(db, &key);
        }
        any
    }

    fn serve_key(&mut self, db: usize, key: &[u8]) {
        let mut after = 0;
        while let Some(id) = self.server.waiters.next_waiter(db, key, &mut after) {
            let Some(blocked) =
                self.server.sessions.get(id).and_then(|session| session.blocked.as_ref())
            else {
                continue;
            };
            // It waits to be carried over to the primary, and is served there.
            if !self.server.replication.may_write() && blocked.writes() {
                continue;
            }
            let database = self.keyspace.db(db);
            let entry = database.peek(key);
            if entry.is_some_and(|entry| has_nothing_for(entry, blocked)) {
                continue;
            }
            let found = entry.map(|entry| entry.value().type_name());
            if found != Some(blocked.wanted_type) && !blocked.wakes_on_loss() {
                // With the key gone, the rest of a long queue need not be asked one by one.
                if found.is_none() && !self.server.waiters.any_wakes_on_loss() {
                    break;
                }
                continue;
            }
            // A client that has gone would take an element with it.
            if self.server.sessions.mailbox(id).is_some_and(|mailbox| !mailbox.is_abandoned()) {
                self.retry(id);
            }
        }
    }

    fn retry(&mut self, id: SessionId) {
        self.run_for(id, |cx| {
            let blocked = cx.session.blocked.take().expect("it is in a queue");
            let command = table::find(&blocked.command.args())?;
            let args = blocked.command.args();
            let allowed = cx.check_access(command, &args).inspect_err(|error| cx.fail(error));
            let started = Instant::now();
            let result = allowed.and_then(|()| cx.invoke(command, args));
            cx.session.activity.ran_before_blocking += started.elapsed();
            cx.session.blocked = Some(blocked);
            // If it found nothing again, it keeps its place and its deadline.
            if !matches!(cx.wait.take(), Some(Wait::Keys(_))) {
                cx.server.finish_waiting(cx.session, cx.db.now(), result.is_err());
            }
            Ok(())
        });
    }
}

/// Whether it is a stream of which an earlier waiter has taken all that was new to the group.
fn has_nothing_for(entry: &Entry, blocked: &Blocked) -> bool {
    let Some((stream, name)) = entry.as_collection::<Stream>().ok().zip(blocked.group.as_ref())
    else {
        return false;
    };
    stream.group(name).is_some_and(|group| group.is_up_to_date(stream.entries()))
}

impl Server {
    /// Ends a session's wait with `error`, or as if its timeout had come. Returns whether it waited.
    pub fn unblock(&mut self, id: SessionId, error: Option<CommandError>) -> bool {
        let Some(mut session) = self.sessions.lend(id) else { return false };
        let was_blocked = session.blocked.is_some();
        self.finish_waiting(&mut session, UnixMillis::now(), error.is_some());
        if was_blocked && session.replies == ReplyMode::On {
            let mailbox = self.sessions.mailbox(id).expect("a session has a mailbox");
            match &error {
                Some(error) => {
                    mailbox.inbox.reply.error(error.text());
                    self.stats.count_error(error.text());
                }
                None => mailbox.inbox.reply.null_array(),
            }
        }
        self.sessions.give_back(session);
        was_blocked
    }

    pub(super) fn start_waiting(
        &mut self,
        session: &mut Session,
        mut blocked: Blocked,
        time_left: Option<Duration>,
    ) -> Option<Duration> {
        blocked.timeout = time_left.or(blocked.timeout);
        self.waiters.add(session.id, session.db, &blocked);
        session.blocked.insert(blocked).timeout
    }

    /// Ends the wait of a command that is being answered.
    fn finish_waiting(&mut self, session: &mut Session, now: UnixMillis, failed: bool) {
        if let Some(args) = session.blocked.as_ref().map(|blocked| blocked.command.args())
            && let Ok(command) = table::find(&args)
        {
            self.stats.command(command.index).failed += u64::from(failed);
            self.log_if_slow(command, &args, session, now, session.activity.ran_before_blocking);
        }
        self.stop_waiting(session);
    }

    pub(crate) fn stop_waiting(&mut self, session: &mut Session) {
        if let Some(blocked) = session.blocked.take() {
            self.waiters.remove(session.id, session.db, &blocked);
            self.sessions.wake(session.id);
        }
    }
}
