//! Real-world `redis.conf` files.

use crate::harness::{Program, Response, Server};
use durablestore_config::quote;
use std::fs;
use std::path::PathBuf;
use tempfile::TempDir;

const IGNORED: &str = "These settings are accepted and have no effect: ";
const NOT_HONOURED: &str = "is not honoured";

fn put(folder: &TempDir, name: &str, text: impl AsRef<[u8]>) -> String {
    let path = folder.path().join(name);
    fs::write(&path, text).unwrap();
    path.into_os_string().into_string().unwrap()
}

/// A stock `redis.conf`, from where `.ci/install-tools` puts it.
fn stock_file(path: &str) -> String {
    let cache = || std::env::home_dir().unwrap().join(".cache/durablestore-tools");
    let tools = std::env::var_os("DURABLESTORE_TOOLS").map_or_else(cache, PathBuf::from);
    fs::read_to_string(tools.join(path)).expect("`make tools` has installed the file")
}

/// Checks that the two servers give the same value to each setting that `text` names.
fn assert_same_settings(text: &str, ours: &Server, theirs: &Server) {
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let mut names: Vec<_> = lines.filter_map(|line| line.split_whitespace().next()).collect();
    names.retain(|name| !["port", "dir"].contains(name));
    assert!(names.len() > 50);
    let (mut ours, mut theirs) = (ours.client(), theirs.client());
    for command in names.iter().map(|name| format!("CONFIG GET {name}")) {
        assert_eq!(ours.call(&command).to_string(), theirs.call(&command).to_string());
    }
}

#[test]
fn the_stock_file_of_each_redis_starts_the_engine_with_the_settings_that_it_gives_redis() {
    use Program::{Redis72, Redis86, Redis88};
    for (program, version) in [(Redis72, "7.2"), (Redis86, "8.6"), (Redis88, "8.8")] {
        let stock = stock_file(&format!("redis-{version}/etc/redis.conf"));
        let folder = TempDir::new().unwrap();
        // The package does not create the data folder that the file names.
        let file = put(&folder, "redis.conf", stock.replace("\ndir ", "\n# dir "));
        let flags = [&file, "--pidfile", "", "--logfile", ""];
        let (ours, theirs) = (Server::start(&flags), Server::start_program(program, &flags));
        assert_same_settings(&stock, &ours, &theirs);
        assert!(!ours.log().contains(NOT_HONOURED));
    }
}

/// Valkey's package has no stock file, so this file names every setting that a stock file could.
#[test]
fn a_file_with_every_default_of_redis_or_valkey_starts_the_engine() {
    for program in [Program::Redis88, Program::Valkey] {
        let theirs = Server::start_program(program, &[]);
        let all = theirs.client().call("CONFIG GET *");
        let line = |pair: &[Response]| format!("{} {}\n", pair[0].text(), quote(pair[1].bytes()));
        let text: String = all.items().chunks(2).map(line).collect();
        let folder = TempDir::new().unwrap();
        let ours = Server::start(&[&put(&folder, "all.conf", &text)]);
        assert_same_settings(&text, &ours, &theirs);
        assert!(!ours.log().contains(NOT_HONOURED));
    }
}

/// The file has the settings that `CONFIG GET *` hides too.
#[test]
fn a_file_that_valkey_has_rewritten_starts_the_engine() {
    let folder = TempDir::new().unwrap();
    let file = put(&folder, "valkey.conf", "");
    let theirs = Server::start_program(Program::Valkey, &[&file, "--enable-debug-command", "yes"]);
    theirs.client().expect(
        "CONFIG SET maxmemory 1gb primaryauth secret commandlog-reply-larger-than 5000 => OK
         ACL SETUSER shop on >secret ~shop:* +@read db=0,1 => OK
         DEBUG CONFIG-REWRITE-FORCE-ALL => OK",
    );
    let ours = Server::start(&[&file]);
    assert_same_settings(&fs::read_to_string(&file).unwrap(), &ours, &theirs);
    assert!(!ours.log().contains(NOT_HONOURED));
    ours.client().expect(
        "AUTH shop secret => OK
         GET shop:1 => nil
         GET other => -NOPERM No permissions to access a key",
    );
}

#[test]
fn a_file_that_redis_has_rewritten_starts_the_engine() {
    let folder = TempDir::new().unwrap();
    let file = put(&folder, "redis.conf", "");
    let theirs = Server::start_program(Program::Redis88, &[&file, "--enable-debug-command", "yes"]);
    theirs.client().expect("DEBUG CONFIG-REWRITE-FORCE-ALL => OK");
    assert_same_settings(&fs::read_to_string(&file).unwrap(), &Server::start(&[&file]), &theirs);
}

