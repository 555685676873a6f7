//! Resharding and upgrades as real cluster clients see them, at their default settings.

use super::Stores;
use crate::harness::Program;
use crate::real_clients::install_load_programs;
use durablestore_e2e::{Library, Load, LoadTarget, parameter};

impl LoadTarget for Stores {
    fn client_uri(&self) -> String {
        format!("redis://default:secret@127.0.0.1:{}", self.stores[0].service.port)
    }

    fn is_cluster(&self) -> bool {
        true
    }
}

#[test]
fn no_library_fails_a_command_while_shards_come_and_go() {
    install_load_programs();
    let mut shards = Stores::start(1);
    let mut load = Load::start(&shards, &Library::CLUSTERED);
    for count in [3, 5, 2].repeat(parameter("RESHARDS", 1)) {
        shards.resize(count);
        load.wait_for_replies(&shards);
    }
    load.verify(&shards);
}

/// Every key moves here, and every client loses its seed and the node of its subscription.
#[test]
#[ignore = "`make soak-shards` runs it"]
fn only_a_subscriber_of_redis_py_notices_that_its_shard_is_removed() {
    install_load_programs();
    let mut shards = Stores::start(1);
    let mut load = Load::start(&shards, &Library::CLUSTERED);
    let removals = parameter("RESHARDS", 1);
    for _ in 0..removals {
        shards.resize(2);
        shards.reverse();
        shards.resize(1);
        load.wait_for_replies(&shards);
    }
    for (library, mut verdict) in load.finish(&shards) {
        if library == Library::RedisPy {
            let raised = verdict.errors.remove("listen: network:ConnectionError").unwrap_or(0);
            assert!(raised <= removals as u64, "{raised}");
        }
        assert!(verdict.errors.is_empty(), "{library:?}: {verdict}");
        assert_eq!((verdict.lost, verdict.twice), (0, 0), "{library:?}: {verdict}");
    }
}

#[test]
#[ignore = "`make soak-shards` runs it"]
fn no_library_fails_a_command_in_an_upgrade_of_each_shard() {
    install_load_programs();
    let mut shards = Stores::start(2);
    let mut load = Load::start(&shards, &Library::CLUSTERED);
    for index in (0..2).cycle().take(parameter("UPGRADES", 2)) {
        shards.stores[index].upgrade_to(Program::Engine);
        load.wait_for_replies(&shards);
    }
    load.verify(&shards);
}
