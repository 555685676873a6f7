//! The planner for a store's `spec.backups`. It owns `status.backups` and the conditions `BackedUp`
//! and `Archiving`, and leaves the rest of the store's status as it is.

mod archive;
mod cluster;
mod feed;
mod pass;
mod retention;
mod schedule;
mod subject;
#[cfg(test)]
mod tests;
mod window;

use self::subject::Subject;
use super::objects::{self, SCHEDULE_LABEL};
use crate::conditions::ConditionState;
use crate::engine::BackupInfo;
use crate::event::Event;
use crate::resources::tool::ToolContainer;
use crate::resources::tool_pod::ToolPods;
use crate::write::ApiWrite;
use durablestore_api::{
    ARCHIVING, BACKED_UP, BackupsStatus, DurableStore, DurableStoreBackup, DurableStoreStatus,
    ScheduleStatus,
};
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{LimitRange, PodSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::pass::{PolicyContext, cluster_pass, pass};

pub struct Observation {
    pub store: DurableStore,
    /// The backups whose `spec.store` is this store's name, without the parts of a cluster's backups.
    pub backups: Vec<Arc<DurableStoreBackup>>,
    /// The names of the backups and snapshots that stores in this namespace are being restored
    /// from.
    pub in_use: Vec<String>,
    pub archiver: Option<Deployment>,
    /// The versions of the Secrets that the archiver reads, or else the name of a Secret that is
    /// missing.
    pub secret_versions: Result<String, String>,
    /// The same two for the feed of a standby.
    pub feed: Option<Deployment>,
    pub feed_secret_versions: Result<String, String>,
    pub limit_ranges: Vec<LimitRange>,
    /// What the primary reports about backups, if it answered.
    pub info: Option<BackupInfo>,
    /// The writes that the API server has denied in this pass, by their descriptions, each with the
    /// reason.
    pub denied: BTreeMap<String, String>,
    pub now: Timestamp,
}

pub struct Plan<S = DurableStoreStatus> {
    pub writes: Vec<ApiWrite>,
    /// The status to record once every write is made.
    pub next: S,
    pub events: Vec<Event>,
    /// The next slot of any schedule.
    pub wake: Option<Timestamp>,
}

pub fn plan(seen: &Observation) -> Plan {
    let recorded = seen.store.status.clone().unwrap_or_default();
    let before = recorded.backups.clone().unwrap_or_default();
    let subject = seen.subject();
    let schedules = run_schedules(&subject, &before.schedules);
    let (mut writes, backed_up) = (schedules.writes, subject.backed_up(&schedules.mistakes));
    let archive = archive::converge(seen, before.archive_gap);
    let (feed_write, feed) = feed::converge(seen);
    writes.extend(archive.write.into_iter().chain(feed_write));
    let is_archiving = archive.condition.as_ref().is_some_and(|it| it.is_true == Some(true));
    let restorable = window::restorable(seen, before.restorable, is_archiving);

    let backups = BackupsStatus {
        schedules: schedules.statuses,
        archive_gap: archive.gap,
        feed,
        window: window::describe(&subject, &restorable),
        restorable,
        ..subject.last_good_status()
    };
    let backups = Some(backups).filter(|status| *status != BackupsStatus::default());
    let (conditions, mut events) = update_conditions(
        &subject,
        &recorded.conditions,
        [(BACKED_UP, backed_up), (ARCHIVING, archive.condition)],
    );
    events.extend(archive.gap_event);
    let next = DurableStoreStatus { backups, conditions, ..recorded };
    Plan { writes, next, events, wake: schedules.wake }
}

/// The backups that are due, and then those that expire.
fn run_schedules(subject: &Subject, recorded: &[ScheduleStatus]) -> schedule::Schedules {
    let mut schedules = schedule::run(subject, recorded);
    for expiry in retention::expire(subject) {
        match expiry {
            Ok(write) => schedules.writes.push(write),
            Err(refusal) => schedules.mistakes.push(refusal),
        }
    }
    schedules
}

/// Returns the conditions with these set or removed, and an event for each that says
/// something new.
fn update_conditions(
    subject: &Subject,
    before: &[Condition],
    changes: [(&str, Option<ConditionState>); 2],
) -> (Vec<Condition>, Vec<Event>) {
    let (mut conditions, mut events) = (before.to_vec(), Vec::new());
    for (kind, state) in changes {
        let Some(state) = state else {
            conditions.retain(|condition| condition.type_ != kind);
            continue;
        };
        let recorded = before.iter().find(|condition| condition.type_ == kind);
        let is_new = recorded.map(ConditionState::from_condition).as_ref() != Some(&state);
        if is_new && let Some(is_true) = state.is_true {
            events.push(Event::for_condition(&state, !is_true));
        }
        state.record(&mut conditions, kind, subject.metadata.generation, subject.now);
    }
    (conditions, events)
}

fn schedule_of(backup: &DurableStoreBackup) -> Option<&str> {
    backup.labels().get(SCHEDULE_LABEL).map(String::as_str)
}

fn is_being_removed(backup: &DurableStoreBackup) -> bool {
    backup.metadata.deletion_timestamp.is_some() || objects::is_expired(backup)
}

/// The key that sorts backups by age: the time of the state that they hold, or else their creation.
fn age_order(backup: &DurableStoreBackup) -> impl Ord + use<> {
    let point = backup.status.as_ref().and_then(|status| status.point.as_ref());
    let time = point.map(|point| point.time.clone()).or(backup.creation_timestamp());
    (time, backup.name_any())
}

impl Observation {
    fn subject(&self) -> Subject<'_> {
        let store = &self.store;
        let bucket = store.spec.backups.as_ref().and_then(|it| it.object_store.as_ref());
        let restored = store.status.as_ref().and_then(|status| status.restored_from.as_ref());
        Subject {
            metadata: &store.metadata,
            is_cluster: false,
            schedules: store.spec.schedules(),
            url: bucket.map(|bucket| bucket.url.clone()),
            id: self.store_id().map(String::from),
            source_id: restored.and_then(|source| source.store_id.as_deref()),
            backups: &self.backups,
            in_use: &self.in_use,
            denied: &self.denied,
            now: self.now,
        }
    }

    fn unless_denied(&self, write: ApiWrite) -> Result<ApiWrite, String> {
        self.subject().unless_denied(write)
    }

    fn streaming_pod(&self, tool: ToolContainer) -> PodSpec {
        ToolPods::new(Some(&self.store), None).streaming(tool, &self.limit_ranges)
    }

    fn store_id(&self) -> Option<&str> {
        let status = self.store.status.as_ref().filter(|status| status.epoch() > 0)?;
        Some(&status.ledger.as_ref()?.store_id)
    }
}