#[test]
fn a_value_that_is_not_honoured_is_refused_or_named_at_the_start() {
    let mut server = Server::start(&["--locale-collate", "de_DE"]);
    assert!(
        server.log().contains(&format!("'locale-collate' {NOT_HONOURED}: SORT compares bytes"))
    );
    let failed = "-ERR CONFIG SET failed (possibly related to argument";
    server.client().expect(&format!(
        "CONFIG SET replica-read-only no => {failed} 'replica-read-only') - a replica never takes writes
         CONFIG SET tls-ciphers HIGH => {failed} 'tls-ciphers') - the TLS ciphers cannot be chosen
         CONFIG SET rdma-port 7000 => {failed} 'rdma-port') - RDMA is not supported
         CONFIG GET replica-read-only => ['replica-read-only' 'yes']
         CONFIG SET slave-read-only YES locale-collate de_DE => OK"
    ));
    server.kill();
    let refusal = server.refusal(&["--tls-auth-clients-user", "CN"]);
    assert!(refusal.contains("a certificate signs no client in"), "{refusal}");
}

#[test]
fn debians_stock_file_starts_the_engine_with_the_settings_that_it_gives_redis() {
    let (stock, folder) = (stock_file("debian/etc/redis/redis.conf"), TempDir::new().unwrap());
    // The folders that the file names exist only where the package is installed.
    let in_folder = |text: String, path| text.replace(path, folder.path().to_str().unwrap());
    let stock =
        ["/var/lib/redis", "/var/log/redis", "/run/redis"].into_iter().fold(stock, in_folder);
    let unix = put(&folder, "unix.conf", &stock);
    let windows = put(&folder, "windows.conf", format!("\u{feff}{}", stock.replace('\n', "\r\n")));
    let redis =
        Server::start_program(Program::Redis, &[&unix, "--logfile", "", "--daemonize", "no"]);

    for file in [&unix, &windows] {
        let server = Server::start(&[file, "--logfile", "", "--daemonize", "no"]);
        assert_same_settings(&stock, &server, &redis);
        assert_eq!(server.log().matches(IGNORED).count(), 1);
    }
}

#[test]
fn a_file_from_windows_with_capitals_quotes_units_and_includes_starts_the_engine() {
    let folder = TempDir::new().unwrap();
    put(&folder, "10 memory.conf", "MaxMemory 1gb\r\nauto-aof-rewrite-min-size 5M");
    let text = format!(
        "\u{feff}APPENDONLY YES\r\n\r\n\t# caf\u{e9}\r\nappendfsync\t'always' \r\n\
         dbfilename \"my\\x20dump.rdb\"\r\nsave 900 1\r\nSave 300 10\r\n\
         include \"{}/*memory.conf\"\r\nactiverehashing no\r\noom-score-adj no\r\n",
        folder.path().display()
    );
    let server = Server::start(&[&put(&folder, "redis.conf", text)]);
    server.client().expect(
        "CONFIG GET appendonly => ['appendonly' 'yes']
         CONFIG GET appendfsync => ['appendfsync' 'always']
         CONFIG GET dbfilename => ['dbfilename' 'my dump.rdb']
         CONFIG GET save => ['save' '900 1 300 10']
         CONFIG GET maxmemory => ['maxmemory' '1073741824']
         CONFIG GET auto-aof-rewrite-min-size => ['auto-aof-rewrite-min-size' '5000000']",
    );
    assert!(server.log().contains(&format!("{IGNORED}activerehashing, oom-score-adj")));
}

#[test]
fn a_misspelt_setting_stops_the_start_with_its_file_and_line() {
    let (folder, mut server) = (TempDir::new().unwrap(), Server::start(&[]));
    server.kill();
    let inner = put(&folder, "inner.conf", "# durability\r\n\r\napendonly yes\r\n");
    let refusal = server.refusal(&[&put(&folder, "redis.conf", format!("include {inner}"))]);
    let expected =
        "inner.conf, line 3: there is no setting 'apendonly'; did you mean 'appendonly'?";
    assert!(refusal.contains(expected), "{refusal}");
}

#[test]
fn config_rewrite_keeps_comments_and_makes_the_log_outlast_a_restart() {
    let folder = TempDir::new().unwrap();
    let file = put(&folder, "redis.conf", "# ours\r\nAppendOnly no\r\nsave \"\"\r\n");
    let mut server = Server::start(&[&file]);
    server.client().expect(
        "CONFIG SET appendonly yes appendfsync always => OK
         CONFIG REWRITE => OK
         SET a 1 => OK
         WAITAOF 1 0 0 => [:1 :0]",
    );
    assert!(fs::read_to_string(&file).unwrap().starts_with("# ours"));
    for program in [Program::Engine, Program::Redis] {
        server = server.restart_as(program, &[&file]);
        server
            .client()
            .expect("GET a => '1' \n CONFIG GET appendfsync => ['appendfsync' 'always']");
    }
}
