//! The engine on a real volume that loses its power, fills up, stalls or fails.
//!
//! `POWER_CUTS` sets the number of cuts.

use super::jobs::rewrite;
use super::process_death::Counters;
use super::volume::Volume;
use super::{ALWAYS, AOF};
use crate::harness::{Program, Server, wait_until};
use durablestore_storage::disk::{Access, Disk, RealDisk, SyncSite};
use rustix::process::Signal;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug)]
enum Guarantee {
    Always,
    AlwaysDuringRewrites,
    EverySecond,
    WaitAof,
    Save,
}

impl Guarantee {
    const ALL: [Self; 5] =
        [Self::Always, Self::AlwaysDuringRewrites, Self::EverySecond, Self::WaitAof, Self::Save];

    fn flags(self) -> Vec<&'static str> {
        match self {
            Self::Always => ALWAYS.into(),
            Self::AlwaysDuringRewrites => [ALWAYS, Counters::REWRITE_OFTEN].concat(),
            Self::EverySecond => AOF.into(),
            Self::WaitAof => [AOF, &["--appendfsync", "no"]].concat(),
            Self::Save => Vec::new(),
        }
    }

    /// Returns counts that must survive any later power cut. `None` means that every acknowledged count must.
    fn obtain(self, server: &Server, counters: &Counters) -> Option<[i64; 3]> {
        let (counts, since) = (counters.acknowledged(), Instant::now());
        let mut client = server.client();
        match self {
            Self::Always | Self::AlwaysDuringRewrites => return None,
            // A reply guarantees that whatever was acknowledged two seconds before its write was sent is
            // durable.
            Self::EverySecond => wait_until("a write is acknowledged two seconds later", || {
                let is_late = since.elapsed() >= Duration::from_secs(2);
                client.call("SET late 1") == "OK" && is_late
            }),
            Self::WaitAof => client.expect("SET late 1 => OK \n WAITAOF 1 0 0 => [:1 :0]"),
            Self::Save => client.expect("SAVE => OK"),
        }
        Some(counts)
    }
}

#[test]
fn no_power_cut_on_ext4_loses_a_promised_write() {
    let volume = Volume::ext4();
    let cuts = std::env::var("POWER_CUTS").map_or(5, |text| text.parse().unwrap());
    let counters = Guarantee::ALL.map(|_| Counters::default());
    let (mut kept, mut taken_back) = (0, 0);
    for (promise, counters) in Guarantee::ALL.iter().zip(&counters).cycle().take(cuts) {
        let dir = volume.path().join(format!("{promise:?}"));
        fs::create_dir_all(&dir).unwrap();
        fs::File::open(volume.path()).unwrap().sync_all().unwrap();
        let flags = [&promise.flags()[..], &["--dir", dir.to_str().unwrap()]].concat();
        let (mut server, mut promised) = (Server::start(&flags), None);
        let before: i64 = counters.acknowledged().iter().sum();
        counters.count_until(&mut server, |server| {
            promised = promise.obtain(server, counters);
            counters.wait_for_more();
            // The engine loses its power too. Left running, it could acknowledge a write whose sync was in
            // flight at the cut, because a stopped file system need not report that sync's failure.
            server.signal(Signal::KILL);
            volume.cut_power();
        });
        volume.restore_power();

        let (server, acknowledged) = (Server::start(&flags), counters.acknowledged());
        let promised = promised.unwrap_or(acknowledged);
        counters.assert_kept(&server, promised);
        kept += promised.iter().sum::<i64>() - before;
        taken_back += usize::from((0..3).any(|it| counters.acknowledged()[it] < acknowledged[it]));
    }
    println!(
        "{cuts} cuts kept {kept} promised transactions; {taken_back} took back unpromised ones"
    );
}

/// The engine outlives the volume here, as it does when a device fails. In a few cuts of a hundred, XFS
/// reports success for a sync that it has dropped.
#[test]
fn no_write_is_acknowledged_by_a_sync_that_xfs_drops_as_it_shuts_down() {
    let volume = Volume::xfs();
    let (dir, counters) = (volume.path(), Counters::default());
    let flags = [ALWAYS, &["--dir", dir.to_str().unwrap()]].concat();
    for _ in 0..50 {
        let mut server = Server::start(&flags);
        counters.assert_kept(&server, counters.acknowledged());
        counters.count_until(&mut server, |server| {
            volume.cut_power();
            assert!(server.client().call("SET late 1").text().starts_with("MISCONF"));
        });
        volume.restore_power();
    }
    counters.assert_kept(&Server::start(&flags), counters.acknowledged());
}

/// Without this test, those above could pass on a file system that ignored the cut.
#[test]
fn a_power_cut_loses_what_was_not_synced() {
    let volume = Volume::ext4();
    let path = volume.path().join("file");
    wait_until("a cut comes before the kernel's own write-back", || {
        fs::write(&path, "synced").unwrap();
        rustix::fs::syncfs(fs::File::open(&path).unwrap()).unwrap();
        fs::File::options().append(true).open(&path).unwrap().write_all(b" and not").unwrap();
        volume.cut_power();
        volume.restore_power();
        fs::read(&path).unwrap() == b"synced"
    });
}

