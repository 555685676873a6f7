//! How long writers wait in a handover, and after the loss of a node or a volume. Run with `make bench-cluster`.

use std::time::{Duration, Instant};

use durablestore_e2e::{
    BUILD, ClientProfile, Fault, Instance, Namespace, PrimaryTerms, Store, parameter,
};

const VALUE_BYTES: usize = 1024;
const WRITERS: usize = 4;
const FAST_WRITER: ClientProfile =
    ClientProfile { pause: Duration::from_millis(1), ..ClientProfile::STICKY };
/// A frozen node resets no connection, so a client is freed only by its own timeout.
const SHORT_TIMEOUT: ClientProfile =
    ClientProfile { timeout: Duration::from_millis(500), ..ClientProfile::STICKY };

type ChooseVictim = for<'a> fn(&Store<'a>) -> Instance<'a>;
type InjectFault = fn(&Instance) -> Fault;

fn main() {
    let (megabytes, rounds) = (parameter("MEGABYTES", 1024), parameter("ROUNDS", 3));
    if is_chosen("handovers") {
        handovers(megabytes, rounds);
    }
    [2, 3].into_iter().for_each(|instances| faults(instances, rounds));
}

/// `ONLY=words` chooses the measures whose names hold them.
fn is_chosen(name: &str) -> bool {
    name.contains(&std::env::var("ONLY").unwrap_or_default())
}

fn handovers(megabytes: usize, rounds: usize) {
    let namespace = Namespace::create();
    let size = 1024 + 4 * megabytes;
    let spec = |image: &str| format!("{{image: '{image}', storage: {{size: {size}Mi}}}}");
    let store = namespace.ready_store(&format!("{{storage: {{size: {size}Mi}}}}"));
    // Two image names for the same release build.
    let images = [BUILD, &store.primary().image()].map(String::from);
    fill(&store, megabytes);
    // What also stops the writer of a store that is left alone is the machine's doing.
    let other_namespace = Namespace::create();
    let bystander = other_namespace.ready_store("{}");
    println!(
        "Handovers with {megabytes} MiB of values, {} in memory:",
        store.primary().info("used_memory_human")
    );

    for image in images.iter().cycle().take(rounds) {
        let terms = PrimaryTerms::record(&store, &[FAST_WRITER; WRITERS]);
        let control = PrimaryTerms::record(&bystander, &[FAST_WRITER]);
        terms.wait_for_replies();
        let began = Instant::now();
        store.apply(&spec(image));
        store.wait_until_upgraded(1, image);
        let took = began.elapsed();
        terms.wait_for_replies();
        let (at_change, elsewhere) = terms.longest_pauses();
        println!(
            "  longest pause {at_change:.1?} at the handover, and {elsewhere:.1?} in the rest of an upgrade of {took:.0?}"
        );
        println!(
            "  a store beside it, which is left alone, paused for up to {:.1?}",
            control.longest_pauses().1
        );
        assert_eq!(terms.verify(), 2);
    }
}

fn faults(instances: usize, rounds: usize) {
    let namespace = Namespace::create();
    let store = namespace.ready_store(&format!("{{instances: {instances}}}"));
    let faults: [(&str, ChooseVictim, InjectFault); 3] = [
        ("the primary's node is frozen", |store| store.primary(), |it| it.node().freeze()),
        ("the primary's volume stalls", |store| store.primary(), |it| it.stall_volume()),
        ("a replica's node is frozen", |store| store.replicas().remove(0), |it| it.node().freeze()),
    ];
    for (what, victim, befall) in faults.into_iter().filter(|(what, ..)| is_chosen(what)) {
        println!("With {instances} instances, {what}:");
        for _ in 0..rounds {
            namespace.operator.lead_away_from(&victim(&store).node());
            let terms = PrimaryTerms::record(&store, &[SHORT_TIMEOUT; WRITERS]);
            terms.wait_for_replies();
            let fault = befall(&victim(&store));
            terms.wait_for_replies();
            let (at_change, elsewhere) = terms.longest_pauses();
            println!("  the longest pause of a writer was {:.2?}", at_change.max(elsewhere));
            fault.undo();
            store.wait_for_instances(instances);
            terms.verify();
        }
    }
}

fn fill(store: &Store, megabytes: usize) {
    let (mut connection, mut random) = (store.connect("orders"), fastrand::Rng::new());
    let mut value = [0; VALUE_BYTES];
    for megabyte in 0..megabytes {
        let mut batch = redis::cmd("MSET");
        for key in 0..(1 << 20) / VALUE_BYTES {
            // Values that compress would make the copy smaller than it is said to be.
            random.fill(&mut value);
            batch.arg(format!("key:{megabyte}:{key}")).arg(&value[..]);
        }
        batch.exec(&mut connection).unwrap();
    }
}
