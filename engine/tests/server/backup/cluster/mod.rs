//! Backups and archives of a cluster, each of which must be one moment of all its shards.

mod choosing;
mod markers;
mod moments;
mod shares;

use super::archive::Archiver;
use super::*;
use crate::shards::{Cluster, ClusterClient};
use durablestore_roles::shards::{even_ranges, slot_of};
use durablestore_storage::rdb::{Loaded, Reader, Record};
use std::collections::BTreeMap;

const COUNTERS: usize = 64;
/// The archive is on. Syncs would only slow these tests.
const FLAGS: &[&str] = &["--appendonly", "yes", "--appendfsync", "no", "--repl-timestamps", "yes"];

type Keys = BTreeMap<String, String>;

/// The folder `orders` in a bucket is the cluster's, unless a test names another.
impl Bucket {
    fn cluster_url(&self, cluster: &str) -> String {
        format!("{}/{cluster}", self.url())
    }

    fn backup_command(&self, port: u16, name: &str) -> Command {
        let (url, port) = (self.cluster_url("orders"), port.to_string());
        tool(&["backup", "--cluster", "--to", &url, "--port", &port, "--name", name])
    }

    #[track_caller]
    fn back_up_cluster(&self, cluster: &Cluster, name: &str) -> Value {
        result(&mut self.backup_command(cluster.shards[0].address.port, name))
    }

    /// Starts an archiver for a shard, and waits until it has stored its first BASE.
    fn archive(&self, cluster: &str, store_id: &str, port: u16, flags: &[&str]) -> Archiver {
        let (url, port) = (self.cluster_url(cluster), port.to_string());
        let mut command = tool(&["archive", "--every", "1", "--shard", "--to", &url]);
        command.args(["--store-id", store_id, "--port", &port]).args(flags);
        let archiver = Archiver(command.spawn().unwrap());
        let log = self.0.path().join(cluster).join(store_id).join("log");
        wait_until("there is a BASE", || names_in(&log).iter().any(|it| it.ends_with(".log")));
        archiver
    }

    /// The keys and the report of a restore, or its error.
    fn try_restore(&self, flags: &[&str]) -> Result<(Keys, Value), String> {
        let dir = TempDir::new().unwrap();
        let Output { status, stdout, stderr } = self.restore(dir.path(), flags).output().unwrap();
        if !status.success() {
            assert_eq!(names_in(dir.path()), [""; 0]);
            return Err(String::from_utf8(stderr).unwrap());
        }
        assert_eq!(names_in(dir.path()), ["dump.rdb", "restored.json"]);
        Ok((keys_in(dir.path()), serde_json::from_slice(&stdout).unwrap()))
    }

    /// Restores each shard of a new cluster, and returns the keys of them all.
    #[track_caller]
    fn restore_shards(&self, count: usize, flags: &[&str]) -> Keys {
        let mut all = Keys::new();
        for (index, slots) in even_ranges(count).enumerate() {
            let shard = format!("{index}/{count}");
            let (keys, _) = self.try_restore(&[flags, &["--shard", &shard]].concat()).unwrap();
            assert!(keys.keys().all(|key| slots.contains(slot_of(key.as_bytes()))), "{keys:?}");
            all.extend(keys);
        }
        all
    }

    /// Waits until the newest state is of this second or a later one, and returns its second.
    fn await_marker(&self, second: i64) -> i64 {
        let mut newest = 0;
        wait_until("the archives have a marker", || {
            newest = self.try_restore(&[]).map_or(0, |(_, it)| it["time"].as_i64().unwrap());
            newest >= second || {
                std::thread::sleep(std::time::Duration::from_millis(200));
                false
            }
        });
        newest
    }
}

/// The strings in a restored folder, which must have no shard's state.
fn keys_in(dir: &Path) -> Keys {
    let mut reader = Reader::new(std::fs::File::open(dir.join("dump.rdb")).unwrap()).unwrap();
    let (mut keys, text) = (Keys::new(), |bytes: &[u8]| String::from_utf8_lossy(bytes).into());
    while let Some(record) = reader.next_record().unwrap() {
        match record {
            Record::Aux { name, .. } => assert_ne!(name, b"durablestore-shard"),
            Record::Key(key, Loaded::String(value)) => _ = keys.insert(text(key.name), text(value)),
            _ => {}
        }
    }
    keys
}

/// Runs `work` while one client increments the keys `0` to `63` in turn. A command that may have failed
/// is sent again, and so the writes are `SET`s of the next value.
fn while_counting<T>(mut client: ClusterClient, work: impl FnOnce() -> T) -> T {
    let is_done = AtomicBool::new(false);
    let mut write_round = |round: u64| {
        for key in 0..COUNTERS {
            let command = format!("SET {key} {round}");
            wait_until("it is written", || {
                is_done.load(Relaxed) || client.try_call(&command).is_some_and(|it| it == "OK")
            });
        }
    };
    write_round(1);
    std::thread::scope(|scope| {
        scope.spawn(|| (2..).take_while(|_| !is_done.load(Relaxed)).for_each(&mut write_round));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_done.store(true, Relaxed);
        outcome.unwrap()
    })
}

/// Checks that the keys show the first writes of [`while_counting`], and returns how many.
#[track_caller]
fn prefix_length(keys: &Keys) -> u64 {
    let value = |key: usize| keys.get(&key.to_string()).map_or(0, |it| it.parse().unwrap());
    let values: Vec<u64> = (0..COUNTERS).map(value).collect();
    let is_prefix = values.is_sorted_by(|a, b| a >= b) && values[0] <= values[COUNTERS - 1] + 1;
    assert!(is_prefix, "a write is there without an earlier one: {values:?}");
    values.iter().sum()
}

fn second_at(server: &Server) -> i64 {
    server.client().call("TIME").items()[0].text().parse().unwrap()
}
