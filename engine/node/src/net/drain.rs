//! Chooses the moment to close a relayed connection, so that its client loses nothing.
//!
//! A client that finds its connection closed sends again whatever was not answered, and some send
//! the whole of a pipeline again. So every command that ran must be answered, and the connection is
//! best closed with a reply, when the client has nothing under way. Replies are therefore withheld
//! until the client has gone quiet, and then leave together with the end of the stream.
//!
//! A blocked command gets time to return, since its reply is such a moment. A library that moves
//! safely by itself is first asked to. [`DrainProfile`] says what each library needs.

use super::library::{DrainProfile, Notification, Trailer};
use super::moving::Push;
use durablestore_base::resp::Reply;
use std::time::Duration;
use tokio::time::Instant;

/// No more of a pipeline is expected after this much silence.
const QUIET_TIMEOUT: Duration = Duration::from_millis(50);
/// node-redis shares one connection among all callers, and fails a command that crosses the close. So
/// its callers get longer to come to wait for a reply.
const NODE_REDIS_QUIET_TIMEOUT: Duration = Duration::from_millis(250);
/// The limit on withholding, for a client that goes on sending without its replies.
const WITHHOLD_TIMEOUT: Duration = Duration::from_secs(1);
/// How long an idle client gets to send a command.
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// After this much idleness, go-redis checks a RESP3 connection before it uses it. Over TLS, it does
/// not look for the end of the stream any earlier, and it never sends a transaction again.
const GO_REDIS_IDLE_TIMEOUT: Duration = Duration::from_secs(6);
/// The wait for a blocked command ends this long before `shutdown-timeout`. An instance that stops
/// cuts its relays at that time, perhaps with a reply on its way.
const SHUTDOWN_MARGIN: Duration = Duration::from_secs(3);
/// The limit on that wait, within the minute that the operator allows a drain.
const MAX_BLOCKED_TIMEOUT: Duration = Duration::from_secs(45);
/// A blocked command may end a pipeline whose earlier writes have run, and go-redis and redis-py would
/// send all of that again. At their default settings, they wait less than this for a pipeline's replies.
const PIPELINE_TIMEOUT: Duration = Duration::from_secs(6);
/// How long a client is served after `MOVING`.
const MOVE_TIMEOUT: Duration = Duration::from_secs(2);
const MOVING: Push = Push::Moving { seconds: MOVE_TIMEOUT.as_secs() as u32 };
/// Publishers wait for a subscriber meanwhile. With no time at all, redis-py would forget the push at
/// once, and move its pool again for each subscriber.
const SUBSCRIBER_MOVING: Push = Push::Moving { seconds: 1 };
/// redis-py ignores a repeated push until the first has expired. A subscriber that a slow Service has led back
/// here has had one already, so it is asked again after this long.
const REMINDER_DELAY: Duration = Duration::from_millis(1050);
/// redis-py's subscriber moves only between two reads, so pushes at this interval end its read.
const WAKE_INTERVAL: Duration = Duration::from_millis(25);
/// How long publishers wait for a subscriber that has left to subscribe again.
pub const RETURN_TIMEOUT: Duration = Duration::from_secs(1);

/// If a client reads this as the reply to a later command, that command did not run, so a retry is safe.
const CLOSING: &str = "TRYAGAIN this connection is closing; connect again";

pub struct Drain {
    began: Instant,
    last_input: Instant,
    withheld_since: Option<Instant>,
    notified: Option<Instant>,
    is_reminded: bool,
    next_wake: Instant,
}

/// What draining needs to know about the session and the store.
#[derive(Clone, Copy, Default)]
pub struct DrainTerms {
    pub profile: DrainProfile,
    pub epoch: u64,
    pub shutdown_timeout: Duration,
}

