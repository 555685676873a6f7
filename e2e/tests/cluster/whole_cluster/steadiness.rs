//! A busy machine and short pauses must cause no failover. Run with `make soak-cluster ONLY=steadiness::`.

use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use durablestore_e2e::{Namespace, Store, parameter};

const PAUSE: Duration = Duration::from_secs(1);
const PAUSE_INTERVAL: Duration = Duration::from_secs(30);

/// A `redis-benchmark` that writes as fast as it can, until this value is dropped.
struct FullLoad(Child);

#[test]
#[ignore = "it takes an hour"]
fn neither_full_load_nor_pauses_of_a_second_cause_a_failover() {
    let namespaces = [(); 2].map(|()| Namespace::create());
    let stores =
        [0, 1].map(|index| namespaces[index].ready_store(&format!("{{instances: {}}}", index + 2)));
    let epochs =
        || stores.each_ref().map(|store| store.status()["ledger"]["epoch"].as_u64().unwrap());
    let (before, mut loads) = (epochs(), stores.each_ref().map(FullLoad::on));
    let (began, mut pauses) = (Instant::now(), 0);
    while began.elapsed().as_secs() < 60 * parameter("MINUTES", 60) as u64 {
        sleep(PAUSE_INTERVAL);
        assert_eq!(epochs(), before, "after {:?} and {pauses} pauses", began.elapsed());
        assert!(
            loads.iter_mut().all(|load| load.0.try_wait().unwrap().is_none()),
            "a load has failed"
        );
        stores[pauses % 2].primary().pause_for(PAUSE);
        pauses += 1;
    }
    sleep(4 * PAUSE);
    assert_eq!(epochs(), before);
    let commands = stores.each_ref().map(|store| store.primary().info("total_commands_processed"));
    println!(
        "no failover in {:.0?}, with {pauses} pauses and {commands:?} commands",
        began.elapsed()
    );
}

impl FullLoad {
    fn on(store: &Store) -> Self {
        let load = format!("-u {} -t set -d 100 -r 100000 -n {}", store.uri("orders"), i32::MAX);
        Self(
            Command::new("redis-benchmark")
                .args(load.split(' '))
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }
}

impl Drop for FullLoad {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}
