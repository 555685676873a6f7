//! Random faults on a store that sets nothing but its number of instances. Run with `make soak-cluster`.

use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{Fault, History, Instance, Namespace, Store, Writers, parameter};

/// A longer history, with all of its unanswered requests, takes the checker too long.
const ROUNDS_PER_HISTORY: usize = 4;

#[derive(Clone, Copy, Debug)]
enum FaultKind {
    LoseVolume,
    EmptyVolume,
    Kill,
    DeletePod,
    EndPod,
    Promote,
    Freeze,
    StallVolume,
    Isolate,
    CutFromPeers,
    CutFromOperator,
    KillOperator,
    FreezeNode,
    UnplugNode,
}

use FaultKind::*;

/// Only the first of two faults may be one of these. The store then still has a replica in sync, which the
/// guarantee requires.
const DESTRUCTIVE: [FaultKind; 2] = [LoseVolume, EmptyVolume];
#[rustfmt::skip]
const TRANSIENT: [FaultKind; 12] = [
    Kill, DeletePod, EndPod, Promote, Freeze, StallVolume, Isolate, CutFromPeers, CutFromOperator,
    KillOperator, FreezeNode, UnplugNode,
];

#[test]
#[ignore = "it takes most of an hour"]
fn random_faults_lose_no_acknowledged_write() {
    let seed = parameter("SEED", fastrand::usize(..1_000_000));
    let (total, instances) = (parameter("FAULTS", 100), parameter("INSTANCES", 3));
    println!("SEED={seed}");
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let namespace = Namespace::create();
    let store = namespace.ready_store(&format!("{{instances: {instances}}}"));
    let (writers, mut faults, mut pairs) = (Writers::start(&store), 0, 0);
    while faults < total {
        let history = History::record(&store);
        history.wait_for_replies();
        for _ in 0..ROUNDS_PER_HISTORY {
            let count = round(&namespace, &mut random);
            (faults, pairs) = (faults + count, pairs + count - 1);
            store.wait_for_instances(instances);
            history.wait_for_replies();
            if faults >= total {
                break;
            }
        }
        history.verify(&store);
    }
    writers.wait_for(1);
    writers.verify(&store);
    println!("{faults} faults, with two at once {pairs} times");
}

/// Injects one fault or two, which last for a while. Returns how many.
fn round(namespace: &Namespace, random: &mut fastrand::Rng) -> usize {
    let store = namespace.store();
    let mut victims = store.replicas();
    random.shuffle(&mut victims);
    victims.insert(random.usize(..2), store.primary());
    let mut kinds = vec![*random.choice(&[&DESTRUCTIVE[..], &TRANSIENT].concat()).unwrap()];
    // No fault can be injected on a node that is down, so a node's fault is the last of its round.
    if random.bool() && !matches!(kinds[0], FreezeNode | UnplugNode) {
        kinds.push(random.choice(TRANSIENT).unwrap());
    }
    let (primary, length) = (store.primary().name, Duration::from_secs(random.u64(1..=16)));
    let mut lasting = Vec::new();
    for (kind, victim) in kinds.iter().zip(&victims) {
        println!("{kind:?} of {} for {length:?}, while {primary} leads", victim.name);
        lasting.extend(inject(*kind, victim, &store, namespace));
    }
    if !lasting.is_empty() {
        sleep(length);
    }
    lasting.into_iter().rev().for_each(Fault::undo);
    store.wait_for_passes(6);
    kinds.len()
}

fn inject(
    kind: FaultKind,
    victim: &Instance,
    store: &Store,
    namespace: &Namespace,
) -> Option<Fault> {
    let pod = format!("pod/{}", victim.name);
    match kind {
        LoseVolume => victim.lose_volume(),
        EmptyVolume => victim.empty_volume(),
        Kill => victim.kill(),
        DeletePod => drop(namespace.kubectl(&["delete", &pod, "--wait=false"])),
        EndPod => victim.end(),
        Promote => store.ask_to_promote(&victim.name),
        KillOperator => namespace.operator.crash(),
        Freeze => return Some(victim.freeze()),
        StallVolume => return Some(victim.stall_volume()),
        Isolate => return Some(victim.isolate()),
        CutFromPeers => return Some(victim.cut_off_from_peers()),
        CutFromOperator => return Some(victim.cut_off_from(&[namespace.operator.address()])),
        FreezeNode => return Some(victim.node().freeze()),
        UnplugNode => return Some(victim.node().unplug()),
    }
    None
}