/// What draining needs to know about the connection.
#[derive(Clone, Copy, Default)]
pub struct DrainInput {
    /// The connection is inside a transaction, a watch, a request or a task, or has too much output
    /// to withhold.
    pub is_in_progress: bool,
    pub is_blocked: bool,
    pub has_replies: bool,
    pub terms: DrainTerms,
}

impl DrainInput {
    /// Writes what must follow the last reply.
    pub fn write_trailer(self, reply: &mut Reply) {
        match self.terms.profile.trailer {
            _ if self.is_blocked => {}
            Some(Trailer::Error) if self.has_replies => reply.error(CLOSING),
            Some(Trailer::Text) => reply.bytes.extend_from_slice(CLOSING.as_bytes()),
            _ => {}
        }
    }

    /// How long after the drain began a connection with no reply to send is closed, and how long it
    /// must have been quiet.
    fn grace(self) -> (Duration, Duration) {
        let DrainTerms { profile, shutdown_timeout, .. } = self.terms;
        if self.is_blocked && !profile.resends {
            let left = shutdown_timeout.saturating_sub(SHUTDOWN_MARGIN);
            let grace = left.clamp(IDLE_TIMEOUT, MAX_BLOCKED_TIMEOUT);
            (grace, grace.min(PIPELINE_TIMEOUT))
        } else if !self.is_blocked && profile.trailer == Some(Trailer::Error) {
            (IDLE_TIMEOUT, GO_REDIS_IDLE_TIMEOUT)
        } else {
            (IDLE_TIMEOUT, self.quiet_timeout())
        }
    }

