//! More stores than the test cluster can hold. The operator and the API server are real, and the
//! nodes, the volumes and the engines are mocks.

mod engine;
mod kubelet;
mod operator;

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use durablestore_e2e::{eventually, parameter};
use serde_json::{Value, json};

use self::kubelet::Kubelet;
use self::operator::Operator;
use crate::changes::{self, MAX_DELAY, median, spread};
use crate::requests::Requests;
use crate::stores::{READY_TIMEOUT, name};

const MAX_MEMORY_MIB: f64 = 128.0;
const NAMESPACE: &str = "fleet";

/// Returns a sentence for each target that was missed.
pub fn run(program: &str, window: Duration) -> Vec<String> {
    let size = parameter("MOCK_STORES", 1000);
    assert!(size >= 2, "MOCK_STORES must be 2 or more");
    println!("{size} stores with mock engines");
    create([
        json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": NAMESPACE}}),
        json!({"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "default"}}),
    ]);
    let kubelet = Kubelet::start();

    let operator = Operator::start(program);
    let took = thread::scope(|scope| {
        scope.spawn(|| create((0..size).map(store)));
        wait_for(&operator, size, || operator.ready_stores())
    });
    Requests::wait_until_settled(|| operator.requests());
    println!("  all Ready after {took:.0?}: {}", operator.requests());
    println!("  the operator's resident memory: {}", operator.memory());

    let cpu_before = operator.cpu_time();
    let ((), idle) = Requests::during(|| operator.requests(), || sleep(window));
    let share = (operator.cpu_time() - cpu_before).div_duration_f64(window);
    println!("  idle for {window:?}: {:.0}% of a core; {idle}", 100.0 * share);

    let usual = changes::time(NAMESPACE);
    let frozen = size.div_ceil(10);
    let set_frozen = |is_frozen| {
        (size - frozen..size).for_each(|index| kubelet.set_frozen(&name(index), is_frozen));
        let expected = if is_frozen { size - frozen } else { size };
        eventually("the operator to notice", || match operator.ready_stores() {
            ready if ready == expected => Ok(()),
            ready => Err(ready),
        });
    };
    set_frozen(true);
    let beside_frozen = changes::time(NAMESPACE);
    set_frozen(false);
    println!("  a change of one store, to Ready: {}", spread(&usual));
    println!("  the same beside {frozen} frozen: {}", spread(&beside_frozen));
    let first = operator.memory();
    println!("  the operator's resident memory: {first}");

    drop(operator);
    let operator = Operator::start(program);
    let took = wait_for(&operator, size, || operator.reconciled_stores());
    Requests::wait_until_settled(|| operator.requests());
    let (restarted, requests) = (operator.memory(), operator.requests());
    println!("  a new operator has passed over all after {took:.1?}: {requests}");
    println!("  its resident memory: {restarted}");

    let targets = [
        (first.peak_mib.max(restarted.peak_mib) < MAX_MEMORY_MIB, "the operator's memory"),
        (idle.writes + requests.writes == 0, "no writes for settled stores"),
        (median(&beside_frozen) < median(&usual) + MAX_DELAY, "no delay from a frozen store"),
    ];
    let missed = targets.into_iter().filter(|(is_met, _)| !is_met);
    missed.map(|(_, target)| format!("Missed with {size} mock stores: {target}.")).collect()
}

/// Returns how long it took for `count` to reach `size`.
fn wait_for(operator: &Operator, size: usize, count: impl Fn() -> usize) -> Duration {
    let began = Instant::now();
    let mut reported = began;
    loop {
        let (done, elapsed) = (count(), began.elapsed());
        if done == size {
            return elapsed;
        }
        assert!(elapsed < READY_TIMEOUT, "only {done} of {size} stores are done");
        if reported.elapsed().as_secs() >= 15 {
            eprintln!("    {done} of {size} after {elapsed:.0?}; {}", operator.memory());
            reported = Instant::now();
        }
        sleep(Duration::from_secs(1));
    }
}

fn store(index: usize) -> Value {
    let metadata = json!({"name": name(index)});
    json!({"apiVersion": "durablestore.io/v1", "kind": "DurableStore", "metadata": metadata, "spec": {}})
}

fn create(objects: impl IntoIterator<Item = Value>) {
    let list = json!({"apiVersion": "v1", "kind": "List", "items": Vec::from_iter(objects)});
    let arguments = ["create", "--namespace", NAMESPACE, "--filename=-"];
    durablestore_e2e::run("kubectl", &arguments, &list.to_string()).unwrap();
}
