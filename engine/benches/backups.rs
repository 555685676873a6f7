//! Backs up and restores gigabytes through a proxy that adds latency and keeps breaking connections, and
//! restores an archive of 2,000 segments. Run it with `make bench-backups`, which starts the S3 server.
#![allow(clippy::disallowed_methods)]

#[allow(dead_code)]
#[path = "../tests/server/backup/proxy.rs"]
mod proxy;

use durablestore_base::resp::write_command;
use proxy::{BucketProxy, NetworkConditions};
use sha2::{Digest, Sha256};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};
use tempfile::TempDir;

const LATENCY: Duration = Duration::from_millis(20);
const BREAK_INTERVAL: Duration = Duration::from_secs(20);
const VALUE_SIZE: usize = 4000;
const SEGMENTS: usize = 2000;

fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("`make bench-backups` sets {name}"))
}

struct Engine(Child, u16);

impl Drop for Engine {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

fn main() {
    let [megabytes, rate] =
        ["MEGABYTES", "LINK_MEGABYTES"].map(|name| setting(name).parse::<u64>().unwrap());
    let proxy =
        BucketProxy::to(setting("AWS_ENDPOINT").rsplit_once(':').unwrap().1.parse().unwrap());
    proxy.set_conditions(NetworkConditions {
        latency: LATENCY,
        bytes_a_second: Some(rate * 1_000_000),
        is_throttled: false,
    });
    let (dir, url) = (TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), setting("BUCKET_URL"));
    let disk = disk_rate(dir.path());
    let best = disk.min(rate as f64);
    println!("The link carries {rate} MB/s each way, and the disk takes {disk:.0} MB/s.");

    let engine = start(dir.path(), megabytes as usize * 1_000_000 / VALUE_SIZE);
    let port = engine.1.to_string();
    let restored = dir.path().join("restored").display().to_string();
    for (what, arguments) in [
        (
            "backup, with its read-back",
            &["backup", "--to", &url, "--name", "large", "--port", &port][..],
        ),
        ("checksum", &["checksum", "--from", &url, "--name", "large"]),
        ("restore", &["restore", "--from", &url, "--dir", &restored]),
    ] {
        let before = proxy.transferred();
        let (seconds, peak, _) = proxy.breaking(BREAK_INTERVAL, || run(&proxy, arguments));
        let [up, down] = [0, 1].map(|lane| (proxy.transferred()[lane] - before[lane]) / 1_000_000);
        let share = megabytes as f64 / seconds / best;
        println!(
            "{what}: {seconds:.1} s, {share:.2} of the slower, {up} MB up, {down} MB down, {peak} MiB at most"
        );
    }
    drop(engine);

    let (engine, url) = (start(dir.path(), 0), format!("{url}-segments"));
    let (_, _, record) = run(&proxy, &["backup", "--to", &url, "--port", &engine.1.to_string()]);
    write_segments(&dir.path().join("log"), &record, &url);
    let restored = dir.path().join("replayed").display().to_string();
    let (seconds, _, outcome) = run(&proxy, &["restore", "--from", &url, "--dir", &restored]);
    assert_eq!(outcome["keys"], SEGMENTS);
    println!("restore of {SEGMENTS} segments: {seconds:.2} s");
}

/// The speed of writing and syncing a file, in MB/s.
fn disk_rate(dir: &Path) -> f64 {
    let (mut file, mut block, began) =
        (tempfile::tempfile_in(dir).unwrap(), vec![0; 1_000_000], Instant::now());
    fastrand::fill(&mut block);
    (0..500).for_each(|_| file.write_all(&block).unwrap());
    file.sync_all().unwrap();
    500.0 / began.elapsed().as_secs_f64()
}

/// Starts an engine with `keys` values that do not compress.
fn start(dir: &Path, keys: usize) -> Engine {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new(setting("ENGINE"));
    command.args([
        "--bind",
        "127.0.0.1",
        "--port",
        &port.to_string(),
        "--appendonly",
        "no",
        "--save",
        "",
        "--dir",
    ]);
    let engine =
        Engine(command.arg(dir).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(), port);
    sleep(Duration::from_secs(1));
    let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert!(BufReader::new(&socket).lines().take(keys).all(|it| it.unwrap() == "+OK"))
        });
        let (mut out, mut pool, mut bytes) =
            (BufWriter::new(&socket), vec![0; 1 << 20], Vec::new());
        fastrand::fill(&mut pool);
        for index in 0..keys {
            let value = &pool[fastrand::usize(..pool.len() - VALUE_SIZE)..][..VALUE_SIZE];
            write_command(&mut bytes, [b"SET", index.to_string().as_bytes(), value].into_iter());
            out.write_all(&std::mem::take(&mut bytes)).unwrap();
        }
    });
    engine
}

/// Runs one of the engine's tools. Returns its seconds, its peak memory in MiB, and its JSON result.
fn run(proxy: &BucketProxy, arguments: &[&str]) -> (f64, u64, serde_json::Value) {
    let (mut command, began, mut peak) = (Command::new(setting("ENGINE")), Instant::now(), 0);
    command.args(arguments).env("AWS_ENDPOINT", format!("http://127.0.0.1:{}", proxy.port));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    while child.try_wait().unwrap().is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let high =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        peak = high.map_or(peak, |kibibytes| kibibytes.parse::<u64>().unwrap() >> 10);
        sleep(Duration::from_millis(20));
    }
    let (seconds, output) = (began.elapsed().as_secs_f64(), child.wait_with_output().unwrap());
    (seconds, peak, serde_json::from_slice(&output.stdout).expect("it has succeeded"))
}

/// Writes segments of one write each directly, because an archiver would take hours to produce so many.
fn write_segments(dir: &Path, base: &serde_json::Value, url: &str) {
    std::fs::create_dir(dir).unwrap();
    let (history, mut from) = (base["history"].as_str().unwrap(), base["offset"].as_u64().unwrap());
    let mut uploads = String::new();
    for number in 0..SEGMENTS {
        let (second, mut body) = (base["time"].as_u64().unwrap() + 5 * number as u64, Vec::new());
        write_command(&mut body, ["PING", &format!("t:{second}")].into_iter());
        write_command(&mut body, ["SET", &number.to_string(), &"v".repeat(VALUE_SIZE)].into_iter());
        let to = from + body.len() as u64;
        let key = format!("log/{number:012}-{from}-{to}-{second}.log");
        let checksum =
            hex::encode(Sha256::digest([key.as_bytes(), history.as_bytes(), &body].concat()));
        let heading =
            serde_json::json!({"history": history, "checksum": format!("sha256:{checksum}")});
        let file = dir.join(number.to_string());
        std::fs::write(&file, [format!("{heading}\n").as_bytes(), &body].concat()).unwrap();
        let place = url.replace("s3:/", &setting("AWS_ENDPOINT"));
        uploads +=
            &format!("upload-file = \"{}\"\nurl = \"{place}/default/{key}\"\n", file.display());
        from = to;
    }
    std::fs::write(dir.join("uploads"), uploads).unwrap();
    let mut curl = Command::new("curl");
    curl.args([
        "--silent",
        "--fail",
        "--noproxy",
        "*",
        "--aws-sigv4",
        "aws:amz:us-east-1:s3",
        "--user",
        "test:test",
    ]);
    curl.args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--config"])
        .arg(dir.join("uploads"));
    assert!(curl.status().unwrap().success());
}
