//! The planner for a cluster's `spec.backups`. Its schedules and retention are those of a store. Each
//! shard's store runs an archiver of its own, and the cluster's status sums those up.

use super::subject::Subject;
use super::{Plan, run_schedules, update_conditions, window};
use crate::conditions::ConditionState;
use durablestore_api::{
    ARCHIVING, BACKED_UP, BackupPolicyReason, BackupsStatus, DurableStore, DurableStoreBackup,
    DurableStoreCluster, DurableStoreClusterStatus, RestorableSpan,
};
use durablestore_roles::shards::Shard;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The fields mean what those of a store's [`Observation`](super::Observation) do.
pub struct ClusterObservation {
    pub cluster: DurableStoreCluster,
    /// The stores of its shards.
    pub stores: Vec<Arc<DurableStore>>,
    pub backups: Vec<Arc<DurableStoreBackup>>,
    pub in_use: Vec<String>,
    pub denied: BTreeMap<String, String>,
    pub now: Timestamp,
}

pub fn plan(seen: &ClusterObservation) -> Plan<DurableStoreClusterStatus> {
    let (cluster, subject) = (&seen.cluster, seen.subject());
    let recorded = cluster.status.clone().unwrap_or_default();
    let before = recorded.backups.clone().unwrap_or_default();
    let schedules = run_schedules(&subject, &before.schedules);
    let has_archive = cluster.spec.backups.as_ref().is_some_and(|it| it.archive.is_some());
    let restorable = match has_archive {
        true => seen.restorable().unwrap_or(before.restorable),
        false => Vec::new(),
    };
    let archiving = has_archive.then(|| seen.archiving(&restorable));
    let changes = [(BACKED_UP, subject.backed_up(&schedules.mistakes)), (ARCHIVING, archiving)];
    let (conditions, events) = update_conditions(&subject, &recorded.conditions, changes);
    let backups = BackupsStatus {
        schedules: schedules.statuses,
        window: window::describe(&subject, &restorable),
        restorable,
        ..subject.last_good_status()
    };
    let backups = Some(backups).filter(|status| *status != BackupsStatus::default());
    let next = DurableStoreClusterStatus { backups, conditions, ..recorded };
    Plan { writes: schedules.writes, next, events, wake: schedules.wake }
}

