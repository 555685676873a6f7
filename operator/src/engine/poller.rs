//! Polling one pod's engine over a lasting connection, and remembering its last answer.
//!
//! A primary's lease may depend on the operator, so an engine that does not answer must not hold up
//! the pass. Each engine is polled in a task of its own, and a pass that cannot wait uses the
//! previous answer. That is safe, because the rules in `engine/roles` treat it as a late message.

use std::net::IpAddr;
use std::time::Duration;

use durablestore_roles::{AddressedOrder, Ledger};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, timeout};

use super::{Connection, EngineError, EngineState, Login, REPLY_TIMEOUT, lease_renewer};
use crate::settings::SettingValues;

/// How long a pass waits for a replica's answer, and for any engine's reply to an order.
const REPLICA_POLL_TIMEOUT: Duration = Duration::from_millis(250);
/// How long a pass waits for the primary, whose lease runs from the time of its answer, and for any
/// engine's first answer.
const PRIMARY_POLL_TIMEOUT: Duration = Duration::from_secs(1);
/// An answer that is older than this counts as none. `CONFIG SET` may take as long.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
/// A primary with a short lease counts as silent once a poll has gone unanswered for this long.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(1200);
/// How often a Ready store's engines are asked for their settings and `INFO`. Other polls read only
/// the report.
const FULL_POLL_INTERVAL: Duration = Duration::from_secs(4);

pub struct EnginePoller {
    pub identity: PodIdentity,
    /// The login for the next connection. An open connection survives a change of password or
    /// certificate.
    pub login: Option<Login>,
    engine: Option<Connection>,
    in_flight: Option<JoinHandle<Answer>>,
    /// When the latest poll began.
    asked: Instant,
    last: Option<(Instant, Result<EngineState, EngineError>)>,
    last_full_poll: Option<Instant>,
    /// Holds at most one task, which ends when the poller is dropped.
    lease_renewer: JoinSet<()>,
}

#[derive(Clone, PartialEq)]
pub struct PodIdentity {
    pub name: String,
    pub pod_uid: Option<String>,
    pub address: IpAddr,
}

/// Chooses how long a pass waits for an engine, by the engine's place in its store.
#[derive(Clone, Copy)]
pub enum PollTimeout {
    Alone,
    Primary,
    Replica,
}

type Answer = (Instant, Result<(Connection, EngineState), EngineError>);

impl EnginePoller {
    pub fn new(identity: PodIdentity) -> Self {
        Self {
            identity,
            login: None,
            engine: None,
            in_flight: None,
            asked: Instant::now(),
            last: None,
            last_full_poll: None,
            lease_renewer: JoinSet::new(),
        }
    }

    pub async fn state(
        &mut self,
        poll_timeout: PollTimeout,
        is_full_poll: bool,
    ) -> Result<EngineState, EngineError> {
        if self.in_flight.as_ref().is_some_and(JoinHandle::is_finished) {
            self.collect(REPLY_TIMEOUT).await;
        }
        let wait = match poll_timeout {
            PollTimeout::Alone => REPLY_TIMEOUT,
            // The poll in flight has already kept an earlier pass waiting.
            _ if self.in_flight.is_some() => Duration::ZERO,
            PollTimeout::Replica if self.last.is_some() => REPLICA_POLL_TIMEOUT,
            _ => PRIMARY_POLL_TIMEOUT,
        };
        if self.in_flight.is_none() {
            let is_due = is_full_poll
                || self.last_full_poll.is_none_or(|then| then.elapsed() >= FULL_POLL_INTERVAL);
            let known = self
                .last
                .as_ref()
                .and_then(|(_, state)| state.as_ref().ok())
                .filter(|_| !is_due)
                .cloned();
            if known.is_none() {
                self.last_full_poll = Some(Instant::now());
            }
            let in_flight =
                poll(self.identity.clone(), self.engine.clone(), self.login.clone(), known);
            self.asked = Instant::now();
            self.in_flight = Some(tokio::spawn(async {
                let answer = in_flight.await;
                (Instant::now(), answer)
            }));
        }
        self.collect(wait).await;
        let is_silent = self.is_overdue() && self.asked.elapsed() >= SILENCE_TIMEOUT;
        match self.last.get_or_insert_with(|| (Instant::now(), Err(EngineError::timed_out()))) {
            (then, Ok(_)) if is_silent || then.elapsed() >= ANSWER_TIMEOUT => {
                Err(EngineError::timed_out())
            }
            (_, outcome) => outcome.clone(),
        }
    }

