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
    for _ in 0..parameter("RESHARDS", 1) {
        for count in [3, 5, 2] {
            shards.resize(count);
            load.wait_for_replies(&shards);
        }
        // The first shard leaves too, so that every key has moved.
        shards.cluster.shards.swap(0, 1);
        shards.resize(1);
        load.wait_for_replies(&shards);
    }
    for (library, verdict) in load.verify(&shards) {
        assert_eq!(verdict.missed_shard_messages, 0, "{library:?}");
    }
}

#[test]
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
