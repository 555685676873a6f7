//! Runs the released engine to write the fixtures that the other tests in this folder open.

use super::contents_with_digests;
use crate::backup::archive::{Archiver, MARKED, archived, end_second};
use crate::backup::{copy_folder, result, tool_of};
use crate::harness::{Program, Server, wait_until};
use crate::persistence::contents::fill;
use crate::replication::managed::{Member, promote, terms};
use age::secrecy::ExposeSecret;
use durablestore_roles::Order;
use serde_json::{Value, json};
use std::fs;
use std::path::PathBuf;

#[test]
#[ignore = "`make release-fixtures` runs it"]
#[allow(deprecated, reason = "the release takes this kind of key")]
fn write_fixtures() {
    let folder = PathBuf::from(std::env::var_os("FIXTURES").expect("FIXTURES names a folder"));
    let write = |name: &str, value: Value| fs::write(folder.join(name), format!("{value:#}\n"));
    let mut member = Member::start_on(Program::Release, "a", MARKED, |_| {});
    promote(&member, 1, terms(1, &[&member], 0));
    let server = &member.server;

    fs::create_dir_all(folder.join("bucket")).unwrap();
    let (url, port) = (format!("file://{}/bucket", folder.display()), server.port.to_string());
    let tool = |name| tool_of(Program::Release, &[name, "--to", &url, "--port", &port]);
    let archiver = Archiver(tool("archive").args(["--every", "1"]).spawn().unwrap());
    wait_until("the archive has begun", || folder.join("bucket/default/backups").exists());
    archived(server);

    fill_all(server, "first:");
    let (first, first_second) = (contents_with_digests(server), end_second(server));
    let identity = age::x25519::Identity::generate();
    fs::write(folder.join("identity.txt"), identity.to_string().expose_secret()).unwrap();
    let recipient = identity.to_public().to_string();
    let encrypted = result(tool("backup").args(["--name", "encrypted", "--recipient", &recipient]));
    end_second(server);
    let plain = result(tool("backup").args(["--name", "plain"]));
    server.client().expect("SAVE => OK");
    let sealed = server.client().call(&format!("DURABLESTORE SEAL nightly {}", i32::MAX));
    let sealed: Value = serde_json::from_slice(sealed.bytes()).unwrap();
    end_second(server);

    fill_all(server, "later:");
    let (mut later, later_second) = (contents_with_digests(server), archived(server));
    later.retain(|key, value| first.get(key) != Some(value));
    drop(archiver);
    member.obey(Order::Digest);
    member.wait_for("it has a digest", |it| it.digest.is_some());
    let report = server.client().call("DURABLESTORE REPORT");
    let report: Value = serde_json::from_slice(report.bytes()).unwrap();
    member.server.kill();
    copy_folder(&member.server.dir(), &folder.join("volume"));

    write("first.json", json!(first)).unwrap();
    write("later.json", json!(later)).unwrap();
    let seconds = json!({"first": first_second, "later": later_second});
    let records = json!({"plain": plain, "encrypted": encrypted, "sealed": sealed});
    write("facts.json", json!({"seconds": seconds, "records": records, "report": report})).unwrap();
}

/// Writes every type of data, including those that Redis 7.0 lacks.
fn fill_all(server: &Server, prefix: &str) {
    fill(server, prefix);
    server.client().expect(&format!(
        "HSET {prefix}lapsing a 1 b 2 => :2
         HEXPIRE {prefix}lapsing 3000000000 FIELDS 1 a => [:1]
         HEXPIRE {prefix}large-hash 3000000000 FIELDS 2 7 77 => [:1 :1]"
    ));
}
