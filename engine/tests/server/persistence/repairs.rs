//! `engine check-aof`, `engine check-rdb`, and files that were edited by hand.

use super::files::{self, edit, first_incr};
use super::{ALWAYS, jobs};
use crate::harness::{Program, Server, wait_until};
use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

const TIMED: &[&str] =
    &["--appendonly", "yes", "--appendfsync", "always", "--aof-timestamp-enabled", "yes"];
const FLUSHALL: &str = "*1\r\n$8\r\nFLUSHALL\r\n";

/// Runs the engine with these words and a path, and types `answer`. Both `Ok` and `Err` hold its whole
/// output.
fn tool(words: &str, path: &Path, answer: &str) -> Result<String, String> {
    let mut typed = tempfile::NamedTempFile::new().unwrap();
    typed.write_all(answer.as_bytes()).unwrap();
    let mut command = Command::new(Program::Engine.path());
    command.args(words.split(' ')).arg(path).stdin(Stdio::from(typed.reopen().unwrap()));
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(said) } else { Err(said) }
}

#[track_caller]
fn assert_says(said: &str, expected: &str) {
    assert!(said.contains(expected), "{expected:?} is not in: {said}");
}

/// A server that has run these commands, which `;` separates, and has been shut down.
fn stopped_after(flags: &[&str], commands: &str) -> Server {
    let mut server = Server::start(flags);
    let mut client = server.client();
    commands.split(';').for_each(|command| drop(client.call(command)));
    assert!(server.terminate().success());
    server
}

#[track_caller]
fn assert_restarts_with(server: Server, values: &str) {
    let server = server.restart_as(Program::Engine, ALWAYS);
    server.client().expect(&format!("MGET a b c => {values} \n SET later 1 => OK"));
    let server = server.restart_as(Program::Engine, ALWAYS);
    server.client().expect(&format!("MGET a b c => {values} \n GET later => '1'"));
}

#[test]
fn damage_stops_the_start_and_the_command_that_it_names_repairs_it() {
    let server = stopped_after(ALWAYS, "SET a first;SET b second;SET c third");
    let (incr, manifest) = (first_incr(&server), files::manifest(&server));
    edit(&incr, "second", "sec0nd");
    let (damaged, refusal) = (fs::read(&incr).unwrap(), server.refusal(ALWAYS));
    let (_, rest) = refusal.split_once("appendonly.aof.1.incr.aof at offset ").unwrap();
    let offset: usize = rest.split(':').next().unwrap().parse().unwrap();
    let (words, path) = rest.split('`').nth(1).unwrap().rsplit_once(' ').unwrap();
    assert_eq!((words, Path::new(path)), ("engine check-aof --fix", &*manifest));
    assert_says(&tool("check-aof", &manifest, "").unwrap_err(), &format!("at offset {offset}"));

    let warning = format!("will cut {} bytes", damaged.len() - offset);
    assert_says(&tool("check-aof --fix", &manifest, "n\n").unwrap_err(), &warning);
    assert_eq!(fs::read(&incr).unwrap(), damaged);

    assert_says(&tool("check-aof --fix", &manifest, "y\n").unwrap(), &warning);
    let kept = fs::read(format!("{}.set-aside-{offset}", incr.display())).unwrap();
    assert_eq!([fs::read(&incr).unwrap(), kept].concat(), damaged);
    assert_restarts_with(server, "['first' nil nil]");
}

#[test]
fn a_fix_in_an_earlier_file_sets_the_later_ones_aside() {
    let mut server = Server::start_program(Program::Redis, ALWAYS);
    server.client().expect("SET a 1 => OK \n SET b 2 => OK");
    server = server.restart_as(Program::Engine, ALWAYS);
    server.client().expect("SET c 3 => OK");
    server.kill();
    let later = fs::read(files::in_log_folder(&server, "appendonly.aof.2.incr.aof")).unwrap();
    edit(&first_incr(&server), "$1\r\nb", "?1\r\nb");

    let said = tool("check-aof --fix --yes", &server.dir(), "").unwrap();
    assert_says(&said, "will drop appendonly.aof.2.incr.aof");
    let kept = files::in_log_folder(&server, "appendonly.aof.2.incr.aof.set-aside-0");
    assert_eq!(fs::read(&kept).unwrap(), later);
    assert_restarts_with(server, "['1' nil nil]");
}

