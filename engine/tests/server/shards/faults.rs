//! Sources and targets that die in the middle of moves.

use super::{Cluster, ClusterClient};
use crate::harness::{Response, wait_until};
use crate::replication::managed::{Member, Service, hand_over, promote, terms};
use durablestore_roles::QuorumConfig;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

const KEYS: usize = 200;

/// Runs `disturb` while a client counts, and checks that each counter only ever went up by one for each
/// command that may have run.
fn count_during(cluster: &mut Cluster, disturb: impl FnOnce(&mut Cluster)) {
    let (is_done, mut client) = (AtomicBool::new(false), cluster.client());
    let mut bounds = [(0, 0); KEYS];
    let mut count = |client: &mut ClusterClient| {
        let mut are_all_answered = true;
        for (key, (least, most)) in bounds.iter_mut().enumerate() {
            match client.try_call(&format!("INCR {key}")) {
                Some(reply @ Response::Line(':', _)) => {
                    assert!((*least..=*most).contains(&(reply.integer() - 1)), "{key} is {reply}");
                    (*least, *most) = (reply.integer(), reply.integer());
                }
                Some(_) => are_all_answered = false,
                None => (*most, are_all_answered) = (*most + 1, false),
            }
        }
        are_all_answered
    };
    assert!(count(&mut client));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                count(&mut client);
            }
        });
        let disturbed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            disturb(cluster);
            cluster.settle();
        }));
        is_done.store(true, Relaxed);
        disturbed.unwrap();
    });
    assert!(count(&mut cluster.client()));
    let keys = (0..cluster.shards.len()).map(|index| cluster.report(index).unwrap().keys);
    assert_eq!(keys.sum::<u64>(), KEYS as u64);
}

/// Turns the cluster from one shard to two or back, and returns at a random moment of that move.
fn begin_move(cluster: &mut Cluster) {
    cluster.wanted = 3 - cluster.wanted;
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    cluster.step();
    std::thread::sleep(Duration::from_micros(fastrand::u64(..60_000)));
}

#[test]
fn a_source_or_a_target_that_is_killed_at_any_moment_loses_no_write() {
    let mut cluster = Cluster::start(2, &[]);
    let rounds = std::env::var("ROUNDS").map_or(8, |it| it.parse().unwrap());
    count_during(&mut cluster, |cluster| {
        for _ in 0..rounds {
            begin_move(cluster);
            cluster.restart(fastrand::usize(..2));
            cluster.settle();
        }
    });
}

#[test]
fn a_target_with_no_log_that_is_killed_after_the_flip_has_what_the_source_had_saved() {
    let mut cluster = Cluster::start(1, &["--appendonly", "no", "--save", "3600 1"]);
    cluster.servers[0].client().expect("SET 123456789 saved => OK\nSAVE => OK");
    cluster.resize(2);
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    cluster.send_map(0);
    wait_until("it has flipped", || cluster.report(1).unwrap().has_flipped);
    cluster.restart(1);
    cluster.send_map(1);
    wait_until("it has purged", || !cluster.report(1).unwrap().is_purging);
    cluster.settle();
    assert_eq!(cluster.client().call("GET 123456789"), "'saved'");
}

#[test]
fn the_winner_of_an_election_that_may_have_lost_a_move_serves_no_slot_until_it_has_the_map() {
    let [first, second] =
        ["a", "b"].map(|name| Member::start(name, &["--shard-id", &Cluster::id(0)]));
    promote(&first, 1, terms(1, &[&first, &second], 0));
    second.follow(1, &first);
    second.catch_up(&first);
    let (mut cluster, service) = (Cluster::default(), Service::start(&first));
    cluster.add(service.port);
    cluster.wanted = 1;
    cluster.settle();
    drop(first);
    promote(&second, 2, QuorumConfig { lossy_epoch: Some(2), ..terms(2, &[&second], 0) });
    second.client().expect("SET a 1 => -CLUSTERDOWN Hash slot not served");
    service.select(&second);
    cluster.settle();
    second.client().expect("SET a 1 => OK");
}

#[test]
fn a_move_goes_on_across_a_handover_and_a_failover_of_either_shard() {
    let mut cluster = Cluster::default();
    let mut shards = [0, 1].map(|index| {
        let members =
            ["a", "b"].map(|name| Member::start(name, &["--shard-id", &Cluster::id(index)]));
        promote(&members[0], 1, terms(1, &[&members[0], &members[1]], 0));
        members[1].follow(1, &members[0]);
        members[1].catch_up(&members[0]);
        let service = Service::start(&members[0]);
        cluster.add(service.port);
        (members, service)
    });
    cluster.wanted = 2;
    cluster.settle();
    count_during(&mut cluster, |cluster| {
        for ([first, second], service) in &mut shards {
            begin_move(cluster);
            hand_over(first, second);
            service.select(second);
            cluster.settle();

            first.catch_up(second);
            begin_move(cluster);
            second.server.kill();
            promote(first, 3, terms(2, &[first], 0));
            service.select(first);
            wait_until("it leads", || first.report().lease_millis.is_none());
            cluster.settle();
        }
    });
}
