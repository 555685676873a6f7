//! Real stores on the test cluster.

use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{Namespace, Operator, eventually};

use crate::changes::{self, MAX_DELAY, median, spread};
use crate::requests::Requests;
use crate::stores::Fleet;

const MAX_MEMORY_MIB: f64 = 64.0;

/// Returns a sentence for each target that was missed.
pub fn run(window: Duration) -> Vec<String> {
    let sizes = std::env::var("STORES").unwrap_or("10 100".into());
    let sizes = sizes.split_whitespace().map(|size| size.parse().ok().filter(|size| *size >= 2));
    let sizes: Option<Vec<usize>> = sizes.collect();
    let Some(sizes) = sizes.filter(|it| !it.is_empty() && it.is_sorted_by(|a, b| a < b)) else {
        return vec!["STORES must be rising numbers of 2 or more, such as '10 100'.".into()];
    };

    let namespace = Namespace::create();
    // Restart the operator, so that earlier work does not count in its memory.
    namespace.operator.restart();
    let (mut fleet, mut misses) = (Fleet::new(&namespace), Vec::new());
    for size in sizes {
        let missed = measure(&mut fleet, size, window).into_iter();
        misses.extend(missed.map(|target| format!("Missed with {size} stores: {target}.")));
    }
    misses
}

/// Returns the targets that were missed.
fn measure(fleet: &mut Fleet, size: usize, window: Duration) -> Vec<&'static str> {
    println!("{size} stores");
    let before = requests();
    let waits = fleet.grow_to(size);
    Requests::wait_until_settled(requests);
    let cost = requests().since(before);
    println!("  to Ready, of the {} added at once: {}; {cost}", waits.len(), spread(&waits));

    let ((), idle) = Requests::during(requests, || sleep(window));
    println!("  idle for {window:?}: {idle}");
    let load = fleet.connect();
    let (increments, loaded) = Requests::during(requests, || load.run(window));
    println!("  under {increments} INCRs in {window:?}: {loaded}");

    let usual = changes::time(&fleet.namespace.name);
    let frozen = fleet.freeze(size.div_ceil(10));
    let beside_frozen = changes::time(&fleet.namespace.name);
    println!("  a change of one store, to Ready: {}", spread(&usual));
    println!("  the same beside {} frozen: {}", frozen.len(), spread(&beside_frozen));
    drop(frozen);
    fleet.wait_until_ready();

    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| Operator::shared().memory_mib(field));
    println!("  the operator's resident memory: {now:.1} MiB, and {peak:.1} MiB at its peak");
    let targets = [
        (peak < MAX_MEMORY_MIB, "the operator's memory"),
        (idle.writes + loaded.writes == 0, "no writes for settled stores"),
        (median(&beside_frozen) < median(&usual) + MAX_DELAY, "no delay from a frozen store"),
    ];
    targets.into_iter().filter(|(is_met, _)| !is_met).map(|(_, target)| target).collect()
}

fn requests() -> Requests {
    let operator = Operator::shared();
    Requests::parse(&eventually("the operator's metrics", || {
        operator.leader().and_then(|pod| operator.metrics(&pod)).ok_or(())
    }))
}
