//! The layout of `status`, and how it writes times.

use super::operator::Operator;
use super::{Observation, Primary, recovery, risk};
use crate::error::Result;
use crate::text::{bytes, table};
use durablestore_api::{READY, RosterEntry, SPREAD};
use durablestore_operator::resources::pod;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, ObjectMeta};
use k8s_openapi::jiff::{SignedDuration, Timestamp};
use redis::InfoDict;

pub(super) fn render(seen: &Observation) -> String {
    let roster = seen.store.status.iter().flat_map(|status| &status.roster);
    let heading = ["INSTANCE", "ROLE", "STATE", "LAG", "NODE"].map(String::from);
    let instances = [heading].into_iter().chain(roster.map(|entry| instance(seen, entry)));
    let parts = [
        labelled(summary(seen)),
        table(instances.collect()),
        format!("Acknowledged writes lost, if right now\n{}", labelled(risk::rows(seen))),
        labelled(recovery::rows(seen)),
    ];
    parts.join("\n")
}

fn summary(seen: &Observation) -> Vec<(&'static str, String)> {
    let (store, metadata) = (&seen.store, &seen.store.metadata);
    let name = [&metadata.namespace, &metadata.name].map(|it| it.clone().unwrap_or_default());
    let mut state = reported_state(store.condition(READY), metadata, &seen.operator);
    if store.is_ready() && seen.primary.is_err() && !is_absent(&seen.operator) {
        state = format!("Not confirmed by the primary. Last reported: {state}");
    }
    let operator = operator_state(&seen.operator, seen.now);
    let mut rows = vec![("Store", name.join("/")), ("State", state), ("Operator", operator)];
    let image = store.status.as_ref().and_then(|status| status.image.clone());
    rows.extend(image.map(|image| ("Image", image)));
    let lag = store.status.as_ref().and_then(|status| status.lag.as_ref());
    rows.extend(lag.map(|lag| {
        let seconds = lag.seconds.map_or("unknown time".into(), |seconds| format!("{seconds}s"));
        ("Behind source", format!("{}, {seconds}", lag.bytes.map_or("unknown bytes".into(), bytes)))
    }));
    let crowded = store.condition(SPREAD).filter(|spread| spread.status == "False");
    rows.extend(crowded.map(|spread| ("Spread", spread.message.clone())));
    rows.push(("Data", seen.primary.as_ref().map_or_else(unknown, data)));
    rows.extend(seen.pods.as_ref().err().map(|error| ("Pods", unknown(error))));
    rows
}

/// The state of a store or a cluster, as far as its `Ready` condition can be believed.
pub(super) fn reported_state(
    ready: Option<&Condition>,
    metadata: &ObjectMeta,
    operator: &Result<Operator>,
) -> String {
    let state = match ready {
        Some(ready) if ready.observed_generation == metadata.generation => {
            let readiness = if ready.status == "True" { "Ready" } else { "Not ready" };
            format!("{readiness} ({}). {}", ready.reason, ready.message)
        }
        _ => "Not ready. The operator has not seen the present spec.".into(),
    };
    match is_absent(operator) {
        true => format!("Unknown, with no operator. Last reported: {state}"),
        false => state,
    }
}

fn is_absent(operator: &Result<Operator>) -> bool {
    matches!(operator, Ok(Operator::Absent(_)))
}

pub(super) fn operator_state(operator: &Result<Operator>, now: Timestamp) -> String {
    match operator {
        Ok(Operator::Running) => "running".into(),
        Ok(Operator::Absent(since)) => {
            let since = since.and_then(|then| Timestamp::from_second(then.as_second()).ok());
            let since = since.map(|then| format!("since {}", time_with_age(then, now)));
            let since = since.as_deref().unwrap_or("for this namespace");
            format!("not running {since}, so nothing fails over")
        }
        Err(error) => unknown(error),
    }
}

pub(super) fn labelled(rows: Vec<(&str, String)>) -> String {
    table(rows.into_iter().map(|(label, text)| [label.into(), text]).collect())
}

pub(super) fn key_count(info: &InfoDict) -> u64 {
    let databases = info.keys().filter(|field| field.starts_with("db"));
    let keys = databases.filter_map(|field| {
        let counts: String = info.get(field)?;
        counts.strip_prefix("keys=")?.split(',').next()?.parse::<u64>().ok()
    });
    keys.sum()
}

fn data(Primary { info, .. }: &Primary) -> String {
    let size = |field| info.get(field).map(bytes);
    let mut parts = vec![format!("{} keys", key_count(info))];
    parts.extend(size("used_memory").map(|used| format!("{used} of memory")));
    let volume = size("volume_free_bytes").zip(size("volume_total_bytes"));
    parts.extend(volume.map(|(free, total)| format!("{free} free on a volume of {total}")));
    parts.join(", ")
}

fn instance(seen: &Observation, entry: &RosterEntry) -> [String; 5] {
    let mut pods = seen.pods.iter().flatten();
    let found = pods.find(|pod| pod.metadata.name.as_ref() == Some(&entry.name));
    let is_primary = seen.store.primary() == Some(&entry.name);
    let state = match found {
        _ if entry.leaving => "leaving",
        _ if entry.avoid.is_some() && found.and_then(pod::node).is_none() => "waits for room",
        None if seen.pods.is_err() => "unknown",
        None => "no pod",
        Some(found) if found.metadata.deletion_timestamp.is_some() => "stopping",
        Some(found) if pod::address(found).is_none() => "not running",
        Some(_) if is_primary && seen.primary.is_ok() => "leading",
        Some(_) if is_primary => "not confirmed",
        Some(found) if !pod::is_labelled_in_sync(found) => "not in sync",
        Some(_) if seen.primary.is_err() => "unknown",
        Some(found) if seen.is_heard_from(found) => "in sync",
        Some(_) => "silent",
    };
    let lag = match found.and_then(|pod| seen.lag(pod)) {
        _ if is_primary => "-".into(),
        lag => lag.map_or("unknown".into(), bytes),
    };
    let node = found.and_then(|pod| pod.spec.as_ref()?.node_name.clone());
    let role = match (is_primary, &seen.primary) {
        (true, Ok(_)) => "primary",
        (true, Err(_)) => "unknown",
        (false, _) => "replica",
    };
    [entry.name.clone(), role.into(), state.into(), lag, node.unwrap_or("-".into())]
}

pub(super) fn unknown(cause: impl std::fmt::Display) -> String {
    format!("unknown: {cause}")
}

/// Such as `2026-03-01T12:00:00Z (3h 5m ago)`.
pub(super) fn time_with_age(then: Timestamp, now: Timestamp) -> String {
    let seconds = (now.as_second() - then.as_second()).max(0);
    let age = SignedDuration::from_secs(if seconds < 60 { seconds } else { seconds / 60 * 60 });
    format!("{then} ({age:#} ago)")
}
