//! The read port serves an instance's own data, and never relays.

use super::*;
use crate::replication::READ_ONLY;

#[test]
fn the_read_port_refuses_writes_on_the_primary_too_and_stays_open_through_a_handover() {
    let [a, b] = start_store(0);
    a.client().expect("SET k v => OK");
    b.catch_up(&a);
    let mut readers = [a.reader(), b.reader()];
    let conversation = format!(
        r#"GET k => 'v'
           SET k w => {READ_ONLY}
           EVAL "return redis.pcall('DEL', 'k')" 0 => {READ_ONLY}"#
    );
    readers.iter_mut().for_each(|reader| reader.expect(&conversation));
    hand_over(&a, &b);
    a.obey(Order::Drain);
    readers.iter_mut().for_each(|reader| reader.expect(&conversation));
    assert_eq!(a.report().relayed, 0);
}

#[test]
fn the_read_port_serves_with_no_primary_and_with_no_lease() {
    for lost in [0, 1] {
        let mut members: [_; 2] = start_store(0);
        members[0].client().expect("SET k v => OK");
        members[1].reader().expect("GET k => 'v'");
        members[lost].server.kill();
        let left = &members[1 - lost];
        left.wait_for("it is alone", |it| it.lease_millis == Some(0) && !it.link_is_up);
        left.reader().expect("GET k => 'v'");
    }
}

#[test]
fn an_instance_with_no_data_says_so_rather_than_that_a_key_is_missing() {
    let reply = Member::start("a", &[]).reader().call("GET k").to_string();
    assert!(reply.starts_with("-MASTERDOWN ") || reply.starts_with("-LOADING "), "{reply}");
}

#[test]
fn the_read_port_changes_nothing_that_another_client_could_notice() {
    let [a, b] = start_store(0);
    for member in [&a, &b] {
        let mut reader = member.reader();
        let script = reader.call("SCRIPT LOAD 'return 1'").text();
        for command in [
            "SCRIPT FLUSH",
            "FUNCTION FLUSH",
            "PUBLISH news 1",
            "SPUBLISH news 1",
            r#"EVAL "return redis.call('PUBLISH', 'news', 1)" 0"#,
            r#"EVAL "return redis.call('SLOWLOG', 'RESET')" 0"#,
            "ACL SETUSER guest on nopass",
            "ACL LOG RESET",
            "CONFIG SET maxmemory 1gb",
            "CONFIG RESETSTAT",
            "LATENCY RESET",
            "MEMORY PURGE",
            "CLIENT KILL TYPE normal",
            "CLIENT UNBLOCK 1",
            "CLIENT PAUSE 1",
            "BGSAVE",
            "BGREWRITEAOF",
            "DEBUG POPULATE 1",
            "DURABLESTORE UNSEAL name",
            "PSYNC ? -1 FAILOVER",
            "SHUTDOWN NOSAVE",
        ] {
            let reply = reader.call(command).to_string();
            assert!(reply.starts_with("-READONLY "), "{command}: {reply}");
        }
        reader.expect(&format!(
            "EVALSHA {script} 0 => :1
             CONFIG GET maxmemory => ['maxmemory' '0']
             ACL USERS => ['default']
             ACL LOG => []"
        ));
    }
    // All of a replica's scripts came through the read port, and no other port can reach them.
    assert!(a.reader().call("SCRIPT KILL").to_string().starts_with("-READONLY "));
    assert!(b.reader().call("SCRIPT KILL").to_string().starts_with("-NOTBUSY "));
}

#[test]
fn the_read_port_never_shows_a_write_that_an_election_then_drops() {
    let [mut a, b, mut c] = start_store(0);
    a.lead(1, without(&["c"], terms(2, &[&a, &b, &c], 0)));
    a.client().expect("SET k old => OK");
    b.obey(Order::Fence { epoch: 2 });
    let (before, mut writer) = (a.report().position, a.client());
    writer.send("SET k dropped");
    c.wait_for("only the replica that is out of sync has it", |it| it.position > before);
    a.server.kill();
    let mut reader = c.reader();
    reader.send("GET k");
    reader.assert_no_reply_yet();

    c.restart();
    let mut reader = c.reader();
    reader.send("GET k");
    reader.assert_no_reply_yet();
    b.lead(2, without(&["a", "c"], terms(3, &[&a, &b, &c], 0)));
    c.follow(2, &b);
    assert_not_served(&mut reader);
    c.catch_up(&b);
    c.reader().expect("GET k => 'old'");
}
