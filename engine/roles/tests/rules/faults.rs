//! The storm. Each seed has its own few kinds of fault, since all of them at once would leave the
//! store too broken to reach its rarer states. Many strike just after a role or the ledger changed.

use crate::engine::Volume;
use crate::network::{Cut, Event, LONGEST_DELAY, Message, MonotonicTime, Outside, Party, Weather};
use crate::operator::Api;
use crate::world::World;
use durablestore_roles::arbiter::Waiting;
use durablestore_roles::{Consent, Ledger, Mode, PersistedRole, QuorumConfig};
use std::time::Duration;

const STORM: Duration = Duration::from_secs(60);
pub const LONGEST_FAULT: Duration = Duration::from_secs(12);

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
    /// So are all that have the last acknowledged write.
    SplitOffHolders,
    /// So are all but the primary that the ledger names.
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
    /// An instance is told to stop, or is back.
    Stop,
    /// A person does what the status offers, unless those that are missing could be a majority.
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

/// Faults that bear on the same rules: some that come at any time, and some that lie in wait for
/// one of the moments.
type Theme = (&'static [Fault], &'static [MonotonicTime], &'static [Fault]);

#[rustfmt::skip]
const THEMES: [Theme; 20] = {
    use MonotonicTime::*;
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
    ]
};

pub fn storm(world: &mut World) {
    let rng = &mut world.outside.rng;
    let (usual, moments, lurking) = rng.choice(THEMES).unwrap();
    let moment = *rng.choice(moments).unwrap();
    let mut kinds: Vec<_> = (0..rng.usize(..4)).map(|_| rng.choice(FAULTS).unwrap()).collect();
    kinds.extend([usual, usual].concat());
    let interval = Duration::from_millis(rng.choice([1500, 4000, 8000]).unwrap());
    let lag = rng.choice([0.1, 0.5, 0.9]).unwrap();
    let mut rate = || rng.choice([0.0, 0.0, 0.02, 0.15]).unwrap();
    let (loss, repeat, delay, disk_stall) = (rate(), rate(), rate(), 4.0 * rate());
    let weather = Weather { loss, repeat, delay, disk_stall, lag };
    world.outside.weather = weather;
    world.outside.trace(format_args!("{kinds:?}, {lurking:?} at {moment:?}, {weather:?}"));

    let mut next = Duration::from_secs(1);
    while world.outside.now < STORM {
        world.step();
        let exposed = world.outside.exposed.take().filter(|(it, _)| *it == moment);
        if let Some((_, party)) = exposed.filter(|_| world.outside.rng.bool()) {
            for _ in 0..world.outside.rng.u8(1..=2) {
                let fault = *world.outside.rng.choice(lurking).unwrap();
                strike(world, fault, Some(party));
            }
        } else if world.outside.now >= next {
            next = world.outside.now + world.outside.up_to(interval);
            let fault = *world.outside.rng.choice(&kinds).unwrap();
            strike(world, fault, None);
        }
    }
}

