//! Sends the same random commands, valid and mutated, to the engine and to a stock server.
//!
//! The reference is Redis 8.8, and Valkey for what only Valkey has. Each `.txt` file holds the templates of one
//! family of commands. `DIFFERENTIAL_SEEDS=first..end` runs other seeds. The commands that act on the server
//! itself are compared in `conversation.rs`.

mod cluster;
mod comparison;
mod conversation;
mod coverage;
mod grammar;
mod hostile;
mod normalize;
mod shape;

use crate::harness::Program;
use comparison::{Comparison, find};
use durablestore_base::command::Flag;
use durablestore_node::exec::command_table;
use grammar::Generator;
use std::collections::BTreeSet;

const ARRAYS: &str = include_str!("arrays.txt");
const COMMON: &str = include_str!("common.txt");
const CORE: &str = include_str!("core.txt");
const FIELD_EXPIRY: &str = include_str!("field_expiry.txt");
const OPTIONS: &str = include_str!("options.txt");
const STREAMS: &str = include_str!("streams.txt");
const VALKEY: &str = include_str!("valkey.txt");
const REDIS_FAMILIES: [&str; 5] = [ARRAYS, COMMON, CORE, FIELD_EXPIRY, STREAMS];

#[test]
fn all_families_together_answer_as_redis_does_and_replay_to_the_same_data() {
    let wrote = compare(&REDIS_FAMILIES.concat(), Program::Redis88, 4);
    assert_each_wrote(COMMON, &wrote);
}

#[test]
fn the_core_of_redis_8_answers_as_redis_does_and_replays_to_the_same_data() {
    assert_each_wrote(CORE, &compare(CORE, Program::Redis88, 1));
}

#[test]
fn expiring_fields_answer_as_redis_does_and_replay_to_the_same_data() {
    assert_each_wrote(FIELD_EXPIRY, &compare(FIELD_EXPIRY, Program::Redis88, 1));
}

#[test]
fn arrays_answer_as_redis_does_and_replay_to_the_same_data() {
    assert_each_wrote(ARRAYS, &compare(ARRAYS, Program::Redis88, 1));
}

#[test]
fn streams_answer_as_redis_does_and_replay_to_the_same_data() {
    assert_each_wrote(STREAMS, &compare(STREAMS, Program::Redis88, 2));
}

#[test]
fn the_dialect_of_valkey_answers_as_valkey_does_and_replays_to_the_same_data() {
    assert_each_wrote(VALKEY, &compare(VALKEY, Program::Valkey, 1));
}

#[test]
fn the_rarer_options_answer_as_redis_does_and_replay_to_the_same_data() {
    assert!(compare(OPTIONS, Program::Redis88, 1).contains("geosearchstore"));
}

#[test]
fn every_write_command_has_a_template() {
    let made = writers_in(&[REDIS_FAMILIES.concat(), VALKEY.into()].concat());
    let writers = command_table().all().iter().filter(|command| command.is(Flag::Write));
    let missed: Vec<_> =
        writers.map(|command| &*command.full_name).filter(|name| !made.contains(name)).collect();
    assert!(missed.is_empty(), "these commands have no template: {missed:?}");
}

/// Returns the commands that wrote something.
fn compare(templates: &str, reference: Program, rounds: usize) -> BTreeSet<&'static str> {
    let seeds = std::env::var("DIFFERENTIAL_SEEDS").unwrap_or("0..4".into());
    let (first, end) = seeds.split_once("..").expect("the seeds are a range");
    (first.parse().unwrap()..end.parse().unwrap())
        .flat_map(|seed| Comparison::new(templates, reference, seed).finish(rounds))
        .collect()
}

#[track_caller]
fn assert_each_wrote(templates: &str, wrote: &BTreeSet<&str>) {
    let missed: Vec<_> = writers_in(templates).difference(wrote).copied().collect();
    assert!(missed.is_empty(), "these commands never wrote anything: {missed:?}");
}

/// The write commands that the templates make.
fn writers_in(templates: &str) -> BTreeSet<&'static str> {
    let mut generator = Generator::new(templates, 0);
    let made = (0..100 * templates.lines().count()).filter_map(|_| find(&generator.command(false)));
    made.filter(|command| command.is(Flag::Write)).map(|command| &*command.full_name).collect()
}
