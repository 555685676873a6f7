//! Data folders can be moved from stock servers to the engine, and back.

use super::contents::{assert_catches_retries, assert_holds, contents, fill, fill_newer};
use super::{ALWAYS, files, jobs};
use crate::harness::{Program, Server};
use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq)]
enum FolderKind {
    IncrOnly,
    RdbBase,
    CommandBase,
    Dump,
}

impl FolderKind {
    const ALL: [Self; 4] = [Self::IncrOnly, Self::RdbBase, Self::CommandBase, Self::Dump];

    fn flags(self) -> Vec<&'static str> {
        match self {
            Self::IncrOnly | Self::RdbBase => {
                [ALWAYS, &["--aof-timestamp-enabled", "yes"]].concat()
            }
            Self::CommandBase => [ALWAYS, &["--aof-use-rdb-preamble", "no"]].concat(),
            Self::Dump => super::NO_LOG.into(),
        }
    }

    fn write(self, server: &Server, prefix: &str) {
        self.write_as(Program::Redis, server, prefix);
    }

    /// Writes every type that `program` has.
    fn write_as(self, program: Program, server: &Server, prefix: &str) {
        let fill = |server, prefix: &str| {
            fill(server, prefix);
            fill_newer(server, program, prefix);
        };
        fill(server, prefix);
        match self {
            Self::IncrOnly => {}
            Self::RdbBase | Self::CommandBase => {
                jobs::rewrite(&mut server.client());
                fill(server, &format!("{prefix}later:"));
            }
            Self::Dump => server.client().expect("SAVE => OK"),
        }
    }
}

/// Each program in turn loads the folder that the previous one left, and adds to it.
fn pass_along(programs: [Program; 3]) {
    for folder in FolderKind::ALL {
        println!("{folder:?}");
        let mut server = Server::start_program(programs[0], &folder.flags());
        for (turn, next) in programs[1..].iter().enumerate() {
            folder.write(&server, &format!("{turn}:"));
            let expected = contents(&server);
            server = server.restart_as(*next, &folder.flags());
            assert_holds(&server, &expected);
        }
    }
}

#[test]
fn every_kind_of_folder_moves_from_redis_to_the_engine_and_back() {
    pass_along([Program::Redis, Program::Engine, Program::Redis]);
}

#[test]
fn every_kind_of_folder_moves_from_the_engine_to_redis_and_back() {
    pass_along([Program::Engine, Program::Redis, Program::Engine]);
}

#[test]
fn every_kind_of_folder_moves_from_the_engine_to_valkey_and_back() {
    pass_along([Program::Engine, Program::Valkey, Program::Engine]);
}

/// The engine loads a folder that has every type of `program`, adds as much, and gives it back.
fn in_and_out_with_every_type(program: Program) {
    for folder in FolderKind::ALL {
        println!("{folder:?}");
        let mut server = Server::start_program(program, &folder.flags());
        for (turn, next) in ["0:", "1:"].into_iter().zip([Program::Engine, program]) {
            folder.write_as(program, &server, turn);
            if next == Program::Valkey {
                prepare_for_valkey(folder, &server);
            }
            let expected = contents(&server);
            server = server.restart_as(next, &folder.flags());
            assert_holds(&server, &expected);
            assert_catches_retries(&server, program, turn);
        }
    }
}

/// Valkey cannot read our RDB files while they hold hash fields that expire. Commands can carry those.
fn prepare_for_valkey(folder: FolderKind, engine: &Server) {
    let mut client = engine.client();
    match folder {
        FolderKind::IncrOnly | FolderKind::CommandBase => {}
        FolderKind::RdbBase => {
            client.expect("CONFIG SET aof-use-rdb-preamble no => OK");
            jobs::rewrite(&mut client);
        }
        FolderKind::Dump => client.expect(
            "HPERSIST 0:expiring-hash FIELDS 2 x z => [:1 :1]
             HPERSIST 1:expiring-hash FIELDS 2 x z => [:1 :1]
             SAVE => OK",
        ),
    }
}

#[test]
fn every_kind_of_folder_moves_from_valkey_and_back_with_every_type() {
    in_and_out_with_every_type(Program::Valkey);
}

#[test]
fn every_kind_of_folder_moves_from_redis_7_2_and_back_with_every_type() {
    in_and_out_with_every_type(Program::Redis72);
}

#[test]
fn every_kind_of_folder_moves_from_redis_8_6_and_back_with_every_type() {
    in_and_out_with_every_type(Program::Redis86);
}

#[test]
fn every_kind_of_folder_moves_from_redis_8_8_and_back_with_every_type() {
    in_and_out_with_every_type(Program::Redis88);
}

