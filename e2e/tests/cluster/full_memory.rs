//! A store whose data is at 95% of `maxmemory` goes through all planned work under writes, within a real limit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use crate::archiving::SetOnDrop;
use durablestore_e2e::{BUILD, Bucket, Namespace, Store, ask, eventually, open};
use redis::{Connection, Pipeline, RedisResult};

const LIMIT: usize = 256 << 20;
const FULL: usize = LIMIT / 10 * 7 / 100 * 95;
const BATCH: usize = 100;
/// The number of elements in the one large value, which takes half of `maxmemory`.
const ELEMENTS: usize = LIMIT / 10 * 7 / 2 / 1000;

/// Adds the commands of the step with the given number to a pipeline.
type Step = fn(&mut Pipeline, usize);

fn random_bytes(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::fill(&mut bytes);
    bytes
}

fn run(connection: &mut Connection, first: usize, step: Step) -> RedisResult<()> {
    let mut pipeline = redis::pipe();
    (first..first + BATCH).for_each(|number| step(pipeline.atomic(), number));
    pipeline.exec(connection)
}

/// `add` makes the data that `change` then changes over and over, without making it larger.
fn stays_within_limit(adds: usize, add: Step, change: Step) {
    let namespace = Namespace::create();
    let _bucket = Bucket::start(&namespace);
    let spec = |instances, databases| {
        format!(
            "{{image: '{BUILD}', instances: {instances}, storage: {{size: 4Gi}}, config: {{databases: {databases}}}, \
             resources: {{limits: {{memory: {LIMIT}}}}}, backups: {{objectStore: {{{}}}}}}}",
            Bucket::FIELDS
        )
    };
    let store = namespace.ready_store(&spec(1, 16));
    let mut connection = store.connect("orders");
    (0..adds).step_by(BATCH).for_each(|first| run(&mut connection, first, add).unwrap());
    let mut keys = 0;
    while store.primary().info("used_memory").parse::<usize>().unwrap() < FULL - (1 << 20) {
        let missing = FULL - store.primary().info("used_memory").parse::<usize>().unwrap();
        for _ in 0..missing / 200 / BATCH + 1 {
            run(&mut connection, keys, |it, key| {
                _ = it.set(format!("key:{key}"), random_bytes(100))
            })
            .unwrap();
            keys += BATCH;
        }
    }
    let size: usize = store.ask("DBSIZE");

    let (is_done, uri) = (AtomicBool::new(false), store.uri("orders"));
    let steps = std::thread::scope(|scope| {
        let writer = scope.spawn(|| write(&uri, change, &is_done));
        let _done = SetOnDrop(&is_done);
        planned_work(&store, &spec);
        is_done.store(true, Relaxed);
        writer.join().unwrap()
    });
    assert_eq!(store.ask::<usize>("DBSIZE"), size);
    println!("{size} keys, {steps} steps of writes");
}

fn planned_work(store: &Store, spec: &dyn Fn(usize, usize) -> String) {
    let assert_alive = |restarts: u64| {
        let counted: u64 = store.instances().iter().map(|it| it.process().restarts).sum();
        assert_eq!(counted, restarts, "a container was killed");
    };
    for _ in 0..2 {
        eventually("a rewrite", || ask::<()>(&mut store.connect("orders"), "BGREWRITEAOF"));
        let status = || ["aof_rewrite_in_progress", "aof_last_bgrewrite_status"];
        eventually("its end", || {
            let seen = status().map(|field| store.primary().info(field));
            if seen == ["0", "ok"] { Ok(()) } else { Err(seen) }
        });
    }
    store.back_up("full", "method: ObjectStore").wait_for("Completed");
    store.apply(&spec(2, 16));
    store.wait_for_instances(2);
    assert_alive(0);

    // A setting that is read only at the start has every instance replaced, as a new image does.
    let former = Vec::from_iter(store.instances().into_iter().map(|instance| instance.name));
    store.apply(&spec(2, 17));
    eventually("the upgrade", || {
        let pods = store.namespace().list("pod", "durablestore.io/store");
        let statuses = Vec::from_iter(pods.iter().map(|pod| pod["status"].to_string()));
        assert!(!statuses.concat().contains("OOMKilled"), "{statuses:?}");
        let is_left =
            pods.iter().any(|pod| former.iter().any(|it| pod["metadata"]["name"] == **it));
        if is_left { Err(()) } else { Ok(()) }
    });
    store.wait_for_instances(2);
    assert_alive(0);

    store.kill_engine();
    store.wait_for_instances(2);
    assert_alive(1);
}

