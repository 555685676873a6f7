//! `status` of a cluster: its state, the progress of its moves, and a line for each shard.

use std::thread;

use durablestore_api::{
    ARCHIVING, BACKED_UP, DurableStore, DurableStoreCluster, Names, READY, Resharding, RiskKind,
    ShardStage, ShardStatus,
};
use k8s_openapi::jiff::{SignedDuration, Timestamp};

use super::operator::{self, Operator};
use super::screen::{key_count, labelled, operator_state, reported_state, time_with_age, unknown};
use super::{Primary, ask_primary, in_thread};
use crate::cluster;
use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::text::{bytes, table};

/// Each primary that is asked needs a `kubectl port-forward` of its own.
const MAX_PRIMARIES_ASKED: usize = 16;

pub(super) struct ClusterObservation {
    cluster: DurableStoreCluster,
    operator: Result<Operator>,
    /// Each store, with its primary's answer if it was asked.
    stores: Result<Vec<(DurableStore, Option<Result<Primary>>)>>,
    now: Timestamp,
}

pub(super) fn observe(kubectl: &Kubectl, cluster: DurableStoreCluster) -> ClusterObservation {
    let names = Names::of_cluster(&cluster);
    let (operator, stores) = thread::scope(|scope| {
        let operator = in_thread(scope, || operator::find(kubectl, &names.namespace));
        let stores = cluster::stores(kubectl, &names.store).map(|stores| {
            let asks = stores.len() <= MAX_PRIMARIES_ASKED;
            let ask = |store: DurableStore| in_thread(scope, move || ask_primary(kubectl, &store));
            let answers = Vec::from_iter(stores.iter().map(|it| asks.then(|| ask(it.clone()))));
            stores.into_iter().zip(answers.into_iter().map(|it| it.map(|wait| wait()))).collect()
        });
        (operator(), stores)
    });
    ClusterObservation { cluster, operator, stores, now: Timestamp::now() }
}

pub(super) fn render(seen: &ClusterObservation) -> String {
    let heading = ["SHARD", "STATE", "SLOTS", "KEYS", "MEMORY", "PRIMARY", "IN SYNC"];
    let shards = seen.cluster.stores().iter().map(|entry| shard(seen, entry));
    let shards = table([heading.map(String::from)].into_iter().chain(shards).collect());
    [labelled(summary(seen)), shards, labelled(recovery(seen))].join("\n")
}

/// The cluster's backups, and each risk that any of its shards has.
fn recovery(seen: &ClusterObservation) -> Vec<(&'static str, String)> {
    let backups =
        seen.cluster.status.as_ref().and_then(|it| it.backups.clone()).unwrap_or_default();
    let last = backups.last_good.zip(backups.last_good_time);
    let last = last.map(|(name, time)| format!("{name}, of {}", time_with_age(time.0, seen.now)));
    let mut rows = vec![("Last backup", last.unwrap_or("none".into()))];
    rows.extend(backups.window.map(|window| ("Recovery window", window)));
    for kind in [BACKED_UP, ARCHIVING] {
        let failing = seen.cluster.condition(kind).filter(|it| it.status == "False");
        rows.extend(failing.map(|it| ("Warning", format!("{}: {}", it.reason, it.message))));
    }
    for (store, _) in seen.stores.iter().flatten() {
        for risk in store.status.iter().flat_map(|status| &status.risks) {
            // A risk names a field of the store. All of those but `backups` are in a cluster's template.
            let field = if risk.kind == RiskKind::NoBackup { "spec." } else { "spec.template." };
            let row = ("Risk", risk.message.replace("spec.", field));
            rows.extend((!rows.contains(&row)).then_some(row));
        }
    }
    rows
}

fn summary(seen: &ClusterObservation) -> Vec<(&'static str, String)> {
    let (cluster, names) = (&seen.cluster, Names::of_cluster(&seen.cluster));
    let state = reported_state(cluster.condition(READY), &cluster.metadata, &seen.operator);
    let mut rows = vec![
        ("Cluster", format!("{}/{}", names.namespace, names.store)),
        ("State", state),
        ("Operator", operator_state(&seen.operator, seen.now)),
    ];
    let status = cluster.status.clone().unwrap_or_default();
    rows.extend(status.image.map(|image| ("Image", image)));
    if let Some(Resharding { slots_to_move, keys, percent_copied }) = status.resharding {
        let mut text =
            format!("to {} shards, with {slots_to_move} slots left", cluster.spec.shards);
        if let Some((keys, percent)) = keys.zip(percent_copied) {
            text += &format!("; the present move has copied {percent}% of {keys} keys");
        }
        rows.push(("Resharding", text));
    }
    rows.extend(seen.stores.as_ref().err().map(|error| ("Stores", unknown(error))));
    rows
}

