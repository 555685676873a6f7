//! Data folders can be moved from stock servers to the engine, and back.

use super::contents::{assert_holds, contents, fill};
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
fn every_kind_of_folder_moves_from_valkey_to_the_engine_and_back() {
    pass_along([Program::Valkey, Program::Engine, Program::Valkey]);
}

#[test]
fn every_kind_of_folder_moves_from_the_engine_to_redis_and_back() {
    pass_along([Program::Engine, Program::Redis, Program::Engine]);
}

#[test]
fn every_kind_of_folder_moves_from_the_engine_to_valkey_and_back() {
    pass_along([Program::Engine, Program::Valkey, Program::Engine]);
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
    use Program::{Engine, Redis, Valkey};
    for (from, to) in [(Engine, Redis), (Redis, Engine), (Engine, Valkey), (Valkey, Engine)] {
        let [source, target] = [from, to].map(|program| Server::start_program(program, &[]));
        fill(&source, "");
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

#[test]
fn hash_fields_that_expire_move_in_from_valkey_and_back_as_commands() {
    for folder in FolderKind::ALL {
        let server = Server::start_program(Program::Valkey, &folder.flags());
        let mut client = server.client();
        client.expect("HSET h a 1 b 2 => :2 \n HPEXPIREAT h 9000000000000 FIELDS 1 a => [:1]");
        folder.write(&server, "");
        let check =
            "HMGET h a b => ['1' '2'] \n HPEXPIRETIME h FIELDS 2 a b => [:9000000000000 :-1]";
        let server = server.restart_as(Program::Engine, &folder.flags());
        server.client().expect(check);
        if folder == FolderKind::CommandBase {
            jobs::rewrite(&mut server.client());
            server.restart_as(Program::Valkey, &folder.flags()).client().expect(check);
        }
    }
}
