//! A full sync from a server that does not continue the replica's data keeps that data on the volume.

use super::managed::Member;
use super::*;
use crate::persistence::NO_LOG;
use crate::persistence::contents::fill;
use durablestore_node::tasks::persistence::copies_set_aside;
use durablestore_roles::Order;
use durablestore_storage::disk::RealDisk;
use std::fs;

/// Starts an engine on each copy that was set aside, oldest first.
pub fn started_on_copies(server: &Server) -> Vec<Server> {
    let copies = copies_set_aside(&RealDisk, &server.dir()).unwrap().into_iter();
    let start_on = |file| {
        Server::start_on(Engine, &[], |dir| _ = fs::copy(file, dir.join("dump.rdb")).unwrap())
    };
    copies.map(|copy| start_on(copy.path)).collect()
}

fn restart_empty(source: &mut Server, replica: &Server) {
    source.restart_in_place(NO_LOG);
    catch_up(replica, source);
}

#[test]
fn a_replica_sets_its_copy_aside_when_its_primary_restarts_empty() {
    for (program, flags) in [(Redis, &[][..]), (Engine, NO_LOG)] {
        let (mut source, replica) = (start(program, NO_LOG), start(Engine, flags));
        fill(&source, "");
        follow(&replica, source.port);
        catch_up(&replica, &source);
        assert!(started_on_copies(&replica).is_empty());
        let data = contents(&source);

        restart_empty(&mut source, &replica);
        replica.client().expect("DBSIZE => :0");
        assert!(replica.log().contains("set-aside/unrelated-"));
        assert!(!replica.dir().join("dump.rdb").exists());
        assert_holds(&started_on_copies(&replica)[0], &data);
    }
}

#[test]
fn an_importing_instance_keeps_the_largest_and_the_latest_copy() {
    let (mut source, member) = (start(Redis, &[]), Member::start("a", &[]));
    fill(&source, "");
    let data = contents(&source);
    member.obey(Order::Import { host: "127.0.0.1".into(), port: source.port });
    catch_up(&member.server, &source);
    for round in 1..=3 {
        restart_empty(&mut source, &member.server);
        source.client().expect(&format!("SET round {round} => OK"));
        catch_up(&member.server, &source);
    }
    let copies = started_on_copies(&member.server);
    assert_eq!(copies.len(), 2);
    assert_holds(&copies[0], &data);
    copies[1].client().expect("GET round => '2'");
}

#[test]
fn a_replica_that_cannot_set_its_copy_aside_keeps_it_and_says_why() {
    let (source, replica) = (start(Engine, &[]), start(Engine, &[]));
    let (mut client, obstacle) = (replica.client(), replica.dir().join("set-aside"));
    client.expect("SET k mine => OK");
    fs::write(&obstacle, "").unwrap();
    follow(&replica, source.port);
    wait_until("it says why", || {
        client.call("INFO replication").text().contains("cannot be set aside")
    });
    client.expect("GET k => 'mine'");
    fs::remove_file(obstacle).unwrap();
    catch_up(&replica, &source);
    started_on_copies(&replica)[0].client().expect("GET k => 'mine'");
}

#[test]
fn a_replica_that_is_only_behind_sets_nothing_aside() {
    let primary = start(Engine, &["--repl-backlog-size", "16kb"]);
    count(&primary, 1);
    let mut replica = start(Engine, &[]);
    follow(&replica, primary.port);
    catch_up(&replica, &primary);
    replica.kill();
    wait_for_info(&primary, "connected_slaves", "0");
    write_random_values(&primary, 2);
    replica.restart_in_place(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    catch_up(&replica, &primary);
    assert_eq!(syncs(&primary)[0], 2);
    assert!(started_on_copies(&replica).is_empty());
}
