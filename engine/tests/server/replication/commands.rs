//! The commands and settings of replication, each checked against a stock server too.

use super::*;
use crate::harness::{free_port, on_both};
use crate::persistence::{AOF, NO_LOG};

const ALIKE: [(Program, Program); 2] = [(Valkey, Valkey), (Engine, Engine)];

#[test]
fn role_and_info_describe_both_ends() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, replica) =
            start_pair(primary, replica, &["--repl-ping-replica-period", "3600"]);
        let (mut client, port) = (primary.client(), replica.port);
        client.expect("SET k v => OK");
        let offset = client.info("master_repl_offset");
        let role = format!("['master' :{offset} [['127.0.0.1' '{port}' '{offset}']]]");
        wait_until("the replica has acknowledged", || client.call("ROLE") == &role[..]);
        let line = format!("ip=127.0.0.1,port={port},state=online,offset={offset},lag=");
        assert!(client.info("slave0").starts_with(&line), "{}", client.info("slave0"));
        assert_eq!(["role", "connected_slaves"].map(|it| client.info(it)), ["master", "1"]);
        assert!(client.call("CLIENT LIST TYPE replica").text().contains(" flags=S"));

        let (mut client, port) = (replica.client(), primary.port.to_string());
        client.expect(&format!("ROLE => ['slave' '127.0.0.1' :{port} 'connected' :{offset}]"));
        let fields =
            ["role", "master_host", "master_port", "slave_read_only", "master_repl_offset"];
        assert_eq!(fields.map(|it| client.info(it)), ["slave", "127.0.0.1", &port, "1", &offset]);
        assert!(client.call("HELLO").to_string().contains("'role' 'replica'"));
        client.expect(&format!("CONFIG GET replicaof => ['replicaof' '127.0.0.1 {port}']"));
    });
}

#[test]
fn a_replica_refuses_writes_however_they_come() {
    for_pairs(&ALIKE, |primary, replica| {
        let (primary, replica) = start_pair(primary, replica, &[]);
        let mut client = replica.client();
        client.expect(&format!(
            r#"SET k v => {READ_ONLY}
               FLUSHALL => {READ_ONLY}
               BLPOP q 0 => {READ_ONLY}
               MULTI => OK
               SET k v => {READ_ONLY}
               EXEC => -EXECABORT Transaction discarded because of previous errors.
               EVAL "return redis.pcall('SET', 'k', 'v')" 0 => {READ_ONLY}
               EVAL "return redis.call('GET', 'k')" 0 => nil
               PUBLISH local x => :0"#
        ));
        let again = client.call(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
        assert!(again.text().starts_with("OK Already connected"), "{again}");
        client.expect("REPLICAOF NO ONE => OK\nSET k v => OK");
    });
}

#[test]
fn a_replica_takes_no_writes_whatever_replica_read_only_says() {
    let (_primary, replica) = start_pair(Engine, Engine, &["--replica-read-only", "no"]);
    replica.client().expect(&format!("SET own 1 => {READ_ONLY}"));
}

#[test]
fn a_replica_with_no_link_serves_stale_data_only_if_allowed() {
    on_both(Redis, &[], |server| {
        server.client().expect(&format!(
            "SET k v => OK
             REPLICAOF 127.0.0.1 {} => OK
             GET k => 'v'
             CONFIG SET replica-serve-stale-data no => OK
             GET k => -MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.
             PSYNC ? -1 => -MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.
             SLAVEOF NO ONE => OK
             GET k => 'v'",
            free_port()
        ));
    });
}

#[test]
fn transactions_and_scripts_read_no_stale_data_either() {
    on_both(Redis, &["--replica-serve-stale-data", "no"], |server| {
        let down =
            "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.";
        let mut client = server.client();
        client.expect("MULTI => OK\nGET k => QUEUED");
        follow(server, free_port());
        client.expect(&format!(
            r##"EXEC => -EXECABORT Transaction discarded because of: {down}
                EVAL "return redis.call('GET', 'k')" 0 => -{down}
                EVAL "#!lua flags=no-writes\nreturn 1" 0 => -{down}
                EVAL "#!lua flags=no-writes,allow-stale\nreturn redis.call('ECHO', 'x')" 0 => 'x'"##
        ));
        let script = "#!lua flags=no-writes,allow-stale\nreturn redis.call('GET', 'k')";
        let refusal = client.call_with(&["EVAL", script, "0"]).text();
        assert!(refusal.contains("Can not execute the command on a stale replica"), "{refusal}");
    });
}

#[test]
fn becoming_a_replica_ends_the_wait_of_a_blocked_writer() {
    on_both(Redis, &[], |server| {
        let mut blocked = server.client();
        blocked.send("BLPOP q 0");
        wait_for_info(server, "blocked_clients", "1");
        follow(server, free_port());
        assert!(blocked.read().text().starts_with("UNBLOCKED "));
    });
}

#[test]
fn bad_arguments_are_refused() {
    crate::harness::like_redis(
        "REPLICAOF 127.0.0.1 seven => -ERR Invalid master port
         REPLICAOF 127.0.0.1 70000 => -ERR Invalid master port
         REPLCONF listening-port => -ERR syntax error
         REPLCONF nonsense 1 => -ERR Unrecognized REPLCONF option: nonsense
         WAIT one 0 => -ERR value is not an integer or out of range
         WAIT 1 -1 => -ERR timeout is negative
         FAILOVER => -ERR FAILOVER requires connected replicas.
         FAILOVER ABORT => -ERR No failover in progress.
         FAILOVER TIMEOUT 0 => -ERR FAILOVER timeout must be greater than 0
         FAILOVER SOON => -ERR syntax error
         MULTI => OK
         PSYNC ? -1 => -ERR Command not allowed inside a transaction",
    );
}

#[test]
fn wait_counts_the_replicas_that_have_the_clients_last_write() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, near) = start_pair(primary, replica, &[]);
        let (link, far) = linked_replica(replica, &[], &primary);
        let mut client = primary.client();
        client.expect("SET k 1 => OK\nWAIT 2 0 => :2");
        link.stall_after(0);
        client.expect("SET k 2 => OK\nWAIT 1 0 => :1\nWAIT 2 50 => :1");
        client.expect("MULTI => OK\nWAIT 2 0 => QUEUED\nEXEC => [:1]");
        near.client().expect("GET k => '2'");
        client.send("WAIT 2 0");
        client.assert_no_reply_yet();
        link.mend();
        assert_eq!(client.read(), ":2");
        far.client().expect("GET k => '2'");
        assert!(
            near.client()
                .call("WAIT 0 0")
                .text()
                .starts_with("ERR WAIT cannot be used with replica")
        );
    });
}

