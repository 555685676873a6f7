//! Moves of slots, as clients see them.

use super::{Cluster, key_in};
use crate::harness::{Program, wait_until};
use crate::persistence::contents::{assert_holds, contents, fill_first_database, fill_newer};
use durablestore_roles::shards::{Obstacle, SlotSet, slot_of};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The slots that the second shard gets from the first.
fn upper_half() -> SlotSet {
    "8192-16383".parse().unwrap()
}

/// Begins to grow one shard to two, and returns while the target has only a part of the copy.
fn begin_slow_move() -> (Cluster, String) {
    let mut cluster = Cluster::start(1, &["--enable-debug-command", "yes"]);
    let (tag, value) = (key_in(&upper_half(), 0), "v".repeat(4000));
    let mut source = cluster.servers[0].client();
    source.pipeline((0..1000).map(|index| format!("SET {tag}{index} {value}")));
    source.expect("CONFIG SET rdb-key-save-delay 3000 => OK");
    cluster.resize(2);
    cluster.step_until("a part is copied", |it| stored_keys(it, 1) > 0); // The job that is running keeps its delay.
    source.expect("CONFIG SET rdb-key-save-delay 0 => OK");
    (cluster, tag)
}

/// Hidden keys count too.
fn stored_keys(cluster: &Cluster, index: usize) -> i64 {
    let stats = cluster.servers[index].client().call("MEMORY STATS");
    crate::persistence::contents::field(&stats, "keys.count").integer()
}

#[test]
fn every_type_moves_whole_with_the_functions_and_the_scripts() {
    let mut cluster = Cluster::start(1, &[]);
    let tag = key_in(&upper_half(), 0);
    fill_first_database(&cluster.servers[0], &tag);
    fill_newer(&cluster.servers[0], Program::Engine, &tag);
    let mut source = cluster.servers[0].client();
    source.expect(&format!("SETRANGE {tag}huge 3000000 end => :3000003"));
    for line in [
        "XADD @ 5-0 a 1",
        "XGROUP CREATE @ g 0",
        "XREADGROUP GROUP g c STREAMS @ >",
        "XTRIM @ MAXLEN 0",
        "XSETID @ 1-0",
        "XADD @ 2-0 a 1",
    ] {
        assert!(
            !source.call(&line.replace('@', &format!("{tag}rewound"))).to_string().starts_with('-'),
            "{line}"
        );
    }
    let sha = source.call("SCRIPT LOAD 'return 7'").text();
    let expected = contents(&cluster.servers[0]);

    cluster.resize(2);
    cluster.settle();
    assert_eq!((cluster.slots(1), stored_keys(&cluster, 0)), (upper_half(), 0));
    cluster.servers[1].client().expect(&format!("EVALSHA {sha} 1 {tag} => :7"));
    cluster.restart(1);
    assert_holds(&cluster.servers[1], &expected);

    cluster.resize(1);
    cluster.settle();
    assert_holds(&cluster.servers[0], &expected);
    assert_eq!((cluster.map.shards.len(), stored_keys(&cluster, 1)), (1, 0));
}

