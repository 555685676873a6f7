//! What a shard serves, refuses and remembers.

use super::{Cluster, key_in};
use crate::harness::{Server, wait_until};
use durablestore_roles::shards::slot_of;

#[test]
fn a_shard_serves_one_of_its_own_slots_at_a_time_and_redirects_the_others() {
    let cluster = Cluster::start(2, &[]);
    let (own, also_own) = (key_in(&cluster.slots(0), 0), key_in(&cluster.slots(0), 1));
    let other = key_in(&cluster.slots(1), 0);
    let moved =
        format!("-MOVED {} 127.0.0.1:{}", slot_of(other.as_bytes()), cluster.servers[1].port);
    let crossed = "-CROSSSLOT Keys in request don't hash to the same slot";
    let mut client = cluster.servers[0].client();
    client.expect(&format!(
        "MSET {own}a 1 {own}b 2 => OK
        MGET {own}a {also_own} => {crossed}
        GET {other} => {moved}
        SPUBLISH {other} hello => {moved}
        SELECT 1 => -ERR SELECT is not allowed in cluster mode
        SWAPDB 0 0 => -ERR SWAPDB is not allowed in cluster mode
        MULTI => OK
        INCR {own}a => QUEUED
        INCR {also_own} => QUEUED
        EXEC => {crossed}
        GET {own}a => '1'
        RPUSH {own}list a b => :2
        SORT {own}list BY {own}* GET # GET {own}* => ['a' '1' 'b' '2']"
    ));
    let mut refuses = |command: String, reason: &str| {
        let reply = client.call(&command).to_string();
        assert!(reply.starts_with('-') && reply.contains(reason), "{command} gave {reply}");
    };
    refuses(format!("SORT {own}list BY *{own}"), "may be in different slots");
    refuses(format!("SORT {own}list GET {also_own}*"), "may be in different slots");
    refuses(format!(r#"EVAL "redis.call('SET', '{other}', 1)" 0"#), "non local key");
    refuses(format!(r##"EVAL "#!lua\nredis.call('GET', '{also_own}')" 1 {own}"##), "the same slot");
    refuses(r##"EVAL "#!lua flags=no-cluster\nreturn 1" 0"##.into(), "'no-cluster'");
    client.expect(&format!(r#"EVAL "return redis.call('INCR', '{also_own}')" 1 {own} => :1"#));
}

#[test]
fn a_shard_knows_its_slots_after_a_restart_from_either_kind_of_base_and_on_a_replica() {
    let mut cluster = Cluster::start(2, &[]);
    let (own, other) = (key_in(&cluster.slots(0), 0), key_in(&cluster.slots(1), 0));
    let check = |server: &Server| {
        server.client().expect(&format!("GET {own} => nil"));
        assert!(server.client().call(&format!("GET {other}")).text().starts_with("MOVED"));
    };
    for preamble in [None, Some("yes"), Some("no")] {
        if let Some(preamble) = preamble {
            let mut client = cluster.servers[0].client();
            client.expect(&format!("CONFIG SET aof-use-rdb-preamble {preamble} => OK"));
            client.call("BGREWRITEAOF");
            wait_until("it is rewritten", || client.info("aof_rewrite_in_progress") == "0");
        }
        cluster.restart(0);
        check(&cluster.servers[0]);
    }
    let primary = cluster.servers[0].port.to_string();
    let replica =
        Server::start(&["--shard-id", &Cluster::id(0), "--replicaof", "127.0.0.1", &primary]);
    wait_until("it has synced", || replica.client().info("master_link_status") == "up");
    check(&replica);
}

#[test]
fn a_shard_with_no_log_does_not_trust_the_slots_in_its_dump() {
    let mut cluster = Cluster::start(1, &["--appendonly", "no"]);
    let key = "123456789";
    cluster.servers[0]
        .client()
        .expect(&format!("SET {key} old => OK\nSET b kept => OK\nSAVE => OK"));
    cluster.resize(2);
    cluster.settle();
    assert_eq!(cluster.client().call(&format!("SET {key} new")), "OK");
    cluster.restart(0);
    let unserved = "-CLUSTERDOWN Hash slot not served";
    cluster.servers[0].client().expect(&format!("SET {key} lost => {unserved}"));
    cluster.settle();
    assert_eq!(cluster.client().call(&format!("GET {key}")), "'new'");
    cluster.servers[0].client().expect("KEYS * => ['b']");
}

#[test]
fn a_first_map_never_costs_a_shard_the_data_that_it_started_with() {
    let mut cluster = Cluster::default();
    let store = Server::start(&[]);
    store.client().expect("MSET 123456789 1 b 2 => OK");
    let store = store.restart_as(crate::harness::Program::Engine, &["--shard-id", &Cluster::id(0)]);
    cluster.add(store.port);
    cluster.servers.push(store);
    cluster.resize(2);
    cluster.step();
    assert_eq!(
        cluster.send_map(0).unwrap(),
        "-ERR this shard holds 1 keys of slots that its first map does not give it"
    );
}
