//! Holds the same fixed conversation with the engine and with Redis 8.8, for the commands that act on the
//! server and not on a key's value. Each file in `server/` is one conversation, with a step on each line:
//!
//! ```text
//! PING                   sends a command on the connection `a`, and compares the replies
//! b: PING                the same on the connection `b`, which is opened at its first use
//! send PING              sends it, and reads nothing
//! read                   compares the next replies, or that both connections have ended
//! until PING => PONG     repeats it until the reply has that text in it
//! differs PING           the replies must differ, as `docs/commands.md` says
//! exactly PING           compares it, and derives no malformed commands from it
//! ```
//!
//! `$id.b` and `$address.b` stand for a connection's ID and address, `$port` for the server's port, and
//! `$dumped` for the last payload that the other server gave.

use super::grammar::Words;
use super::shape::shape;
use crate::harness::{Client, Program, Response, Server, wait_until};
use durablestore_base::resp::write_command;
use std::collections::{BTreeMap, BTreeSet};
use tempfile::TempDir;

pub const CONVERSATIONS: [&str; 8] = [
    include_str!("server/administration.txt"),
    include_str!("server/connections.txt"),
    include_str!("server/objects.txt"),
    include_str!("server/pubsub.txt"),
    include_str!("server/scripts.txt"),
    include_str!("server/statistics.txt"),
    include_str!("server/tracking.txt"),
    include_str!("server/users.txt"),
];
const JUNK: [&str; 3] = ["x", "-1", ""];

#[test]
fn the_commands_of_the_server_answer_as_redis_does_in_resp2() {
    assert_none(CONVERSATIONS.map(|conversation| compare(conversation, 2)).concat());
}

#[test]
fn the_commands_of_the_server_answer_as_redis_does_in_resp3() {
    assert_none(CONVERSATIONS.map(|conversation| compare(conversation, 3)).concat());
}

/// Each word of each step is in turn left out, replaced, or followed by another.
#[test]
fn malformed_commands_of_the_server_are_refused_as_redis_refuses_them() {
    let steps = CONVERSATIONS.into_iter().flat_map(steps);
    let steps = steps.filter(|step| matches!(step.action, Action::Compare | Action::Send));
    let variants: BTreeSet<_> =
        steps.flat_map(|step| malformed(&step.words)).filter(|it| !is_left_out(it)).collect();
    let (mut mismatches, mut refused) = (Vec::new(), 0);
    for mut sides in [2, 3].map(Side::both) {
        for words in &variants {
            let errors = sides.each_mut().map(|side| side.refusal(words));
            let [ours, theirs] = errors.map(|error| error.map(|it| shape(words, it)));
            refused += usize::from(theirs.is_some());
            if ours != theirs {
                mismatches.push(mismatch(words, ours, theirs));
            }
        }
    }
    assert_none(mismatches);
    assert!(refused > variants.len(), "only {refused} were refused");
}

/// Whether the command would block, or `docs/commands.md` lists a difference in it.
fn is_left_out(words: &Words) -> bool {
    matches!(
        Vec::from_iter(words.iter().map(Vec::as_slice))[..],
        [b"BLPOP" | b"XREAD", ..]
            | [b"ACL", b"SETUSER", b"", ..]
            | [b"CONFIG", b"SET", b"maxmemory", b""]
            | [b"LOLWUT", _, _, _]
    )
}

/// Returns the mismatches.
fn compare(conversation: &str, protocol: u8) -> Vec<String> {
    let (mut sides, mut mismatches) = (Side::both(protocol), Vec::new());
    let mut last_sent = BTreeMap::new();
    for step in steps(conversation) {
        let [ours, theirs] = sides.each_mut().map(|side| side.take(&step));
        if step.action != Action::Read {
            last_sent.insert(step.connection, step.words);
        }
        let words = &last_sent[&step.connection];
        if words.contains(&b"DUMP".into()) {
            let payloads = [&theirs, &ours].map(|it| it.as_ref().unwrap().bytes().to_vec());
            sides.iter_mut().zip(payloads).for_each(|(side, payload)| side.dumped = payload);
        }
        let [ours, theirs] = [ours, theirs].map(|reply| reply.map(|it| shape(words, it)));
        if (ours == theirs) == (step.action == Action::Differ) {
            mismatches.push(mismatch(words, ours, theirs));
        }
    }
    mismatches
}

#[track_caller]
fn assert_none(mismatches: Vec<String>) {
    assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
}

pub struct Step {
    connection: char,
    action: Action,
    pub words: Words,
}

#[derive(PartialEq)]
enum Action {
    Compare,
    CompareExactly,
    Differ,
    Send,
    Read,
    Until(String),
}

pub fn steps(conversation: &str) -> impl Iterator<Item = Step> {
    let lines = conversation.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.map(|line| {
        let (connection, line) = match line.as_bytes() {
            [name, b':', ..] => (char::from(*name), &line[3..]),
            _ => ('a', line),
        };
        let (action, command) = match line.split_once(' ').unwrap_or((line, "")) {
            ("exactly", command) => (Action::CompareExactly, command),
            ("differs", command) => (Action::Differ, command),
            ("send", command) => (Action::Send, command),
            ("read", nothing) => (Action::Read, nothing),
            ("until", rest) => {
                let (command, text) = rest.split_once(" => ").expect("it has an arrow");
                (Action::Until(text.into()), command)
            }
            _ => (Action::Compare, line),
        };
        let words = durablestore_config::split_args(command.as_bytes()).expect(line);
        Step { connection, action, words }
    })
}

