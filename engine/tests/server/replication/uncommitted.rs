//! A replica lets nobody learn of a write before its primary has committed it.

use super::*;
use crate::harness::Client;
use crate::persistence::AOF;

/// A pair whose primary waits for a second replica, and the client whose write of `pending` waits.
fn pair_with_a_pending_write() -> (Server, Server, Client) {
    let (primary, replica) = start_pair(Engine, Engine, AOF);
    let mut writer = primary.client();
    writer.expect("SET settled 1 => OK\nCONFIG SET sync-replicas 2 => OK");
    writer.send("SET pending 1");
    wait_for_keys(&replica, 2);
    (primary, replica, writer)
}

fn wait_for_keys(server: &Server, count: usize) {
    let mut client = server.client();
    wait_until("it has the keys", || {
        client.call("INFO keyspace").text().contains(&format!("keys={count},"))
    });
}

fn commit(primary: &Server) {
    primary.client().expect("CONFIG SET sync-replicas 1 => OK");
}

fn restart_replica(replica: &mut Server, primary: &Server) {
    replica.restart_in_place(
        &[AOF, &["--replicaof", "127.0.0.1", &primary.port.to_string()]].concat(),
    );
}

#[test]
fn a_read_of_an_uncommitted_write_waits_on_a_replica_and_other_reads_do_not() {
    let (primary, replica, _writer) = pair_with_a_pending_write();
    let mut readers = ["GET pending", "DBSIZE"].map(|command| {
        let mut reader = replica.client();
        reader.expect("GET settled => '1'");
        reader.send(command);
        reader.assert_no_reply_yet();
        reader
    });
    commit(&primary);
    assert_eq!(readers.each_mut().map(Client::read), ["'1'", ":2"]);
}

#[test]
fn such_a_read_fails_when_the_primary_stays_away_and_a_promotion_commits_the_write() {
    let (mut primary, replica, _writer) = pair_with_a_pending_write();
    primary.kill();
    let mut reader = replica.client();
    assert!(reader.call("GET pending").to_string().starts_with("-MASTERDOWN "));
    reader.expect("GET settled => '1'\nCONFIG SET sync-replicas 1 => OK\nREPLICAOF NO ONE => OK\nGET pending => '1'");
}

#[test]
fn a_restart_or_a_full_sync_shows_no_uncommitted_write() {
    let (primary, mut replica, _writer) = pair_with_a_pending_write();
    assert!(replica.terminate().success());
    restart_replica(&mut replica, &primary);
    let copy = start(Engine, crate::persistence::NO_LOG);
    follow(&copy, primary.port);
    catch_up(&copy, &primary);
    let mut readers = [&replica, &copy].map(Server::client);
    for reader in &mut readers {
        reader.send("GET pending");
        reader.assert_no_reply_yet();
    }
    commit(&primary);
    assert_eq!(readers.each_mut().map(Client::read), ["'1'"; 2]);
}

#[test]
fn a_replica_with_only_committed_writes_serves_them_after_a_restart_with_no_primary() {
    let (mut primary, mut replica, mut writer) = pair_with_a_pending_write();
    commit(&primary);
    assert_eq!(writer.read(), "OK");
    assert!(primary.terminate().success());
    replica.client().expect("GET pending => '1'");
    assert!(replica.terminate().success());
    restart_replica(&mut replica, &primary);
    replica.client().expect("GET pending => '1'");
}

#[test]
fn the_replica_of_a_replica_is_sent_no_uncommitted_write() {
    let (primary, replica) = start_pair(Engine, Engine, AOF);
    let (_link, last) = linked_replica(Valkey, AOF, &replica);
    let mut writer = primary.client();
    writer.expect("CONFIG SET sync-replicas 2 => OK");
    writer.send("SET pending 1");
    wait_for_keys(&replica, 1);
    writer.assert_no_reply_yet();
    last.client().expect("EXISTS pending => :0");
    commit(&primary);
    wait_for_keys(&last, 1);
}

#[test]
fn a_full_sync_that_drops_a_write_answers_no_read_that_waited_for_it() {
    let (_primary, replica, _writer) = pair_with_a_pending_write();
    let (mut reader, other) = (replica.client(), start(Valkey, &[]));
    reader.send("GET pending");
    reader.assert_no_reply_yet();
    follow(&replica, other.port);
    let reply = reader.try_read().map(|reply| reply.to_string());
    assert!(reply.as_ref().is_none_or(|it| it.starts_with("-MASTERDOWN ")), "{reply:?}");
    catch_up(&replica, &other);
    replica.client().expect("DBSIZE => :0");
}

#[test]
fn a_former_primary_that_restarts_as_a_replica_shows_no_uncommitted_write() {
    let (mut former, successor) = (start(Engine, AOF), start(Engine, AOF));
    let mut writer = former.client();
    writer.expect("CONFIG SET sync-replicas 1 => OK");
    writer.send("SET pending 1");
    wait_for_keys(&former, 1);
    wait_until("it has noted that", || former.dir().join("uncommitted-writes").exists());
    assert!(former.terminate().success());
    successor.signal(rustix::process::Signal::STOP);
    restart_replica(&mut former, &successor);
    assert!(former.client().call("GET pending").to_string().starts_with("-MASTERDOWN "));
}

#[test]
fn a_new_replica_serves_committed_data_while_the_primary_lacks_replicas() {
    let (primary, _replica) = start_pair(Engine, Engine, AOF);
    primary
        .client()
        .expect("SET k v => OK\nCONFIG SET sync-replicas 3 => OK\nPUBLISH news 1 => :0");
    let (_link, added) = linked_replica(Engine, AOF, &primary);
    added.client().expect("GET k => 'v'");
}

#[test]
fn a_seal_on_a_replica_waits_until_its_writes_are_committed() {
    let (primary, replica, _writer) = pair_with_a_pending_write();
    let mut client = replica.client();
    client.send("DURABLESTORE SEAL first 60");
    wait_until("the data is linked", || replica.dir().join("sealed-first.rdb").exists());
    client.assert_no_reply_yet();
    commit(&primary);
    assert!(client.read().text().contains("first"));
}