fn shard(seen: &ClusterObservation, entry: &ShardStatus) -> [String; 7] {
    let mut row = [(); 7].map(|()| "-".to_owned());
    let [name, state, slots, keys, memory, primary, in_sync] = &mut row;
    name.clone_from(&entry.name);
    let mut members = seen.cluster.map().into_iter().flat_map(|map| &map.shards);
    if let Some(member) = members.find(|shard| shard.name == entry.name) {
        *slots = member.slots.len().to_string();
    }
    let mut stores = seen.stores.iter().flatten();
    let found = stores.find(|(store, _)| store.metadata.name.as_ref() == Some(&entry.name));
    let redirects = SignedDuration::from_secs(seen.cluster.spec.redirect_seconds.into());
    *state = match (entry.stage, &entry.redirecting_since, found) {
        (ShardStage::Removed, Some(since), _) => format!("redirects until {}", since.0 + redirects),
        (ShardStage::Retiring | ShardStage::Removed, ..) => "being removed".into(),
        (.., Some((store, Some(Err(_))))) if store.is_ready() => "not confirmed".into(),
        (.., Some((store, _))) => store.condition(READY).map_or("Pending", |it| &it.reason).into(),
        _ if seen.stores.is_err() => "unknown".into(),
        _ => "no store".into(),
    };
    let Some((store, answer)) = found else { return row };
    *primary = store.primary().unwrap_or("none").into();
    let count = store.status.as_ref().and_then(|status| status.in_sync).unwrap_or(0);
    *in_sync = format!("{count} of {}", store.spec.instances);
    if let Some(Ok(Primary { info, .. })) = answer {
        *keys = key_count(info).to_string();
        *memory = info.get("used_memory").map_or("-".into(), bytes);
    }
    row
}

#[cfg(test)]
mod tests {
    use redis::InfoDict;
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn the_screen_shows_the_move_and_calls_no_silent_shard_serving() {
        let ready = |status, reason| {
            json!([{"type": "Ready", "status": status, "reason": reason, "message": "Moving slots.",
                "lastTransitionTime": "2026-03-01T00:00:00Z"}])
        };
        let status = json!({
            "conditions": ready("False", "Resharding"),
            "resharding": {"slotsToMove": 8192, "keys": 5000, "percentCopied": 40},
            "map": {"shards": [{"name": "orders-shard-0", "slots": "0-16383"}, {"name": "orders-shard-2"}]},
            "stores": [
                {"name": "orders-shard-0"},
                {"name": "orders-shard-1", "stage": "Removed", "redirectingSince": "2026-03-01T00:00:00Z"},
                {"name": "orders-shard-2"},
            ],
        });
        let metadata = json!({"namespace": "shop", "name": "orders"});
        let store = |name: &str| {
            let risks = json!([{"type": "NoTls", "message": "Set spec.tls."},
                {"type": "NoBackup", "message": "Set spec.backups."}]);
            let status = json!({"primary": format!("{name}-1"), "inSync": 1, "risks": risks,
                "conditions": ready("True", "Serving")});
            from_value(json!({"metadata": {"name": name}, "spec": {}, "status": status})).unwrap()
        };
        let info = InfoDict::new("used_memory:3145728\ndb0:keys=10000,expires=0");
        let seen = ClusterObservation {
            cluster: from_value(
                json!({"metadata": metadata, "spec": {"shards": 2}, "status": status}),
            )
            .unwrap(),
            operator: Ok(Operator::Running),
            stores: Ok(vec![
                (store("orders-shard-0"), Some(Ok(Primary { info, fsync: "always".into() }))),
                (store("orders-shard-2"), Some(Err("refused".into()))),
            ]),
            now: Timestamp::UNIX_EPOCH,
        };
        let expected = "\
Cluster     shop/orders
State       Not ready (Resharding). Moving slots.
Operator    running
Resharding  to 2 shards, with 8192 slots left; the present move has copied 40% of 5000 keys

SHARD           STATE                                 SLOTS  KEYS   MEMORY   PRIMARY           IN SYNC
orders-shard-0  Serving                               16384  10000  3.0 MiB  orders-shard-0-1  1 of 1
orders-shard-1  redirects until 2026-03-08T00:00:00Z  -      -      -        -                 -
orders-shard-2  not confirmed                         0      -      -        orders-shard-2-1  1 of 1

Last backup  none
Risk         Set spec.template.tls.
Risk         Set spec.backups.
";
        assert_eq!(render(&seen), expected);
    }
}
