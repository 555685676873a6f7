//! Guards that the differential test leaves no command or option out.

use super::comparison::find;
use super::conversation::{CONVERSATIONS, steps};
use super::grammar::{Generator, Words};
use super::{OPTIONS, REDIS_FAMILIES, VALKEY};
use crate::command_docs::field;
use crate::harness::{Program, Response, Server};
use durablestore_node::exec::command_table;
use std::collections::BTreeSet;

const SYNTAX: &str = include_str!("../../../base/src/command/syntax.txt");
/// The commands of cluster mode, by the start of their names.
const CLUSTER: [&str; 5] = ["cluster", "asking", "readonly", "readwrite", "trimslots"];

/// A command's full name, and an option of it or the empty word.
type Use = (String, String);

#[test]
fn every_command_and_option_that_redis_documents_is_sent() {
    let docs = Server::start_program(Program::Redis88, &[]).client().call("COMMAND DOCS");
    let mut wanted = BTreeSet::new();
    add_documented(&docs, &mut wanted);
    assert!(wanted.contains(&("client|tracking".into(), "NOLOOP".into())));
    // The test of the command table answers for the commands that the engine lacks.
    wanted.retain(|(name, _)| {
        command_table().named(name.as_bytes()).is_some()
            && !CLUSTER.iter().any(|start| name.starts_with(start))
    });
    let mut sent = uses(generated(&[&REDIS_FAMILIES.concat(), OPTIONS].concat()));
    sent.extend(uses(CONVERSATIONS.into_iter().flat_map(steps).map(|step| step.words)));
    let missed = Vec::from_iter(wanted.difference(&sent));
    assert!(missed.is_empty(), "these are never sent: {missed:?}");
}

#[test]
fn every_option_that_valkey_adds_to_a_command_with_a_key_is_sent() {
    let docs = Server::start_program(Program::Redis88, &[]).client().call("COMMAND DOCS");
    let mut known = uses(generated(VALKEY));
    add_documented(&docs, &mut known);
    let mut missed = Vec::new();
    for (name, syntax) in SYNTAX.lines().filter_map(|line| line.split_once(' ')) {
        let words = syntax.split(|it: char| !it.is_ascii_alphanumeric() && it != '-' && it != '_');
        if name != "#" && words.clone().any(|word| word == "key") {
            let options = words.filter(|word| word.starts_with(|it: char| it.is_ascii_uppercase()));
            let options = options.chain([""]).map(|word| (name.to_owned(), word.to_owned()));
            missed.extend(options.filter(|it| !known.contains(it)));
        }
    }
    assert!(missed.is_empty(), "these are never sent: {missed:?}");
}

fn generated(templates: &str) -> impl Iterator<Item = Words> + use<> {
    let mut generator = Generator::new(templates, 0);
    (0..300 * templates.lines().count()).map(move |_| generator.command(false))
}

fn uses(commands: impl Iterator<Item = Words>) -> BTreeSet<Use> {
    let mut uses = BTreeSet::new();
    for words in commands.filter(|words| !words.is_empty()) {
        let Some(command) = find(&words) else { continue };
        let options = words[1..].iter().map(|word| String::from_utf8_lossy(word).to_uppercase());
        uses.extend(options.chain([String::new()]).map(|it| (command.full_name.to_string(), it)));
    }
    uses
}

fn add_documented(docs: &Response, uses: &mut BTreeSet<Use>) {
    for command in docs.items().chunks(2) {
        match field(&command[1], "subcommands") {
            Some(subcommands) => add_documented(subcommands, uses),
            None => add_options(&command[0].text(), &command[1], uses),
        }
    }
}

fn add_options(name: &str, parent: &Response, uses: &mut BTreeSet<Use>) {
    let token = field(parent, "token").map(Response::text).unwrap_or_default();
    uses.insert((name.into(), token.to_uppercase()));
    let arguments = field(parent, "arguments").into_iter().flat_map(Response::items);
    arguments.for_each(|argument| add_options(name, argument, uses));
}
