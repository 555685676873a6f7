//! Runs the requests that a connection has parsed, one unit at a time.

use super::admit::{Admission, likely_keys};
use super::session_state::export_session;
use super::{Context, Operation, Takeover, Task, Wait, serve_waiters};
use crate::session::{Output, ReplyMode, Session, SessionId, SessionKind};
use crate::state::{MEMORY_POLL_INTERVAL, Phase, Store};
use durablestore_base::command::{CommandEntry, CommandError};
use durablestore_base::resp::{Args, Requests};
use durablestore_base::time::{MonotonicTime, UnixMillis};
use durablestore_commands::Origin;
use smallvec::SmallVec;
use std::time::Duration;

/// A batch ends once it has written this much, so that the connection can send some of it.
const MAX_BATCH_OUTPUT: usize = 256 * 1024;

/// What a connection is to do after a batch.
pub enum Next {
    Continue,
    /// The last command has blocked on keys, for this long at most.
    Block(Option<Duration>),
    /// The session was blocked before this batch, and still is.
    StayBlocked,
    /// The next command is held back until the connection is woken.
    Pause,
    /// The next command is to be tried again after this long.
    Retry(Duration),
    Await(Task),
    Perform(Box<Operation>),
    Takeover(Takeover),
    /// Send what there is, and close.
    Close,
}

/// Runs the parsed requests of a session until they are used up or one has to wait.
pub fn run_batch(
    store: &mut Store,
    id: SessionId,
    requests: &mut Requests,
    output: &mut Output,
) -> Next {
    let Some(mut session) = store.server.sessions.take(id) else { return Next::Close };
    session.activity.query_bytes = requests.unread();
    let last_write = session.last_write;
    let next = run_requests(store, &mut session, requests, output);
    if session.last_write != last_write {
        store.server.persistence.count_writer(id.0);
    }
    session.activity.query_bytes = requests.unread();
    session.activity.input_bytes = requests.buffered();
    session.activity.waiting =
        matches!(next, Next::Pause | Next::Retry(_) | Next::Await(_) | Next::Perform(_));
    // Unsubscribe now, because the client may take the session for gone as soon as it has the last
    // reply.
    if session.closing {
        store.server.stop_listening(&mut session);
    }
    store.server.sessions.put_back(session);
    store.flush_effects();
    next
}

/// Runs a step for a session that is waiting, as a unit of its own, and mails it the reply.
/// Returns `None` if the session has ended or the log has closed.
pub fn run_for<T>(
    store: &mut Store,
    id: SessionId,
    step: impl FnOnce(&mut Context) -> Result<T, CommandError>,
) -> Option<Result<T, CommandError>> {
    if store.server.phase() == Phase::Stopping {
        return None;
    }
    let mut session = store.server.sessions.take(id)?;
    // The reply goes after the mail that is waiting, and before what the step posts to its own client.
    let (mut mail, mut output) = (Output::default(), Output::default());
    store.collect_mail(id, &mut mail);
    output.reply.protocol = session.protocol;
    let mut cx = Context::new(store, &mut session, &mut output.reply, Origin::Client);
    let result = step(&mut cx);
    cx.settle(None);
    let depends_on = store.end_unit(&mut session).depends_on;
    if output.end() > 0 && session.replies == ReplyMode::On {
        output.hold_reply(0, depends_on);
        mail.append(&mut output);
        store.server.sessions.wake(id);
    }
    if let Some(mailbox) = store.server.sessions.mailbox(id) {
        mail.append(&mut mailbox.inbox);
        mailbox.inbox.append(&mut mail);
    }
    store.server.sessions.put_back(session);
    Some(result)
}

fn run_requests(
    store: &mut Store,
    session: &mut Session,
    requests: &mut Requests,
    output: &mut Output,
) -> Next {
    store.collect_mail(session.id, output);
    let killed =
        store.server.sessions.mailbox(session.id).is_none_or(|mailbox| mailbox.is_killed());
    if killed || store.server.phase() == Phase::Stopping {
        return Next::Close;
    }
    if store.server.relays(session) {
        return relay(store, session);
    }
    if session.blocked.is_some() {
        return Next::StayBlocked;
    }
    // The session's replies must follow its mail, and the mail waits for the busy script to end.
    if store.is_script_busy()
        && store
            .server
            .sessions
            .mailbox(session.id)
            .is_some_and(|mailbox| mailbox.has_undelivered())
    {
        return Next::Pause;
    }
    let commands = store.server.commands;
    let mut found = SmallVec::<[_; Requests::BATCH]>::new();
    if requests.ready().len() > 1 || requests.front().is_some_and(|args| args.len() > 3) {
        store.keyspace.prefetch(session.db, |note| {
            for args in requests.ready() {
                found.push(commands.find(&args).ok().inspect(|it| likely_keys(it, &args, note)));
            }
        });
    }
    let (mut found, output_before) = (found.iter().copied(), output.unsent());
    output.reply.allows_zero_copy = true;
    let mut clock = Clock::start();
    while let Some(args) = requests.front() {
        store.set_time(clock.time());
        session.activity.last_seen = store.keyspace.now;
        let next = run_unit(store, session, args, found.next().flatten(), output, &mut clock.last);
        if matches!(next, Next::Pause | Next::Retry(_)) || session.kind == SessionKind::Relayed {
            return next;
        }
        requests.pop_front();
        if !matches!(next, Next::Continue) || output.unsent() - output_before > MAX_BATCH_OUTPUT {
            return next;
        }
    }
    Next::Continue
}

