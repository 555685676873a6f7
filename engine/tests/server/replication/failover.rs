//! The `FAILOVER` command, between servers that no operator manages.

use super::*;

/// Starts a primary and a replica that is one write behind, and stays behind until the link is mended.
fn lagging(program: Program) -> (Server, Link, Server) {
    let primary = start(program, &[]);
    let (link, replica) = linked_replica(program, &[], &primary);
    primary.client().expect("INCR n => :1\nWAIT 1 0 => :1");
    link.stall_after(0);
    primary.client().expect("INCR n => :2");
    (primary, link, replica)
}

#[test]
fn the_roles_are_swapped_with_no_full_sync_and_no_lost_write() {
    for_pairs(&PAIRS, |old, new| {
        let (old, new) = start_pair(old, new, &[]);
        let mut client = old.client();
        client.expect("INCR n => :1\nWAIT 1 0 => :1");
        count(&old, 999);
        client.expect("FAILOVER => OK");
        wait_for_info(&new, "role", "master");
        wait_for_info(&old, "master_failover_state", "no-failover");
        new.client().expect("INCR n => :1001");
        assert_mirrors(&old, &new);
        client.expect(&format!("INCR n => {READ_ONLY}"));
        assert_eq!(syncs(&new), [0, 1]);
    });
}

#[test]
fn writes_wait_for_the_replica_to_catch_up_and_are_then_refused() {
    for program in [Valkey, Engine] {
        let (primary, link, replica) = lagging(program);
        let (mut admin, mut writer) = (primary.client(), primary.client());
        admin.expect(&format!("FAILOVER TO 127.0.0.1 {} => OK", replica.port));
        admin.expect("FAILOVER => -ERR FAILOVER already in progress.\nGET n => '2'");
        assert_eq!(admin.info("master_failover_state"), "waiting-for-sync");
        writer.send("INCR n");
        writer.assert_no_reply_yet();
        link.mend();
        assert!(writer.read().to_string().starts_with('-'));
        wait_for_info(&replica, "role", "master");
        replica.client().expect("GET n => '2'");
    }
}

#[test]
fn a_timeout_or_an_abort_lets_writes_go_on() {
    for program in [Valkey, Engine] {
        let (primary, _link, replica) = lagging(program);
        let (mut admin, mut writer) = (primary.client(), primary.client());
        admin.expect("FAILOVER TIMEOUT 100 => OK\nINCR n => :3\nFAILOVER => OK");
        writer.send("INCR n");
        writer.assert_no_reply_yet();
        admin.expect("FAILOVER ABORT => OK");
        assert_eq!(writer.read(), ":4");
        assert_eq!([admin.info("role"), replica.client().info("role")], ["master", "slave"]);
    }
}

#[test]
fn force_promotes_a_replica_that_is_behind() {
    for program in [Valkey, Engine] {
        let (primary, _link, replica) = lagging(program);
        primary
            .client()
            .expect(&format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 50 FORCE => OK", replica.port));
        wait_for_info(&replica, "role", "master");
        wait_for_info(&primary, "role", "slave");
        assert_mirrors(&primary, &replica);
        primary.client().expect("GET n => '1'");
    }
}
