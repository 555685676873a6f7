//! Buckets over HTTP: links that are slow or break, a server that says to slow down, and settings as
//! people write them. The server is `moto`, and every client has its address and static keys.

use super::archive::{Archiver, MARKED, archived};
use super::proxy::{BucketProxy, NetworkConditions};
use super::*;
use crate::harness::free_port;
use crate::persistence::contents::{assert_holds, contents, fill};
use crate::tls::issue;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

const URL: &str = "s3://backups/orders";

struct S3 {
    server: Child,
    endpoint: String,
    proxy: BucketProxy,
}

impl S3 {
    fn start() -> Self {
        Self::start_with("http", &[], ".".as_ref())
    }

    fn start_with(scheme: &str, flags: &[&str], folder: &Path) -> Self {
        let port = free_port();
        let mut command = Command::new("moto_server");
        command
            .args(["--host", "127.0.0.1", "--port", &port.to_string()])
            .args(flags)
            .current_dir(folder);
        let server = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let this = Self {
            server,
            endpoint: format!("{scheme}://127.0.0.1:{port}"),
            proxy: BucketProxy::to(port),
        };
        wait_until("there is a bucket", || this.request("", &["--request", "PUT"]).is_some());
        this
    }

    fn request(&self, rest: &str, flags: &[&str]) -> Option<String> {
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--fail", "--insecure", "--noproxy", "*", "--user", "test:test"]);
        curl.args(["--aws-sigv4", "aws:amz:us-east-1:s3"]).args(flags);
        let output = curl.arg(format!("{}/backups{rest}", self.endpoint)).output().unwrap();
        output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
    }

    fn tool(&self, arguments: &[&str]) -> Command {
        let mut command = tool(arguments);
        let endpoint = format!("http://127.0.0.1:{}", self.proxy.port);
        command.env_clear().env("AWS_ENDPOINT", endpoint).env("AWS_ALLOW_HTTP", "true");
        command.env("AWS_ACCESS_KEY_ID", "test").env("AWS_SECRET_ACCESS_KEY", "test");
        command
    }

    fn back_up(&self, server: &Server) -> Command {
        self.tool(&["backup", "--to", URL, "--name", "first", "--port", &server.port.to_string()])
    }

    fn restored(&self) -> Server {
        let restore =
            |dir: &Path| drop(result(self.tool(&["restore", "--from", URL, "--dir"]).arg(dir)));
        Server::start_on(Program::Engine, AOF, restore)
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        self.server.kill().unwrap();
        self.server.wait().unwrap();
    }
}

/// Starts a server with this many MiB of data that does not compress.
fn large(mebibytes: usize, flags: &[&str]) -> Server {
    let (server, mut value) = (Server::start(flags), vec![0; 1 << 20]);
    for index in 0..mebibytes {
        fastrand::fill(&mut value);
        server.client().call_with(&[b"SET", index.to_string().as_bytes(), &value]);
    }
    server
}

#[test]
fn an_object_that_takes_over_thirty_seconds_to_move_is_stored_and_read_back() {
    let (s3, server) = (S3::start(), large(2, &[]));
    s3.proxy.set_conditions(NetworkConditions {
        bytes_a_second: Some(60_000),
        ..NetworkConditions::default()
    });
    result(&mut s3.back_up(&server));
    assert!(
        s3.proxy.transferred().iter().all(|bytes| *bytes < 3 << 20),
        "something was sent twice"
    );
    s3.proxy.set_conditions(NetworkConditions::default());
    assert_holds(&s3.restored(), &contents(&server));
}

#[test]
fn a_link_that_keeps_breaking_costs_only_what_was_on_its_way() {
    let (s3, server) = (S3::start(), large(40, &[]));
    let latency = Duration::from_millis(20);
    s3.proxy.set_conditions(NetworkConditions {
        latency,
        bytes_a_second: Some(10 << 20),
        ..NetworkConditions::default()
    });
    // The connections break too often for the whole object to arrive over one of them.
    let restored = s3.proxy.breaking(Duration::from_secs(3), || {
        result(&mut s3.back_up(&server));
        s3.restored()
    });
    assert_holds(&restored, &contents(&server));
}

