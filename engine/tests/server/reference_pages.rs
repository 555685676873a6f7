//! Generates `docs/commands.md` and `docs/configuration.md` from the tables, and fails if they have drifted.

use durablestore_config::{Mutability, Setting};
use durablestore_node::exec::command_table;
use std::collections::BTreeMap;

const NOTICE: &str = "<!-- Generated from the engine's tables by `make reference`. -->";

const COMMANDS: &str = "\
The engine answers as standalone Redis 8.8 does, in RESP2 and RESP3, except where the last column says
otherwise. [Compatibility](compatibility.md) has the limits, and the differences that belong to no one command.
A shard of a [cluster](sharding.md) answers as a node of Redis Cluster does. Modules are absent.
";

const SETTINGS: &str = "\
`engine [redis.conf] [--name value]...` reads settings as `redis-server` does, and flags override the file.
Names and units are Redis's. So are the defaults, except that every write is synced to a log, in place of snapshots.
`include`, `user` and `rename-command` lines work too.
A misspelt name stops the start with its line number.

*Live* settings can be changed by `CONFIG SET`, *protected* ones only where `enable-protected-configs` allows
it, and the rest only at the *start*.
";

const INERT: &str = "\
These settings of Redis and Valkey tune something that the engine lacks or does in its own way, and are harmless to
ignore. They are accepted, checked and shown by `CONFIG GET`, so that an existing file and its tools keep working.
One warning at the start lists those that were given.
";

const LIMITED: &str = "\
Any other value asks for something that the engine does not do, so `CONFIG SET` refuses it.

| setting | default | why | another value in a file |
|---|---|---|---|
";

#[test]
fn the_page_of_commands_is_up_to_date() {
    let mut groups = BTreeMap::<_, BTreeMap<_, _>>::new();
    for command in command_table().all().iter().filter(|command| {
        command.name != "help"
            && (command_table().children(command).next().is_none() || command.arity != -2)
    }) {
        let name = command.full_name.to_uppercase().replace('|', " ");
        let row = format!("| `{name}` | {} | {} |\n", command.summary, command.difference);
        groups.entry(command.group).or_default().insert(name, row);
    }
    let section = |(group, rows): (&str, BTreeMap<_, String>)| {
        format!(
            "\n## {group}\n\n| command | what it does | difference from Redis |\n|---|---|---|\n{}",
            rows.into_values().collect::<String>()
        )
    };
    check(
        "commands.md",
        format!(
            "# Commands\n\n{NOTICE}\n\n{COMMANDS}{}",
            groups.into_iter().map(section).collect::<String>()
        ),
    );
}

#[test]
fn the_page_of_settings_is_up_to_date() {
    let row = |setting: &Setting| {
        let change = match setting.change {
            Mutability::Live => "live",
            Mutability::Protected => "protected",
            Mutability::Startup => "start",
        };
        let names: Vec<_> = setting.names().map(|name| format!("`{name}`")).collect();
        let default = if setting.default.is_empty() {
            String::new()
        } else {
            format!("`{}`", setting.default)
        };
        format!("| {} | {default} | {change} | {} |\n", names.join(", "), setting.summary)
    };
    let rows: String = Setting::all().filter(|setting| setting.is_acted_on()).map(row).collect();
    let inert: Vec<_> = Setting::all()
        .filter(|setting| !setting.is_acted_on() && setting.limit.is_none())
        .map(|setting| format!("`{}`", setting.name))
        .collect();
    let inert: Vec<_> = inert.chunks(4).map(|line| line.join(", ")).collect();
    let limited_row = |setting: &Setting| {
        let limit = setting.limit?;
        let in_file = if limit.stops_start { "stops the start" } else { "logs a warning" };
        let default = format!("`{}`", setting.default).replace("``", "");
        Some(format!("| `{}` | {default} | {} | {in_file} |\n", setting.name, limit.reason))
    };
    let limited: String = Setting::all().filter_map(limited_row).collect();
    check(
        "configuration.md",
        format!(
            "# Configuration\n\n{NOTICE}\n\n{SETTINGS}\n| setting | default | change | what it does |\n|---|---|---|---|\n{rows}\n\
             ## Settings that must keep their default\n\n{LIMITED}{limited}\n\
             ## Settings that have no effect\n\n{INERT}\n{}.\n",
            inert.join(",\n")
        ),
    );
}

fn check(name: &str, wanted: String) {
    let path = format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("WRITE_REFERENCE").is_some() {
        std::fs::write(&path, &wanted).unwrap();
    }
    assert!(
        std::fs::read_to_string(&path).is_ok_and(|found| found == wanted),
        "docs/{name} is out of date: run `make reference`"
    );
}
