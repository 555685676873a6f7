//! Moving in: a new store follows an outside server until its spec no longer names one, and it holds
//! every write that the server had at that moment.

use std::time::Duration;

use durablestore_api::{ACCEPT_LOSS_ANNOTATION, EventReason, Source, StoreReason};
use durablestore_roles::{PROTOCOL, Report, Role};
use kube::ResourceExt;

use super::survey::Survey;
use super::{Finding, Memory, Plan, Step, source};
use crate::resources::secret::{self, PASSWORD_KEY};
use crate::settings::Values;

/// The value of the annotation that accepts the loss of what has not been copied.
const LOSS: &str = "cut-over";
/// Allows for the time between an engine's report and the plan that is made from it.
const REPORT_AGE: Duration = Duration::from_millis(500);

/// The server to follow for now, which is recorded for when the spec no longer names it.
pub(super) fn server(
    plan: &mut Plan,
    survey: &Survey,
    memory: &mut Memory,
) -> Option<(String, u16)> {
    plan.next.following = None;
    // A volume that came with data of its own is not written over.
    if survey.ledger.epoch > 0
        || reports(survey).any(|it| it.store.is_none() && it.position.is_some())
    {
        return None;
    }
    // Release 0.1.0 recorded nothing.
    let of_engine = reports(survey).find_map(|report| match report.role.clone() {
        Role::Importing { host, port } => Some(Source { host, port, credentials_secret: None }),
        _ => None,
    });
    plan.next.following = source(&survey.seen.store).cloned().or(of_engine);
    let Source { host, port, .. } = plan.next.following.clone()?;
    if is_named(survey) {
        return Some((host, port));
    }
    let asked_for = memory.held("a cut-over is asked for".into());
    if reports(survey).any(|report| lacks_nothing(report, asked_for)) {
        return None;
    }
    // With no copy at all, an empty store would pass for the real one.
    let accepted = survey.seen.store.annotations().get(ACCEPT_LOSS_ANNOTATION);
    if accepted.is_some_and(|loss| loss == LOSS) && has_copy(survey) {
        let note = format!("Cutting over without any writes that {host}:{port} has yet to send.");
        plan.warn(EventReason::LossAccepted, note);
        return None;
    }
    plan.next.loss_to_accept = has_copy(survey).then(|| LOSS.into());
    Some((host, port))
}

/// Whether it holds every write that the server had this long ago.
fn lacks_nothing(report: &Report, ago: Duration) -> bool {
    // The engine of release 0.1.0 does not ask the server.
    if report.protocol < PROTOCOL {
        return is_following(report);
    }
    let caught_up = report.caught_up_millis.map(Duration::from_millis);
    report.position.is_some() && caught_up.is_some_and(|age| age + REPORT_AGE <= ago)
}

/// Plans for the engines to have the server's credentials while they need them, and no longer.
/// Returns whether they all do.
pub(super) fn provide_credentials(plan: &mut Plan, survey: &Survey) -> bool {
    let (seen, source) = (survey.seen, source(&survey.seen.store));
    let name = source.and_then(|source| source.credentials_secret.as_ref());
    let value = |key| secret::text(seen.borrowed.get(name?)?, key);
    // The Secret may be removed along with `spec.bootstrap`, and an engine keeps what it has been given.
    if survey.ledger.epoch == 0 && !is_named(survey) && value(PASSWORD_KEY).is_none() {
        return true;
    }
    if let Some(name) = name
        && value(PASSWORD_KEY).is_none()
    {
        let message = format!(
            "spec.bootstrap.follow.credentialsSecret: there is no Secret {name} with a {PASSWORD_KEY}."
        );
        plan.findings.push(Finding::stalled(StoreReason::SourceUnavailable, message));
        return false;
    }
    let wanted = [("masterauth", PASSWORD_KEY), ("masteruser", "username")]
        .map(|(setting, key)| (setting.to_owned(), value(key).unwrap_or_default().to_owned()));
    let before = plan.steps.len();
    for instance in &survey.instances {
        let Some(engine) = instance.engine else { continue };
        let mut values = Values::from(wanted.clone());
        values.retain(|name, value| engine.settings.get(name).is_some_and(|now| now != value));
        if !values.is_empty() {
            plan.steps.push(Step::Configure { instance: instance.name.into(), values });
        }
    }
    plan.steps.len() == before
}

pub(super) fn is_following(report: &Report) -> bool {
    matches!(report.role, Role::Importing { .. }) && report.link_is_up && report.position.is_some()
}

pub(super) fn finding(survey: &Survey, (host, port): &(String, u16)) -> Finding {
    let cause = |error: &String| error.trim_end_matches('.').to_owned();
    let link_error = reports(survey).find_map(|report| report.link_error.as_ref()).map(cause);
    if !is_named(survey) && has_copy(survey) {
        let unanswered = reports(survey).find_map(|report| report.offset_error.as_ref()).map(cause);
        let obstacle = link_error
            .map(|error| format!(", and the link is down: {error}"))
            .or(unanswered.map(|error| format!(", and cannot ask it with INFO: {error}")));
        let message = format!(
            "The store waits until it has every write of {host}:{port}{}. To cut over without the \
             rest, run `kubectl durablestore accept-loss`, or set the annotation \
             {ACCEPT_LOSS_ANNOTATION} to {LOSS}.",
            obstacle.as_deref().unwrap_or_default()
        );
        return Finding { stalled: obstacle.is_some(), reason: StoreReason::CuttingOver, message };
    }
    if reports(survey).any(is_following) {
        let message = format!(
            "The store follows {host}:{port}, and takes no writes. Remove spec.bootstrap to cut over."
        );
        return Finding::waiting(StoreReason::Following, message);
    }
    let Some(error) = link_error else {
        return Finding::waiting(
            StoreReason::Syncing,
            format!("Copying the data of {host}:{port}."),
        );
    };
    let remedy = match is_named(survey) {
        true => "Check spec.bootstrap.follow.",
        false => {
            "Nothing was copied. Put spec.bootstrap back, or delete the store and apply it again to start empty."
        }
    };
    Finding::stalled(
        StoreReason::SourceUnavailable,
        format!("The store cannot follow {host}:{port}: {error}. {remedy}"),
    )
}

/// Whether the spec still names a server.
fn is_named(survey: &Survey) -> bool {
    survey.seen.store.spec.bootstrap.as_ref().is_some_and(|bootstrap| bootstrap.follow.is_some())
}

fn has_copy(survey: &Survey) -> bool {
    reports(survey).any(|report| report.position.is_some())
}

fn reports<'a>(survey: &'a Survey) -> impl Iterator<Item = &'a Report> {
    survey.instances.iter().filter_map(|instance| instance.report)
}
