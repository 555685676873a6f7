//! Which replicas a primary waits for, and what it reports about those that lag.

use super::*;
use durablestore_roles::arbiter::MAX_LAG;
use rustix::process::Signal;

const LAG: u64 = MAX_LAG.as_millis() as u64;

#[test]
fn a_write_waits_for_one_replica_in_sync_under_every_fsync_policy() {
    let policies: [&[&str]; 3] =
        [&["--appendfsync", "always"], &["--appendfsync", "no"], &["--appendonly", "no"]];
    for flags in policies {
        let [a, b, c] = start_store_with(0, flags);
        let mut client = a.client();
        b.server.signal(Signal::STOP);
        client.expect("INCR n => :1");
        c.reader().expect("GET n => '1'");

        // A replica that is out of sync does not count, though it holds the write.
        a.lead(1, without(&["c"], terms(2, &[&a, &b, &c], 0)));
        client.send("INCR n");
        client.assert_no_reply_yet();
        let report = a.wait_for("b is far behind", |it| it.behind_millis["b"] >= LAG);
        assert!(!report.secured);
        client.assert_no_reply_yet();

        a.lead(1, without(&["b", "c"], terms(3, &[&a, &b, &c], 0)));
        assert_eq!(client.read(), ":2");
    }
}

#[test]
fn an_asynchronous_primary_waits_for_no_replica() {
    let [a, b] = start_store(0);
    b.server.signal(Signal::STOP);
    a.lead(1, QuorumConfig { mode: Some(Mode::Asynchronous), ..terms(2, &[&a, &b], 0) });
    a.client().expect("INCR n => :1");
}

#[test]
fn a_new_primary_that_lacks_its_sync_replicas_answers_reads_and_holds_writes() {
    let [mut a, b] = start_store(1);
    a.client().expect("SET n 1 => OK \n SET brief 1 PX 1000 => OK");
    a.server.kill();
    let alone = without(&["a"], terms(2, &[&a, &b], 1));
    promote(&b, 2, alone.clone());
    let (mut writer, mut reader) = (b.client(), b.client());
    writer.send("INCR n");
    writer.assert_no_reply_yet();
    wait_until("the key has expired", || {
        b.lead(2, alone.clone());
        reader.call("EXISTS brief") == ":0"
    });
    reader.expect("GET n => '1' \n KEYS * => ['n']");

    a.restart();
    a.follow(2, &b);
    a.catch_up(&b);
    writer.assert_no_reply_yet();
    b.lead(2, terms(3, &[&a, &b], 1));
    assert_eq!(writer.read(), ":2");
}

#[test]
fn a_primary_says_why_it_would_refuse_a_write() {
    let [a] = start_store(0);
    assert_eq!(a.report().write_obstacle, None);
    for (setting, code) in [("maxmemory 1", "OOM"), ("min-replicas-to-write 1", "NOREPLICAS")] {
        assert_eq!(a.client().call(&format!("CONFIG SET {setting}")), "OK");
        assert!(a.report().write_obstacle.unwrap().starts_with(code));
    }
}

#[test]
fn a_replica_that_could_not_save_its_copy_is_not_in_sync() {
    let ([a], b) = (start_store(0), Member::start("b", &[]));
    a.client().expect("INCR n => :1");
    let folder = b.server.dir().join("appendonlydir");
    std::fs::remove_dir_all(&folder).unwrap();
    std::fs::write(&folder, "in the way").unwrap();
    b.follow(1, &a);
    b.wait_for("it has streamed for a while", |it| it.link_is_up && it.stalled_millis > 1500);
    assert!(a.report().in_sync.is_empty());
}

#[test]
fn a_tail_that_was_never_acknowledged_is_set_aside_without_the_rest_of_the_data() {
    let [mut a, mut b] = start_store(0);
    a.client().call_with(&["SET", "large", &"x".repeat(1 << 20)]);
    b.server.kill();
    let (before, mut client) = (a.report().position, a.client());
    client.send("SET diverged only-on-the-old-primary");
    a.wait_for("it is logged", |it| it.position > before);
    a.obey(Order::Fence { epoch: 2 });
    b.restart();
    promote(&b, 2, without(&["a"], terms(2, &[&a, &b], 0)));
    a.restart();
    a.obey(Order::Follow { epoch: 2, primary: b.address(), has_acknowledged_writes: true });
    a.catch_up(&b);

    assert!(!a.server.dir().join("set-aside").exists());
    let files = std::fs::read_dir(a.server.dir().join("appendonlydir")).unwrap();
    let mut paths = files.map(|entry| entry.unwrap().path());
    let tail = paths.find(|path| path.to_str().unwrap().contains(".set-aside-")).unwrap();
    let tail = std::fs::read_to_string(tail).unwrap();
    assert!(tail.contains("only-on-the-old-primary") && tail.len() < 1 << 14, "{}", tail.len());
}
