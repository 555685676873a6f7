//! Full backups in a bucket.

use super::*;
use crate::persistence::contents::{assert_holds, contents, fill};
use age::secrecy::ExposeSecret;

fn filled(program: Program) -> Server {
    let server = Server::start_program(program, &["--repl-diskless-sync-delay", "0"]);
    fill(&server, "a");
    server
}

#[test]
fn a_backup_under_writes_and_rewrites_restores_to_its_recorded_point() {
    let (bucket, server) = (Bucket::new(), Server::start(AOF));
    let record = under_writes_and_rewrites(&server, || bucket.back_up(&server, "first", &[]));

    assert_is_at(&bucket.restored(&["--name", "first"]), &record);
    assert_eq!(bucket.back_up(&server, "first", &[]), record, "a retry makes no second backup");
    assert_eq!(bucket.keys("backups"), ["first.json", "first.rdb"]);
}

#[test]
fn the_object_is_an_rdb_that_stock_servers_load() {
    let (bucket, server) = (Bucket::new(), filled(Program::Engine));
    bucket.back_up(&server, "first", &[]);
    for program in [Program::Redis, Program::Valkey] {
        let copy = |dir: &Path| {
            _ = std::fs::copy(bucket.path("backups/first.rdb"), dir.join("dump.rdb")).unwrap()
        };
        assert_holds(&Server::start_on(program, &[], copy), &contents(&server));
    }
}

#[test]
fn stock_redis_can_be_backed_up_and_its_dump_restored() {
    let (bucket, redis) = (Bucket::new(), filled(Program::Redis));
    bucket.back_up(&redis, "first", &[]);
    assert_holds(&bucket.restored(&[]), &contents(&redis));

    // Redis may not have noticed yet that the backup's child has ended.
    wait_until("Redis is idle", || redis.client().info("rdb_bgsave_in_progress") == "0");
    redis.client().expect("SAVE => OK");
    let restore = |dir: &Path| {
        result(
            tool(&["restore", "--from"]).arg(redis.dir().join("dump.rdb")).arg("--dir").arg(dir),
        );
    };
    assert_holds(&Server::start_on(Program::Engine, AOF, restore), &contents(&redis));
}

#[test]
#[allow(deprecated)]
fn an_encrypted_backup_opens_only_with_its_key() {
    let (bucket, server, keys) = (Bucket::new(), filled(Program::Engine), TempDir::new().unwrap());
    let [(public, right), (_, wrong)] = ["right", "wrong"].map(|name| {
        let (key, path) = (age::x25519::Identity::generate(), keys.path().join(name));
        std::fs::write(
            &path,
            format!("\u{feff}# a key\r\n \r\n  {} \r\n", key.to_string().expose_secret()),
        )
        .unwrap();
        (key.to_public().to_string(), path.display().to_string())
    });
    bucket.back_up(&server, "first", &["--recipient", &public]);

    let object = bucket.path("backups/first.rdb.age");
    assert!(std::fs::read(&object).unwrap().starts_with(b"age-encryption.org/v1"));
    assert_holds(&bucket.restored(&["--identity", &right]), &contents(&server));
    bucket.assert_refuses(&[], "it is encrypted, and no age key was given");
    bucket.assert_refuses(&["--identity", &wrong], "it cannot be decrypted");
    flip_a_byte(&object);
    bucket.assert_refuses(&["--identity", &right], "first.rdb.age");
}

#[test]
fn a_damaged_or_missing_backup_stops_the_restore_even_where_an_empty_start_is_allowed() {
    let (bucket, server) = (Bucket::new(), filled(Program::Engine));
    bucket.assert_refuses(&[], "there is no backup at");
    bucket.restored(&["--or-empty"]).client().expect("DBSIZE => :0");

    bucket.back_up(&server, "first", &[]);
    bucket.assert_refuses(&["--name", "other"], "there is no backup 'other'");
    bucket.assert_refuses(&["--until", "2001-01-01T00:00:00Z"], "outside the archive");
    flip_a_byte(&bucket.path("backups/first.rdb"));
    bucket.assert_refuses(&["--or-empty"], "it is damaged: its checksum");
    std::fs::remove_file(bucket.path("backups/first.rdb")).unwrap();
    bucket.assert_refuses(&["--or-empty"], "it is not there");
    std::fs::write(bucket.path("backups/first.json"), "{").unwrap();
    bucket.assert_refuses(&["--or-empty"], "first.json is damaged");
}

