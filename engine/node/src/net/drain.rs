//! Chooses the moment to close a relayed connection, so that its client loses nothing.
//!
//! A client that finds its connection closed sends again whatever was not answered, and some send
//! the whole of a pipeline again. So every command that ran must be answered, and the connection is
//! best closed with a reply, when the client has nothing under way. Replies are therefore withheld
//! until the client has gone quiet, and then leave together with the end of the stream.
//!
//! go-redis needs more. Over TLS, it does not look for the end of a connection that it used in the last
//! five seconds, and it never sends a transaction again. But it drops a connection that has bytes left
//! over after a reply. So its last reply is followed by [`CLOSING`], and an idle one is closed later.

use std::time::Duration;
use tokio::time::Instant;

/// No more of a pipeline is expected after this much silence.
const QUIET_TIMEOUT: Duration = Duration::from_millis(50);
/// The limit on withholding, for a client that goes on sending without its replies.
const WITHHOLD_TIMEOUT: Duration = Duration::from_secs(1);
/// How long an idle client gets to send a command, or a blocked one to be served.
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// After this much idleness, go-redis checks a RESP3 connection before it uses it.
const GO_REDIS_IDLE_TIMEOUT: Duration = Duration::from_secs(6);

/// If a client reads this as the reply to a later command, that command did not run, so a retry is safe.
pub const CLOSING: &str = "TRYAGAIN this connection is closing; connect again";

pub struct Drain {
    began: Instant,
    last_input: Instant,
    withheld_since: Option<Instant>,
}

/// What draining needs to know about the connection.
#[derive(Clone, Copy, Default)]
pub struct DrainInput {
    /// The connection is inside a transaction, a watch, a request or a task, or has too much output
    /// to withhold.
    pub is_in_progress: bool,
    pub is_blocked: bool,
    pub has_replies: bool,
    /// The connection belongs to a go-redis pool. A go-redis subscriber's connection does not.
    pub is_go_redis: bool,
}

impl DrainInput {
    /// Whether [`CLOSING`] must follow the last reply.
    pub fn needs_notice(self) -> bool {
        self.is_go_redis && self.has_replies && !self.is_blocked
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum DrainAction {
    /// Send replies as usual, and ask again by this time.
    Serve(Instant),
    Withhold(Instant),
    Close,
}

impl Drain {
    pub fn new(now: Instant) -> Self {
        Self { began: now, last_input: now, withheld_since: None }
    }

    pub fn note_input(&mut self, now: Instant) {
        self.last_input = now;
    }

    pub fn next_action(&mut self, input: DrainInput, now: Instant) -> DrainAction {
        let (action, due): (fn(Instant) -> DrainAction, _) = if input.is_in_progress {
            self.withheld_since = None;
            return DrainAction::Serve(now + IDLE_TIMEOUT);
        } else if input.is_blocked || !input.has_replies {
            self.withheld_since = None;
            let quiet = if input.is_go_redis && !input.is_blocked {
                GO_REDIS_IDLE_TIMEOUT
            } else {
                QUIET_TIMEOUT
            };
            (DrainAction::Serve, (self.began + IDLE_TIMEOUT).max(self.last_input + quiet))
        } else {
            let since = *self.withheld_since.get_or_insert(now);
            (DrainAction::Withhold, (self.last_input + QUIET_TIMEOUT).min(since + WITHHOLD_TIMEOUT))
        };
        if now >= due { DrainAction::Close } else { action(due) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANSWERED: DrainInput = DrainInput {
        is_in_progress: false,
        is_blocked: false,
        has_replies: true,
        is_go_redis: false,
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