#[test]
fn a_full_volume_refuses_writes_loses_none_and_recovers_by_itself() {
    let volume = Volume::ext4();
    let (dir, ballast) = (volume.path(), volume.path().join("ballast"));
    let flags = [ALWAYS, &["--dir", dir.to_str().unwrap()]].concat();
    let server = Server::start(&flags);
    fs::write(&ballast, vec![1; 64 << 20]).unwrap_err();

    let (mut client, value) = (server.client(), "x".repeat(50_000));
    let replies = (0..).map(|_| client.call(&format!("RPUSH list {value}")).text());
    let (count, refusal) = replies.enumerate().find(|(_, it)| it.starts_with("MISCONF")).unwrap();
    assert!(refusal.contains("No space left on device"), "{refusal}");
    assert_eq!(client.info("aof_last_write_status"), "err");
    assert_eq!(client.call("LLEN list").integer(), count as i64);

    // The engine also starts on the full volume.
    let server = server.restart_as(Program::Engine, &flags);
    let mut client = server.client();
    assert_eq!(client.call("LLEN list").integer(), count as i64);
    fs::remove_file(ballast).unwrap();
    wait_until("it takes writes again", || client.call("SET after 1") == "OK");

    volume.cut_power();
    drop(server);
    volume.restore_power();
    let conversation = format!("LLEN list => :{count} \n GET after => '1'");
    Server::start(&flags).client().expect(&conversation);
}

#[test]
fn a_stalled_volume_holds_up_neither_ping_nor_reads_of_committed_keys() {
    let volume = Volume::ext4();
    let server = Server::start(&[ALWAYS, &["--dir", volume.path().to_str().unwrap()]].concat());
    let (mut writer, mut reader) = (server.client(), server.client());
    writer.expect("SET committed 1 => OK");

    let stall = volume.stall();
    writer.send("SET pending 1");
    wait_until("the write has run", || reader.info("rdb_changes_since_last_save") == "2");
    reader.expect("PING => PONG \n GET committed => '1'");
    server.client().expect("PING => PONG");
    writer.stream().set_nonblocking(true).unwrap();
    assert!(writer.stream().peek(&mut [0]).is_err(), "the write was answered");
    writer.stream().set_nonblocking(false).unwrap();
    drop(stall);
    assert_eq!(writer.read(), "OK");
}

#[test]
fn a_write_back_that_the_device_fails_is_reported_by_the_next_sync() {
    const SIZE: u64 = 8 << 20;
    let volume = Volume::thin();
    let path = volume.path().join("file");
    let [file, witness] =
        [Access::Create, Access::Read].map(|it| RealDisk.open(&path, it).unwrap());
    file.sync(SyncSite::LogInBackground).unwrap();

    let starving = volume.starve();
    file.write_at(&[&vec![1; SIZE as usize]], 0).unwrap();
    file.start_write_back(0..SIZE);
    // Each descriptor is told of the error once. This call waits for the error, and leaves no dirty page.
    witness.write_back(0, SIZE).unwrap_err();
    drop(starving);

    file.start_write_back(0..SIZE);
    file.sync(SyncSite::LogInBackground).unwrap_err();
    file.sync(SyncSite::LogInBackground).expect("the device works again");
}

#[test]
fn a_rewrite_leaves_most_of_the_old_log_and_of_the_new_base_out_of_the_page_cache() {
    const SIZE: usize = 40 << 20;
    let volume = Volume::xfs();
    let dir = volume.path();
    let flags = ["--dir", dir.to_str().unwrap(), "--rdbcompression", "no"];
    let server = Server::start(&[ALWAYS, &flags].concat());
    let (mut client, value) = (server.client(), vec![7; SIZE]);
    assert_eq!(client.call_with(&[&b"SET"[..], b"large", &value]), "OK");
    // A hard link keeps the old log after the rewrite removes it.
    let (folder, kept) = (dir.join("appendonlydir"), dir.join("kept"));
    fs::hard_link(folder.join("appendonly.aof.1.incr.aof"), &kept).unwrap();
    assert!(memchr::memmem::find(&fs::read(&kept).unwrap(), &value).is_some());
    assert!(cached_bytes(&kept) > SIZE / 2);

    rewrite(&mut client);
    for file in [kept, folder.join("appendonly.aof.2.base.rdb")] {
        assert!(cached_bytes(&file) < SIZE / 2, "{}", file.display());
        assert!(memchr::memmem::find(&fs::read(&file).unwrap(), &value).is_some());
    }
}

fn cached_bytes(file: &Path) -> usize {
    let mut command = Command::new("fincore");
    let output = command.args(["--bytes", "--noheadings", "--output", "RES"]).arg(file).output();
    String::from_utf8(output.unwrap().stdout).unwrap().trim().parse().unwrap()
}
