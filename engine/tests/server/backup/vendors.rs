//! The same backup, archive, prune and restore on an S3, an Azure and a GCS server. `make test-buckets`
//! starts each server, and puts its address and keys in the environment.

use super::archive::{Archiver, MARKED, archived, end_second};
use super::*;
use crate::persistence::contents::{assert_holds, contents, fill};

#[test]
#[ignore = "`make test-buckets` runs it"]
fn backup_archive_prune_and_restore_work() {
    let (url, server) = (std::env::var("BUCKET_URL").unwrap(), Server::start(MARKED));
    let port = server.port.to_string();
    let restored = |flags: &[&str]| {
        let restore = |dir: &Path| {
            drop(result(tool(&["restore", "--from", &url]).args(flags).arg("--dir").arg(dir)))
        };
        Server::start_on(Program::Engine, AOF, restore)
    };
    restored(&["--or-empty"]).client().expect("DBSIZE => :0");
    let _archiver = Archiver(
        tool(&["archive", "--every", "1", "--to", &url, "--port", &port]).spawn().unwrap(),
    );
    archived(&server);

    // Enough data for several ranged reads, and for a multipart upload where the server supports that.
    let mut value = vec![0; 1 << 20];
    for index in 0..std::env::var("MEBIBYTES").unwrap().parse::<u32>().unwrap() {
        fastrand::fill(&mut value);
        server.client().call_with(&[b"SET", format!("large{index}").as_bytes(), &value]);
    }
    let mut states = Vec::new();
    for name in ["first", "second"] {
        fill(&server, name);
        result(&mut tool(&["backup", "--to", &url, "--port", &port, "--name", name]));
        end_second(&server);
        server.client().call("INCR n");
        states.push((archived(&server), contents(&server)));
    }
    assert_holds(&restored(&["--until", &states[0].0]), &states[0].1);
    let pruned = result(&mut tool(&["prune", "--from", &url, "--name", "first"]));
    assert!(pruned["removed"].as_u64() > Some(4) && pruned["kept"] == false, "{pruned}");
    assert_holds(&restored(&[]), &states[1].1);
    let dir = TempDir::new().unwrap();
    let restore = |url: &str, flags: &[&str]| {
        let mut command = tool(&["restore", "--from", url, "--dir"]);
        command.arg(dir.path()).args(flags);
        command
    };
    assert_fails(&mut restore(&url, &["--name", "first"]), "there is no backup 'first'");
    assert_fails(&mut restore(&url.replace("://", "://no-"), &["--or-empty"]), "cannot list");
}
