//! The snapshot that an upgrade begins with: the way back, and what its new volumes are made from.
//!
//! The primary seals a BASE and keeps its stream from there on, so that an instance which starts on
//! the snapshot catches up by partial resync. Whatever goes wrong here, the upgrade goes on by full sync.

use std::time::Duration;

use durablestore_api::{DurableStoreStatus, EventReason, Seed, SeedState, StoreReason};
use kube::ResourceExt;

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, Step, health};
use crate::blueprint::Blueprint;
use crate::engine::EngineError;
use crate::resources::snapshot::{self, Unsupported, VolumeSnapshot};
use crate::resources::{ownership, volume};
use crate::write::ApiWrite;

/// The last upgrade may have been the way back from the one before, whose snapshot is then the good one.
const KEPT: usize = 2;
/// How long sealing and snapshotting may take. The pin lasts longer.
const TAKING: Duration = Duration::from_secs(1800);
/// How long a snapshot may be refused, be ignored, or report an error.
const FAILING: Duration = Duration::from_secs(30);
/// How long a volume may take to be made from it.
const CLONING: Duration = Duration::from_secs(600);

/// The snapshots that a plan needs to see.
pub(super) fn snapshot_names(status: &DurableStoreStatus) -> impl Iterator<Item = String> {
    let taking =
        status.seed.iter().filter(|seed| seed.state == SeedState::Taking).map(|seed| &seed.name);
    taking.chain(surplus(status)).cloned()
}

fn surplus(status: &DurableStoreStatus) -> Option<&String> {
    status.upgrade_snapshots.first().filter(|_| status.upgrade_snapshots.len() > KEPT)
}

/// Whether an instance may be added now. If an upgrade has no seed yet, records the intent to take one.
pub(super) fn lets_add(
    plan: &mut Plan,
    survey: &Survey,
    blueprint: &Blueprint,
    ordinal: u32,
) -> bool {
    let Some(primary) = survey.primary().filter(|_| is_needed(survey, blueprint)) else {
        return true;
    };
    let seed = plan.next.seed.get_or_insert_with(|| {
        // Snapshots outlive their store, and one that is applied again may count from 1 again.
        let uid: String = survey.seen.store.uid().unwrap_or_default().chars().take(8).collect();
        let name = format!("{}-upgrade-{uid}-{ordinal}", blueprint.names.store);
        plan.findings.push(taking(primary.name));
        Seed { name, instance: primary.name.into(), state: SeedState::Taking }
    });
    seed.state != SeedState::Taking
}

/// The snapshot that a new instance's volume is to be made from.
pub(super) fn source(plan: &mut Plan, name: &str) -> Option<String> {
    let snapshot = plan.next.seed.clone().filter(|seed| seed.state == SeedState::Usable)?.name;
    plan.tell(
        EventReason::SeedingFromSnapshot,
        format!("The volume of {name} is to be made from VolumeSnapshot {snapshot}."),
    );
    Some(snapshot)
}

/// A new instance that is to be given up, as the snapshot may be why it does not start.
pub(super) fn casualty<'a>(
    plan: &mut Plan,
    survey: &'a Survey,
    memory: &mut Memory,
) -> Option<&'a Standing<'a>> {
    let mut seeded =
        survey.staying().filter(|it| it.seed.is_some() && !it.holds_data && it.is_current);
    let instance = seeded.find(|it| {
        let is_pending = it.volume.is_none_or(|claim| !volume::is_bound(claim))
            && it.pod.and_then(health::obstacle).is_none();
        it.pod.is_some_and(health::refuses_to_start)
            || (is_pending && memory.held(format!("{} is not cloned", it.name)) >= CLONING)
    })?;
    if let Some(seed) = plan.next.seed.clone().filter(|seed| seed.state == SeedState::Usable) {
        unseal(plan, survey, &seed);
    }
    fall_back(plan, &format!("{} does not start from the snapshot", instance.name));
    Some(instance)
}

/// Carries on with the seed and the snapshots that the status names.
pub(super) fn tend(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint, memory: &mut Memory) {
    let lookup = |name: &String| survey.seen.snapshots.get(name);
    match surplus(&plan.next).and_then(lookup) {
        Some(Ok(Some(old))) if old.metadata.deletion_timestamp.is_none() => {
            plan.steps
                .push(Step::Write(ApiWrite::delete(old, "two later upgrades have snapshots")));
        }
        Some(_) => drop(plan.next.upgrade_snapshots.remove(0)),
        None => {}
    }
    let Some(seed) = plan.next.seed.clone() else { return };
    let origin = survey.instances.iter().find(|instance| instance.name == seed.instance);
    let taken = lookup(&seed.name).and_then(|lookup| lookup.as_ref().ok()?.as_ref());

    let is_over = !is_needed(survey, blueprint);
    if is_over {
        plan.next.seed = None;
    } else if seed.state == SeedState::Taking {
        match take(plan, survey, &seed, blueprint, memory) {
            Ok(None) => return plan.findings.push(taking(&seed.instance)),
            Ok(Some(snapshot)) => accept(plan, survey, &seed, snapshot, blueprint),
            Err(why) => fall_back(plan, &why),
        }
    }
    let class = origin.and_then(|origin| volume::class(origin.volume?));
    if is_usable(plan) && class != blueprint.storage_class.as_deref() {
        fall_back(plan, "the snapshot is of another storage class");
    }
    if is_over || (seed.state != SeedState::Unused && !is_usable(plan)) {
        unseal(plan, survey, &seed);
        let unfinished = taken.filter(|_| !plan.next.upgrade_snapshots.contains(&seed.name));
        plan.steps.extend(
            unfinished
                .map(|snapshot| Step::Write(ApiWrite::delete(snapshot, "it was never ready"))),
        );
    }
}

