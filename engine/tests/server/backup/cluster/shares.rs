//! Restores into another number of shards, from a store into shards, and from a shard into a store.

use super::*;
use crate::persistence::contents::{contents, fill};
use durablestore_roles::shards::SlotSet;

const LIBRARY: &str = "#!lua name=shop\nredis.register_function('price', function() return 7 end)";

/// Starts a cluster of `count` shards on what the bucket has.
fn restored_cluster(bucket: &Bucket, count: usize, flags: &[&str]) -> Cluster {
    let mut cluster = Cluster::default();
    for index in 0..count {
        let (id, shard) = (Cluster::id(index), format!("{index}/{count}"));
        let server =
            Server::start_on(Program::Engine, &[AOF, &["--shard-id", &id]].concat(), |dir| {
                result(bucket.restore(dir, flags).args(["--shard", &shard]));
            });
        cluster.add(server.port);
        cluster.servers.push(server);
    }
    cluster.wanted = count;
    cluster.settle();
    cluster
}

#[test]
fn a_store_goes_into_shards_into_other_shards_and_back_with_all_its_data() {
    let (first, second, store) = (Bucket::new(), Bucket::new(), Server::start(AOF));
    fill(&store, "data");
    for db in 1..16 {
        store.client().expect(&format!("SELECT {db} => OK\nFLUSHDB => OK"));
    }
    store.client().call_with(&["FUNCTION", "LOAD", LIBRARY]);
    let record = first.back_up(&store, "whole", &[]);

    let three = restored_cluster(&first, 3, &[]);
    three.servers.iter().for_each(|it| it.client().expect("FCALL price 0 => :7"));
    assert_eq!(second.back_up_cluster(&three, "three")["keys"], record["keys"]);
    // The new shards have the IDs of the old ones, and so would take up a state that came with the data.
    let two = restored_cluster(&second, 2, &["--name", "three"]);
    assert_eq!((two.map.epoch, two.map.shards.len()), (1, 2));
    second.back_up_cluster(&two, "two");
    assert_eq!(second.try_restore(&[]).unwrap().1["name"], "two");
    assert_eq!(second.try_restore(&[]).unwrap().1["digest"], record["digest"]);
    assert_eq!(contents(&second.restored(&[])), contents(&store));
}

#[test]
fn a_key_outside_database_0_is_refused_by_name_for_every_shard() {
    let (bucket, store) = (Bucket::new(), Server::start(AOF));
    store.client().expect("SET order paid => OK\nSELECT 3 => OK\nSET cart full => OK");
    bucket.back_up(&store, "whole", &[]);
    for shard in ["0/2", "1/2"] {
        bucket.assert_refuses(&["--shard", shard], "the key \"cart\" is in database 3");
    }
    for shard in ["2/2", "0/0", "1", "0/16385"] {
        bucket.assert_refuses(&["--shard", shard], "write the shard's index from 0");
    }
}

#[test]
fn the_copies_of_a_move_are_left_out_of_every_restore() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::start(1, FLAGS));
    while_counting(cluster.client(), || {});
    // The operator stops once both shards have the move. They finish it, and the source keeps its keys.
    cluster.resize(2);
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    let _archiver = bucket.archive("orders", "shard-0", cluster.servers[0].port, &[]);
    (0..2).for_each(|index| drop(cluster.send_map(index)));
    wait_until("the slots have moved", || cluster.report(1).is_some_and(|it| it.has_flipped));
    let moved: SlotSet = cluster.map.moving.clone().unwrap().slots;
    let has_moved = |key: &String| moved.contains(slot_of(key.as_bytes()));
    let gone = (0..COUNTERS).map(|key| key.to_string()).find(has_moved).unwrap();
    assert_eq!(cluster.client().call(&format!("DEL {gone}")), ":1");

    assert_eq!(bucket.back_up_cluster(&cluster, "moving")["keys"], COUNTERS - 1);
    let (keys, _) = bucket.try_restore(&["--name", "moving"]).unwrap();
    assert_eq!((keys.len(), keys.contains_key(&gone)), (COUNTERS - 1, false));

    let (own, url) = (Bucket::new(), bucket.cluster_url("orders"));
    let record = own.back_up(&cluster.servers[0], "own", &[]);
    let kept = own.try_restore(&[]).unwrap().0;
    assert!(record["keys"].as_u64().unwrap() >= COUNTERS as u64, "the file has the copies");
    assert_eq!(kept, keys.into_iter().filter(|(key, _)| !has_moved(key)).collect());
    // The archive begins before the flip, and has it only in its log.
    wait_until("the flip is archived", || {
        let (dir, mut command) = (TempDir::new().unwrap(), tool(&["restore", "--from", &url]));
        let until = (second_at(&cluster.servers[0]) - 2).to_string();
        command.args(["--store-id", "shard-0", "--until", &until, "--dir"]).arg(dir.path());
        std::thread::sleep(std::time::Duration::from_millis(200));
        command.output().unwrap().status.success() && keys_in(dir.path()) == kept
    });
}

#[test]
fn a_store_that_once_followed_a_shard_is_restored_with_all_its_keys() {
    use super::super::archive::{MARKED, archived};
    let (bucket, mut cluster) = (Bucket::new(), Cluster::start(1, MARKED));
    let port = cluster.servers[0].port.to_string();
    let store = Server::start(&[MARKED, &["--replicaof", "127.0.0.1", &port]].concat());
    wait_until("it follows", || store.client().info("master_link_status") == "up");
    let _archiver = Archiver::begin(&bucket, &store);
    cluster.resize(2);
    cluster.settle();
    let (own, other) =
        (crate::shards::key_in(&cluster.slots(0), 0), crate::shards::key_in(&cluster.slots(1), 0));
    cluster.servers[0].client().expect(&format!("SET {own} v => OK\nWAIT 1 0 => :1"));
    store.client().expect(&format!("REPLICAOF NO ONE => OK\nSET {other} v => OK"));
    archived(&store);
    assert_eq!(bucket.try_restore(&[]).unwrap().0.len(), 2);
}
