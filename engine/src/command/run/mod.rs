//! The path of a command: admitted, called, its changes settled, its reply held for the commit point.
//!
//! A *unit* is one command from a client with all that it runs in turn, such as an `EXEC`. Units are
//! what the log keeps whole and what replies are held by.

mod access;
mod admit;
mod blocking;
mod call;
mod housekeeping;
mod observe;
mod read_port;
mod replay;
mod room;

pub use replay::Replay;

use super::table::{self, Registered};
use super::{CommandError, Context, Diversion, Origin, Task, Wait};
use crate::log::Offset;
use crate::persistence;
use crate::resp::{Args, Requests};
use crate::session::{Kind, Output, ReplyMode, Session, SessionId};
use crate::store::{Phase, Store};
use crate::time::{Moment, UnixMillis};
use admit::Admission;
use smallvec::SmallVec;
use std::time::Duration;

/// A batch ends once it has written this much, so that the connection can send some of it.
const BATCH_OUTPUT: usize = 256 * 1024;

/// What a connection is to do after a batch.
pub enum Next {
    Continue,
    /// Its last command has blocked on keys, for this long at most.
    Block(Option<Duration>),
    /// It was blocked before this batch, and still is.
    StayBlocked,
    /// Its next command is held back by a pause, until it is woken.
    Pause,
    /// Its next command is to be tried again after this long.
    Retry(Duration),
    Await(Task),
    Divert(Diversion),
    /// Send what there is, and close.
    Close,
}

impl Store {
    /// Runs the parsed requests of a session until they are used up or one has to wait.
    pub fn run_batch(
        &mut self,
        id: SessionId,
        requests: &mut Requests,
        output: &mut Output,
    ) -> Next {
        let Some(mut session) = self.server.sessions.lend(id) else { return Next::Close };
        session.activity.query_bytes = requests.unread();
        let last_write = session.last_write;
        let next = self.run_requests(&mut session, requests, output);
        if session.last_write != last_write {
            self.server.persistence.count_writer(id.0);
        }
        session.activity.query_bytes = requests.unread();
        session.activity.input_bytes = requests.buffered();
        session.activity.waiting = matches!(next, Next::Pause | Next::Retry(_) | Next::Await(_));
        // Its client may take it for gone as soon as it has the last reply.
        if session.closing {
            self.server.stop_listening(&mut session);
        }
        self.server.sessions.give_back(session);
        self.flush_effects();
        next
    }

    /// Moves what other commands have left for a session into its output.
    pub fn collect_mail(&mut self, id: SessionId, output: &mut Output) {
        let Some(mailbox) = self.server.sessions.mailbox(id) else { return };
        if std::mem::take(&mut mailbox.has_stale_holds) {
            output.release_all();
        }
        if !mailbox.has_undelivered() {
            output.append(&mut mailbox.inbox);
        }
    }

    /// Runs a step for a session that is waiting, as a unit of its own, and mails it the reply.
    /// Returns `None` if the session has ended or the log has closed.
    pub fn run_for<T>(
        &mut self,
        id: SessionId,
        step: impl FnOnce(&mut Context) -> Result<T, CommandError>,
    ) -> Option<Result<T, CommandError>> {
        if self.server.phase() == Phase::Stopping {
            return None;
        }
        let mut session = self.server.sessions.lend(id)?;
        // The reply goes after the mail that is waiting, and before what the step posts to its own client.
        let (mut mail, mut output) = (Output::default(), Output::default());
        self.collect_mail(id, &mut mail);
        output.reply.protocol = session.protocol;
        let mut cx = self.context(&mut session, &mut output.reply, Origin::Client);
        let result = step(&mut cx);
        cx.settle(None);
        let depends_on = self.end_unit(&mut session).depends_on;
        if output.end() > 0 && session.replies == ReplyMode::On {
            output.hold_reply(0, depends_on);
            mail.append(&mut output);
            self.server.sessions.wake(id);
        }
        if let Some(mailbox) = self.server.sessions.mailbox(id) {
            mail.append(&mut mailbox.inbox);
            mailbox.inbox.append(&mut mail);
        }
        self.server.sessions.give_back(session);
        Some(result)
    }

    fn run_requests(
        &mut self,
        session: &mut Session,
        requests: &mut Requests,
        output: &mut Output,
    ) -> Next {
        self.collect_mail(session.id, output);
        let killed =
            self.server.sessions.mailbox(session.id).is_none_or(|mailbox| mailbox.is_killed());
        if killed || self.server.phase() == Phase::Stopping {
            return Next::Close;
        }
        if self.server.relays(session) {
            return self.relay(session);
        }
        if session.blocked.is_some() {
            return Next::StayBlocked;
        }
        // Its replies must follow its mail, and that waits for the busy script to end.
        if self.is_lent()
            && self
                .server
                .sessions
                .mailbox(session.id)
                .is_some_and(|mailbox| mailbox.has_undelivered())
        {
            return Next::Pause;
        }
        let mut found = SmallVec::<[_; Requests::BATCH]>::new();
        if requests.ready().len() > 1 || requests.front().is_some_and(|args| args.len() > 3) {
            self.keyspace.prefetch(session.db, |note| {
                for args in requests.ready() {
                    found.push(table::find(&args).ok().inspect(|it| likely_keys(it, &args, note)));
                }
            });
        }
        let (mut found, output_before) = (found.iter().copied(), output.unsent());
        output.reply.takes_loans = true;
        let mut clock = Clock::start();
        while let Some(args) = requests.front() {
            self.set_time(clock.time());
            session.activity.last_seen = self.keyspace.now;
            let next =
                self.run_unit(session, args, found.next().flatten(), output, &mut clock.last);
            if matches!(next, Next::Pause | Next::Retry(_)) || session.kind == Kind::Relayed {
                return next;
            }
            requests.pop_front();
            if !matches!(next, Next::Continue) || output.unsent() - output_before > BATCH_OUTPUT {
                return next;
            }
        }
        Next::Continue
    }