#[test]
fn a_log_in_use_can_be_checked_and_not_repaired() {
    let server = Server::start(&[ALWAYS, &["--appendfsync", "no"]].concat());
    assert_says(&tool("check-aof", &server.dir(), "").unwrap(), "is valid");
    assert_says(&tool("check-aof --fix", &server.dir(), "y\n").unwrap_err(), "stop it first");
}

#[test]
fn the_listing_gives_the_time_to_truncate_to() {
    let mut server = Server::start(TIMED);
    let mut client = server.client();
    let second = |client: &mut crate::harness::Client| client.call("TIME").items()[0].integer();
    client.expect("MSET a 1 b 2 => OK");
    let written = second(&mut client);
    wait_until("the next second has begun", || second(&mut client) > written);
    client.expect("DEL a => :1 \n SET c 3 => OK");
    assert!(server.terminate().success());

    let listing = tool("check-aof --last 2", &server.dir(), "").unwrap();
    assert!(listing.contains("Z  SET c 3") && !listing.contains("MSET"), "{listing}");
    let line = listing.lines().find(|line| line.ends_with("DEL a")).unwrap();
    let mistake: i64 = line.split_whitespace().nth(1).unwrap().parse().unwrap();
    let truncate =
        |time| tool(&format!("check-aof --truncate-to-timestamp {time}"), &server.dir(), "y\n");
    assert_says(&truncate(1000).unwrap_err(), "only a backup reaches back that far");
    assert_says(&truncate(mistake + 9999).unwrap(), "Nothing was logged after");
    assert_says(&truncate(mistake - 1).unwrap(), "is kept in");
    assert_restarts_with(server, "['1' '2' nil]");
}

#[test]
fn a_flushall_is_undone_by_deleting_it_in_an_editor() {
    let edits: [fn(&str) -> String; 4] = [
        |log| log.replace(FLUSHALL, ""),
        |log| log[..log.find(FLUSHALL).unwrap()].into(),
        |log| log[..log[..log.find(FLUSHALL).unwrap()].rfind('#').unwrap()].into(),
        |log| {
            let start = log.find(FLUSHALL).unwrap();
            [&log[..log[..start].rfind('#').unwrap()], &log[start + FLUSHALL.len()..]].concat()
        },
    ];
    for (edit, flags) in edits.iter().flat_map(|edit| [(edit, ALWAYS), (edit, TIMED)]) {
        let server = stopped_after(flags, "SET a 1;SET b 2;flushall async");
        let incr = first_incr(&server);
        fs::write(&incr, edit(&fs::read_to_string(&incr).unwrap())).unwrap();
        assert_restarts_with(server, "['1' '2' nil]");
    }
}

#[test]
fn writes_after_a_deleted_flushall_are_kept() {
    let server = stopped_after(ALWAYS, "SET a 1;FLUSHALL;SET b 2");
    edit(&first_incr(&server), FLUSHALL, "");
    assert_restarts_with(server, "['1' '2' nil]");
}

#[test]
fn any_other_edit_is_refused_until_it_is_accepted() {
    const DELETION: &str = "*2\r\n$3\r\nDEL\r\n$1\r\na\r\n";
    for (commands, from, to, values) in [
        ("SET a 1;SET b old;SET c 3", "$3\r\nold", "$5\r\nnewer", "['1' 'newer' '3']"),
        ("SET a 1;SET b longest;SET c 3", "$7\r\nlongest", "$1\r\n2", "['1' '2' '3']"),
        ("SET a 1;DEL a;SET c 3", DELETION, "", "['1' nil '3']"),
        ("SET a 1;SET b 2;DEL a", DELETION, "", "['1' '2' nil]"),
        ("SET a 1;MULTI;FLUSHALL;SET b 2;EXEC", FLUSHALL, "", "['1' '2' nil]"),
    ] {
        let server = stopped_after(ALWAYS, commands);
        let incr = first_incr(&server);
        edit(&incr, from, to);
        let edited = fs::read(&incr).unwrap();
        assert_says(&server.refusal(ALWAYS), "engine check-aof --accept-edits");
        assert_says(&tool("check-aof --accept-edits", &server.dir(), "y\n").unwrap(), "is valid");
        assert_eq!(fs::read(format!("{}.set-aside-0", incr.display())).unwrap(), edited);
        assert_restarts_with(server, values);
    }
}