#[test]
fn a_bucket_that_says_to_slow_down_is_waited_for_and_the_server_waits_too() {
    let (s3, server) = (S3::start(), large(80, &["--repl-timeout", "3"]));
    s3.proxy.set_conditions(NetworkConditions {
        bytes_a_second: Some(1 << 20),
        ..NetworkConditions::default()
    });
    std::thread::scope(|scope| {
        let backup = scope.spawn(|| result(&mut s3.back_up(&server)));
        wait_until("the upload has begun", || {
            s3.proxy.transferred()[0] > 1 << 20 || backup.is_finished()
        });
        s3.proxy.set_conditions(NetworkConditions {
            is_throttled: true,
            ..NetworkConditions::default()
        });
        let began = Instant::now();
        wait_until("it has lasted", || began.elapsed().as_secs() > 20 || backup.is_finished());
        s3.proxy.set_conditions(NetworkConditions::default());
        assert_eq!(backup.join().unwrap()["keys"], 80);
    });
}

#[test]
fn a_backup_that_is_stopped_leaves_neither_an_object_nor_an_upload() {
    for lane in [0, 1] {
        let (s3, server) = (S3::start(), large(20, &[]));
        s3.proxy.set_conditions(NetworkConditions {
            bytes_a_second: Some(8 << 20),
            ..NetworkConditions::default()
        });
        let mut backup = s3.back_up(&server).spawn().unwrap();
        wait_until("it is half way", || s3.proxy.transferred()[lane] > 1 << 20);
        let pid = rustix::process::Pid::from_child(&backup);
        rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
        assert!(!backup.wait().unwrap().success());
        for listing in ["", "?uploads="] {
            let page = s3.request(listing, &[]).unwrap();
            assert!(!page.contains("first.rdb"), "{page}");
        }
    }
}

#[test]
fn every_upload_has_the_checksum_that_object_lock_asks_for() {
    let (s3, server) = (S3::start(), large(17, MARKED));
    let archive = ["archive", "--every", "1", "--to", URL, "--port", &server.port.to_string()];
    let _archiver = Archiver(s3.tool(&archive).spawn().unwrap());
    archived(&server);
    let uploads = s3.proxy.uploads();
    assert!(
        ["partNumber", ".json", ".log"]
            .iter()
            .all(|kind| uploads.iter().any(|it| it.contains(kind)))
    );
    assert!(uploads.iter().all(|it| it.contains("x-amz-checksum-sha256: ")), "{uploads:?}");
}

#[test]
fn a_private_authority_is_named_as_the_cause_and_can_be_trusted() {
    let (folder, server) = (TempDir::new().unwrap(), Server::start(&[]));
    issue(folder.path(), "ca", None);
    issue(folder.path(), "s3", Some("ca"));
    let s3 =
        S3::start_with("https", &["--ssl-cert", "s3.crt", "--ssl-key", "s3.key"], folder.path());
    let authority = std::fs::read_to_string(folder.path().join("ca.crt")).unwrap();
    fill(&server, "a");
    // The settings end as they do in files that were saved on Windows, and the endpoint has no scheme.
    let mut backup = s3.back_up(&server);
    backup.env("AWS_ENDPOINT", format!("\u{feff}{}/\r\n", &s3.endpoint["https://".len()..]));
    backup
        .env("AWS_ACCESS_KEY_ID", "test\n")
        .env("AWS_SECRET_ACCESS_KEY", "test\r\n")
        .env("AWS_REGION", " us-east-1\n");

    assert_fails(&mut backup, "UnknownIssuer. For a private certificate authority, set caSecret");
    assert_fails(backup.env("BUCKET_CA_CERT", "ca.crt"), "holds no PEM certificate");
    result(backup.env("BUCKET_CA_CERT", format!("\u{feff}{}", authority.replace('\n', "\r\n"))));
}

#[test]
fn a_wrong_setting_is_named_and_a_missing_bucket_is_no_empty_one() {
    let (s3, dir) = (S3::start(), TempDir::new().unwrap());
    let restore = |url: &str| {
        s3.tool(&["restore", "--or-empty", "--from", url, "--dir", dir.path().to_str().unwrap()])
    };
    for (name, value, cause) in [
        ("AWS_ENDPOINT", "http://127.0.0.1:9000 extra", "AWS_ENDPOINT is no URL"),
        ("AWS_ENDPOINT", &format!("http://127.0.0.1:{}", free_port()), "Connection refused"),
        ("AWS_ALLOW_HTTP", "", "set AWS_ALLOW_HTTP to true"),
        ("AWS_ACCESS_KEY_ID", "te\nst", "AWS_ACCESS_KEY_ID has a line break"),
        ("AWS_REGION", "EU (Paris)", "AWS_REGION is no region"),
    ] {
        assert_fails(restore(URL).env(name, value), cause);
    }
    assert_fails(&mut restore("s3://misspelt/orders"), "NoSuchBucket");
    assert_fails(&mut restore("s3://misspelt/dump.rdb"), "NoSuchBucket");
    assert_eq!(result(&mut restore(URL))["empty"], true);
}
