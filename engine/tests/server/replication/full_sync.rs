//! A full sync costs neither side its data or its memory, however it ends.

use super::load::Load;
use super::*;
use crate::harness::Client;
use crate::persistence::AOF;
use crate::persistence::contents::fill;
use crate::persistence::jobs::{rewrite, wait_until_idle};
use std::process::Command;

#[test]
fn writes_made_during_a_full_sync_are_applied_once() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, replica) = (start(primary, &[]), start(replica, &[]));
        write_random_values(&primary, 16);
        let (load, link) = (Load::on(&primary), Link::to(primary.port));
        link.stall_after(100_000);
        follow(&replica, link.port);
        link.wait_until_stalled();
        load.wait_for_more();
        link.mend();
        catch_up(&replica, &primary);
        load.finish(&primary);
        catch_up(&replica, &primary);
        let state = |server: &Server| {
            ["DBSIZE", "MGET load0 load1 load2 load3 noise200"].map(|it| server.client().call(it))
        };
        assert!(state(&replica) == state(&primary));
        assert_eq!(syncs(&primary), [1, 0]);
    });
}

#[test]
fn a_snapshot_that_comes_with_its_length_loads_too() {
    let (primary, replica) = (start(Redis, &["--repl-diskless-sync", "no"]), start(Engine, &[]));
    fill(&primary, "");
    follow(&replica, primary.port);
    catch_up(&replica, &primary);
    count(&primary, 3);
    assert_mirrors(&replica, &primary);
}

#[test]
fn a_replica_keeps_its_old_data_on_disk_until_a_full_sync_is_complete() {
    for flags in [AOF, crate::persistence::SNAPSHOTS] {
        let (primary, mut replica) = (start(Engine, &[]), start(Engine, flags));
        write_random_values(&primary, 1);
        fill(&replica, "old:");
        replica.client().expect("SAVE => OK");
        let (old, link) = (contents(&replica), Link::to(primary.port));
        for ends_cleanly in [false, true] {
            link.mend();
            link.stall_after(500_000);
            follow(&replica, link.port);
            link.wait_until_stalled();
            wait_for_info(&replica, "master_sync_in_progress", "1");
            if ends_cleanly {
                assert!(replica.terminate().success());
            }
            replica.restart_in_place(flags);
            link.cut();
            assert_holds(&replica, &old);
        }
        follow(&replica, primary.port);
        catch_up(&replica, &primary);
        replica.restart_in_place(flags);
        assert_holds(&replica, &contents(&primary));
    }
}

#[test]
fn a_replica_that_is_promoted_during_a_full_sync_has_its_old_data() {
    let (primary, mut replica) = (start(Engine, &[]), start(Engine, AOF));
    write_random_values(&primary, 1);
    fill(&replica, "old:");
    let (old, link) = (contents(&replica), Link::to(primary.port));
    link.stall_after(500_000);
    follow(&replica, link.port);
    link.wait_until_stalled();
    replica.client().expect("REPLICAOF NO ONE => OK");
    wait_for_info(&replica, "loading", "0");
    assert_holds(&replica, &old);
    count(&replica, 3);
    let promoted = contents(&replica);
    replica.restart_in_place(AOF);
    assert_holds(&replica, &promoted);
}

#[test]
fn a_snapshot_that_is_cut_short_or_damaged_on_its_way_is_fetched_again() {
    for_pairs(&[(Engine, Engine), (Redis, Engine)], |primary, _| {
        let (primary, replica) = (start(primary, &[]), start(Engine, AOF));
        write_random_values(&primary, 1);
        let link = Link::to(primary.port);
        link.stall_after(300_000);
        follow(&replica, link.port);
        link.wait_until_stalled();
        link.cut();
        link.corrupt_after(500_000);
        link.mend();
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [3, 0]);
    });
}

#[test]
fn several_replicas_a_save_and_a_rewrite_can_all_want_a_snapshot_at_once() {
    let primary = start(Engine, AOF);
    write_random_values(&primary, 4);
    let replicas = [Engine, Engine, Valkey].map(|program| start(program, &[]));
    let (load, mut client) = (Load::on(&primary), primary.client());
    client.call("BGREWRITEAOF");
    replicas.iter().for_each(|replica| follow(replica, primary.port));
    client.call("BGSAVE SCHEDULE");
    replicas.iter().for_each(|replica| catch_up(replica, &primary));
    load.finish(&primary);
    replicas.iter().for_each(|replica| assert_mirrors(replica, &primary));
    wait_until_idle(&mut client);
    assert_eq!(
        ["aof_last_bgrewrite_status", "rdb_last_bgsave_status"].map(|it| client.info(it)),
        ["ok"; 2]
    );
}