    /// Whether this is a primary with a short lease, and the last pass has waited for it in vain.
    pub fn is_overdue(&self) -> bool {
        let state = self.last.as_ref().and_then(|(_, state)| state.as_ref().ok());
        self.in_flight.is_some() && state.is_some_and(|state| state.report.has_short_lease)
    }

    /// Starts the lease renewer, if the engine is a primary whose lease the operator can renew and none is
    /// running.
    pub fn renew_lease<F>(&mut self, ledger: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = Option<Ledger>> + Send + 'static,
    {
        self.lease_renewer.try_join_next();
        let report = self.last.as_ref().and_then(|(_, state)| Some(&state.as_ref().ok()?.report));
        if let Some(engine) = &self.engine
            && self.lease_renewer.is_empty()
            && report.is_some_and(lease_renewer::is_primary_with_lease)
        {
            self.lease_renewer.spawn(lease_renewer::renew_lease(
                engine.clone(),
                self.identity.name.clone(),
                ledger,
            ));
        }
    }

    pub async fn configure(&mut self, values: &SettingValues) -> Result<(), EngineError> {
        self.last_full_poll = None;
        // The connection is put back only after an answer, so that an engine which hangs holds up
        // the pass only once.
        let mut engine = self.engine.take().ok_or_else(EngineError::timed_out)?;
        let outcome = timeout(ANSWER_TIMEOUT, engine.configure(values)).await;
        let outcome = outcome.map_err(|_| EngineError::timed_out())?;
        self.engine = Some(engine);
        outcome
    }

    /// Sends the order at once. The future ends with the reply, or after [`REPLICA_POLL_TIMEOUT`].
    pub fn order(&self, envelope: &AddressedOrder) -> impl Future<Output = ()> + use<> {
        let (engine, name, envelope) =
            (self.engine.clone(), self.identity.name.clone(), envelope.clone());
        let sending = tokio::spawn(async move {
            let Some(mut engine) = engine else { return };
            let outcome = engine.order(&envelope).await;
            tracing::debug!(instance = name, order = ?envelope.order, ?outcome);
        });
        async { drop(timeout(REPLICA_POLL_TIMEOUT, sending).await) }
    }

    async fn collect(&mut self, wait: Duration) {
        let Some(in_flight) = &mut self.in_flight else { return };
        let Ok(answer) = timeout(wait, in_flight).await else { return };
        let (when, answer) = answer.expect("asking an engine does not panic");
        self.in_flight = None;
        self.engine = answer.as_ref().ok().map(|(engine, _)| engine.clone());
        self.last = Some((when, answer.map(|(_, state)| state)));
    }
}

async fn poll(
    identity: PodIdentity,
    engine: Option<Connection>,
    login: Option<Login>,
    known: Option<EngineState>,
) -> Result<(Connection, EngineState), EngineError> {
    let name = &identity.name;
    // A healthy engine may have closed the old connection, so a failure on it leads to a new
    // connection.
    if let Some(mut engine) = engine
        && let Ok(state) = engine.state(name, known).await
    {
        return Ok((engine, state));
    }
    let mut engine =
        Connection::connect(identity.address, &login.ok_or(EngineError::WrongPassword)?).await?;
    let state = engine.state(name, None).await?;
    Ok((engine, state))
}