    /// `found` is the command of that name, if it has been looked up already.
    fn run_unit(
        &mut self,
        session: &mut Session,
        args: Args,
        found: Option<&'static Registered>,
        output: &mut Output,
        clock: &mut Moment,
    ) -> Next {
        if self.make_room(session) {
            self.collect_mail(session.id, output);
        }
        let start = output.end();
        output.reply.protocol = session.protocol;
        output.reply.ceiling = output.reply.size().saturating_add(self.server.reply_ceiling());
        let mut cx = self.context(session, &mut output.reply, Origin::Client);
        let renamed = cx.server.renames.undo(&args);
        let (args, command) = match &renamed {
            Ok(Some(restored)) => (restored.args(), table::find(&restored.args())),
            Ok(None) => (args.clone(), found.map_or_else(|| table::find(&args), Ok)),
            Err(error) => (args, Err(error.clone())),
        };
        let admitted = match cx.admit(command, &args) {
            Admission::Run(command) => Some(command),
            Admission::Answered => None,
            Admission::Postponed => return Next::Pause,
            Admission::Delayed(delay) => return Next::Retry(delay),
            Admission::BehindExpiry => {
                self.expire_some();
                return Next::Retry(Duration::from_micros(1));
            }
            Admission::Relayed => return self.relay(session),
        };
        let time_left = cx.session.time_left.take();
        if let Some(command) = admitted {
            drop(cx.call(command, args, clock));
        }
        let wait = cx.wait.take();
        if let Some(error) = self.server.scripts.spoiled_by.take() {
            self.discard_unit();
            output.reply.truncate(start);
            output.reply.error(error.text());
        }
        let unit = self.end_unit(session);
        if let Some(Wait::Room) = wait {
            return Next::Retry(room::DRAIN_POLL);
        }
        if output.reply.overflowed() {
            output.reply.truncate(start);
            self.server.drop_for_output(session.id);
            session.closing = true;
        } else if !session.wants_reply() {
            output.reply.truncate(start);
        }
        output.hold_reply(start, unit.depends_on);
        let next = match wait {
            Some(Wait::Keys(blocked)) => {
                Next::Block(self.server.start_waiting(session, blocked, time_left))
            }
            Some(Wait::Task(task)) => Next::Await(task),
            Some(Wait::Divert(diversion)) => Next::Divert(diversion),
            Some(Wait::Room) => unreachable!("it has returned"),
            None if session.closing => Next::Close,
            None => Next::Continue,
        };
        if self.serve_waiters() | unit.posted {
            self.collect_mail(session.id, output);
        }
        next
    }

    #[cold]
    fn relay(&mut self, session: &mut Session) -> Next {
        if self.is_lent() {
            return Next::Pause;
        }
        self.carry(session).map_or(Next::Close, |it| Next::Divert(Diversion::Relay(Box::new(it))))
    }

    /// Drops all that the open unit has for the log and for other clients, and has the data that it
    /// changed loaded again. Nothing reads that data meanwhile.
    #[cold]
    fn discard_unit(&mut self) {
        let Self { keyspace, server, .. } = self;
        drop(server.log.detach_unit());
        keyspace.forget_unit();
        server.tracking.end_unit(&mut server.sessions);
        server.sessions.discard_undelivered();
        persistence::begin_rollback(server);
        server.scripts.watchdog.ask_for_reload();
    }

    #[inline]
    fn end_unit(&mut self, session: &mut Session) -> Unit {
        if self.is_lent() {
            return Unit { depends_on: Offset::default(), posted: false };
        }
        let end = self.server.log.end_unit();
        let wrote = self.keyspace.unit_has_written();
        let depends_on = self.keyspace.end_unit(end);
        if wrote {
            session.last_write = end;
        }
        Unit { depends_on, posted: self.server.deliver(depends_on) }
    }
}

struct Unit {
    /// What must be committed before its reply leaves.
    depends_on: Offset,
    /// It sent messages, perhaps to its own client.
    posted: bool,
}

/// Gives each command of a batch its time of day and its duration from one reading of the clock.
struct Clock {
    started: (Moment, i64),
    last: Moment,
}

impl Clock {
    fn start() -> Self {
        let now = Moment::now();
        Self { started: (now, crate::time::unix_micros()), last: now }
    }

    fn time(&self) -> UnixMillis {
        UnixMillis((self.started.1 + self.last.since(self.started.0).as_micros() as i64) / 1000)
    }
}

/// The arguments have not been checked, so this is only good for a hint.
fn likely_keys(command: &Registered, args: &Args, note: &mut dyn FnMut(&[u8])) {
    if let Some(keys) = command.keys.first().filter(|_| command.accepts(args.len())) {
        keys.visit(args, &mut |index, _| args.get(index).into_iter().for_each(&mut *note));
    }
}