fn strike(world: &mut World, fault: Fault, exposed: Option<Party>) {
    let index = victim(world, exposed);
    let (machine, operator) = (Party::Machine(index), world.outside.rng.usize(..2));
    let anyone = match world.outside.rng.u8(..4) {
        0 => exposed.unwrap_or(Party::Operator(operator)),
        _ => machine,
    };
    let length = match world.outside.rng.u8(..3) {
        0 => world.outside.up_to(Duration::from_millis(300)),
        1 => world.outside.up_to(LONGEST_DELAY / 2),
        _ => LONGEST_FAULT - world.outside.up_to(LONGEST_FAULT / 2),
    };
    let until = world.outside.now + length;
    let cut = Cut { until, holds_messages: world.outside.rng.bool() };
    let name = &world.machines[index].name;
    world.outside.trace(format_args!("FAULT {fault:?} of {name} or {anyone:?} until {until:.3?}"));
    match fault {
        Kill => stop(world, index, until),
        PowerCut => cut_power(world, index, until),
        // The epochs in use must be on record somewhere.
        LoseVolume | ForceDelete if world.api.ledger.terms.is_empty() => {}
        LoseVolume => {
            stop(world, index, until);
            world.machines[index].volume = Volume::default();
            world.outside.oracle.loses_a_volume();
            world.outside.count("volume lost");
        }
        ForceDelete => force_delete(world),
        Freeze => drop(world.thaws.insert(anyone, until)),
        Isolate => split(world, &[anyone], cut),
        Split => {
            let mut side = parties(world);
            side.retain(|party| *party == machine || world.outside.rng.u8(..3) == 0);
            split(world, &side, cut);
        }
        SplitOffPair => {
            let Api { ledger, desired, .. } = &world.api;
            let pair = [ledger.primary.as_deref(), ledger.successor(), desired.primary.as_deref()];
            let side = world.listed().filter(|it| pair.contains(&Some(&it.name)));
            split(world, &side.map(|it| it.party).collect::<Vec<_>>(), cut);
        }
        SplitOffHolders => {
            let Outside { oracle, logs, .. } = &world.outside;
            let side = world.listed().filter(|it| oracle.is_kept_by(logs, it.volume.written));
            split(world, &side.map(|it| it.party).collect::<Vec<_>>(), cut);
        }
        SplitOffReplicas => {
            let side =
                world.listed().filter(|it| Some(&it.name) != world.api.ledger.primary.as_ref());
            split(world, &side.map(|it| it.party).collect::<Vec<_>>(), cut);
        }
        Replay => {
            for (order, step) in world.machines[index].orders.iter().rev().zip(1..) {
                let at = world.outside.now + step * Duration::from_millis(20);
                let event = Event::Arrival(Party::Api, Message::Order(order.clone()));
                world.outside.schedule(at, machine, event);
            }
        }
        CutLink => {
            let other = world.outside.rng.choice(parties(world)).unwrap();
            let link = if world.outside.rng.bool() { (anyone, other) } else { (other, anyone) };
            world.outside.cuts.insert(link, cut);
        }
        RestartOperator => world.operators[operator].restart(until, &mut world.outside),
        LoseLedger => {
            let has_unlisted =
                world.machines.iter().any(|it| !it.is_listed && it.process.is_some());
            if world.outside.oracle.volumes_lost == 0 && !has_unlisted && world.outside.rng.bool() {
                (world.api.ledger, world.api.version) = (Ledger::default(), world.api.version + 1);
                world.outside.count("ledger lost");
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
            world.api.desired.sync_replicas = world.outside.rng.u32(..size.min(3));
        }
        ChangeMode => {
            let modes = [Mode::Synchronous, Mode::Synchronous, Mode::Asynchronous];
            world.api.desired.mode = world.outside.rng.choice(modes).unwrap();
        }
        ChangeEngine => {
            world.runs_release = world.outside.rng.u8(..3) == 0;
            resize(world, index);
        }
        CutReplicas => {
            for other in world.machines.iter().map(|it| it.party).filter(|it| *it != machine) {
                world.outside.cuts.extend([((machine, other), cut), ((other, machine), cut)]);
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
            world.api.desired.primary = world.outside.rng.choice(members.collect::<Vec<_>>());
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
    // One that has come back empty has stopped, unless its former process runs on.
    let may_lead = |name: &&String| {
        let mut listed = world.machines.iter().filter(|it| it.is_listed);
        listed.any(|it| it.name == **name && it.volume.written.is_some())
            || world.outside.now < STORM
    };
    let is_minority = |terms: &QuorumConfig| {
        absent.iter().filter(may_lead).filter(|it| terms.has(it)).count() < terms.majority()
    };
    if ledger.terms.iter().all(is_minority) {
        desired.consent = Some(Consent::new(absent.clone(), ledger));
        world.outside.oracle.consent = Some((ledger.epoch, terms.revision));
    }
}

/// The machine that has just taken a step, or the primary, or any.
fn victim(world: &mut World, exposed: Option<Party>) -> usize {
    let listed: Vec<_> =
        (0..world.machines.len()).filter(|it| world.machines[*it].is_listed).collect();
    let is_primary =
        |it: &usize| Some(&world.machines[*it].name) == world.api.ledger.primary.as_ref();
    let aimed = match exposed {
        Some(Party::Machine(index)) if world.outside.rng.u8(..4) > 0 => {
            listed.contains(&index).then_some(index)
        }
        _ => listed.iter().copied().find(is_primary),
    };
    let rng = &mut world.outside.rng;
    aimed.filter(|_| rng.u8(..3) > 0).unwrap_or_else(|| listed[rng.usize(..listed.len())])
}

pub fn stop(world: &mut World, index: usize, until: Duration) {
    let machine = &mut world.machines[index];
    machine.kill(&mut world.outside);
    machine.starts_at = until;
    world.thaws.remove(&machine.party);
}

fn cut_power(world: &mut World, index: usize, until: Duration) {
    stop(world, index, until);
    world.machines[index].clock = None;
    let (volume, outside) = (&mut world.machines[index].volume, &mut world.outside);
    if volume.written != volume.synced {
        let kept =
            outside.rng.u64(outside.logs.len(volume.synced)..outside.logs.len(volume.written));
        let before = volume.written;
        volume.written = outside.logs.cut(before, kept);
        if !outside.always_syncs {
            outside.oracle.loses_a_tail(&outside.logs, before, volume.written);
            if matches!(volume.record.duty, PersistedRole::LeadAlone(_)) {
                outside.oracle.forked_epoch = Some(volume.record.epoch);
            }
        }
        outside.count("tail lost");
    }
    volume.synced = volume.written;
}

/// Nothing can stop a primary that is a majority by itself, so it is spared.
fn force_delete(world: &mut World) {
    let Some(index) = world.lease_holder() else { return };
    let (ledger, machine) = (&world.api.ledger, &mut world.machines[index]);
    let is_primary = machine.is_listed && ledger.primary.as_ref() == Some(&machine.name);
    if is_primary && ledger.terms.iter().all(|terms| terms.members.len() > 1) {
        machine.is_listed = false;
        let name = machine.name.clone();
        world.add_machine(name);
        world.outside.oracle.loses_a_volume();
        world.outside.count("pod deleted by force");
    }
}

/// Adds an instance, drops this one, does both as an upgrade would, or takes a drop back.
fn resize(world: &mut World, index: usize) {
    let choice = world.outside.rng.u8(..4);
    let has_room = world.api.desired.members.len() < world.most_members;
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
    if world.outside.rng.u8(..4) == 0 {
        desired.sync_replicas = 1;
    }
    desired.sync_replicas = desired.sync_replicas.min(desired.members.len() as u32 - 1);
    desired.primary.take_if(|name| !desired.members.contains(name));
    world.outside.trace(format_args!("{desired:?}"));
}

pub fn split(world: &mut World, side: &[Party], cut: Cut) {
    for other in parties(world).into_iter().filter(|party| !side.contains(party)) {
        for &party in side {
            world.outside.cuts.extend([((party, other), cut), ((other, party), cut)]);
        }
    }
}

fn parties(world: &World) -> Vec<Party> {
    let machines = world.machines.iter().filter(|it| it.is_listed || it.process.is_some());
    let others = [Party::Api, Party::Operator(0), Party::Operator(1)];
    machines.map(|machine| machine.party).chain(others).collect()
}
