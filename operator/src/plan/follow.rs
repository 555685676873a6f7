//! Moving in from an outside server. A new store follows that server until its spec no longer names
//! it, and the store holds every write that the server had at that moment.

use super::observation::source;
use super::view::StoreView;
use super::{Finding, Timers};
use crate::event::Event;
use durablestore_api::{ACCEPT_LOSS_ANNOTATION, EventReason, FollowSource, StoreReason};
use durablestore_roles::shards::SourceCluster;
use durablestore_roles::{PROTOCOL, Report, Role};
use kube::ResourceExt;
use std::time::Duration;

/// The value of the accept-loss annotation that gives up the writes which have not been copied.
const CUT_OVER_LOSS: &str = "cut-over";
/// Allows for the time between an engine's report and the plan that is made from it.
const MAX_REPORT_AGE: Duration = Duration::from_millis(500);

/// What a new store does about the outside server that it is moving in from.
#[derive(Default)]
pub(super) struct Import {
    /// The host and port to follow in this pass. `None` lets the store elect a primary.
    pub server: Option<(String, u16)>,
    /// The value of `status.following`, which remembers the server once the spec no longer names
    /// it.
    pub following: Option<FollowSource>,
    pub loss_to_accept: Option<String>,
    pub event: Option<Event>,
}

pub(super) fn import(view: &StoreView, timers: &mut Timers) -> Import {
    // A volume that came with data of its own is not written over.
    if view.ledger.epoch > 0 || reports(view).any(|it| it.store.is_none() && it.position.is_some())
    {
        return Import::default();
    }
    // Release 0.1.0 did not record the server in the status, so only the engine knows it.
    let of_engine = reports(view).find_map(|report| match report.role.clone() {
        Role::Importing { host, port } => {
            Some(FollowSource { host, port, credentials_secret: None, tls: None })
        }
        _ => None,
    });
    let following = source(&view.seen.store).cloned().or(of_engine);
    let Some(FollowSource { host, port, .. }) = following.clone() else { return Import::default() };
    let cut_over = Import { following, ..Import::default() };
    if is_in_spec(view) {
        return Import { server: Some((host, port)), ..cut_over };
    }
    let asked_for = timers.elapsed("a cut-over is asked for".into());
    if reports(view).any(|report| has_caught_up(report, asked_for)) {
        return cut_over;
    }
    // A loss can be accepted only once there is a copy, or an empty store would pass for the real
    // one.
    let accepted = view.seen.store.annotations().get(ACCEPT_LOSS_ANNOTATION);
    if accepted.is_some_and(|loss| loss == CUT_OVER_LOSS) && has_copy(view) {
        let note = format!("Cutting over without any writes that {host}:{port} has yet to send.");
        return Import { event: Some(Event::warning(EventReason::LossAccepted, note)), ..cut_over };
    }
    let loss_to_accept = has_copy(view).then(|| CUT_OVER_LOSS.into());
    Import { server: Some((host, port)), loss_to_accept, ..cut_over }
}

/// The value of `status.sourceCluster`.
pub(super) fn source_cluster(view: &StoreView) -> Option<SourceCluster> {
    let is_current = |report: &&Report| {
        source(&view.seen.store).is_some_and(|it| {
            report.role == Role::Importing { host: it.host.clone(), port: it.port }
        })
    };
    let reported =
        reports(view).filter(is_current).find_map(|report| report.source_cluster.clone());
    let last =
        view.status.source_cluster.clone().filter(|_| !is_in_spec(view) || view.ledger.epoch > 0);
    reported.or(last.map(|last| SourceCluster { primaries: Vec::new(), ..last }))
}

/// Whether the engine holds every write that the outside server had `ago`.
fn has_caught_up(report: &Report, ago: Duration) -> bool {
    // An engine of release 0.1.0 does not ask the server for its offset, so a working link must do.
    if report.protocol < PROTOCOL {
        return is_following(report);
    }
    let caught_up = report.caught_up_millis.map(Duration::from_millis);
    report.position.is_some() && caught_up.is_some_and(|age| age + MAX_REPORT_AGE <= ago)
}

pub(super) fn is_following(report: &Report) -> bool {
    matches!(report.role, Role::Importing { .. }) && report.link_is_up && report.position.is_some()
}

pub(super) fn finding(view: &StoreView, (host, port): &(String, u16)) -> Finding {
    let cause = |error: &String| error.trim_end_matches('.').to_owned();
    let link_error = reports(view).find_map(|report| report.link_error.as_ref()).map(cause);
    if !is_in_spec(view) && has_copy(view) {
        let unanswered = reports(view).find_map(|report| report.offset_error.as_ref()).map(cause);
        let obstacle = link_error
            .map(|error| format!(", and the link is down: {error}"))
            .or(unanswered.map(|error| format!(", and cannot ask it with INFO: {error}")));
        let message = format!(
            "The store waits until it has every write of {host}:{port}{}. To cut over without the \
             rest, run `kubectl durablestore accept-loss`, or set the annotation \
             {ACCEPT_LOSS_ANNOTATION} to {CUT_OVER_LOSS}.",
            obstacle.as_deref().unwrap_or_default()
        );
        return Finding { stalled: obstacle.is_some(), reason: StoreReason::CuttingOver, message };
    }
    if reports(view).any(is_following) {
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
    let remedy = match is_in_spec(view) {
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
fn is_in_spec(view: &StoreView) -> bool {
    view.seen.store.spec.bootstrap.as_ref().is_some_and(|bootstrap| bootstrap.follow.is_some())
}

fn has_copy(view: &StoreView) -> bool {
    reports(view).any(|report| report.position.is_some())
}

fn reports<'a>(view: &'a StoreView) -> impl Iterator<Item = &'a Report> {
    view.instances.iter().filter_map(|instance| instance.report)
}