/// `found` is the command that `args` names, if it has been looked up already.
fn run_unit(
    store: &mut Store,
    session: &mut Session,
    args: Args,
    found: Option<&'static CommandEntry>,
    output: &mut Output,
    clock: &mut MonotonicTime,
) -> Next {
    if store.evict_before_command(session) {
        store.collect_mail(session.id, output);
    }
    let start = output.end();
    output.reply.protocol = session.protocol;
    output.reply.ceiling = output.reply.size().saturating_add(store.server.reply_ceiling());
    let mut cx = Context::new(store, session, &mut output.reply, Origin::Client);
    let commands = cx.server.commands;
    let renamed = cx.server.renames.undo(&args);
    let (args, command) = match &renamed {
        Ok(Some(restored)) => (restored.args(), commands.find(&restored.args())),
        Ok(None) => (args.clone(), found.map_or_else(|| commands.find(&args), Ok)),
        Err(error) => (args, Err(error.clone())),
    };
    let admitted = match cx.admit(command, &args) {
        Admission::Run(command) => Some(command),
        Admission::Answered => None,
        Admission::Postponed => return Next::Pause,
        Admission::Delayed(delay) => return Next::Retry(delay),
        Admission::BehindExpiry => {
            store.expire_some();
            return Next::Retry(Duration::from_micros(1));
        }
        Admission::Relayed => return relay(store, session),
    };
    let time_left = cx.session.time_left.take();
    cx.session.activity.awaits_subscriber_until = None;
    if let Some(command) = admitted {
        drop(cx.call(command, args, clock));
    }
    let wait = cx.wait.take();
    if let Some(error) = store.server.scripts.take_abort_error() {
        store.discard_unit();
        if let Some(Wait::RoleChange) = wait {
            store.server.keep_present_role();
        }
        output.reply.truncate(start);
        output.reply.error(error.text());
    }
    let unit = store.end_unit(session);
    if let Some(Wait::Room) = wait {
        return Next::Retry(MEMORY_POLL_INTERVAL);
    }
    if output.reply.overflowed() {
        output.reply.truncate(start);
        store.server.drop_for_output(session.id);
        session.closing = true;
    } else if !session.wants_reply() {
        output.reply.truncate(start);
    }
    output.hold_reply(start, unit.depends_on);
    let next = match wait {
        Some(Wait::Keys(blocked)) => {
            Next::Block(store.server.start_waiting(session, blocked, time_left))
        }
        Some(Wait::Task(task)) => Next::Await(task),
        Some(Wait::Operation(operation)) => Next::Perform(operation),
        Some(Wait::Takeover(takeover)) => Next::Takeover(takeover),
        Some(Wait::Room) => unreachable!("it has returned"),
        Some(Wait::RoleChange) => {
            store.server.take_configured_role(session);
            let is_killed =
                store.server.sessions.mailbox(session.id).is_none_or(|it| it.is_killed());
            if session.closing || is_killed { Next::Close } else { Next::Continue }
        }
        None if session.closing => Next::Close,
        None => Next::Continue,
    };
    if serve_waiters(store) | unit.posted {
        store.collect_mail(session.id, output);
    }
    next
}

#[cold]
fn relay(store: &mut Store, session: &mut Session) -> Next {
    if store.is_script_busy() {
        return Next::Pause;
    }
    export_session(store, session)
        .map_or(Next::Close, |it| Next::Takeover(Takeover::Relay(Box::new(it))))
}

/// Gives each command of a batch its time of day and its duration from one reading of the clock.
struct Clock {
    started: (MonotonicTime, i64),
    last: MonotonicTime,
}

impl Clock {
    fn start() -> Self {
        let now = MonotonicTime::now();
        Self { started: (now, durablestore_base::time::unix_micros()), last: now }
    }

    fn time(&self) -> UnixMillis {
        UnixMillis((self.started.1 + self.last.since(self.started.0).as_micros() as i64) / 1000)
    }
}
