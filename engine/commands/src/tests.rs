//! The handlers by themselves, with no server. `engine/tests/server` compares them with Redis's.

use crate::FAMILIES;
use crate::context::{DataContext, DataHost, Followup, Origin};
use durablestore_base::command::{CommandError, CommandResult};
use durablestore_base::resp::{Args, OwnedArgs, Reply};
use durablestore_config::Config;
use durablestore_data::keyspace::Keyspace;
use durablestore_storage::commit::{Effects, Propagation};

struct PermissiveHost;

impl DataHost for PermissiveHost {
    fn check_writable(&self) -> CommandResult {
        Ok(())
    }

    fn may_read_any_key(&self, _: &Args) -> bool {
        true
    }

    fn transient_memory(&self, _: &Keyspace) -> usize {
        0
    }
}

struct RunResult {
    /// The reply, with its line breaks replaced by spaces.
    reply: Result<String, CommandError>,
    /// What the handler asked to have logged in place of the command, on one line.
    logged_instead: String,
    followup: Option<Followup>,
}

/// Runs commands that have no subcommands on an empty keyspace, and gives the outcome of the last.
fn run(origin: Origin, lines: &[&str]) -> RunResult {
    let config = Config::default();
    let mut keyspace = Keyspace::new(&config);
    let on_one_line = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().replace("\r\n", " ");
    let outcomes = lines.iter().map(|line| {
        let words: OwnedArgs = line.split(' ').collect();
        let mut commands = FAMILIES.iter().flat_map(|family| family.commands);
        let command = commands.find(|it| it.spec.name.as_bytes() == words.args().at(0)).unwrap();
        let (mut reply, mut effects) = (Reply::default(), Propagation::default());
        let mut cx = DataContext {
            db: keyspace.db(0),
            reply: &mut reply,
            effects: &mut effects,
            config: &config,
            origin,
            host: &PermissiveHost,
            followup: None,
        };
        let (result, followup) = (command.handler.unwrap()(&mut cx, words.args()), cx.followup);
        let (mut log, mut logged) = (Effects::default(), Vec::new());
        effects.write_to(&mut log, 0);
        log.end_unit();
        log.drain(|_, bytes, _| logged.extend(bytes));
        let reply = result.map(|()| on_one_line(&reply.bytes));
        RunResult { reply, logged_instead: on_one_line(&logged), followup }
    });
    Vec::from_iter(outcomes).pop().unwrap()
}

#[test]
fn a_command_reads_what_an_earlier_one_wrote() {
    let reply = |lines| run(Origin::Client, lines).reply;
    assert_eq!(reply(&["set k abc", "strlen k"]).unwrap(), ":3");
    assert_eq!(reply(&["sadd k a", "strlen k"]), Err(CommandError::WRONG_TYPE));
}

#[test]
fn a_random_choice_is_logged_as_its_result() {
    let logged = run(Origin::Client, &["sadd k only", "spop k"]).logged_instead;
    assert!(logged.ends_with("SREM $1 k $4 only"), "{logged}");
}

#[test]
fn only_a_clients_own_command_blocks() {
    let by = |origin| run(origin, &["blpop k 0"]);
    assert!(matches!(by(Origin::Client).followup, Some(Followup::Block(_))));
    let RunResult { reply, followup, .. } = by(Origin::Transaction);
    assert!(followup.is_none());
    assert_eq!(reply.unwrap(), "*-1");
}
