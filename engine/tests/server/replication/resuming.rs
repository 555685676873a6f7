//! Partial resync between processes that keep running. Counters show a command lost or repeated.

use super::load::Load;
use super::*;

fn linked(primary: Program, replica: Program, flags: &[&str]) -> (Server, Link, Server) {
    let primary = start(primary, flags);
    let (link, replica) = linked_replica(replica, flags, &primary);
    (primary, link, replica)
}

fn cut(link: &Link, replica: &Server) {
    link.cut();
    wait_for_info(replica, "master_link_status", "down");
}

#[test]
fn a_cut_link_resumes_where_it_stopped_and_in_the_same_database() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, link, replica) = linked(primary, replica, &[]);
        let mut client = primary.client();
        client.expect("SELECT 3 => OK\nINCR n => :1");
        catch_up(&replica, &primary);
        cut(&link, &replica);
        client.expect("INCR n => :2");
        link.mend();
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [1, 1]);
    });
}

#[test]
fn a_link_cut_inside_a_command_or_a_transaction_applies_it_whole_and_once() {
    for_pairs(&[(Valkey, Valkey), (Engine, Engine), (Redis, Engine)], |primary, replica| {
        let (primary, link, replica) = linked(primary, replica, &[]);
        let mut client = primary.client();
        client.expect("MSET a 0 b 0 => OK");
        // Within MULTI, within the first INCR, after it, and within EXEC.
        for (round, bytes) in [7, 25, 36, 62].into_iter().enumerate() {
            catch_up(&replica, &primary);
            link.stall_after(bytes);
            client.pipeline(["MULTI", "INCR a", "INCR b", "EXEC"].map(String::from));
            link.wait_until_stalled();
            cut(&link, &replica);
            replica.client().expect(&format!("MGET a b => ['{round}' '{round}']"));
            link.mend();
        }
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [1, 4]);
    });
}

#[test]
fn links_that_are_killed_under_load_lose_and_repeat_nothing() {
    for_pairs(&PAIRS[1..], |primary, replica| {
        let (primary, replica) = start_pair(primary, replica, &["--repl-backlog-size", "64mb"]);
        let load = Load::on(&primary);
        for (round, (server, kind)) in
            [(&primary, "replica"), (&replica, "master")].iter().enumerate()
        {
            server.client().expect(&format!("CLIENT KILL TYPE {kind} => :1"));
            wait_until("it has resumed", || syncs(&primary) == [1, round as u64 + 1]);
            catch_up(&replica, &primary);
        }
        load.finish(&primary);
        assert_mirrors(&replica, &primary);
    });
}

#[test]
fn a_replica_that_has_fallen_out_of_the_backlog_is_synced_in_full() {
    for_pairs(&PAIRS[..2], |primary, replica| {
        let (primary, link, replica) = linked(primary, replica, &["--repl-backlog-size", "64kb"]);
        cut(&link, &replica);
        wait_for_info(&primary, "connected_slaves", "0");
        write_random_values(&primary, 4);
        link.mend();
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [2, 0]);
    });
}

#[test]
fn a_silent_link_times_out_and_an_idle_one_does_not() {
    let flags = ["--repl-ping-replica-period", "1"];
    let (primary, link, replica) = linked(Engine, Engine, &flags);
    let mut client = replica.client();
    let offset = client.info("slave_repl_offset");
    wait_until("a ping has come", || client.info("slave_repl_offset") != offset);
    link.stall_after(0);
    client.expect("CONFIG SET repl-timeout 2 => OK");
    wait_for_info(&replica, "master_link_status", "down");
    count(&primary, 5);
    link.mend();
    assert_mirrors(&replica, &primary);
    assert_eq!(syncs(&primary)[0], 1);
}

#[test]
fn after_a_promotion_the_former_primary_and_its_other_replica_resume() {
    for_pairs(&PAIRS, |old, new| {
        let (primary, promoted) = start_pair(old, new, &["--repl-ping-replica-period", "3600"]);
        let sibling = start(old, &[]);
        follow(&sibling, primary.port);
        count(&primary, 10);
        [&sibling, &promoted].iter().for_each(|replica| catch_up(replica, &primary));
        promoted.client().expect("REPLICAOF NO ONE => OK\nINCR n => :11");
        for server in [&sibling, &primary] {
            follow(server, promoted.port);
            assert_mirrors(server, &promoted);
        }
        assert_eq!(syncs(&promoted), [0, 2]);
    });
}

#[test]
fn a_former_primary_that_wrote_on_after_a_promotion_is_synced_in_full() {
    for_pairs(&PAIRS, |old, new| {
        let (primary, promoted) = start_pair(old, new, &[]);
        promoted.client().expect("REPLICAOF NO ONE => OK");
        primary.client().expect("SET diverged 1 => OK");
        count(&promoted, 100);
        follow(&primary, promoted.port);
        assert_mirrors(&primary, &promoted);
        assert_eq!(syncs(&promoted), [1, 0]);
    });
}