#[test]
fn a_restore_replaces_no_data_and_does_nothing_the_second_time() {
    let (bucket, server) = (Bucket::new(), Server::start(AOF));
    server.client().expect("SET a old => OK");
    bucket.back_up(&server, "first", &[]);
    let mut restored = bucket.restored(&[]);
    restored.client().expect("SET a new => OK");
    assert_fails(&mut bucket.restore(&restored.dir(), &[]), "an engine is using");

    restored.kill();
    assert_eq!(result(&mut bucket.restore(&restored.dir(), &[]))["name"], "first");
    assert_fails(
        &mut bucket.restore(&restored.dir(), &["--name", "other"]),
        "holds another restore",
    );
    let mut restored = restored.restart_as(Program::Engine, AOF);
    restored.client().expect("GET a => 'new'");

    restored.kill();
    std::fs::remove_file(restored.dir().join("restored.json")).unwrap();
    assert_fails(&mut bucket.restore(&restored.dir(), &[]), "holds data already");
}

#[test]
fn a_server_that_dies_in_mid_backup_leaves_nothing_in_the_bucket() {
    let (bucket, mut server) = (Bucket::new(), filled(Program::Engine));
    server.client().expect("CONFIG SET rdb-key-save-delay 100000000 => OK");
    let mut backup = tool(&["backup", "--to", &bucket.url(), "--port", &server.port.to_string()]);
    std::thread::scope(|scope| {
        scope.spawn(|| assert_fails(&mut backup, "engine: "));
        wait_until("the backup has begun", || server.client().info("connected_slaves") == "1");
        server.kill();
    });
    assert_eq!(bucket.keys("backups"), [""; 0]);
}

#[test]
fn the_last_backup_is_pruned_only_on_demand() {
    let (bucket, server) = (Bucket::new(), filled(Program::Engine));
    let prune = |name: &str| tool(&["prune", "--from", &bucket.url(), "--name", name]);
    bucket.back_up(&server, "first", &[]);
    bucket.back_up(&server, "second", &[]);

    assert_eq!(result(&mut prune("first"))["removed"], 2);
    assert_eq!(result(&mut prune("first"))["removed"], 0);
    assert_fails(&mut prune("second"), "the store's last backup");
    assert_eq!(bucket.keys("backups"), ["second.json", "second.rdb"]);
    result(prune("second").arg("--even-last"));
    assert_eq!(bucket.keys("backups"), [""; 0]);
}

#[test]
fn bad_arguments_are_refused_with_their_cause_in_the_report() {
    let (bucket, server) = (Bucket::new(), Server::start(&["--requirepass", "secret"]));
    let (url, port, report) =
        (bucket.url(), server.port.to_string(), bucket.0.path().join("report"));
    let backup = |flags: &[&str]| tool(&[&["backup", "--port", &port], flags].concat());
    assert_fails(&mut backup(&["--to", &url, "--name", "../up"]), "a name is up to 200 letters");
    assert_fails(&mut backup(&["--to", "ftp://127.0.0.1/x"]), "it must start with s3://");
    assert_fails(
        &mut backup(&["--to", &url, "--recipient", "AGE-SECRET-KEY-1"]),
        "no age public key",
    );
    assert_fails(backup(&["--to", &url]).arg("--report").arg(&report), "NOAUTH");
    let reported: Value = serde_json::from_slice(&std::fs::read(report).unwrap()).unwrap();
    assert!(reported["error"].as_str().unwrap().contains("NOAUTH"));
    bucket.assert_refuses(&["--until", "2026-01-31 14:05"], "needs its offset from UTC");

    assert_eq!(result(backup(&["--to", &url]).env("REDISCLI_AUTH", "secret"))["keys"], 0);
}
