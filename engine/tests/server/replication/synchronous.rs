//! `sync-replicas`: nobody learns of a write before that many replicas have synced it.

use super::load::Load;
use super::*;
use crate::persistence::AOF;

fn synchronous_primary(replicas: &str) -> Server {
    start(Engine, &[AOF, &["--sync-replicas", replicas]].concat())
}

#[test]
fn a_write_and_any_read_of_it_wait_for_the_replica_and_other_reads_do_not() {
    for program in [Engine, Valkey] {
        let primary = synchronous_primary("1");
        let (link, replica) = linked_replica(program, AOF, &primary);
        let [mut writer, mut reader] = [(); 2].map(|()| primary.client());
        writer.expect("SET settled 1 => OK");
        replica.client().expect("GET settled => '1'");
        link.stall_after(1);
        writer.send("SET pending 1");
        link.wait_until_stalled();
        writer.assert_no_reply_yet();
        reader.expect("GET settled => '1'\nPING => PONG");
        reader.send("GET pending");
        reader.assert_no_reply_yet();
        link.mend();
        assert_eq!([writer.read(), reader.read()], ["OK", "'1'"]);
    }
}

#[test]
fn any_n_replicas_will_do_and_fewer_will_not() {
    let primary = synchronous_primary("2");
    let [(first, _a), (second, _b), (_third, _c)] =
        [(); 3].map(|()| linked_replica(Engine, AOF, &primary));
    let mut client = primary.client();
    first.cut();
    client.expect("INCR n => :1");
    second.cut();
    client.send("INCR n");
    client.assert_no_reply_yet();
    first.mend();
    assert_eq!(client.read(), ":2");
}

#[test]
fn a_replica_counts_once_while_its_dead_link_lingers() {
    let primary = synchronous_primary("2");
    let (link, replica) = linked_replica(Engine, AOF, &primary);
    let mut client = primary.client();
    client.send("SET k v");
    wait_until("the replica has it", || {
        replica.client().call("INFO keyspace").text().contains("keys=1,")
    });
    let (id, offset) = {
        let mut admin = primary.client();
        (admin.info("master_replid"), admin.info("master_repl_offset").parse::<u64>().unwrap())
    };
    link.stall_after(0);
    let mut again = primary.client();
    again.expect(&format!("REPLCONF listening-port {} => OK", replica.port));
    assert!(again.call(&format!("PSYNC {id} {}", offset + 1)).text().starts_with("CONTINUE"));
    again.send(&format!("REPLCONF ACK {offset} FACK {offset}"));
    client.assert_no_reply_yet();
    link.mend();
    let _other = linked_replica(Engine, AOF, &primary);
    assert_eq!(client.read(), "OK");
}

#[test]
fn a_replica_with_no_log_does_not_count() {
    let primary = synchronous_primary("1");
    let _volatile = [Engine, Redis]
        .map(|program| linked_replica(program, crate::persistence::NO_LOG, &primary));
    let mut client = primary.client();
    client.send("SET k v");
    (0..5).for_each(|_| client.assert_no_reply_yet());
    let _logging = linked_replica(Engine, AOF, &primary);
    assert_eq!(client.read(), "OK");
}

#[test]
fn lowering_the_setting_releases_the_writes_that_wait() {
    let primary = synchronous_primary("1");
    let mut client = primary.client();
    client.send("SET k v");
    client.assert_no_reply_yet();
    primary.client().expect("CONFIG SET sync-replicas 0 => OK");
    assert_eq!(client.read(), "OK");
}

#[test]
fn the_replicas_log_has_every_acknowledged_write() {
    let primary = synchronous_primary("1");
    let (_link, mut replica) = linked_replica(Engine, AOF, &primary);
    Load::on(&primary).finish(&primary);
    replica.restart_in_place(AOF);
    assert_holds(&replica, &contents(&primary));
}