/// Writes until `is_done`, reconnecting as needed, and returns the number of steps. No write may be refused
/// for lack of memory.
fn write(uri: &str, change: Step, is_done: &AtomicBool) -> usize {
    let (mut steps, mut connection) = (0, None);
    while !is_done.load(Relaxed) {
        let outcome = connection.take().map_or_else(|| open(uri, Duration::from_secs(30)), Ok);
        match outcome.and_then(|mut it| run(&mut it, steps, change).map(|()| it)) {
            Ok(it) => (steps, connection) = (steps + BATCH, Some(it)),
            Err(error) => assert!(!format!("{error:?}").contains("OOM"), "{error}"),
        }
        sleep(Duration::from_millis(if connection.is_some() { 10 } else { 100 }));
    }
    steps
}

#[test]
#[ignore = "it takes minutes"]
fn small_keys() {
    let set: Step = |it, _| {
        _ = it
            .cmd("SET")
            .arg(format!("key:{}", fastrand::u32(..1_000_000)))
            .arg(random_bytes(100))
            .arg("XX")
    };
    stays_within_limit(0, set, set);
}

/// Each step trades a value of one size for a smaller or a larger one, and the sizes move on.
#[test]
#[ignore = "it takes minutes"]
fn drifting_sizes() {
    const KEYS: usize = 30_000;
    stays_within_limit(
        2 * KEYS,
        |it, number| _ = it.set(format!("drift:{number}"), random_bytes(1400)),
        |it, number| {
            let (pair, size) = (fastrand::usize(..KEYS), 100 + number / 5000 * 170 % 1200);
            it.set(format!("drift:{}", 2 * pair), random_bytes(size));
            it.set(format!("drift:{}", 2 * pair + 1), random_bytes(2500 - size));
        },
    );
}

#[test]
#[ignore = "it takes minutes"]
fn one_string() {
    let patch: Step = |it, number| {
        _ = it.setrange("v", (number * 7919 % ELEMENTS * 1000) as isize, random_bytes(1000))
    };
    stays_within_limit(ELEMENTS, patch, patch);
}

#[test]
#[ignore = "it takes minutes"]
fn one_hash() {
    stays_within_limit(
        ELEMENTS,
        |it, number| _ = it.hset("v", number, random_bytes(900)),
        |it, _| _ = it.hset("v", fastrand::usize(..ELEMENTS), random_bytes(900)),
    );
}

#[test]
#[ignore = "it takes minutes"]
fn one_list() {
    stays_within_limit(
        ELEMENTS,
        |it, _| _ = it.rpush("v", random_bytes(900)),
        |it, _| _ = it.lpop("v", None).rpush("v", random_bytes(900)),
    );
}

#[test]
#[ignore = "it takes minutes"]
fn one_set() {
    stays_within_limit(
        ELEMENTS,
        |it, _| _ = it.sadd("v", random_bytes(900)),
        |it, _| _ = it.spop("v").sadd("v", random_bytes(900)),
    );
}

#[test]
#[ignore = "it takes minutes"]
fn one_sorted_set() {
    stays_within_limit(
        ELEMENTS,
        |it, _| _ = it.zadd("v", random_bytes(900), 0),
        |it, number| _ = it.zpopmin("v", 1).zadd("v", random_bytes(900), number),
    );
}

#[test]
#[ignore = "it takes minutes"]
fn one_stream() {
    let add: Step = |it, _| {
        it.cmd("XADD")
            .arg(&["v", "MAXLEN", "~"])
            .arg(ELEMENTS)
            .arg(&["*", "f"])
            .arg(random_bytes(900));
    };
    stays_within_limit(ELEMENTS, add, add);
}
