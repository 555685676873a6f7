//! One client writes to all shards in turn. Every backup and every second must show its first writes.

use super::super::clocks::SkewedServer;
use super::super::proxy::{BucketProxy, NetworkConditions};
use super::*;
use crate::replication::managed::{Member, Service, hand_over, promote, terms};
use durablestore_roles::shards::Endpoint;
use std::ops::RangeInclusive;
use std::time::Duration;

/// Has the other shards reach this one late, while clients reach it at once. Without a hold, many
/// writes would then pass between the markers of two shards.
fn delay_peers_of(cluster: &mut Cluster, index: usize) {
    let shard = &mut cluster.shards[index];
    let proxy = BucketProxy::to(shard.address.port);
    let latency = Duration::from_millis(20);
    proxy.set_conditions(NetworkConditions { latency, ..NetworkConditions::default() });
    let address = Endpoint { port: proxy.port, ..shard.address.clone() };
    shard.announced = Some(std::mem::replace(&mut shard.address, address));
}

/// Restores each second, and returns those that are refused.
#[track_caller]
fn check_seconds(bucket: &Bucket, seconds: RangeInclusive<i64>) -> Vec<i64> {
    let (mut length, mut refused) = (0, Vec::new());
    for second in seconds {
        match bucket.try_restore(&["--until", &second.to_string()]) {
            Ok((keys, report)) => {
                assert_eq!(report["time"], second);
                assert!(
                    prefix_length(&keys) >= std::mem::replace(&mut length, prefix_length(&keys))
                );
            }
            Err(error) => {
                assert!(
                    error.contains("has no marker that all shards have archived. The nearest"),
                    "{error}"
                );
                refused.push(second);
            }
        }
    }
    refused
}

#[test]
fn every_backup_and_second_is_one_moment_through_a_resharding_whatever_the_clocks_say() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::default());
    let mut shards = Vec::new();
    for (index, skew) in [-7200, 3600, -4].into_iter().enumerate() {
        let id = Cluster::id(index);
        let skewed = SkewedServer::start(&[FLAGS, &["--shard-id", &id]].concat(), skew);
        cluster.add(skewed.server.port);
        let archiver = bucket.archive("orders", &format!("shard-{index}"), skewed.server.port, &[]);
        shards.push((archiver, skewed));
    }
    delay_peers_of(&mut cluster, 1);
    cluster.wanted = 2;
    cluster.settle();
    let now = |shards: &[(Archiver, SkewedServer)]| second_at(&shards[0].1.server);

    let (mut names, mut seconds) = (Vec::new(), Vec::new());
    while_counting(cluster.client(), || {
        seconds.push(bucket.await_marker(now(&shards) + 1));
        for wanted in [3, 2] {
            cluster.wanted = wanted;
            // A backup follows each step in the middle of a move.
            wait_until("the slots have moved", || {
                let is_settled = cluster.step() == Default::default();
                if cluster.map.moving.is_some() && names.len() < 4 * seconds.len() {
                    names.push(format!("step-{}", names.len()));
                    bucket.back_up_cluster(&cluster, &names[names.len() - 1]);
                }
                is_settled
            });
            seconds.push(bucket.await_marker(now(&shards) + 1));
        }
        shards.pop();
        seconds.push(bucket.await_marker(now(&shards) + 1));
    });

    let lengths = names.iter().map(|name| bucket.try_restore(&["--name", name]).unwrap().0);
    let lengths: Vec<_> = lengths.map(|keys| prefix_length(&keys)).collect();
    assert!(lengths.is_sorted() && lengths[0] < lengths[lengths.len() - 1], "{lengths:?}");
    let refused = check_seconds(&bucket, seconds[0]..=seconds[3]);
    assert!(seconds.iter().all(|it| !refused.contains(it)), "{refused:?}");

    // The shard that has been removed had a third of the slots then.
    let second = seconds[1].to_string();
    let until = ["--until", &second];
    assert_eq!(bucket.restore_shards(5, &until), bucket.try_restore(&until).unwrap().0);
}