#[test]
fn a_dump_has_the_oldest_version_that_holds_the_data() {
    let server = Server::start(super::NO_LOG);
    let mut client = server.client();
    for (commands, header) in [
        ("XGROUP CREATE s g 0 MKSTREAM;XADD s 1 a 1;XREADGROUP GROUP g c STREAMS s >", "REDIS0010"),
        ("HSETEX h EX 1000 FIELDS 1 a 1", "REDIS0012"),
        ("XADD s IDMP p m * a 1", "REDIS0013"),
        ("XNACK s g FAIL IDS 1 1;RENAME s t;MOVE t 1;SWAPDB 0 1", "REDIS0014"),
        ("XACK t g 1", "REDIS0013"),
        ("ARSET a 0 x;COPY a b;DEL a;RENAME b a", "REDIS0014"),
        ("SET a x", "REDIS0013"),
        ("XADD t 9000000000000 a 1", "REDIS0012"),
        ("CONFIG SET stream-idmp-maxsize 5;XADD u * a 1", "REDIS0013"),
        ("XCFGSET u IDMP-MAXSIZE 100;SELECT 1;DEL h", "REDIS0010"),
    ] {
        client.pipeline(commands.split(';').map(String::from));
        client.expect("SAVE => OK");
        let dump = std::fs::read(server.dir().join("dump.rdb")).unwrap();
        assert_eq!(String::from_utf8_lossy(&dump[..9]), header, "after {commands}");
    }
}

#[test]
fn redis_7_0_replays_the_newer_stream_commands_that_leave_no_newer_state() {
    let server = Server::start(ALWAYS);
    let mut client = server.client();
    client.pipeline((1..=9).map(|id| format!("XADD s {id} job {id}")));
    client.expect(
        "XGROUP CREATE s g 0 ENTRIESREAD 77 => OK
        XGROUP CREATE s h 8 => OK
        XREADGROUP GROUP g ann COUNT 1 STREAMS s > => [['s' [['1-0' ['job' '1']]]]]",
    );
    client.call("XREADGROUP GROUP g bo CLAIM 0 COUNT 8 STREAMS s >");
    client.expect(
        "XACKDEL s g ACKED IDS 2 4 9 => [:1 :-1]
        XDELEX s DELREF IDS 1 5 => [:1]
        XACK s g 1 => :1
        XTRIM s MINID 4 ACKED => :1
        XADD s DELREF MAXLEN 5 10 job 10 => '10-0'",
    );
    let expected = contents(&server);
    assert_holds(&server.restart_as(Program::Redis, ALWAYS), &expected);
}

#[test]
fn the_checkers_of_redis_accept_every_kind_of_folder() {
    for folder in FolderKind::ALL {
        let mut server = Server::start(&folder.flags());
        folder.write(&server, "");
        server.kill();
        let (tool, path, verdict) = match folder {
            FolderKind::Dump => ("redis-check-rdb", server.dir().join("dump.rdb"), "RDB looks OK"),
            _ => (
                "redis-check-aof",
                files::manifest(&server),
                "All AOF files and manifest are valid",
            ),
        };
        let output = Command::new(tool).arg(path).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && said.contains(verdict), "{folder:?}: {said}");
    }
}

#[test]
fn dump_payloads_of_every_type_are_restored_in_both_directions() {
    use Program::{Engine, Redis, Redis86, Redis88, Valkey};
    let both_ways = |stock| [(Engine, stock, stock), (stock, Engine, stock)];
    for (from, to, stock) in [Redis, Redis86, Redis88, Valkey].into_iter().flat_map(both_ways) {
        let [source, target] = [from, to].map(|program| Server::start_program(program, &[]));
        fill(&source, "");
        if to != Valkey {
            fill_newer(&source, stock, "");
        }
        let (mut reader, mut writer) = (source.client(), target.client());
        reader.expect("SELECT 9 => OK \n FLUSHDB => OK \n SELECT 0 => OK");
        for key in reader.call("KEYS *").items().iter().map(|key| key.text()) {
            let payload = reader.call(&format!("DUMP {key}"));
            let expiry = reader.call(&format!("PEXPIRETIME {key}")).integer().max(0).to_string();
            let restore =
                [b"RESTORE", key.as_bytes(), expiry.as_bytes(), payload.bytes(), b"ABSTTL"];
            assert_eq!(writer.call_with(&restore), "OK", "{key} from {from:?} to {to:?}");
        }
        let libraries = reader.call("FUNCTION DUMP");
        assert_eq!(writer.call_with(&[b"FUNCTION", &b"RESTORE"[..], libraries.bytes()]), "OK");
        assert_holds(&target, &contents(&source));
    }
}
