//! Finding a mistake in the archive, restoring to just before it, and copying keys back.

use super::archive::{Archiver, MARKED, archived};
use super::*;
use crate::persistence::contents::{assert_holds, contents, fill};

#[track_caller]
fn printed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

fn copy_keys(dir: &Path, server: &Server, flags: &[&str]) -> Command {
    let mut command = tool(&["copy-keys", "--port", &server.port.to_string(), "--file"]);
    command.arg(dir.join("dump.rdb")).args(flags);
    command
}

#[test]
fn a_command_is_found_and_the_state_just_before_it_is_restored_and_copied_back() {
    let (bucket, server, dir) = (Bucket::new(), Server::start(MARKED), TempDir::new().unwrap());
    let _archiver = Archiver::begin(&bucket, &server);
    fill(&server, "a");
    let mut client = server.client();
    client.expect("MULTI => OK\nSET order:1 new => QUEUED\nSET \"order: \\n2\" new => QUEUED\nEXEC => [OK OK]");
    let before = contents(&server);
    client.expect("FLUSHALL => OK\nSET order:1 newer => OK");
    archived(&server);
    let find = |flags: &[&str]| tool(&[&["find", "--from", &bucket.url()], flags].concat());
    let described = |lines: String| {
        Vec::from_iter(lines.lines().map(|it| it.split("  ").nth(2).unwrap().to_owned()))
    };

    let changes = described(printed(&mut find(&["--key", "order:*"])));
    assert_eq!(
        changes,
        [r#"SET "order:1""#, r#"SET "order: \n2""#, "FLUSHALL", r#"SET "order:1""#]
    );
    assert_fails(&mut find(&["--command", "FLUSHAL"]), "there is no command 'FLUSHAL'");
    assert_fails(&mut find(&["--command", "SWAPDB"]), "the archive has no such command up to");
    let line = printed(&mut find(&["--command", "flushall", "--last", "1"]));
    let position = line.split(' ').next().unwrap();
    assert_holds(&bucket.restored(&["--before", position]), &before);
    bucket.assert_refuses(&["--before", "1-2-abcdef"], "is of no store");

    result(&mut bucket.restore(dir.path(), &["--before", position]));
    let copy = |flags: &[&str]| printed(&mut copy_keys(dir.path(), &server, flags));
    assert!(copy(&["--pattern", "*"]).contains("This was a dry run"));
    client.expect("DBSIZE => :1");
    copy(&["--pattern", "*", "--yes"]);
    client.expect("GET order:1 => 'newer'");
    assert!(copy(&["--name", "order:1", "--replace", "--yes"]).contains("Keys copied: 1."));
    assert_holds(&server, &before);
    assert_fails(
        &mut copy_keys(dir.path(), &server, &["--name", "order:*"]),
        r#"no key "order:*""#,
    );
}

#[test]
fn keys_that_have_expired_since_are_counted_and_can_be_brought_back() {
    let (bucket, server, dir) =
        (Bucket::new(), Server::start(&["--enable-debug-command", "yes"]), TempDir::new().unwrap());
    let mut client = server.client();
    client.expect(
        "DEBUG SET-ACTIVE-EXPIRE 0 => OK
         SET session v PX 500 => OK
         SET lasting v EX 5000 => OK
         HSET cart item 1 => :1
         HPEXPIRE cart 500 FIELDS 1 item => [:1]",
    );
    bucket.back_up(&server, "first", &[]);
    wait_until("they have expired", || client.call("HGETALL cart").items().is_empty());
    client.expect("FLUSHALL => OK");
    let outcome = result(&mut bucket.restore(dir.path(), &[]));
    assert_eq!([&outcome["keys"], &outcome["expiredKeys"]], [3, 2]);

    let copy = |flags: &[&str]| {
        printed(copy_keys(dir.path(), &server, &["--pattern", "*", "--yes"]).args(flags))
    };
    assert!(copy(&[]).contains("left out without --renew: 2."));
    client.expect("KEYS * => ['lasting']");
    copy(&["--renew", "1h"]);
    client.expect("HGET cart item => '1'");
    assert!((3000..=3600).contains(&client.call("TTL session").integer()));
    assert!((4000..=5000).contains(&client.call("TTL lasting").integer()));
}

#[test]
fn nothing_of_a_damaged_file_is_copied() {
    let (bucket, server, dir) = (Bucket::new(), Server::start(&[]), TempDir::new().unwrap());
    server.client().pipeline((0..1000).map(|index| format!("SET k{index} value")));
    bucket.back_up(&server, "first", &[]);
    result(&mut bucket.restore(dir.path(), &[]));
    flip_a_byte(&dir.path().join("dump.rdb"));
    server.client().expect("FLUSHALL => OK");
    assert_fails(
        &mut copy_keys(dir.path(), &server, &["--pattern", "*", "--yes"]),
        "cannot be read",
    );
    server.client().expect("DBSIZE => :0");
}
