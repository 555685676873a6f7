//! A rewrite and a full sync under writes, for which a fork would need twice the memory. The load takes both
//! cores, so this test runs alone.

use std::process::{Command, Stdio};

use durablestore_e2e::{Background, Namespace, Store, eventually};

const KEYS: usize = 2_000_000;
const LIMIT: usize = 375_000_000;

#[test]
fn a_rewrite_and_a_full_sync_under_writes_fit_in_a_third_more_than_the_data() {
    let namespace = Namespace::create();
    let spec = |instances| {
        format!(
            "{{instances: {instances}, storage: {{size: 8Gi}}, config: {{maxmemory: 0}}, \
             resources: {{limits: {{memory: {LIMIT}}}}}, \
             persistence: {{aof: {{rewrite: {{percentage: 0}}}}}}}}"
        )
    };
    let store = namespace.ready_store(&spec(1));
    let (primary, process) = (store.primary(), store.process());
    let number = |field| primary.info(field).parse::<usize>().unwrap();
    let empty = number("used_memory");
    fill(&store);
    let data = number("used_memory") - empty;
    assert!(10 * LIMIT <= 13 * data, "the data takes only {data} bytes");

    let flood = Flood::start(&store);
    let offset = number("master_repl_offset");
    store.ask::<()>("BGREWRITEAOF");
    eventually("the rewrite", || (number("aof_rewrite_in_progress") == 0).then_some(()).ok_or(()));
    assert_eq!(primary.info("aof_last_bgrewrite_status"), "ok");
    assert!(number("aof_base_size") > 100 * KEYS && number("master_repl_offset") > offset);

    store.apply(&spec(2));
    let replica = store.instance("orders-2");
    eventually("the full sync", || {
        let link = replica.info("master_link_status");
        if link == "up" { Ok(()) } else { Err(link) }
    });
    flood.stop();
    store.wait_for_instances(2);
    assert_eq!(replica.read::<usize>("DBSIZE"), KEYS);
    assert_eq!((number("sync_full"), replica.process().restarts), (1, 0));
    assert_eq!(store.process(), process);
    println!("data {data}, limit {LIMIT}, written {}", number("master_repl_offset") - offset);
}

/// Fills the store with the keys that `redis-benchmark` writes, and values that do not compress.
fn fill(store: &Store) {
    let (mut connection, mut value) = (store.connect("orders"), [0; 100]);
    for first in (0..KEYS).step_by(5000) {
        let mut batch = redis::cmd("MSET");
        fastrand::fill(&mut value);
        for key in first..first + 5000 {
            batch.arg(format!("key:{key:012}")).arg(&value[..]);
        }
        batch.exec(&mut connection).unwrap();
    }
}

/// Overwrites those keys as fast as the store takes it.
struct Flood(Background);

impl Flood {
    fn start(store: &Store) -> Self {
        let load = format!("-q -t set -c 50 -P 16 -d 100 -r {KEYS} -n 200000000");
        let mut command = Command::new("redis-benchmark");
        command.args(["-h", &store.primary().address(), "-a", &store.secret("password")]);
        Self(Background(command.args(load.split(' ')).stdout(Stdio::null()).spawn().unwrap()))
    }

    fn stop(mut self) {
        assert_eq!(self.0.0.try_wait().unwrap(), None, "a write has failed");
    }
}
