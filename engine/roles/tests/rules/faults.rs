//! Fault injection. Each seed uses only a few kinds of fault, because all kinds at once would leave
//! the store too broken to reach its rarer states. Many faults are injected just after a role or
//! the ledger has changed.

use crate::engine::Volume;
use crate::network::{
    Endpoint, Environment, Event, FaultRates, MAX_DELAY, Message, Partition, Transition,
};
use crate::operator::Api;
use crate::world::World;
use durablestore_roles::arbiter::Waiting;
use durablestore_roles::{Consent, Ledger, Mode, PersistedRole, QuorumConfig};
use std::time::Duration;

const FAULTS_END: Duration = Duration::from_secs(60);
pub const MAX_FAULT_DURATION: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    PowerCut,
    LoseVolume,
    /// The primary's pod and volume are replaced while its process runs on.
    ForceDelete,
    Freeze,
    Isolate,
    Split,
    /// The primary and its successor are cut off together.
    SplitOffPair,
    /// All instances that have the last acknowledged write are cut off together.
    SplitOffHolders,
    /// All instances except the ledger's primary are cut off together.
    SplitOffReplicas,
    CutLink,
    /// An instance gets its last orders again.
    Replay,
    RestartOperator,
    LoseLedger,
    Resize,
    /// From one instance to two, or from more to the primary alone.
    ResizeFromOrToOne,
    ChangeSyncReplicas,
    ChangeMode,
    /// New instances get the other of the two engines, and one of them replaces an old one.
    ChangeEngine,
    /// The primary is cut off from every replica, and not from the operators.
    CutReplicas,
    /// The primary is cut off from its replicas and from one operator.
    CutReplicasAndOperator,
    /// An instance is told to stop, or is back.
    Stop,
    /// A person gives the consent that the status offers, unless the missing members could be a
    /// majority.
    AcceptLoss,
    HandOver,
}

use Fault::*;

#[rustfmt::skip]
const FAULTS: [Fault; 21] = [
    Kill, PowerCut, LoseVolume, ForceDelete, Freeze, Isolate, Split, SplitOffPair, SplitOffHolders,
    CutLink, Replay, RestartOperator, LoseLedger, Resize, ChangeSyncReplicas, HandOver,
    ChangeMode, ChangeEngine, CutReplicas, Stop, AcceptLoss,
];

