//! What `CLUSTER` says of a cluster, where that is not as in Redis, and what `redis-cli` makes of it.

use super::{Cluster, key_in};
use crate::harness::{Client, Server, free_port, wait_until};
use durablestore_roles::shards::{Endpoint, slot_of};
use rustix::process::Signal;
use std::net::TcpStream;
use std::process::Command;

fn redis_cli(arguments: &str) -> String {
    let output = Command::new("redis-cli").args(arguments.split(' ')).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{arguments}: {text}");
    text
}

/// Gives the first shard an address for reads, and has clients reach it by name.
fn start_with_read_port() -> (Cluster, u16) {
    let (mut cluster, read_port) = (Cluster::default(), free_port());
    let flags = ["--shard-id", &Cluster::id(0), "--read-port", &read_port.to_string()];
    cluster.servers.push(Server::start(&flags));
    cluster.add(cluster.servers[0].port);
    let named = |port| Some(Endpoint { host: "localhost".into(), port });
    cluster.shards[0].announced = named(cluster.servers[0].port);
    cluster.shards[0].replicas = named(read_port);
    cluster.resize(3);
    cluster.settle();
    (cluster, read_port)
}

#[test]
fn redis_cli_follows_redirections_and_finds_the_cluster_sound_before_and_after_a_shrink() {
    let (mut cluster, _) = start_with_read_port();
    let (port, key) = (cluster.servers[0].port, key_in(&cluster.slots(2), 0));
    assert_eq!(redis_cli(&format!("-c -h 127.0.0.1 -p {port} SET {key} paid")), "OK\n");
    for count in [3, 2] {
        cluster.resize(count);
        cluster.settle();
        let report = redis_cli(&format!("--cluster check 127.0.0.1:{port}"));
        let summary = format!("1 keys in {count} masters");
        for finding in [&summary, "1 additional replica", "All nodes agree", "16384 slots covered"]
        {
            assert!(report.contains(finding), "{report}");
        }
    }
    let left = cluster.servers[2].port;
    assert_eq!(redis_cli(&format!("-c -h 127.0.0.1 -p {left} GET {key}")), "paid\n");
}

#[test]
fn the_read_port_is_one_replica_that_serves_reads_and_redirects_writes() {
    let (cluster, read_port) = start_with_read_port();
    let mut reader = Client::new(TcpStream::connect(("127.0.0.1", read_port)).unwrap());
    let (primary, port) = (Cluster::id(0), cluster.servers[0].port);
    let (replica, epoch) = (reader.call("CLUSTER MYID").text(), cluster.map.epoch);
    assert!(replica != primary && replica.len() == 40);
    let key = key_in(&cluster.slots(0), 0);
    reader.expect(&format!(
        "READONLY => OK
        GET {key} => nil
        SET {key} paid => -MOVED {} localhost:{port}
        CLUSTER MYSHARDID => '{primary}'
        CLUSTER REPLICAS {primary} => ['{replica} localhost:{read_port}@0,localhost myself,slave {primary} 0 0 {epoch} connected']
        CLUSTER REPLICAS {replica} => -ERR The specified node is not a master",
        slot_of(key.as_bytes())
    ));
    assert_eq!(
        cluster.servers[1].client().call("CLUSTER SLOTS").items()[0].to_string(),
        format!(
            "[:0 :5461 ['localhost' :{port} '{primary}' []] ['localhost' :{read_port} '{replica}' []]]"
        )
    );
}

#[test]
fn a_shard_with_no_map_lists_no_nodes_and_one_that_has_left_lists_the_others_and_itself() {
    let mut cluster = Cluster::default();
    cluster.resize(2);
    let mut client = cluster.servers[1].client();
    client.expect("CLUSTER SLOTS => -CLUSTERDOWN This shard has no slot map yet");
    assert!(client.call("CLUSTER INFO").text().starts_with("cluster_state:fail\r\n"));
    cluster.settle();
    cluster.resize(1);
    cluster.settle();
    let ([first, second], epoch) = ([0, 1].map(|it| &cluster.shards[it]), cluster.map.epoch);
    assert_eq!(
        client.call("CLUSTER NODES").text(),
        format!(
            "{} {}@0 master - 0 0 {epoch} connected 0-16383\n{} {}@0 myself,master - 0 0 {epoch} connected\n",
            first.id, first.address, second.id, second.address
        )
    );
    assert!(client.call("CLUSTER INFO").text().starts_with("cluster_state:ok\r\n"));
}