fn malformed(words: &Words) -> Vec<Words> {
    let changed = |at: usize, removed: usize, added: Option<&str>| {
        let added = added.map(Vec::from);
        [&words[..at], added.as_slice(), &words[at + removed..]].concat()
    };
    let edits = (1..words.len()).flat_map(|at| {
        JUNK.map(Some).into_iter().chain([None]).map(move |junk| changed(at, 1, junk))
    });
    edits.chain([changed(words.len(), 0, Some(JUNK[0]))]).collect()
}

fn mismatch(words: &Words, ours: Option<Response>, theirs: Option<Response>) -> String {
    let line = Vec::from_iter(words.iter().map(|word| format!("'{}'", word.escape_ascii())));
    let (ours, theirs) = match (ours, theirs) {
        // Of long replies, only the items that the other lacks are shown.
        (Some(Response::Items(marker, ours)), Some(Response::Items(other, theirs)))
            if ours.len() > 20 =>
        {
            let only = |items: &[Response], others: &[Response]| {
                items.iter().filter(|item| !others.contains(item)).cloned().collect()
            };
            let (ours, theirs) = (only(&ours, &theirs), only(&theirs, &ours));
            (Some(Response::Items(marker, ours)), Some(Response::Items(other, theirs)))
        }
        replies => replies,
    };
    let [ours, theirs] = [ours, theirs].map(|it| it.map_or("none".into(), |it| it.to_string()));
    format!("{}\n   ours: {ours}\n theirs: {theirs}", line.join(" "))
}

/// One server, and the conversation's connections to it.
struct Side {
    server: Server,
    protocol: u8,
    connections: BTreeMap<char, Client>,
    /// What `$port`, `$id.a` and the like stand for.
    names: BTreeMap<Vec<u8>, String>,
    dumped: Vec<u8>,
    _files: TempDir,
}

impl Side {
    fn both(protocol: u8) -> [Self; 2] {
        [Program::Engine, Program::Redis88].map(|program| {
            let files = TempDir::new().unwrap();
            let [settings, users] = ["redis.conf", "users.acl"].map(|name| files.path().join(name));
            let text = format!(
                "aclfile {}\nappendonly no\nsave \"\"\nenable-debug-command yes\n",
                users.display()
            );
            std::fs::write(&settings, text).and_then(|()| std::fs::write(users, "")).unwrap();
            let server = Server::start_program(program, &[settings.to_str().unwrap()]);
            let address = format!("127.0.0.1:{}", server.port);
            Self {
                names: [(b"127.0.0.1:$port".into(), address)].into(),
                server,
                protocol,
                connections: BTreeMap::new(),
                dumped: Vec::new(),
                _files: files,
            }
        })
    }

    /// Returns the reply, if the step reads one and the connection has not ended.
    fn take(&mut self, step: &Step) -> Option<Response> {
        self.connect(step.connection);
        let words = self.fill_in(&step.words);
        let client = self.connections.get_mut(&step.connection).unwrap();
        match &step.action {
            Action::Until(text) => {
                wait_until(text, || client.call_with(&words).to_string().contains(text));
                None
            }
            Action::Send => {
                client.send_with(&words);
                None
            }
            Action::Read => client.try_read(),
            Action::Compare | Action::CompareExactly | Action::Differ => {
                client.send_with(&words);
                client.try_read()
            }
        }
    }

    /// The error that a command gets on a connection of its own.
    fn refusal(&mut self, words: &Words) -> Option<Response> {
        let mut client = self.server.client();
        client.call(&format!("HELLO {}", self.protocol));
        // Whatever the command does to the connection, `QUIT` then ends it.
        let mut bytes = Vec::new();
        write_command(&mut bytes, words.iter());
        client.send_bytes(&[&bytes[..], b"QUIT\r\n"].concat());
        let replies: Vec<_> = std::iter::from_fn(|| client.try_read()).collect();
        if words[0] == b"HOTKEYS" {
            self.server.client().call("HOTKEYS STOP");
        }
        replies.into_iter().find(|reply| matches!(reply, Response::Line('-', _)))
    }

    fn connect(&mut self, name: char) {
        self.connections.entry(name).or_insert_with(|| {
            let mut client = self.server.client();
            client.call(&format!("HELLO {}", self.protocol));
            let address = client.stream().local_addr().unwrap().to_string();
            self.names.insert(format!("$address.{name}").into(), address);
            self.names.insert(format!("$id.{name}").into(), client.call("CLIENT ID").text());
            client
        });
    }

    fn fill_in(&self, words: &Words) -> Words {
        let value = |word: &Vec<u8>| match self.names.get(word) {
            Some(value) => value.clone().into(),
            None if word == b"$dumped" => self.dumped.clone(),
            None => word.clone(),
        };
        words.iter().map(value).collect()
    }
}
