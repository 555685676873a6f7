//! Creating a backup for each slot of a schedule. A slot is a time that the `cron` expression
//! matches.
//!
//! A backup's name comes from its slot, so a repeated pass cannot create a second one. Of the slots
//! that were missed, only the last gets a backup.

use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use durablestore_api::{
    BACKUP_OF_LABEL, DeletionPolicy, DurableStoreBackup, DurableStoreBackupSpec, Phase, Schedule,
    ScheduleStatus,
};
use jiff::tz::TimeZone;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;

use super::schedule_of;
use super::subject::Subject;
use crate::backup::objects::SCHEDULE_LABEL;
use crate::conditions::time;
use crate::write::ApiWrite;

/// A stuck backup does not hold up the next one, but backups must not pile up on a faulty instance.
const MAX_CONCURRENT_BACKUPS: usize = 3;

#[derive(Default)]
pub(super) struct Schedules {
    /// These create the backups that are due.
    pub writes: Vec<ApiWrite>,
    pub statuses: Vec<ScheduleStatus>,
    /// A sentence for each schedule that cannot run.
    pub mistakes: Vec<String>,
    /// The next slot of any schedule.
    pub wake: Option<Timestamp>,
}

pub(super) fn run(subject: &Subject, recorded: &[ScheduleStatus]) -> Schedules {
    let mut all = Schedules::default();
    for schedule in subject.schedules {
        let known = recorded.iter().find(|it| it.name == schedule.name);
        let mut done_until = known.map_or(subject.now, |it| it.done_until.0);
        match slots(schedule, subject.now) {
            Err(mistake) => all.mistakes.push(format!("Schedule {}: {mistake}.", schedule.name)),
            Ok(_) if schedule.suspend => {}
            Ok((last, next)) => {
                all.wake = Some(all.wake.map_or(next, |wake| wake.min(next)));
                if last > done_until && may_start(subject, schedule) {
                    match start(subject, schedule, last) {
                        Ok(write) => {
                            all.writes.extend(write);
                            done_until = last;
                        }
                        Err(refusal) => all.mistakes.push(refusal),
                    }
                }
            }
        }
        let name = schedule.name.clone();
        all.statuses.push(ScheduleStatus { name, done_until: Time(done_until) });
    }
    all
}

/// The last slot that has come, and the one after it.
fn slots(schedule: &Schedule, now: Timestamp) -> Result<(Timestamp, Timestamp), String> {
    let zone = TimeZone::get(&schedule.time_zone).map_err(|_| {
        format!("there is no time zone {:?}; write one such as Europe/Paris", schedule.time_zone)
    })?;
    let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed).build();
    let text = &schedule.cron;
    let cron: Cron = parser.parse(text).map_err(|error| {
        format!("{text:?} cannot be read: {}", error.to_string().trim_end_matches('.'))
    })?;
    // k8s-openapi and the cron parser use different versions of jiff, so the time is converted.
    let now = jiff::Timestamp::from_second(now.as_second()).map_err(|error| error.to_string())?;
    let now = now.to_zoned_datetime(zone);
    match (cron.find_previous_occurrence(&now, true), cron.find_next_occurrence(&now, false)) {
        (Ok(last), Ok(next)) => {
            Ok((time(last.timestamp().as_second()).0, time(next.timestamp().as_second()).0))
        }
        _ => Err(format!("no day matches {text:?}")),
    }
}

/// A store that has never had a primary has nothing to back up.
fn may_start(subject: &Subject, schedule: &Schedule) -> bool {
    let in_progress = subject.own_backups().filter(|backup| {
        schedule_of(backup) == Some(&schedule.name)
            && matches!(backup.phase(), Phase::Pending | Phase::Running | Phase::Verifying)
    });
    subject.id.is_some() && in_progress.count() < MAX_CONCURRENT_BACKUPS
}

/// Returns the write that creates the slot's backup, unless that exists already.
fn start(
    subject: &Subject,
    schedule: &Schedule,
    slot: Timestamp,
) -> Result<Option<ApiWrite>, String> {
    let store = subject.metadata.name.clone().unwrap_or_default();
    // The time is in UTC, where no hour comes twice. The names of stores and schedules have no
    // dots, so no two schedules share a prefix.
    let name = format!("{store}.{}.{}", schedule.name, slot.strftime("%Y%m%d-%H%M"));
    if subject.backups.iter().any(|backup| backup.name_any() == name) {
        return Ok(None);
    }
    let spec = DurableStoreBackupSpec {
        store: Some(store.clone()).filter(|_| !subject.is_cluster),
        cluster: Some(store.clone()).filter(|_| subject.is_cluster),
        part_of: None,
        method: schedule.method,
        verify: schedule.verify,
        timeout_seconds: schedule.timeout_seconds,
        deletion_policy: DeletionPolicy::Retain,
    };
    let mut backup = DurableStoreBackup::new(&name, spec);
    let labels = [(BACKUP_OF_LABEL.into(), store), (SCHEDULE_LABEL.into(), schedule.name.clone())];
    backup.labels_mut().extend(labels);
    subject.unless_denied(ApiWrite::create(&backup)).map(Some)
}