#[test]
fn waitaof_counts_only_the_replicas_that_have_synced_a_log() {
    for_pairs(&[ALIKE[0], ALIKE[1], (Valkey, Engine), (Engine, Valkey)], |primary, replica| {
        let (primary, logging) = start_pair(primary, replica, AOF);
        let volatile = start(replica, NO_LOG);
        follow(&volatile, primary.port);
        catch_up(&volatile, &primary);
        let mut client = primary.client();
        client.expect("SET k 1 => OK\nWAITAOF 1 1 0 => [:1 :1]\nWAIT 2 0 => :2");
        client.expect("WAITAOF 1 2 1200 => [:1 :1]");
        let refusal = logging.client().call("WAITAOF 0 0 0").text();
        assert!(refusal.starts_with("ERR WAITAOF cannot be used with replica"), "{refusal}");
    });
}

#[test]
fn min_replicas_to_write_refuses_writes_while_too_few_replicas_are_close() {
    for_pairs(&ALIKE, |primary, replica| {
        let (primary, replica) =
            (start(primary, &["--min-replicas-to-write", "1"]), start(replica, &[]));
        let refused = "-NOREPLICAS Not enough good replicas to write.";
        let mut client = primary.client();
        client.expect(&format!(
            r#"SET k v => {refused}
               EVAL "return redis.pcall('SET', 'k', 'v')" 0 => {refused}
               GET k => nil"#
        ));
        follow(&replica, primary.port);
        wait_until("writes are taken", || client.call("SET k v") == "OK");
        assert_eq!(client.info("min_slaves_good_slaves"), "1");
        client.expect("CONFIG SET min-replicas-max-lag 1 => OK");
        replica.signal(rustix::process::Signal::STOP);
        wait_until("writes are refused", || client.call("SET k v") == refused);
        client.expect("CONFIG SET min-replicas-to-write 0 => OK\nSET k v => OK");
    });
}

#[test]
fn a_rewritten_config_file_follows_the_same_primary() {
    let (primary, folder) = (start(Engine, &[]), tempfile::tempdir().unwrap());
    let file = folder.path().join("redis.conf").display().to_string();
    std::fs::write(&file, "save \"\"\n").unwrap();
    let mut replica = Server::start(&[&file]);
    follow(&replica, primary.port);
    replica.client().expect("CONFIG REWRITE => OK");
    count(&primary, 3);
    replica.restart_in_place(&[&file]);
    assert_mirrors(&replica, &primary);
    replica.client().expect("REPLICAOF NO ONE => OK\nCONFIG REWRITE => OK");
    replica.restart_in_place(&[&file]);
    assert_eq!(replica.client().info("role"), "master");
}