#[test]
fn growing_and_shrinking_under_load_fails_loses_and_repeats_no_command() {
    let mut cluster = Cluster::start(1, &[]);
    let is_done = AtomicBool::new(false);
    let total: i64 = std::thread::scope(|scope| {
        let writers = Vec::from_iter((0..4).map(|writer| {
            let (mut client, is_done) = (cluster.client(), &is_done);
            scope.spawn(move || {
                let mut round = 0;
                while !is_done.load(Relaxed) {
                    round += 1;
                    for key in (0..16).map(|key| format!("{writer}:{key}")) {
                        assert_eq!(client.call(&format!("INCR n{key}")).integer(), round);
                        assert_eq!(client.call(&format!("RPUSH l{key} x")).integer(), round);
                        assert_eq!(client.call(&format!("SET brief{key}:{round} x PX 20")), "OK");
                    }
                }
                round
            })
        }));
        for count in [3, 5, 2] {
            cluster.resize(count);
            cluster.settle();
        }
        is_done.store(true, Relaxed);
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    assert!(total > 4);
    let stored = || (0..5).map(|index| stored_keys(&cluster, index)).sum::<i64>();
    wait_until("only the lasting keys are left", || stored() == 4 * 16 * 2);
    for server in &cluster.servers {
        assert!(!server.log().contains("has failed"), "{}", server.log());
    }
}

#[test]
fn blocked_clients_subscribers_and_transactions_are_sent_on() {
    let mut cluster = Cluster::start(1, &[]);
    let (key, staying) =
        (key_in(&upper_half(), 0), key_in(&SlotSet::all().without(&upper_half()), 0));
    let [mut blocked, mut unmoved, mut subscriber, mut queued, mut watcher] =
        std::array::from_fn(|_| cluster.servers[0].client());
    blocked.send(&format!("BLPOP {key} 0"));
    unmoved.send(&format!("BLPOP {staying} 0"));
    subscriber.call(&format!("SSUBSCRIBE {key}"));
    queued.expect(&format!("MULTI => OK\nINCR {key} => QUEUED"));
    watcher.expect(&format!("WATCH {key} => OK"));
    wait_until("both block", || cluster.servers[0].client().info("blocked_clients") == "2");

    cluster.resize(2);
    cluster.settle();
    let moved = format!("-MOVED {} 127.0.0.1:{}", slot_of(key.as_bytes()), cluster.servers[1].port);
    assert_eq!(blocked.read(), &*moved);
    assert_eq!(subscriber.read(), &*format!("['sunsubscribe' '{key}' :0]"));
    queued.expect(&format!("EXEC => {moved}"));
    watcher.expect(&format!("MULTI => OK\nINCR {staying}n => QUEUED\nEXEC => nil-array"));
    unmoved.assert_no_reply_yet();
}

#[test]
fn a_copy_is_hidden_and_is_deleted_when_the_spec_is_changed_back() {
    let (mut cluster, tag) = begin_slow_move();
    let mut target = cluster.servers[1].client();
    target.expect("DBSIZE => :0\nKEYS * => []\nRANDOMKEY => nil");
    assert!(target.call(&format!("GET {tag}0")).text().starts_with("MOVED"));
    cluster.resize(1);
    cluster.settle();
    assert_eq!((stored_keys(&cluster, 0), stored_keys(&cluster, 1)), (1000, 0));
    assert!(!cluster.servers[0].log().contains("Slots have moved"));
}

#[test]
fn commands_that_read_other_keys_or_change_one_by_reading_it_reach_the_copy() {
    for last in ["PFCOUNT @h", "SORT @l ALPHA BY nosort GET @* STORE @sorted"] {
        let (mut cluster, tag) = begin_slow_move();
        let copies = (0..1000).step_by(50).map(|key| format!("COPY @{key} @copy{key}"));
        let others = ["PFADD @h a", "RPUSH @l 1 333 666 999", last].map(String::from);
        let mut source = cluster.servers[0].client();
        let replies = source.pipeline(copies.chain(others).map(|line| line.replace('@', &tag)));
        assert!(replies.iter().all(|reply| reply.integer() > 0));
        let expected = source.call("DEBUG DIGEST");
        cluster.settle();
        assert_eq!(cluster.servers[1].client().call("DEBUG DIGEST"), expected);
        assert!(!cluster.servers[0].log().contains("has failed"), "{}", cluster.servers[0].log());
    }
}

#[test]
fn changes_travel_with_the_copy_and_do_not_pile_up_behind_it() {
    let (mut cluster, tag) = begin_slow_move();
    assert_eq!(cluster.client().call(&format!("SET {tag}changed 1")), "OK");
    cluster.settle();
    let log =
        std::fs::read(cluster.servers[1].dir().join("appendonlydir/appendonly.aof.1.incr.aof"));
    let log = String::from_utf8(log.unwrap()).unwrap();
    assert!(log.find("changed").unwrap() < log.rfind("vvvv").unwrap());
}

#[test]
fn a_flush_of_either_side_during_a_move_has_only_its_own_effect() {
    for (flushed, left) in [(0, 0), (1, 1000)] {
        let (mut cluster, _) = begin_slow_move();
        cluster.servers[flushed].client().expect("FLUSHALL => OK");

        cluster.settle();
        assert_eq!((stored_keys(&cluster, 0), stored_keys(&cluster, 1)), (0, left));
    }
}

#[test]
fn a_move_that_does_not_fit_evicts_nothing_and_goes_on_once_there_is_room() {
    let mut cluster = Cluster::start(2, &["--maxmemory-policy", "allkeys-lru"]);
    let (tags, value) = ([0, 1].map(|it| key_in(&cluster.slots(it), 0)), "v".repeat(10_000));
    let fill = |cluster: &Cluster, index: usize, count| {
        let commands = (0..count).map(|key| format!("SET {}{key} {value}", tags[index]));
        cluster.servers[index].client().pipeline(commands);
    };
    fill(&cluster, 0, 100);
    fill(&cluster, 1, 1000);
    let limit = |cluster: &Cluster, bytes: u64| {
        cluster.servers[0].client().expect(&format!("CONFIG SET maxmemory {bytes} => OK"));
    };
    let tight = cluster.report(0).unwrap().used_bytes + 5_000_000;
    limit(&cluster, tight);
    cluster.resize(1);
    wait_until("it stalls", || {
        matches!(cluster.step().obstacle, Some(Obstacle::DoesNotFit { .. }))
    });

    // The limit falls only after the operator has looked.
    limit(&cluster, 0);
    cluster.step_until("the move is recorded", |it| it.map.moving.is_some());
    limit(&cluster, tight);
    cluster.step_until("the target refuses", |it| {
        it.report(1).and_then(|it| it.moving?.error).is_some_and(|it| it.contains("no room"))
    });
    limit(&cluster, 0);
    cluster.settle();
    assert_eq!(cluster.servers[0].client().info("evicted_keys"), "0");
    cluster.servers[0].client().expect("DBSIZE => :1100");
}