#[test]
fn ioredis_is_shown_the_target_of_a_move_and_lettuce_a_shard_that_has_just_left() {
    let mut cluster = Cluster::start(1, &[]);
    let ask = |cluster: &Cluster, library: &str, command: &str| {
        let mut client = cluster.servers[0].client();
        client.expect(&format!("CLIENT SETINFO LIB-NAME {library} => OK"));
        client.call(command)
    };
    cluster.resize(2);
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    cluster.servers[1].signal(Signal::STOP);
    cluster.send_map(0);
    let (id, port) = (Cluster::id(1), cluster.servers[1].port);
    let target = format!("[:1 :0 ['127.0.0.1' :{port} '{id}' []]]");
    assert_eq!(ask(&cluster, "ioredis", "CLUSTER SLOTS").items()[1], &*target);
    assert_eq!(ask(&cluster, "other", "CLUSTER SLOTS").items().len(), 1);
    cluster.servers[1].signal(Signal::CONT);

    cluster.resize(1);
    cluster.settle();
    let left = format!("{id} 127.0.0.1:{port}@0 noflags - ");
    assert!(ask(&cluster, "Lettuce", "CLUSTER NODES").text().contains(&left));
    assert!(!ask(&cluster, "other", "CLUSTER NODES").text().contains(&id));
}

#[test]
fn a_shard_with_no_part_in_a_move_shows_its_result_before_the_operator_records_that() {
    let mut cluster = Cluster::start(2, &[]);
    cluster.resize(3);
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    let moving = cluster.map.moving.clone().unwrap();
    let (source, key) = (usize::from(moving.from == Cluster::id(1)), key_in(&moving.slots, 0));
    [1 - source, 2, source].into_iter().for_each(|index| _ = cluster.send_map(index));
    let (mut bystander, target) = (cluster.servers[1 - source].client(), cluster.servers[2].port);
    wait_until("it names the target", || {
        bystander.call(&format!("GET {key}")).text().ends_with(&format!(":{target}"))
    });
    assert_eq!(bystander.call("CLUSTER SLOTS").items().len(), 3);
}

#[test]
fn a_user_is_not_shown_the_keys_of_others() {
    Cluster::start(1, &[]).servers[0].client().expect(
        "MSET mail:{b} 1 session:{b} 2 => OK
        ACL SETUSER mail on nopass ~mail:* +@all => OK
        AUTH mail any => OK
        CLUSTER GETKEYSINSLOT 3300 10 => ['mail:{b}']",
    );
}

#[test]
fn a_change_of_the_topology_is_refused_and_points_to_the_spec() {
    let (cluster, store) = (Cluster::start(1, &[]), Server::start(&[]));
    let (mut shard, mut store) = (cluster.servers[0].client(), store.client());
    let slots = shard.call("CLUSTER SLOTS");
    let changes = ["CLUSTER DELSLOTS 1", "CLUSTER RESET HARD", "CLUSTER SETSLOT 1 STABLE"];
    for command in changes.into_iter().chain(["CLUSTER FAILOVER", "TRIMSLOTS RANGES 1 0 9"]) {
        assert!(shard.call(command).text().contains("Set spec.shards"), "{command}");
        assert_eq!(store.call(command), "-ERR This instance has cluster support disabled");
    }
    assert_eq!(shard.call("CLUSTER SLOTS"), slots);
}

#[test]
fn hotkeys_ranks_only_the_keys_of_the_chosen_slots() {
    let cluster = Cluster::start(1, &[]);
    let mut client = cluster.servers[0].client();
    client.expect("HOTKEYS START METRICS 1 NET SLOTS 1 3300 => OK\nSET a 1 => OK\nSET b 1 => OK");
    let report = client.call("HOTKEYS GET").to_string();
    assert!(report.contains("'net-bytes-all-commands-selected-slots' :32 "), "{report}");
    assert!(report.ends_with("'by-net-bytes' ['b' :32]]]"), "{report}");
}
