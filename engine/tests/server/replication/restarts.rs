//! Either side resumes after a restart whenever that is safe, and never when it is not.

use super::load::Load;
use super::*;
use crate::persistence::SNAPSHOTS;
use crate::persistence::files::{in_log_folder, read_all};
use crate::persistence::jobs::{rewrite, wait_until_idle};
use crate::persistence::{ALWAYS, AOF};
use rustix::process::Signal;

const TO_ENGINE: [(Program, Program); 3] = [(Engine, Engine), (Redis, Engine), (Valkey, Engine)];
const FROM_ENGINE: [(Program, Program); 3] = [(Engine, Engine), (Engine, Redis), (Engine, Valkey)];

fn restart_following(replica: &mut Server, flags: &[&str], port: u16) {
    replica.restart_in_place(&[flags, &["--replicaof", "127.0.0.1", &port.to_string()]].concat());
}

#[test]
fn a_replica_resumes_from_its_log_after_a_clean_stop_a_kill_and_a_rewrite() {
    for_pairs(&TO_ENGINE, |primary, _| {
        let (primary, mut replica) = (start(primary, &[]), start(Engine, AOF));
        follow(&replica, primary.port);
        let mut client = primary.client();
        client.expect("SELECT 7 => OK");
        let stops: [fn(&mut Server); 4] = [
            Server::kill,
            |replica| assert!(replica.terminate().success()),
            |replica| {
                wait_until_idle(&mut replica.client());
                rewrite(&mut replica.client());
            },
            Server::kill,
        ];
        for stop in stops {
            catch_up(&replica, &primary);
            // A published message advances the offset, though it changes no data.
            client.pipeline(["INCR n", "PUBLISH news x"].map(String::from));
            catch_up(&replica, &primary);
            stop(&mut replica);
            replica.kill();
            client.call("INCR n");
            restart_following(&mut replica, AOF, primary.port);
            assert_mirrors(&replica, &primary);
        }
        assert_eq!(syncs(&primary), [1, 4]);
    });
}

#[test]
fn a_replica_that_is_killed_under_load_resumes_with_exact_counters() {
    let primary = start(Engine, &["--repl-backlog-size", "64mb"]);
    let flags = [AOF, &["--auto-aof-rewrite-min-size", "16kb"]].concat();
    let mut replica = start(Engine, &flags);
    follow(&replica, primary.port);
    let load = Load::on(&primary);
    for _ in 0..5 {
        catch_up(&replica, &primary);
        load.wait_for_more();
        restart_following(&mut replica, &flags, primary.port);
    }
    load.finish(&primary);
    assert_mirrors(&replica, &primary);
    assert_eq!(syncs(&primary), [1, 5]);
}

#[test]
fn a_replica_resumes_from_its_snapshot_even_an_old_one() {
    for_pairs(&TO_ENGINE, |primary, _| {
        let (primary, mut replica) = (start(primary, &[]), start(Engine, SNAPSHOTS));
        follow(&replica, primary.port);
        let mut client = primary.client();
        catch_up(&replica, &primary);
        client.expect("SELECT 2 => OK\nINCR n => :1");
        catch_up(&replica, &primary);
        assert!(replica.terminate().success());
        for _ in 0..2 {
            client.call("INCR n");
            restart_following(&mut replica, SNAPSHOTS, primary.port);
            assert_mirrors(&replica, &primary);
        }
        assert_eq!(syncs(&primary), [1, 2]);
    });
}

#[test]
fn a_replica_that_ran_as_a_primary_meanwhile_is_synced_in_full() {
    let (primary, mut replica) = start_pair(Engine, Engine, AOF);
    replica.restart_in_place(AOF);
    replica.client().expect("SET diverged 1 => OK");
    count(&primary, 100);
    restart_following(&mut replica, AOF, primary.port);
    assert_mirrors(&replica, &primary);
    assert_eq!(syncs(&primary), [2, 0]);
}

#[test]
fn replicas_resume_from_a_primary_that_was_stopped_or_killed() {
    for_pairs(&FROM_ENGINE, |_, replica| {
        for (flags, is_clean) in [(AOF, true), (AOF, false), (ALWAYS, false), (SNAPSHOTS, true)] {
            let (mut primary, replica) = (start(Engine, flags), start(replica, &[]));
            follow(&replica, primary.port);
            catch_up(&replica, &primary);
            primary.client().expect("PUBLISH news x => :0\nSELECT 4 => OK\nINCR n => :1");
            catch_up(&replica, &primary);
            if is_clean {
                assert!(primary.terminate().success());
            }
            primary.restart_in_place(flags);
            count(&primary, 10);
            wait_for_info(&primary, "connected_slaves", "1");
            assert_mirrors(&replica, &primary);
            assert_eq!(syncs(&primary), [0, 1], "with {flags:?}, stopped cleanly: {is_clean}");
        }
    });
}

#[test]
fn a_primary_that_stops_cleanly_first_lets_its_replica_catch_up() {
    let (mut primary, replica) = start_pair(Engine, Engine, &[]);
    replica.signal(Signal::STOP);
    write_random_values(&primary, 16);
    primary.signal(Signal::TERM);
    replica.signal(Signal::CONT);
    assert!(primary.wait_until_ended().success());
    wait_for_info(&replica, "master_link_status", "down");
    replica.client().expect("DBSIZE => :256");
}

/// After losing its tail, the primary writes past the replica's offset, so offsets alone would let the
/// replica resume.
#[test]
fn a_primary_that_lost_its_tail_never_lets_a_replica_diverge() {
    for_pairs(&FROM_ENGINE, |_, replica| {
        let mut primary = start(Engine, AOF);
        let (link, replica) = linked_replica(replica, &[], &primary);
        count(&primary, 10);
        let before_the_tail = read_all(&in_log_folder(&primary, ""));
        primary.client().expect("INCR lost => :1");
        catch_up(&replica, &primary);
        link.cut();
        primary.kill();
        for (name, bytes) in before_the_tail {
            std::fs::write(in_log_folder(&primary, &name), bytes).unwrap();
        }
        // The second restart must not make the primary forget where its history diverged at the first.
        for _ in 0..2 {
            primary.restart_in_place(AOF);
            primary.client().call("INCR anew");
            count(&primary, 100);
        }
        primary.client().expect("MGET lost n => [nil '210']");
        link.mend();
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [1, 0]);
    });
}

#[test]
fn a_primary_that_comes_back_on_an_old_snapshot_never_lets_a_replica_diverge() {
    let mut primary = start(Engine, SNAPSHOTS);
    let (link, replica) = linked_replica(Engine, &[], &primary);
    primary.client().expect("INCR n => :1\nSAVE => OK\nINCR lost => :1");
    catch_up(&replica, &primary);
    link.cut();
    primary.restart_in_place(SNAPSHOTS);
    primary.client().expect("INCR anew => :1");
    count(&primary, 100);
    link.mend();
    assert_mirrors(&replica, &primary);
    assert_eq!(syncs(&primary), [1, 0]);
}
