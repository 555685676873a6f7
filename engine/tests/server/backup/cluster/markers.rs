//! The steps of a marker on one shard, and what a shard that does not answer costs the others.

use super::*;
use crate::harness::Response;
use crate::shards::key_in;
use durablestore_roles::shards::{HOLD_TIMEOUT, Marker, MarkerOrder, MarkerStep, SlotSet};
use rustix::process::Signal;
use std::time::Instant;

/// The command for a step of a marker that the test coordinates.
fn step(step: MarkerStep) -> String {
    let order = MarkerOrder { to: Cluster::id(0), round: "test".into(), backup: None, step };
    format!("DURABLESTORE MARKER '{}'", serde_json::to_string(&order).unwrap())
}

fn hold() -> String {
    step(MarkerStep::Hold { epoch: 1 })
}

fn confirm() -> String {
    step(MarkerStep::Confirm(Marker { slots: SlotSet::all(), ..Marker::default() }))
}

fn count(server: &Server, field: &str) -> u64 {
    server.client().info(field).parse().unwrap()
}

#[test]
fn a_hold_that_its_coordinator_leaves_ends_by_itself_and_logs_no_marker() {
    let cluster = Cluster::start(1, AOF);
    let (server, began) = (&cluster.servers[0], Instant::now());
    let mut client = server.client();
    client.call(&hold());
    client.expect("SET order paid => OK");
    assert!(began.elapsed() >= HOLD_TIMEOUT);
    assert_eq!(client.call(&confirm()), "-ERR its hold has timed out");
    assert_eq!((count(server, "marker_holds"), count(server, "markers")), (1, 0));
}

#[test]
fn a_shard_that_could_not_lead_to_the_end_of_its_hold_logs_no_marker() {
    let cluster = Cluster::start(1, AOF);
    let mut client = cluster.servers[0].client();
    wait_until("the hold has lasted", || {
        let lines = [hold(), "CLIENT PAUSE 200 WRITE".into(), confirm(), "CLIENT UNPAUSE".into()];
        let replies = client.pipeline(lines);
        assert!(matches!(replies[2], Response::Line('-', _)), "{}", replies[2]);
        replies[2] == "-ERR it has stopped leading"
    });
    assert_eq!(count(&cluster.servers[0], "markers"), 0);
    let other = hold().replace(&Cluster::id(0), &Cluster::id(1));
    assert_eq!(client.call(&other), "-ERR its address leads to another server");
    let refusal = "-ERR there is no marker: this server cannot coordinate: it is not a shard";
    assert_eq!(Server::start(&[]).client().call("DURABLESTORE MARK"), refusal);
}

#[test]
fn a_shard_that_does_not_answer_costs_the_others_no_pause() {
    let cluster = Cluster::start(3, AOF);
    let mark = || cluster.servers[1].client().call("DURABLESTORE MARK");
    wait_until("there is a marker", || matches!(mark(), Response::Bytes(..)));
    let holds = || [0, 1].map(|index| count(&cluster.servers[index], "marker_holds"));

    cluster.servers[0].client().expect("CONFIG SET repl-timestamps yes => OK");
    wait_until("they come by themselves", || count(&cluster.servers[2], "markers") > 1);
    cluster.servers[2].signal(Signal::STOP);
    let info = || cluster.servers[0].client().call("INFO replication").text();
    wait_until("a marker is left out", || info().contains("marker_error:shard shard-2"));
    let (before, second) = (holds(), second_at(&cluster.servers[0]));
    wait_until("more are due", || {
        assert_eq!(cluster.client().call(&format!("SET {} v", key_in(&cluster.slots(1), 0))), "OK");
        second_at(&cluster.servers[0]) > second + 2
    });
    assert_eq!(holds(), before);

    cluster.servers[2].signal(Signal::CONT);
    wait_until("they come again", || holds() > before && !info().contains("marker_error"));
}

#[test]
fn redis_follows_a_stream_with_markers() {
    let cluster = Cluster::start(1, AOF);
    let (mut shard, port) = (cluster.servers[0].client(), cluster.servers[0].port.to_string());
    let redis = Server::start_program(Program::Redis, &["--replicaof", "127.0.0.1", &port]);
    wait_until("it follows", || redis.client().info("master_link_status") == "up");
    wait_until("there is a marker", || {
        matches!(shard.call("DURABLESTORE MARK"), Response::Bytes(..))
    });
    shard.expect("SET order paid => OK\nWAIT 1 0 => :1");
    redis.client().expect("GET order => 'paid'");
    assert_eq!(shard.info("sync_full"), "1");
}