/// Faults that test the same rules: the faults to inject at any time, a list of transitions, and
/// the faults to inject just after one of those transitions.
type Scenario = (&'static [Fault], &'static [Transition], &'static [Fault]);

#[rustfmt::skip]
const SCENARIOS: [Scenario; 25] = {
    use Transition::*;
    [
        (&[Isolate, Kill], &[Fenced, Leading, Following, WinnerRecorded], &FAULTS),
        (&[Resize], &[TermsRecorded, TermsTaken], &[PowerCut, PowerCut, Resize, Isolate]),
        (&[Resize, ChangeSyncReplicas], &[TermsRecorded, TermsTaken], &[Split, SplitOffHolders]),
        (&[ResizeFromOrToOne, RestartOperator], &[TermsRecorded, Following], &[PowerCut]),
        (&[ChangeSyncReplicas], &[TermsRecorded], &[SplitOffHolders]),
        (&[Kill], &[WinnerRecorded], &[LoseVolume]),
        (&[HandOver], &[HandoverRecorded, HandoverOrdered], &[SplitOffPair, Freeze, HandOver, CutLink]),
        (&[HandOver, Replay], &[HandoverOrdered, Leading], &[Kill, LoseVolume, LoseLedger, Isolate]),
        (&[Isolate, Split, Replay], &[Fenced, WinnerRecorded, Leading], &[Kill, PowerCut, LoseVolume]),
        (&[LoseVolume, SplitOffHolders], &[Following], &[Isolate, CutLink]),
        (&[ForceDelete, Split], &[Fenced], &[Isolate, CutLink]),
        (&[CutReplicas, CutLink, Stop], &[TermsRecorded, TermsTaken], &[SplitOffHolders, Isolate, LoseVolume, RestartOperator]),
        (&[CutReplicas, Stop, HandOver], &[TermsRecorded, HandoverRecorded, HandoverOrdered], &[CutLink, Stop, SplitOffHolders]),
        (&[CutReplicas, Isolate, AcceptLoss], &[WinnerRecorded, Leading, Fenced], &[Isolate, SplitOffHolders, Split]),
        (&[ChangeEngine, ChangeMode], &[TermsRecorded, TermsTaken], &[SplitOffHolders, HandOver, Kill]),
        (&[HandOver], &[Leading], &[SplitOffReplicas]),
        (&[LoseVolume, Kill], &[Following, Fenced], &[LoseVolume, SplitOffHolders]),
        (&[HandOver], &[HandoverRecorded, HandoverOrdered], &[LoseLedger]),
        (&[LoseLedger, CutLink], &[WinnerRecorded, Leading], &[Isolate, SplitOffHolders]),
        (&[Isolate, ChangeSyncReplicas], &[WinnerRecorded, Leading], &[Isolate, SplitOffHolders, CutReplicas]),
        (&[CutLink, Isolate], &[SentAhead], &[PowerCut]),
        (&[ResizeFromOrToOne], &[SentAhead, TermsTaken], &[PowerCut, PowerCut, ResizeFromOrToOne]),
        (&[CutReplicas, RestartOperator], &[TermsRecorded, TermsTaken], &[CutReplicasAndOperator, Isolate]),
        (&[HandOver], &[Leading], &[Isolate, SplitOffReplicas, Kill]),
        (&[Isolate, SplitOffPair], &[Fenced], &[Kill, RestartOperator]),
    ]
};

pub fn inject_all(world: &mut World) {
    let rng = &mut world.env.rng;
    let (untimed, transitions, triggered) = rng.choice(SCENARIOS).unwrap();
    let transition = *rng.choice(transitions).unwrap();
    let mut kinds: Vec<_> = (0..rng.usize(..4)).map(|_| rng.choice(FAULTS).unwrap()).collect();
    kinds.extend([untimed, untimed].concat());
    let interval = Duration::from_millis(rng.choice([1500, 4000, 8000]).unwrap());
    let lag = rng.choice([0.1, 0.5, 0.9]).unwrap();
    let mut rate = || rng.choice([0.0, 0.0, 0.02, 0.15]).unwrap();
    let (loss, repeat, delay, disk_stall) = (rate(), rate(), rate(), 4.0 * rate());
    let fault_rates = FaultRates { loss, repeat, delay, disk_stall, lag };
    world.env.fault_rates = fault_rates;
    world.env.trace(format_args!("{kinds:?}, {triggered:?} at {transition:?}, {fault_rates:?}"));

    let mut next = Duration::from_secs(1);
    while world.env.now < FAULTS_END {
        world.step();
        let last_transition = world.env.last_transition.take().filter(|(it, _)| *it == transition);
        if let Some((_, endpoint)) = last_transition.filter(|_| world.env.rng.bool()) {
            for _ in 0..world.env.rng.u8(1..=2) {
                let fault = *world.env.rng.choice(triggered).unwrap();
                inject(world, fault, Some(endpoint));
            }
        } else if world.env.now >= next {
            next = world.env.now + world.env.up_to(interval);
            let fault = *world.env.rng.choice(&kinds).unwrap();
            inject(world, fault, None);
        }
    }
}

fn inject(world: &mut World, fault: Fault, last_transition: Option<Endpoint>) {
    let index = pick_machine(world, last_transition);
    let (machine, operator) = (Endpoint::Machine(index), world.env.rng.usize(..2));
    let anyone = match world.env.rng.u8(..4) {
        0 => last_transition.unwrap_or(Endpoint::Operator(operator)),
        _ => machine,
    };
    let length = match world.env.rng.u8(..3) {
        0 => world.env.up_to(Duration::from_millis(300)),
        1 => world.env.up_to(MAX_DELAY / 2),
        _ => MAX_FAULT_DURATION - world.env.up_to(MAX_FAULT_DURATION / 2),
    };
    let until = world.env.now + length;
    let cut = Partition { until, holds_messages: world.env.rng.bool() };
    let name = &world.machines[index].name;
    world.env.trace(format_args!("FAULT {fault:?} of {name} or {anyone:?} until {until:.3?}"));
    match fault {
        Kill => stop(world, index, until),
        PowerCut => cut_power(world, index, until),
        // The epochs in use must be on record somewhere.
        LoseVolume | ForceDelete if world.api.ledger.terms.is_empty() => {}
        LoseVolume => lose_volume(world, index, until),
        ForceDelete => force_delete(world),
        Freeze => drop(world.frozen_until.insert(anyone, until)),
        Isolate => split(world, &[anyone], cut),
        Split => {
            let mut side = endpoints(world);
            side.retain(|endpoint| *endpoint == machine || world.env.rng.u8(..3) == 0);
            split(world, &side, cut);
        }
        SplitOffPair => {
            let Api { ledger, desired, .. } = &world.api;
            let pair = [ledger.primary.as_deref(), ledger.successor(), desired.primary.as_deref()];
            let side = world.listed().filter(|it| pair.contains(&Some(&it.name)));
            split(world, &side.map(|it| it.endpoint).collect::<Vec<_>>(), cut);
        }
        SplitOffHolders => {
            let Environment { oracle, logs, .. } = &world.env;
            let side = world.listed().filter(|it| oracle.is_kept_by(logs, it.volume.written));
            split(world, &side.map(|it| it.endpoint).collect::<Vec<_>>(), cut);
        }
        SplitOffReplicas => {
            let side =
                world.listed().filter(|it| Some(&it.name) != world.api.ledger.primary.as_ref());
            split(world, &side.map(|it| it.endpoint).collect::<Vec<_>>(), cut);
        }
        Replay => {
            for (order, step) in world.machines[index].orders.iter().rev().zip(1..) {
                let at = world.env.now + step * Duration::from_millis(20);
                let event = Event::Arrival(Endpoint::Api, Message::Order(order.clone()));
                world.env.schedule(at, machine, event);
            }
        }
        CutLink => {
            let other = world.env.rng.choice(endpoints(world)).unwrap();
            let link = if world.env.rng.bool() { (anyone, other) } else { (other, anyone) };
            world.env.cuts.insert(link, cut);
        }
        RestartOperator => world.operators[operator].restart(until, &mut world.env),
        LoseLedger => {
            let has_unlisted =
                world.machines.iter().any(|it| !it.is_listed && it.process.is_some());
            if world.env.oracle.volumes_lost == 0 && !has_unlisted && world.env.rng.bool() {
                (world.api.ledger, world.api.version) = (Ledger::default(), world.api.version + 1);
                world.env.count("ledger lost");
            }
        }
        Resize => resize(world, index),
        ResizeFromOrToOne => match (&mut world.api.desired, &world.api.ledger.primary) {
            (desired, _) if desired.members.len() == 1 => world.add_instance(),
            (desired, Some(primary)) if desired.members.contains(primary) => {
                (desired.members, desired.sync_replicas, desired.primary) =
                    ([primary.clone()].into(), 0, None);
            }
            _ => {}
        },
        ChangeSyncReplicas => {
            let size = world.api.desired.members.len() as u32;
            world.api.desired.sync_replicas = world.env.rng.u32(..size.min(3));
        }
        ChangeMode => {
            let modes = [Mode::Synchronous, Mode::Synchronous, Mode::Asynchronous];
            world.api.desired.mode = world.env.rng.choice(modes).unwrap();
        }
        ChangeEngine => {
            world.runs_release = world.env.rng.u8(..3) == 0;
            resize(world, index);
        }
        CutReplicas => {
            for other in world.machines.iter().map(|it| it.endpoint).filter(|it| *it != machine) {
                world.env.cuts.extend([((machine, other), cut), ((other, machine), cut)]);
            }
        }
        CutReplicasAndOperator => {
            let others = world.machines.iter().map(|it| it.endpoint).filter(|it| *it != machine);
            for other in others.chain([Endpoint::Operator(operator)]) {
                world.env.cuts.extend([((machine, other), cut), ((other, machine), cut)]);
            }
        }
        Stop => {
            let (stopping, name) = (&mut world.api.desired.stopping, &world.machines[index].name);
            if !stopping.remove(name) {
                stopping.insert(name.clone());
            }
        }
        AcceptLoss => accept_loss(world),
        HandOver => {
            let members = world.api.desired.members.iter().cloned();
            world.api.desired.primary = world.env.rng.choice(members.collect::<Vec<_>>());
        }
    }
}

pub fn accept_loss(world: &mut World) {
    let Api { ledger, desired, .. } = &mut world.api;
    let waits = world.operators.iter().find_map(|operator| match &operator.waiting {
        Some(Waiting::ForWitnesses(absent) | Waiting::ForData(absent)) => Some(&absent.all),
        _ => None,
    });
    let (Some(absent), Some(terms)) = (waits, ledger.current_terms()) else { return };
    // An instance that has come back empty has stopped leading, unless its former process still
    // runs.
    let may_lead = |name: &&String| {
        let mut listed = world.machines.iter().filter(|it| it.is_listed);
        listed.any(|it| it.name == **name && it.volume.written.is_some())
            || world.env.now < FAULTS_END
    };
    let is_minority = |terms: &QuorumConfig| {
        absent.iter().filter(may_lead).filter(|it| terms.has(it)).count() < terms.majority()
    };
    if ledger.terms.iter().all(is_minority) {
        desired.consent = Some(Consent::new(absent.clone(), ledger));
        world.env.oracle.consent = Some((ledger.epoch, terms.revision));
    }
}

/// Picks the machine that has just made a transition, or the primary, or a random one.
fn pick_machine(world: &mut World, last_transition: Option<Endpoint>) -> usize {
    let listed: Vec<_> =
        (0..world.machines.len()).filter(|it| world.machines[*it].is_listed).collect();
    let is_primary =
        |it: &usize| Some(&world.machines[*it].name) == world.api.ledger.primary.as_ref();
    let aimed = match last_transition {
        Some(Endpoint::Machine(index)) if world.env.rng.u8(..4) > 0 => {
            listed.contains(&index).then_some(index)
        }
        _ => listed.iter().copied().find(is_primary),
    };
    let rng = &mut world.env.rng;
    aimed.filter(|_| rng.u8(..3) > 0).unwrap_or_else(|| listed[rng.usize(..listed.len())])
}

pub fn stop(world: &mut World, index: usize, until: Duration) {
    let machine = &mut world.machines[index];
    machine.kill(&mut world.env);
    machine.starts_at = until;
    world.frozen_until.remove(&machine.endpoint);
}

pub fn lose_volume(world: &mut World, index: usize, until: Duration) {
    stop(world, index, until);
    world.machines[index].volume = Volume::default();
    world.env.oracle.loses_a_volume();
    world.env.count("volume lost");
}

fn cut_power(world: &mut World, index: usize, until: Duration) {
    stop(world, index, until);
    world.machines[index].clock = None;
    let others = world.listed().filter(|it| it.endpoint != Endpoint::Machine(index));
    let others = Vec::from_iter(others.filter_map(|it| it.volume.written));
    let (volume, env) = (&mut world.machines[index].volume, &mut world.env);
    if volume.written != volume.synced {
        let kept = env.rng.u64(env.logs.len(volume.synced)..env.logs.len(volume.written));
        let before = volume.written;
        volume.written = env.logs.cut(before, kept);
        if !env.always_syncs {
            env.oracle.loses_a_tail(&env.logs, before, volume.written);
            if matches!(volume.record.duty, PersistedRole::LeadAlone(_)) {
                env.oracle.forked_epoch = Some(volume.record.epoch);
            }
        }
        env.count("tail lost");
        let is_ahead = |tip| !env.logs.holds(volume.written, tip) && env.logs.holds(before, tip);
        if env.always_syncs && others.into_iter().any(is_ahead) {
            env.count("tail lost that another instance holds");
        }
    }
    volume.synced = volume.written;
}

/// A primary that is a majority by itself is never force-deleted, because nothing could fence it.
fn force_delete(world: &mut World) {
    let Some(index) = world.lease_holder() else { return };
    let (ledger, machine) = (&world.api.ledger, &mut world.machines[index]);
    let is_primary = machine.is_listed && ledger.primary.as_ref() == Some(&machine.name);
    if is_primary && ledger.terms.iter().all(|terms| terms.members.len() > 1) {
        machine.is_listed = false;
        let name = machine.name.clone();
        world.add_machine(name);
        world.env.oracle.loses_a_volume();
        world.env.count("pod deleted by force");
    }
}

/// Adds an instance, removes this one, does both as an upgrade would, or cancels a removal.
fn resize(world: &mut World, index: usize) {
    let choice = world.env.rng.u8(..4);
    let has_room = world.api.desired.members.len() < world.max_members;
    let leaving = world.listed().find(|it| !world.api.desired.members.contains(&it.name));
    if let Some(name) = leaving.filter(|_| choice == 3).map(|it| it.name.clone()) {
        world.api.desired.members.insert(name);
    } else if choice != 0 && has_room && world.listed().count() < 7 {
        world.add_instance();
    }
    let desired = &mut world.api.desired;
    if (choice < 2 || !has_room) && desired.members.len() > 1 {
        desired.members.remove(&world.machines[index].name);
    }
    if world.env.rng.u8(..4) == 0 {
        desired.sync_replicas = 1;
    }
    desired.sync_replicas = desired.sync_replicas.min(desired.members.len() as u32 - 1);
    desired.primary.take_if(|name| !desired.members.contains(name));
    world.env.trace(format_args!("{desired:?}"));
}

pub fn split(world: &mut World, side: &[Endpoint], cut: Partition) {
    for other in endpoints(world).into_iter().filter(|endpoint| !side.contains(endpoint)) {
        for &endpoint in side {
            world.env.cuts.extend([((endpoint, other), cut), ((other, endpoint), cut)]);
        }
    }
}

fn endpoints(world: &World) -> Vec<Endpoint> {
    let machines = world.machines.iter().filter(|it| it.is_listed || it.process.is_some());
    let others = [Endpoint::Api, Endpoint::Operator(0), Endpoint::Operator(1)];
    machines.map(|machine| machine.endpoint).chain(others).collect()
}
