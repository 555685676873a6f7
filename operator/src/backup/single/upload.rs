//! The method ObjectStore: a Job streams a snapshot from an instance to the bucket.

use super::job::{self, JobProgress};
use super::{Observation, Plan};
use crate::backup::objects;
use crate::resources::pod;
use crate::resources::tool::ToolContainer;
use durablestore_api::{BackupReason, Names};

pub(super) fn take(seen: &Observation) -> Plan {
    let (status, mut plan) = (seen.status(), Plan::unchanged(seen));
    let Some((origin, bucket)) = status.origin.zip(status.object_store) else {
        return plan.fail(
            BackupReason::UploadFailed,
            "The status no longer names the instance and the bucket.",
        );
    };
    let name = job::name(seen, "upload", &origin.address);
    // A running Job is replaced when its instance loses its address, which may go to somebody
    // else's pod.
    let may_go_on = match job::find(seen, &name) {
        None => seen.as_origin(&origin.instance).as_ref() == Some(&origin),
        Some(_) if job::has_ended(seen, &name) => true,
        Some(_) => {
            let address = seen.pods.get(&origin.instance).and_then(pod::address);
            address.is_some_and(|address| address.to_string() == origin.address)
        }
    };
    let is_part = seen.backup.spec.part_of.is_some();
    if !may_go_on {
        // The other shards may have had their marker.
        if is_part && job::find(seen, &name).is_some() {
            return plan.fail(BackupReason::UploadFailed, format!("{} has gone.", origin.instance));
        }
        let Some(other) = seen.choose_origin() else { return plan.wait_for_instance(seen) };
        plan.next.origin = Some(other);
        return plan;
    }

    let names = Names { namespace: String::new(), store: seen.backup.store().into() };
    let tool = ToolContainer::new(&origin.image, "backup")
        .with_upload(&names, seen.store.as_ref(), &origin.address, &bucket, &origin.store_id)
        .waiting_for_network()
        .flag("at-marker", is_part)
        .options("marker-wait", is_part.then(|| seen.backup.spec.timeout_seconds.to_string()))
        .option("name", &objects::data_name(&seen.backup));
    let (attempt, progress) = job::run(seen, &name, seen.streaming_pod(tool));
    let plan = plan.with_job(attempt);
    match progress {
        JobProgress::Waiting(message) => plan.wait(BackupReason::Uploading, message),
        JobProgress::Failed(cause) => {
            plan.fail(BackupReason::UploadFailed, format!("The upload failed: {cause}."))
        }
        JobProgress::Succeeded(report) => match serde_json::from_value(report) {
            Ok(record) => plan.with_point(record).stored(seen),
            Err(error) => plan
                .fail(BackupReason::UploadFailed, format!("Job {name} left no record: {error}.")),
        },
    }
}
