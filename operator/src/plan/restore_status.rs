//! Recording what a store was restored from, and warning of a `spec.bootstrap` that has no effect.

use durablestore_api::{EventReason, RestoredFrom};
use k8s_openapi::api::core::v1::Pod;
use serde_json::Value;

use super::Observation;
use super::restore::{self, bootstrap_id};
use super::view::StoreView;
use crate::conditions::time;
use crate::event::Event;
use crate::resources::data_source::restore_id;
use crate::resources::tool;

pub(super) struct Restored {
    /// The value of `status.restoredFrom`.
    pub source: Option<RestoredFrom>,
    pub is_bootstrap_ignored: bool,
    pub events: Vec<Event>,
}

pub(super) fn assess(view: &StoreView) -> Restored {
    let (mut restored_from, mut events) = (view.status.restored_from.clone(), Vec::new());
    let store = &view.seen.store;
    let id = restore::named(store).map(bootstrap_id);
    // Until the first election, a changed bootstrap is restored in place of the last.
    if !store.has_had_a_primary() {
        restored_from.take_if(|it| Some(&it.bootstrap) != id.as_ref());
    }
    let pods = view.instances.iter().filter_map(|instance| instance.pod);
    let mut reports = pods.filter(|pod| restore_id(*pod) == id.as_ref()).filter_map(report);
    if restored_from.is_none()
        && let Some((id, report)) = id.clone().zip(reports.next())
    {
        let source = source(view.seen, id, &report);
        events.extend(restore_events(&source, &report));
        restored_from = Some(source);
    }

    let restored = restored_from.as_ref().map(|it| &it.bootstrap);
    let is_ignored = store.has_had_a_primary() && id.is_some() && id.as_ref() != restored;
    if !view.status.bootstrap_ignored && is_ignored {
        let note = "spec.bootstrap is ignored, because the store has data already. To restore, apply a store \
                    of another name, or first delete this one and its volume claims.";
        events.push(Event::warning(EventReason::BootstrapIgnored, note));
    }
    Restored { source: restored_from, is_bootstrap_ignored: is_ignored, events }
}

/// The report of the pod's restore, if that has succeeded.
fn report(pod: &Pod) -> Option<Value> {
    tool::outcome(restore::container(pod)?.state.as_ref()?.terminated.as_ref()?).ok()
}

fn source(seen: &Observation, bootstrap: String, report: &Value) -> RestoredFrom {
    let text = |field: &str| report[field].as_str().filter(|it| !it.is_empty()).map(String::from);
    let origin = seen.backup.as_ref().and_then(|backup| backup.status.as_ref()?.origin.as_ref());
    let named = restore::named(&seen.store).and_then(|it| it.object_store.clone());
    RestoredFrom {
        bootstrap,
        url: restore::bucket(seen).or(named).map(|source| source.url),
        store_id: text("storeId").or(origin.map(|origin| origin.store_id.clone())),
        backup: text("name"),
        time: report["time"].as_i64().filter(|second| *second > 0).map(time),
        keys: report["keys"].as_u64().unwrap_or(0),
        expired_keys: report["expiredKeys"].as_u64().unwrap_or(0),
        last_segment: report["lastSegment"].as_u64(),
        marker_time: text("markerTime"),
        file_digest: text("fileDigest"),
        same_state: serde_json::from_value(report["sameState"].clone()).ok(),
        empty: report["empty"] == true,
    }
}

fn restore_events(source: &RestoredFrom, report: &Value) -> Vec<Event> {
    let RestoredFrom { keys, expired_keys, .. } = source;
    let as_of = source.time.as_ref().map_or(String::new(), |time| format!(", as of {}", time.0));
    let note = match source.empty {
        true => "There is no backup to restore, so the store starts empty.".into(),
        false => format!("The backup has been restored, with {keys} keys{as_of}."),
    };
    let mut events = vec![Event::normal(EventReason::RestoreCompleted, note)];
    if *expired_keys > 0 {
        let note = format!(
            "{expired_keys} of the {keys} keys have expired since, so the store does not have them. \
             `kubectl durablestore copy STORE --restored --pattern '*' --renew 24h` brings them back."
        );
        events.push(Event::warning(EventReason::RestoredKeysExpired, note));
    }
    let causes = report["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
    events.extend(causes.map(|cause| {
        let note = format!("The same state was restored from an older backup, since {cause}.");
        Event::warning(EventReason::BackupPassedOver, note)
    }));
    events
}
