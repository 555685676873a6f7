//! A lasting connection to one pod's engine, and its last answer.
//!
//! A primary's lease may rest on the operator, so an engine that does not answer must not hold up the
//! pass. Each is asked in a task of its own, and a pass that cannot wait goes by the answer before.
//! The rules allow for that: to them it is a late message.

use std::net::IpAddr;
use std::time::Duration;

use durablestore_roles::{Envelope, Ledger};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, timeout};

use super::{Connection, EngineError, EngineState, Login, TIMEOUT, lease_renewer};
use crate::settings::SettingValues;

/// How long a pass over a store with replicas waits for one, and for the reply to an order.
const BRIEFLY: Duration = Duration::from_millis(250);
/// The same for the primary, whose lease runs from the time of its answer, and for a first answer.
const AWHILE: Duration = Duration::from_secs(1);
/// An older answer counts as none.
const FRESH: Duration = Duration::from_secs(2);
/// How often the settings and the state of the files are read, if the store is settled.
const INSPECTION: Duration = Duration::from_secs(4);

pub struct EnginePoller {
    pub identity: PodIdentity,
    /// For the next connection. One that is open outlasts a change of password or certificate.
    pub login: Option<Login>,
    engine: Option<Connection>,
    asking: Option<JoinHandle<Answer>>,
    last: Option<(Instant, Result<EngineState, EngineError>)>,
    inspected: Option<Instant>,
    /// At most one task, which ends with the link.
    lease_renewer: JoinSet<()>,
}

#[derive(Clone, PartialEq)]
pub struct PodIdentity {
    pub name: String,
    pub pod_uid: Option<String>,
    pub address: IpAddr,
}

/// Whose engine it is, which says how long a pass can wait for it.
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
            asking: None,
            last: None,
            inspected: None,
            lease_renewer: JoinSet::new(),
        }
    }

    pub async fn state(
        &mut self,
        poll_timeout: PollTimeout,
        thorough: bool,
    ) -> Result<EngineState, EngineError> {
        if self.asking.as_ref().is_some_and(JoinHandle::is_finished) {
            self.collect(TIMEOUT).await;
        }
        let patience = match poll_timeout {
            PollTimeout::Alone => TIMEOUT,
            // It has kept a pass waiting already.
            _ if self.asking.is_some() => Duration::ZERO,
            PollTimeout::Replica if self.last.is_some() => BRIEFLY,
            _ => AWHILE,
        };
        if self.asking.is_none() {
            let is_due = thorough || self.inspected.is_none_or(|then| then.elapsed() >= INSPECTION);
            let known = self
                .last
                .as_ref()
                .and_then(|(_, state)| state.as_ref().ok())
                .filter(|_| !is_due)
                .cloned();
            if known.is_none() {
                self.inspected = Some(Instant::now());
            }
            let asking = ask(self.identity.clone(), self.engine.clone(), self.login.clone(), known);
            self.asking = Some(tokio::spawn(async {
                let answer = asking.await;
                (Instant::now(), answer)
            }));
        }
        self.collect(patience).await;
        match self.last.get_or_insert_with(|| (Instant::now(), Err(EngineError::timed_out()))) {
            (then, Ok(_)) if then.elapsed() >= FRESH => Err(EngineError::timed_out()),
            (_, outcome) => outcome.clone(),
        }
    }

    /// Has the lease renewed from now on, if the engine has one that can end.
    pub fn renew_lease<F>(&mut self, ledger: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = Option<Ledger>> + Send + 'static,
    {
        self.lease_renewer.try_join_next();
        let report = self.last.as_ref().and_then(|(_, state)| Some(&state.as_ref().ok()?.report));
        if let Some(engine) = &self.engine
            && self.lease_renewer.is_empty()
            && report.is_some_and(lease_renewer::leads_others)
        {
            self.lease_renewer.spawn(lease_renewer::renew_lease(
                engine.clone(),
                self.identity.name.clone(),
                ledger,
            ));
        }
    }

    pub async fn configure(&mut self, values: &SettingValues) -> Result<(), EngineError> {
        self.inspected = None;
        // Taken, so that an engine that does not answer holds up the pass only once.
        let mut engine = self.engine.take().ok_or_else(EngineError::timed_out)?;
        let outcome = timeout(FRESH, engine.configure(values)).await;
        let outcome = outcome.map_err(|_| EngineError::timed_out())?;
        self.engine = Some(engine);
        outcome
    }

    /// Sends at once. The future ends with the reply, or after a moment without one.
    pub fn order(&self, envelope: &Envelope) -> impl Future<Output = ()> + use<> {
        let (engine, name, envelope) =
            (self.engine.clone(), self.identity.name.clone(), envelope.clone());
        let sending = tokio::spawn(async move {
            let Some(mut engine) = engine else { return };
            let outcome = engine.order(&envelope).await;
            tracing::debug!(instance = name, order = ?envelope.order, ?outcome);
        });
        async { drop(timeout(BRIEFLY, sending).await) }
    }

    async fn collect(&mut self, patience: Duration) {
        let Some(asking) = &mut self.asking else { return };
        let Ok(answer) = timeout(patience, asking).await else { return };
        let (when, answer) = answer.expect("asking an engine does not panic");
        self.asking = None;
        self.engine = answer.as_ref().ok().map(|(engine, _)| engine.clone());
        self.last = Some((when, answer.map(|(_, state)| state)));
    }
}

async fn ask(
    identity: PodIdentity,
    engine: Option<Connection>,
    login: Option<Login>,
    known: Option<EngineState>,
) -> Result<(Connection, EngineState), EngineError> {
    let name = &identity.name;
    // The connection may have been closed since, by an engine that is well.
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