/// A replica that asks for a full sync and then reads nothing.
fn stuck_replica(primary: &Server) -> Client {
    let mut client = primary.client();
    client.expect("REPLCONF capa eof capa psync2 => OK");
    assert!(client.call("PSYNC ? -1").text().starts_with("FULLRESYNC "));
    client
}

#[test]
fn the_snapshot_for_a_stuck_replica_is_cancelled_and_its_memory_freed() {
    let limits =
        ["replica 4mb 0 0", "replica 12mb 0 0"].map(|it| ["--client-output-buffer-limit", it]);
    for limit in limits.into_iter().chain([["--repl-timeout", "1"]]) {
        let primary = start(Engine, &limit);
        write_random_values(&primary, 32);
        let mut client = primary.client();
        let used = |client: &mut Client| client.info("used_memory").parse::<u64>().unwrap();
        let (before, _replica) = (used(&mut client), stuck_replica(&primary));
        write_random_values(&primary, 32);
        wait_for_info(&primary, "connected_slaves", "0");
        wait_until("the old values are freed", || used(&mut client) < before + (8 << 20));
        wait_until_idle(&mut client);
        client.expect("SAVE => OK");
    }
}

#[test]
fn the_stream_for_a_replica_that_is_far_behind_waits_on_the_volume_and_arrives_whole() {
    for_pairs(&[(Engine, Engine), (Engine, Valkey)], |_, replica| {
        let primary = start(Engine, &["--client-output-buffer-limit", "replica 48mb 0 0"]);
        let (replica, link) = (start(replica, &[]), Link::to(primary.port));
        write_random_values(&primary, 1);
        link.stall_after(100_000);
        follow(&replica, link.port);
        link.wait_until_stalled();
        let spooled = || -> u64 {
            let files = std::fs::read_dir(primary.dir()).unwrap().map(Result::unwrap);
            let spools = files.filter(|it| it.file_name().to_str().unwrap().contains("temp-sync"));
            spools.filter_map(|it| Some(it.metadata().ok()?.len())).sum()
        };
        for round in 0..8 {
            (0..8).for_each(|_| write_random_values(&primary, 1));
            primary.client().call(&format!("RPUSH rounds {round}"));
            wait_until("the stream is on the volume", || spooled() >= round * (8 << 20));
        }
        link.mend();
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [1, 0]);
        wait_until("the spool is gone", || spooled() == 0);
    });
}

#[test]
fn a_snapshot_runs_ahead_of_a_slow_replica_rather_than_keep_old_values() {
    let (primary, replica) = (start(Engine, &[]), start(Engine, &[]));
    write_random_values(&primary, 64);
    let (mut client, link) = (primary.client(), Link::to(primary.port));
    let mut used = || client.info("used_memory").parse::<u64>().unwrap();
    let before = used();
    link.stall_after(100_000);
    follow(&replica, link.port);
    link.wait_until_stalled();
    write_random_values(&primary, 64);
    wait_until("the old values are freed", || used() < before + (24 << 20));
    link.mend();
    assert_mirrors(&replica, &primary);
    assert_eq!(syncs(&primary), [1, 0]);
}

#[test]
fn a_replica_that_hangs_up_frees_the_primary_for_a_rewrite() {
    let primary = start(Engine, AOF);
    write_random_values(&primary, 32);
    drop(stuck_replica(&primary));
    wait_for_info(&primary, "connected_slaves", "0");
    wait_until_idle(&mut primary.client());
    rewrite(&mut primary.client());
}

#[test]
fn redis_cli_fetches_a_snapshot_that_redis_loads() {
    let primary = start(Engine, &[]);
    fill(&primary, "");
    let copy = Server::start_on(Redis, &[], |folder| {
        let mut command = Command::new("redis-cli");
        command.args(["-h", "127.0.0.1", "-p", &primary.port.to_string(), "--rdb", "dump.rdb"]);
        let output = command.current_dir(folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    });
    assert_holds(&copy, &contents(&primary));
}
