//! How long writers wait in a handover, and after the loss of the primary's node. Run with `make bench-cluster`.

use std::time::{Duration, Instant};

use durablestore_e2e::{BUILD, Habit, Namespace, Store, Terms, parameter};

const VALUE_BYTES: usize = 1024;
const WRITERS: usize = 4;
const EAGER: Habit = Habit { pause: Duration::from_millis(1), ..Habit::LOYAL };
/// A frozen node resets no connection, so only its own timeout frees a client.
const IMPATIENT: Habit = Habit { timeout: Duration::from_millis(500), ..Habit::LOYAL };

fn main() {
    let (megabytes, rounds) = (parameter("MEGABYTES", 1024), parameter("ROUNDS", 3));
    handovers(megabytes, rounds);
    lost_nodes("{instances: 2}", 2, rounds);
    lost_nodes("{instances: 3, replication: {syncReplicas: 1}}", 3, rounds);
}

fn handovers(megabytes: usize, rounds: usize) {
    let namespace = Namespace::create();
    let size = 1024 + 4 * megabytes;
    let spec = |image: &str| format!("{{image: '{image}', storage: {{size: {size}Mi}}}}");
    let store = namespace.ready_store(&format!("{{storage: {{size: {size}Mi}}}}"));
    // Two names for the release build.
    let images = [BUILD, &store.primary().image()].map(String::from);
    fill(&store, megabytes);
    println!(
        "Handovers with {megabytes} MiB of values, {} in memory:",
        store.primary().info("used_memory_human")
    );

    for image in images.iter().cycle().take(rounds) {
        let terms = Terms::record(&store, &[EAGER; WRITERS]);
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
        assert_eq!(terms.verify(), 2);
    }
}

fn lost_nodes(spec: &str, instances: usize, rounds: usize) {
    let namespace = Namespace::create();
    let store = namespace.ready_store(spec);
    println!("Freezing the primary's node, with {spec}:");
    for _ in 0..rounds {
        let terms = Terms::record(&store, &[IMPATIENT; WRITERS]);
        terms.wait_for_replies();
        let frozen = store.primary().node().freeze();
        terms.wait_for_replies();
        println!("  every writer had resumed after {:.1?}", terms.longest_pauses().0);
        frozen.undo();
        store.wait_until_whole(instances);
        assert_eq!(terms.verify(), 2);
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