    fn quiet_timeout(self) -> Duration {
        match self.terms.profile.trailer {
            Some(Trailer::Text) => NODE_REDIS_QUIET_TIMEOUT,
            _ => QUIET_TIMEOUT,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DrainAction {
    /// Send replies as usual, and ask again by this time.
    Serve(Instant),
    Withhold(Instant),
    /// Send this, and ask again.
    Push(Push),
    Close,
}

impl Drain {
    pub fn new(now: Instant) -> Self {
        Self {
            began: now,
            last_input: now,
            withheld_since: None,
            notified: None,
            is_reminded: false,
            next_wake: now,
        }
    }

    pub fn note_input(&mut self, now: Instant) {
        self.last_input = now;
    }

    /// The push to send ahead of the reply to a request that is about to run.
    pub fn push_before_reply(&mut self, terms: DrainTerms, now: Instant) -> Option<Push> {
        let is_due = terms.profile.notification == Some(Notification::BeforeReply)
            && self.notified.is_none()
            && now < self.began + IDLE_TIMEOUT;
        is_due.then(|| {
            self.notified = Some(now);
            MOVING
        })
    }

    pub fn next_action(&mut self, input: DrainInput, now: Instant) -> DrainAction {
        let (action, due): (fn(Instant) -> DrainAction, _) = if input.is_in_progress {
            self.withheld_since = None;
            return DrainAction::Serve(now + IDLE_TIMEOUT);
        } else if let Some(action) = self.await_move(input.terms.profile, now) {
            return action;
        } else if input.is_blocked || !input.has_replies {
            self.withheld_since = None;
            let (grace, quiet) = input.grace();
            (DrainAction::Serve, (self.began + grace).max(self.last_input + quiet))
        } else {
            let since = *self.withheld_since.get_or_insert(now);
            (
                DrainAction::Withhold,
                (self.last_input + input.quiet_timeout()).min(since + WITHHOLD_TIMEOUT),
            )
        };
        if now >= due { DrainAction::Close } else { action(due) }
    }

    /// `None` if the client will not move by itself, or has not in its time.
    fn await_move(&mut self, profile: DrainProfile, now: Instant) -> Option<DrainAction> {
        let notification = profile.notification?;
        let due = self.notified.map_or(self.began + IDLE_TIMEOUT, |time| time + MOVE_TIMEOUT);
        Some(match notification {
            Notification::AtOnce if self.notified.is_none() => {
                self.notified = Some(now);
                self.next_wake = now + SUBSCRIBER_MOVING.moves_after()?;
                DrainAction::Push(SUBSCRIBER_MOVING)
            }
            _ if now >= due => return None,
            Notification::BeforeReply => DrainAction::Serve(due),
            Notification::AtOnce if !self.is_reminded && now >= self.notified? + REMINDER_DELAY => {
                self.is_reminded = true;
                DrainAction::Push(SUBSCRIBER_MOVING)
            }
            Notification::AtOnce if now < self.next_wake => DrainAction::Serve(self.next_wake),
            Notification::AtOnce => {
                self.next_wake = now + WAKE_INTERVAL;
                DrainAction::Push(Push::FailedOver)
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANSWERED: DrainInput = DrainInput {
        is_in_progress: false,
        is_blocked: false,
        has_replies: true,
        terms: DrainTerms {
            profile: DrainProfile {
                notification: None,
                trailer: None,
                resends: false,
                ends_waits_early: false,
            },
            epoch: 1,
            shutdown_timeout: Duration::from_secs(10),
        },
    };

    #[test]
    fn replies_wait_until_the_client_is_quiet_but_not_for_ever() {
        let start = Instant::now();
        let mut drain = Drain::new(start);
        assert_eq!(
            drain.next_action(ANSWERED, start),
            DrainAction::Withhold(start + QUIET_TIMEOUT)
        );
        drain.note_input(start + QUIET_TIMEOUT / 2);
        assert!(matches!(
            drain.next_action(ANSWERED, start + QUIET_TIMEOUT),
            DrainAction::Withhold(_)
        ));
        assert_eq!(drain.next_action(ANSWERED, start + 2 * QUIET_TIMEOUT), DrainAction::Close);
        drain.note_input(start + WITHHOLD_TIMEOUT);
        assert_eq!(drain.next_action(ANSWERED, start + WITHHOLD_TIMEOUT), DrainAction::Close);
    }

    #[test]
    fn a_blocked_command_gets_what_time_a_shutdown_leaves_unless_its_library_sends_it_again() {
        for (resends, shutdown_timeout, seconds) in
            [(false, 10, 7), (false, 0, 2), (false, 600, 45), (true, 10, 2)]
        {
            let (start, mut input) = (Instant::now(), DrainInput { is_blocked: true, ..ANSWERED });
            input.terms.profile.resends = resends;
            input.terms.shutdown_timeout = Duration::from_secs(shutdown_timeout);
            let (mut drain, due) = (Drain::new(start), start + Duration::from_secs(seconds));
            assert_eq!(drain.next_action(input, start), DrainAction::Serve(due));
            assert_eq!(drain.next_action(input, due), DrainAction::Close);
        }
    }

    #[test]
    fn a_pipeline_that_blocks_late_in_a_drain_is_not_cut_while_its_library_waits() {
        let (start, input) = (Instant::now(), DrainInput { is_blocked: true, ..ANSWERED });
        let (mut drain, late) = (Drain::new(start), start + Duration::from_secs(5));
        drain.note_input(late);
        assert_eq!(drain.next_action(input, late), DrainAction::Serve(late + PIPELINE_TIMEOUT));
    }

    #[test]
    fn a_transaction_is_never_cut_and_an_idle_client_only_after_its_grace() {
        let start = Instant::now();
        let (mut drain, late) = (Drain::new(start), start + 10 * IDLE_TIMEOUT);
        assert!(matches!(
            drain.next_action(DrainInput { is_in_progress: true, ..ANSWERED }, late),
            DrainAction::Serve(_)
        ));
        assert_eq!(
            drain.next_action(DrainInput::default(), start + QUIET_TIMEOUT),
            DrainAction::Serve(start + IDLE_TIMEOUT)
        );
        assert_eq!(drain.next_action(DrainInput::default(), late), DrainAction::Close);
    }
}
