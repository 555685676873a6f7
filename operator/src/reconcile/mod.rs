//! One pass over one store: observe, plan, apply, report.

mod apply;
mod assigned_ids;
mod deletion;
mod endpoint;
pub mod events;
mod observe;
mod pace;
mod report;
mod seal_request;
mod secret_cache;
mod state;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use durablestore_api::DurableStore;
use kube::runtime::controller::Action;
use kube::{Api, Client, ResourceExt};

use self::pace::{DELETED_POLL_INTERVAL, FAILOVER_INTERVAL, POLL_INTERVAL, URGENT_POLL_INTERVAL};
use self::state::{ReconcileState, ReconcileStates};
use crate::cache::Caches;
use crate::metrics::Metrics;
use crate::plan::plan;

pub use self::endpoint::endpoint;
pub use self::secret_cache::SecretChanges;

/// Bounds a pass, since a request to the API server has no short timeout of its own.
const PASS_TIMEOUT: Duration = Duration::from_secs(15);

pub struct Context {
    pub client: Client,
    pub caches: Caches,
    pub metrics: Arc<Metrics>,
    pub default_image: String,
    /// The operator's own image, if that is known. The engine in that image is known to support
    /// proofs.
    pub own_image: Option<String>,
    pub secret_changes: SecretChanges,
    /// The name of this process in events and in the leader's lease.
    pub identity: String,
    pub states: ReconcileStates,
}

#[tracing::instrument(skip_all, fields(namespace = store.namespace(), store = store.name_any()))]
pub async fn reconcile(
    store: Arc<DurableStore>,
    context: Arc<Context>,
) -> Result<Action, kube::Error> {
    let started = Instant::now();
    let mut state = context.states.take(&store);
    let outcome = tokio::time::timeout(PASS_TIMEOUT, passes(&store, &context, &mut state)).await;
    let outcome = outcome.unwrap_or_else(|elapsed| Err(kube::Error::Service(elapsed.into())));
    context.states.put_back(&store, state);
    context.metrics.count_reconcile(&store, started.elapsed(), outcome.is_ok());
    outcome.map(Action::requeue).inspect_err(|error| tracing::warn!(%error, "the reconcile failed"))
}

pub fn retry(store: Arc<DurableStore>, _: &kube::Error, _: Arc<Context>) -> Action {
    Action::requeue(pace::when_settled(&store))
}

/// Runs one pass, or several in a row during a failover. Returns how long to wait for the next, if nothing
/// changes before then.
async fn passes(
    store: &DurableStore,
    context: &Context,
    state: &mut ReconcileState,
) -> Result<Duration, kube::Error> {
    if store.metadata.deletion_timestamp.is_some() {
        let is_done = deletion::finish(store, context, state).await?;
        return Ok(if is_done { DELETED_POLL_INTERVAL } else { POLL_INTERVAL });
    }
    let mut store = Cow::Borrowed(store);
    loop {
        match pass(&mut store, context, state).await? {
            Some(interval) => return Ok(interval),
            None => tokio::time::sleep(FAILOVER_INTERVAL).await,
        }
    }
}

/// Returns `None` if the next pass is to follow at once. `store` is then up to date.
async fn pass(
    store: &mut Cow<'_, DurableStore>,
    context: &Context,
    state: &mut ReconcileState,
) -> Result<Option<Duration>, kube::Error> {
    let (mut plan, timers) = loop {
        let seen = observe::observe(store, context, state).await?;
        // The planner gets a copy, so that a plan which is not carried out leaves no attempt on
        // record.
        let mut timers = state.timers.clone();
        let plan = plan(&seen, &mut timers);
        if plan.steps.is_empty() {
            break (plan, timers);
        }
        // The store is read again, after the engines were. So an operator that has been replaced as
        // the leader, or whose cache is behind, renews no lease past an election.
        match latest(store, context).await? {
            Some(latest) if latest.resource_version() == store.resource_version() => {
                break (plan, timers);
            }
            Some(latest) => *store = Cow::Owned(latest),
            None => return Ok(Some(POLL_INTERVAL)),
        }
    };

    state.timers = timers;
    // A store that was Ready under this very spec needs a step only if somebody else has changed
    // it.
    let is_drift = store.is_ready() && plan.findings.is_empty();
    let Ok(failures) = apply::apply(store, &plan.steps, is_drift, context, state).await else {
        return Ok(Some(URGENT_POLL_INTERVAL));
    };
    plan.findings.splice(..0, failures);
    let is_outdated = report::report(store, &plan, context).await?;

    if !state.failover.is_urgent(&plan, state.pollers.values().any(|poller| poller.is_overdue())) {
        return Ok(Some(pace::after_plan(store, &plan, !state.pollers.is_empty())));
    }
    if is_outdated {
        let Some(latest) = latest(store, context).await? else { return Ok(Some(POLL_INTERVAL)) };
        *store = Cow::Owned(latest);
    }
    Ok(None)
}

/// Reads the store from the API server. Returns `None` if it has been deleted.
async fn latest(
    store: &DurableStore,
    context: &Context,
) -> Result<Option<DurableStore>, kube::Error> {
    let stores = Api::<DurableStore>::namespaced(
        context.client.clone(),
        &store.namespace().unwrap_or_default(),
    );
    let latest = stores.get_opt(&store.name_any()).await?;
    Ok(latest.filter(|it| it.uid() == store.uid() && it.metadata.deletion_timestamp.is_none()))
}
