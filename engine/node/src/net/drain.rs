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
const QUIET: Duration = Duration::from_millis(50);
/// The limit on withholding, for a client that goes on sending without its replies.
const LONGEST_WITHHOLDING: Duration = Duration::from_secs(1);
/// How long an idle client gets to send a command, or a blocked one to be served.
const GRACE: Duration = Duration::from_secs(2);
/// After this much idleness, go-redis checks a RESP3 connection before it uses it.
const GO_REDIS_GRACE: Duration = Duration::from_secs(6);

/// If a client reads this as the reply to a later command, that command did not run, so a retry is safe.
pub const CLOSING: &str = "TRYAGAIN this connection is closing; connect again";

pub struct Drain {
    began: Instant,
    last_input: Instant,
    withheld_since: Option<Instant>,
}

/// What draining needs to know about the connection.
#[derive(Clone, Copy, Default)]
pub struct Doing {
    /// The connection is inside a transaction, a watch, a request or a task, or has too much output
    /// to withhold.
    pub is_midway: bool,
    pub is_blocked: bool,
    pub has_replies: bool,
    /// The connection belongs to a go-redis pool. A go-redis subscriber's connection does not.
    pub is_go_redis: bool,
}

impl Doing {
    /// Whether [`CLOSING`] must follow the last reply.
    pub fn needs_notice(self) -> bool {
        self.is_go_redis && self.has_replies && !self.is_blocked
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Advice {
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

    pub fn advise(&mut self, doing: Doing, now: Instant) -> Advice {
        let (advice, due): (fn(Instant) -> Advice, _) = if doing.is_midway {
            self.withheld_since = None;
            return Advice::Serve(now + GRACE);
        } else if doing.is_blocked || !doing.has_replies {
            self.withheld_since = None;
            let quiet = if doing.is_go_redis && !doing.is_blocked { GO_REDIS_GRACE } else { QUIET };
            (Advice::Serve, (self.began + GRACE).max(self.last_input + quiet))
        } else {
            let since = *self.withheld_since.get_or_insert(now);
            (Advice::Withhold, (self.last_input + QUIET).min(since + LONGEST_WITHHOLDING))
        };
        if now >= due { Advice::Close } else { advice(due) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANSWERED: Doing =
        Doing { is_midway: false, is_blocked: false, has_replies: true, is_go_redis: false };

    #[test]
    fn replies_wait_until_the_client_is_quiet_but_not_for_ever() {
        let start = Instant::now();
        let mut drain = Drain::new(start);
        assert_eq!(drain.advise(ANSWERED, start), Advice::Withhold(start + QUIET));
        drain.note_input(start + QUIET / 2);
        assert!(matches!(drain.advise(ANSWERED, start + QUIET), Advice::Withhold(_)));
        assert_eq!(drain.advise(ANSWERED, start + 2 * QUIET), Advice::Close);
        drain.note_input(start + LONGEST_WITHHOLDING);
        assert_eq!(drain.advise(ANSWERED, start + LONGEST_WITHHOLDING), Advice::Close);
    }

    #[test]
    fn a_transaction_is_never_cut_and_an_idle_client_only_after_its_grace() {
        let start = Instant::now();
        let (mut drain, late) = (Drain::new(start), start + 10 * GRACE);
        assert!(matches!(
            drain.advise(Doing { is_midway: true, ..ANSWERED }, late),
            Advice::Serve(_)
        ));
        assert_eq!(drain.advise(Doing::default(), start + QUIET), Advice::Serve(start + GRACE));
        assert_eq!(drain.advise(Doing::default(), late), Advice::Close);
    }
}