/// For a pass whose steps are dropped. A seed is forgotten only by one that releases its pin.
pub(super) fn hold_on(plan: &mut Plan, survey: &Survey) {
    let recorded = survey.seen.store.status.as_ref().and_then(|status| status.seed.clone());
    plan.next.seed = plan.next.seed.take().or(recorded);
}

fn unseal(plan: &mut Plan, survey: &Survey, seed: &Seed) {
    if survey.instances.iter().any(|it| it.name == seed.instance && it.engine.is_some()) {
        plan.steps.push(Step::Unseal { instance: seed.instance.clone(), name: seed.name.clone() });
    }
}

/// While an upgrade has new instances to start, or to catch up.
fn is_needed(survey: &Survey, blueprint: &Blueprint) -> bool {
    survey.staying().any(|instance| instance.is_member && !instance.is_current)
        && survey.sound().filter(|instance| instance.is_member).count() < blueprint.instances
}

fn is_usable(plan: &Plan) -> bool {
    plan.next.seed.as_ref().is_some_and(|seed| seed.state == SeedState::Usable)
}

/// The snapshot once it is ready, or why there will be none.
fn take<'a>(
    plan: &mut Plan,
    survey: &Survey<'a>,
    seed: &Seed,
    blueprint: &Blueprint,
    memory: &mut Memory,
) -> Result<Option<&'a VolumeSnapshot>, String> {
    let (seen, Seed { name, instance, .. }) = (survey.seen, seed);
    let is_overdue = memory.held(format!("{name} is being taken")) >= TAKING;
    let fault = match (seen.snapshots.get(name), &seen.seal) {
        (Some(Ok(Some(snapshot))), _) if snapshot.is_ready() => return Ok(Some(snapshot)),
        (Some(Err(Unsupported)), _) => return Err("the cluster has no snapshot support".into()),
        _ if is_overdue => return Err(format!("VolumeSnapshot {name} has taken too long")),
        (None, _) => Some("it cannot be read"),
        (Some(Ok(Some(snapshot))), _) => snapshot
            .error()
            .or(snapshot.status.is_none().then_some("no controller has taken it up")),
        _ if survey.primary().is_none_or(|primary| primary.name != instance) => {
            return Err(format!("{instance} is no longer the primary"));
        }
        (_, Some(Err(EngineError::Refused(why)))) => {
            return Err(format!("{instance} could not seal a BASE: {why}"));
        }
        (_, Some(Ok(record))) => {
            let snapshot = snapshot::new(instance, seen.store.spec.snapshot_class(), record);
            let snapshot = ownership::claim_data(blueprint, name.clone(), Some(&snapshot));
            plan.steps.extend(ApiWrite::converge(None, &snapshot).map(Step::Write));
            Some("it cannot be made")
        }
        _ => {
            plan.steps.push(Step::Seal { instance: instance.clone(), name: name.clone() });
            None
        }
    };
    match fault.filter(|_| memory.held(format!("{name} fails")) >= FAILING) {
        Some(fault) => Err(format!("VolumeSnapshot {name} has failed: {fault}")),
        None => Ok(None),
    }
}

fn accept(
    plan: &mut Plan,
    survey: &Survey,
    seed: &Seed,
    snapshot: &VolumeSnapshot,
    blueprint: &Blueprint,
) {
    plan.tell(
        EventReason::SnapshotTaken,
        format!("VolumeSnapshot {} holds the data from before the upgrade.", seed.name),
    );
    plan.next.upgrade_snapshots.push(seed.name.clone());
    plan.next.seed = Some(Seed { state: SeedState::Usable, ..seed.clone() });
    if snapshot.restore_bytes().is_some_and(|bytes| bytes > super::volume::size(survey, blueprint))
    {
        fall_back(plan, "the snapshot needs a larger volume than spec.storage.size");
    }
}

fn fall_back(plan: &mut Plan, why: &str) {
    if let Some(seed) = plan.next.seed.as_mut().filter(|seed| seed.state != SeedState::Unused) {
        seed.state = SeedState::Unused;
        plan.warn(
            EventReason::FullSync,
            format!("New instances copy the data by full sync, as {}.", why.trim_end_matches('.')),
        );
    }
}

fn taking(instance: &str) -> Finding {
    Finding::waiting(
        StoreReason::Snapshotting,
        format!("Taking a snapshot of {instance} before the upgrade."),
    )
}