#[test]
fn the_seconds_in_which_a_shard_is_down_are_refused_and_the_others_go_on_archiving() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::start(2, FLAGS));
    let _archivers = [0, 1].map(|index| {
        bucket.archive("orders", &format!("shard-{index}"), cluster.servers[index].port, &[])
    });
    let now = |cluster: &Cluster| second_at(&cluster.servers[0]);
    let before = while_counting(cluster.client(), || bucket.await_marker(now(&cluster) + 1));

    cluster.servers[1].kill();
    let (down, key) = (now(&cluster) + 1, crate::shards::key_in(&cluster.slots(0), 0));
    assert_eq!(cluster.client().call(&format!("SET {key} later")), "OK");
    wait_until("the write is archived", || {
        let (keys, _) = bucket.try_restore(&["--shard-by-shard"]).unwrap();
        std::thread::sleep(Duration::from_millis(100));
        assert!(keys.len() >= COUNTERS);
        keys.contains_key(&key) && now(&cluster) > down
    });
    let (keys, report) = bucket.try_restore(&[]).unwrap();
    assert!(prefix_length(&keys) > 0 && !keys.contains_key(&key));
    assert!((before..down).contains(&report["time"].as_i64().unwrap()));

    cluster.restart(1);
    let after = bucket.await_marker(now(&cluster));
    assert!(check_seconds(&bucket, before..=after).contains(&down));
    let error = bucket.try_restore(&["--until", &down.to_string()]).unwrap_err();
    let (_, nearest) = error.split_once("The nearest seconds with one are ").unwrap();
    let (earlier, later) = nearest.trim().split_once(" and ").unwrap();
    let has_key = |time| bucket.try_restore(&["--until", time]).unwrap().0.contains_key(&key);
    assert_eq!([has_key(earlier), has_key(later)], [false, true]);
}

#[test]
fn markers_go_on_through_a_handover_and_a_failover() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::default());
    let mut shards = [0, 1].map(|index| {
        let flags =
            ["--shard-id", &Cluster::id(index), "--repl-timestamps", "yes"].map(String::from);
        let members =
            ["a", "b"].map(|name| Member::start(name, &flags.each_ref().map(String::as_str)));
        promote(&members[0], 1, terms(1, &[&members[0], &members[1]], 0));
        members[1].follow(1, &members[0]);
        members[1].catch_up(&members[0]);
        let service = Service::start(&members[0]);
        cluster.add(service.port);
        (bucket.archive("orders", &format!("shard-{index}"), service.port, &[]), members, service)
    });
    cluster.wanted = 2;
    cluster.settle();

    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let seconds = while_counting(cluster.client(), || {
        let first = bucket.await_marker(now());
        let [(_, [a, b], coordinator), (_, [c, d], other)] = &mut shards;
        hand_over(a, b);
        coordinator.select(b);
        c.server.kill();
        promote(d, 2, terms(2, &[d], 0));
        other.select(d);
        first..=bucket.await_marker(now() + 1)
    });
    assert!(check_seconds(&bucket, seconds.clone()).len() <= seconds.count() - 2);
}

#[test]
fn the_seals_of_one_marker_are_one_moment() {
    let mut cluster = Cluster::with_flags(FLAGS);
    cluster.resize(2);
    delay_peers_of(&mut cluster, 1);
    cluster.settle();
    let records: Vec<Value> = while_counting(cluster.client(), || {
        let mut clients: Vec<_> = cluster.servers.iter().map(Server::client).collect();
        clients[0].send("DURABLESTORE SEAL part 600 MARKER nightly");
        clients[0].assert_no_reply_yet();
        clients[1].send("DURABLESTORE SEAL part 600 MARKER nightly");
        clients.iter_mut().map(|it| serde_json::from_slice(it.read().bytes()).unwrap()).collect()
    });
    assert_eq!(records[0]["marker"]["id"], records[1]["marker"]["id"]);

    // A seal that no marker comes for can be withdrawn.
    let mut asker = cluster.servers[1].client();
    asker.send("DURABLESTORE SEAL lone 600 MARKER lone");
    wait_until("it waits", || cluster.servers[1].client().info("seals").contains("lone"));
    cluster.servers[1].client().expect("DURABLESTORE UNSEAL lone => OK");
    assert!(asker.read().text().starts_with("ERR the BASE was not sealed"));

    let mut keys = Keys::new();
    for (server, record) in cluster.servers.iter_mut().zip(&records) {
        server.kill();
        let mut whole = tool(&["restore", "--sealed", "part", "--shard", "0/1", "--dir"]);
        assert_fails(whole.arg(server.dir()), "has only the slots");
        let report = result(tool(&["restore", "--sealed", "part", "--dir"]).arg(server.dir()));
        assert_eq!(
            (&report["backupDigest"], &report["keys"]),
            (&record["digest"], &record["keys"])
        );
        keys.extend(keys_in(&server.dir()));
    }
    assert!(prefix_length(&keys) >= COUNTERS as u64);
}
