//! Running one of the engine's backup tools in a Job, with a growing pause between attempts.

use super::Observation;
use crate::backup::objects;
use crate::resources::tool;
use crate::resources::tool_pod::JOB_LABEL;
use crate::write::ApiWrite;
use durablestore_api::Phase;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{Pod, PodSpec, PodTemplateSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use serde_json::Value;

const MAX_ATTEMPTS: u32 = 3;
/// The pause after the first failed Job. It doubles with each failure.
const MIN_BACKOFF_SECONDS: i64 = 4;
const MAX_BACKOFF_SECONDS: i64 = 600;
/// A Job with no pod after this long may have had it refused.
const POD_TIMEOUT_SECONDS: i64 = 3;

pub(super) enum JobProgress {
    /// Holds the message for the status.
    Waiting(String),
    Succeeded(Value),
    /// Holds the cause. Another attempt follows unless the caller changes the phase.
    Failed(String),
}

/// The name of the present attempt's Job. A new `variant`, such as another address, gives a new
/// Job.
pub(super) fn name(seen: &Observation, purpose: &str, variant: &str) -> String {
    let attempt = format!("{} {variant}", seen.status().failed_attempts);
    objects::helper_name(&seen.backup, purpose, &attempt)
}

pub(super) fn find<'a>(seen: &'a Observation, name: &str) -> Option<&'a Job> {
    let is_staying = |job: &&Job| job.metadata.deletion_timestamp.is_none();
    seen.jobs.iter().filter(is_staying).find(|job| job.name_any() == name)
}

pub(super) fn has_ended(seen: &Observation, name: &str) -> bool {
    find(seen, name).is_some_and(|job| job_outcome(seen, job).is_some())
}

/// What a plan must record and write for the Job that it is running.
pub(super) struct JobAttempt {
    pub job: String,
    /// Creates the Job if it does not exist yet, or finds out why it has no pod.
    pub create: Option<ApiWrite>,
    /// The value of `status.failedAttempts`. Raising it gives the next Job a new name.
    pub failed_attempts: u32,
}

pub(super) fn run(seen: &Observation, name: &str, pod: PodSpec) -> (JobAttempt, JobProgress) {
    let failures = seen.status().failed_attempts;
    let attempt = JobAttempt { job: name.into(), create: None, failed_attempts: failures };
    let waiting = |cause: Option<&str>| {
        let cause = cause.map(|it| format!(": {}", it.trim_end_matches('.'))).unwrap_or_default();
        JobProgress::Waiting(format!("Waiting for Job {name}{cause}."))
    };
    let Some(job) = find(seen, name) else {
        // A backup runs one Job at a time, so that no upload can put back what a removal takes
        // away.
        let create = seen
            .jobs
            .is_empty()
            .then(|| ApiWrite::create(&objects::job(&seen.backup, name, pod, &seen.tool_pods())));
        return (JobAttempt { create, ..attempt }, waiting(None));
    };
    let (cause, when) = match job_outcome(seen, job) {
        None => {
            let pod = pod_of(seen, job);
            let create = pod.is_none().then(|| check_admission(seen, job)).flatten();
            let cause = pod.and_then(|pod| waiting_message(pod, tool_name(job)?));
            return (JobAttempt { create, ..attempt }, waiting(cause));
        }
        Some((Ok(report), _)) => return (attempt, JobProgress::Succeeded(report)),
        Some((Err(cause), when)) => (cause, when),
    };
    let backoff = MAX_BACKOFF_SECONDS.min(MIN_BACKOFF_SECONDS << failures.min(16));
    let has_backed_off = seen.now.as_second() >= when.as_second() + backoff;
    // The marker of a part does not come again.
    let is_final = seen.backup.spec.part_of.is_some() && seen.backup.phase() == Phase::Running;
    let progress = match is_final || failures + 1 >= MAX_ATTEMPTS {
        true => JobProgress::Failed(cause),
        false => JobProgress::Waiting(format!(
            "Job {name} failed, and a new Job will try again: {cause}."
        )),
    };
    (JobAttempt { failed_attempts: failures + u32::from(has_backed_off), ..attempt }, progress)
}

/// A Job's status does not say that its pod is refused, as by a quota. The same request does.
fn check_admission(seen: &Observation, job: &Job) -> Option<ApiWrite> {
    let age = seen.now.as_second() - job.creation_timestamp()?.0.as_second();
    let PodTemplateSpec { metadata, spec } =
        job.spec.clone().filter(|_| age >= POD_TIMEOUT_SECONDS)?.template;
    let metadata = ObjectMeta { name: job.metadata.name.clone(), ..metadata? };
    Some(ApiWrite::admit(Pod { metadata, spec, status: None }))
}

fn tool_name(job: &Job) -> Option<&str> {
    Some(&job.spec.as_ref()?.template.spec.as_ref()?.containers.first()?.name)
}

fn job_outcome(seen: &Observation, job: &Job) -> Option<(Result<Value, String>, Timestamp)> {
    let status = pod_of(seen, job).and_then(|pod| pod.status.as_ref());
    let container =
        status.and_then(|status| tool::status(&status.container_statuses, tool_name(job)?));
    if let Some(end) = container.and_then(|it| it.state.as_ref()?.terminated.as_ref()) {
        let when = end.finished_at.as_ref().map_or(Timestamp::UNIX_EPOCH, |it| it.0);
        return Some((tool::outcome(end), when));
    }
    // A Job whose pod is gone counts as failed, even if it succeeded, because its report is lost.
    let mut conditions = job.status.as_ref()?.conditions.iter().flatten();
    let end = conditions
        .find(|it| it.status == "True" && ["Failed", "Complete"].contains(&&*it.type_))?;
    let overdue =
        end.message.as_deref().filter(|_| end.reason.as_deref() == Some("DeadlineExceeded"));
    let cause =
        overdue.or(status.and_then(|it| it.message.as_deref())).unwrap_or("its pod was removed");
    let when = end.last_transition_time.as_ref().map_or(Timestamp::UNIX_EPOCH, |it| it.0);
    Some((Err(cause.trim_end_matches(['.', ' ']).into()), when))
}

fn pod_of<'a>(seen: &'a Observation, job: &Job) -> Option<&'a Pod> {
    seen.job_pods.iter().find(|pod| pod.labels().get(JOB_LABEL) == job.metadata.name.as_ref())
}

/// What keeps the pod from starting, such as a Secret that is missing.
fn waiting_message<'a>(pod: &'a Pod, tool: &str) -> Option<&'a str> {
    let status = pod.status.as_ref()?;
    match tool::status(&status.container_statuses, tool) {
        Some(container) => container.state.as_ref()?.waiting.as_ref()?.message.as_deref(),
        None => {
            status.conditions.iter().flatten().find(|it| it.status == "False")?.message.as_deref()
        }
    }
}