#[test]
fn an_edit_that_breaks_a_command_is_not_accepted() {
    let server = stopped_after(ALWAYS, "SET a old;SET b 2");
    edit(&first_incr(&server), "old", "newer");
    let before = files::read_all(&files::in_log_folder(&server, ""));
    assert_says(&tool("check-aof --accept-edits", &server.dir(), "y\n").unwrap_err(), "at offset");
    assert_eq!(files::read_all(&files::in_log_folder(&server, "")), before);
}

#[test]
fn a_command_added_at_the_end_is_loaded() {
    let server = stopped_after(ALWAYS, "SET a 1");
    let mut file = fs::File::options().append(true).open(first_incr(&server)).unwrap();
    file.write_all(b"*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$1\r\n2\r\n").unwrap();
    assert_restarts_with(server, "['1' '2' nil]");
}

#[test]
fn an_edited_manifest_and_an_edited_base_are_accepted_in_the_same_way() {
    let mut server = Server::start(&[ALWAYS, &["--aof-use-rdb-preamble", "no"]].concat());
    server.client().expect("SET a old => OK");
    jobs::rewrite(&mut server.client());
    assert!(server.terminate().success());
    let base = files::in_log_folder(&server, "mine.aof");
    fs::rename(files::in_log_folder(&server, "appendonly.aof.2.base.aof"), &base).unwrap();
    edit(&base, "old", "new");
    edit(&files::manifest(&server), "appendonly.aof.2.base.aof", "mine.aof");

    assert_says(&server.refusal(ALWAYS), "engine check-aof --accept-edits");
    tool("check-aof --accept-edits --yes", &server.dir(), "").unwrap();
    assert_restarts_with(server, "['new' nil nil]");
}

#[test]
fn a_lost_manifest_can_be_written_by_hand() {
    let server = stopped_after(ALWAYS, "SET a 1");
    fs::remove_file(files::manifest(&server)).unwrap();
    assert_says(&server.refusal(ALWAYS), "Make the manifest list");
    let lines = "file appendonly.aof.1.base.rdb seq 1 type b\n\
                 file appendonly.aof.1.incr.aof seq 1 type i\n";
    fs::write(files::manifest(&server), lines).unwrap();
    assert_restarts_with(server, "['1' nil nil]");
}

#[test]
fn check_rdb_counts_the_keys_of_a_sound_snapshot_and_refuses_a_damaged_one() {
    let server = stopped_after(super::NO_LOG, "MSET a first b second;SAVE");
    let dump = server.dir().join("dump.rdb");
    assert_says(&tool("check-rdb", &dump, "").unwrap(), "2 keys, and its checksum holds");
    edit(&dump, "second", "sec0nd");
    assert_says(&tool("check-rdb", &dump, "").unwrap_err(), "the stored checksum is");
    assert_says(&server.refusal(&[]), "engine check-rdb");
}

#[test]
fn the_tools_explain_a_wrong_call() {
    let server = stopped_after(super::NO_LOG, "SAVE");
    for (words, name, explanation) in [
        ("check-aof --fixx", "", "Usage: engine check-aof"),
        ("check-aof --truncate-to-timestamp noon", "", "Usage: engine check-aof"),
        ("check-aof", "", "holds 0 manifests"),
        ("check-aof", "absent.aof", "cannot open"),
        ("check-rdb", "absent.rdb", "cannot open"),
    ] {
        assert_says(&tool(words, &server.dir().join(name), "").unwrap_err(), explanation);
    }
}

#[test]
fn the_recovery_pages_repairs_run_as_they_are_written() {
    let server = stopped_after(TIMED, "SET order paid");
    let page =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/recovery.md")).unwrap();
    let commands =
        page.lines().filter_map(|line| line.strip_prefix("engine ")?.strip_suffix(" /data"));
    let outcomes: Vec<_> = commands.map(|words| tool(words, &server.dir(), "y\n")).collect();
    assert!(outcomes.len() >= 3 && outcomes.iter().all(Result::is_ok), "{outcomes:?}");
    server.restart_as(Program::Engine, TIMED).client().expect("GET order => 'paid'");
}