impl ClusterObservation {
    fn subject(&self) -> Subject<'_> {
        let cluster = &self.cluster;
        let restored = cluster.status.as_ref().and_then(|status| status.restored_from.as_ref());
        Subject {
            metadata: &cluster.metadata,
            is_cluster: true,
            schedules: cluster.spec.backups.as_ref().map_or(&[], |backups| &backups.schedules),
            url: cluster.bucket().map(|bucket| bucket.url),
            id: cluster.map().map(|_| cluster.backup_id()),
            source_id: restored.and_then(|source| source.store_id.as_deref()),
            backups: &self.backups,
            in_use: &self.in_use,
            denied: &self.denied,
            now: self.now,
        }
    }

    fn store_of(&self, shard: &Shard) -> Option<&DurableStore> {
        self.stores.iter().map(Arc::as_ref).find(|store| store.name_any() == shard.name)
    }

    /// The archiver of the shard with slot 0 finds the cluster's spans. `None` until it has.
    fn restorable(&self) -> Option<Vec<RestorableSpan>> {
        let store = self.store_of(self.cluster.map()?.owner_of(0)?)?;
        Some(store.status.as_ref()?.backups.as_ref()?.restorable.clone())
            .filter(|it| !it.is_empty())
    }

    /// The worst of the conditions of the shards that take part in markers.
    fn archiving(&self, restorable: &[RestorableSpan]) -> ConditionState {
        let starting =
            |message: &str| ConditionState::new(None, BackupPolicyReason::Starting, message);
        let of_shard = |shard: &Shard| {
            let found = self.store_of(shard).and_then(|store| store.condition(ARCHIVING));
            let state =
                found.map_or(starting("It has no archiver yet."), ConditionState::from_condition);
            ConditionState { message: format!("{}: {}", shard.name, state.message), ..state }
        };
        let states = self.cluster.map().into_iter().flat_map(|map| map.marking()).map(of_shard);
        let worst = states.min_by_key(|it| it.is_true.map_or(1, |is_true| 2 * u8::from(is_true)));
        match worst {
            Some(worst) if worst.is_true != Some(true) => worst,
            _ if restorable.is_empty() => {
                starting("No marker has reached the bucket from all shards yet.")
            }
            _ => {
                let url = self.cluster.bucket().map(|bucket| bucket.url).unwrap_or_default();
                let message = format!("The log of every shard reaches {url}.");
                ConditionState::new(true, BackupPolicyReason::Archiving, message)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backup::objects::SCHEDULE_LABEL;
    use crate::conditions::time;
    use crate::write::Verb;
    use serde_json::{Value, from_value, json};

    fn cluster_with(mut backups: Value) -> ClusterObservation {
        backups["objectStore"] = json!({"url": "s3://backups/orders"});
        let shards = [("orders-0", "0-99"), ("orders-1", "100-16383")];
        let shards = shards.map(|(name, slots)| json!({"id": name, "name": name, "slots": slots}));
        let status = json!({"map": {"epoch": 1, "shards": shards}});
        let metadata = json!({"name": "orders", "uid": "own"});
        let cluster = json!({"metadata": metadata, "spec": {"backups": backups}, "status": status});
        let (stores, backups, in_use, denied) = Default::default();
        let cluster = from_value(cluster).unwrap();
        ClusterObservation { cluster, stores, backups, in_use, denied, now: time(1800).0 }
    }

    fn condition(seen: &ClusterObservation, kind: &str) -> (String, String) {
        let found = plan(seen).next.conditions.into_iter().find(|it| it.type_ == kind).unwrap();
        (found.status, found.message)
    }

    #[test]
    fn a_schedule_backs_up_the_whole_cluster_and_expires_only_its_own_backups() {
        let schedule =
            json!({"name": "hourly", "cron": "0 * * * *", "method": "ObjectStore", "keep": 1});
        let mut seen = cluster_with(json!({"schedules": [schedule]}));
        seen.cluster.status = Some(plan(&seen).next);
        for (name, id, second) in
            [("foreign", "other", 1), ("used", "own", 2), ("old", "own", 3), ("new", "own", 4)]
        {
            let point = json!({"time": time(second), "offset": 0, "keys": 1, "size": 1});
            let (id, url) = (format!("cluster-{id}"), "s3://backups/orders/cluster-own");
            let backup = json!({
                "metadata": {"name": name, "labels": {SCHEDULE_LABEL: "hourly"}},
                "spec": {"cluster": "orders", "method": "ObjectStore"},
                "status": {"phase": "Completed", "cluster": {"id": id}, "objectStore": {"url": url}, "point": point},
            });
            seen.backups.push(Arc::new(from_value(backup).unwrap()));
        }
        (seen.in_use, seen.now) = (vec!["used".into()], time(3600).0);
        let writes = plan(&seen).writes;
        let names = Vec::from_iter(writes.iter().map(|write| &*write.target.name));
        assert_eq!(names, ["orders.hourly.19700101-0100", "old"]);
        let Verb::Create(made) = &writes[0].verb else { panic!("{}", writes[0]) };
        assert_eq!(
            [&made["spec"]["cluster"], &made["spec"]["store"]],
            [&json!("orders"), &Value::Null]
        );
        assert_eq!(
            condition(&seen, BACKED_UP),
            ("True".into(), "The last good backup is new.".into())
        );
    }

    #[test]
    fn a_cluster_is_archiving_only_while_every_shard_is_and_a_marker_is_whole() {
        let mut seen = cluster_with(json!({"archive": {}}));
        let store = |name: &str, status: &str, restorable: Value| {
            let archiving = json!({"type": ARCHIVING, "status": status, "reason": "", "message": "Why.", "lastTransitionTime": time(0)});
            let status = json!({"conditions": [archiving], "backups": {"restorable": restorable}});
            Arc::new(
                from_value(json!({"metadata": {"name": name}, "spec": {}, "status": status}))
                    .unwrap(),
            )
        };
        let span = json!([{"from": time(1), "to": time(9)}]);
        for (spans, other, expected) in [
            (json!([]), "True", "Unknown"),
            (span.clone(), "Unknown", "Unknown"),
            (span.clone(), "True", "True"),
            (span, "False", "False"),
        ] {
            seen.stores =
                vec![store("orders-0", "True", spans), store("orders-1", other, json!([]))];
            assert_eq!(condition(&seen, ARCHIVING).0, expected);
        }
        assert_eq!(condition(&seen, ARCHIVING).1, "orders-1: Why.");
        assert_eq!(plan(&seen).next.backups.unwrap().restorable.len(), 1);
    }
}
