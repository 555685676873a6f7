//! `engine find`: when a command ran, or a key changed, according to the archive.
//!
//! The tool reads from the newest segment backwards, and stops when it has enough matches. It never
//! shows values.

use crate::bucket::{Bucket, Retry};
use crate::choice::{RestoreTarget, choose};
use crate::encryption::Identities;
use crate::key_name::format_key;
use crate::lineage::Lineage;
use crate::position::CommandPosition;
use crate::profile::Store;
use crate::segment::{self, for_each_unit};
use crate::time::{format_time, parse_time};
use clap::Args;
use durablestore_base::command::KeyUse;
use durablestore_base::glob;
use durablestore_base::resp::Args as Command;
use durablestore_node::exec::command_table;
use durablestore_storage::backup::check_name;
use durablestore_storage::commit::marks::{UNTIMED, marked_second};
use std::io::{self, Write};
use std::path::PathBuf;

/// The commands that change keys without naming any.
const KEYLESS_WRITES: [&str; 3] = ["FLUSHALL", "FLUSHDB", "SWAPDB"];
const NOT_WRITES: [&str; 5] = ["PING", "REPLCONF", "SELECT", "PUBLISH", "SPUBLISH"];
const MAX_KEYS_SHOWN: usize = 3;

#[derive(Args)]
pub struct Options {
    /// Where the archive is
    #[arg(long, value_name = "URL")]
    from: String,
    /// Look at this store's archive
    #[arg(long, value_name = "ID", value_parser = check_name)]
    store_id: Option<String>,
    /// Show this command, as the log has it; may be repeated
    #[arg(long = "command", value_name = "NAME")]
    commands: Vec<String>,
    /// Show the commands that changed a key that matches this pattern; may be repeated
    #[arg(long = "key", value_name = "PATTERN", allow_hyphen_values = true)]
    keys: Vec<String>,
    /// Show nothing before this second: RFC 3339, or Unix seconds
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<i64>,
    /// Show nothing after this second
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<i64>,
    /// Show at most this many of the latest matches
    #[arg(long, value_name = "COUNT", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    last: u32,
    /// A file of age secret keys
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
}

pub fn run(options: &Options) -> io::Result<()> {
    if let Some(name) =
        options.commands.iter().find(|name| command_table().named(name.as_bytes()).is_none())
    {
        return Err(io::Error::other(format!("there is no command '{name}'")));
    }
    let (root, keys) = (
        Bucket::open(&options.from, Retry::ForMinutes)?,
        Identities::read(options.identity.as_deref())?,
    );
    let store = choose(&root, options.store_id.as_deref(), &RestoreTarget::Newest)?;
    let none = || io::Error::other(format!("there is no archive at {}", options.from));
    let Store { id, catalog } =
        store.filter(|it| !it.catalog.segments.is_empty()).ok_or_else(none)?;
    let wanted = options.since.unwrap_or(i64::MIN)..=options.until.unwrap_or(i64::MAX);
    let overlaps = |index: &usize| {
        catalog.segments[*index].second >= *wanted.start()
            && catalog.first_second_of(*index) <= *wanted.end()
    };
    let mut indexes: Vec<_> = (0..catalog.segments.len()).rev().filter(overlaps).collect();
    // Stop at a gap in the archive. The command may have run in the gap, and an earlier match must
    // not be mistaken for it.
    let lineage = Lineage::of(&catalog)?;
    let gap = indexes.iter().position(|index| *index > 0 && !lineage.has_parent(*index));
    let scope = gap.map_or(String::new(), |at| {
        let time = format_time(catalog.first_second_of(indexes[at]));
        indexes.truncate(at + 1);
        format!(", back to a gap at {time}. An earlier --until looks before that")
    });
    let end = format_time(catalog.segments.last().map_or(0, |last| last.second));
    let segments =
        segment::fetch(&catalog.bucket, indexes.iter().map(|it| catalog.segments[*it]).collect());
    let (mut found, last) = (Vec::new(), options.last as usize);
    for ((segment, opened), index) in segments.zip(indexes) {
        let stream = segment.stream(&catalog.bucket, &opened?, &keys)?;
        let (mut second, mut lines) = (catalog.first_second_of(index), Vec::new());
        for_each_unit(&stream, |unit, commands| {
            for (_, command) in commands.iter(&stream) {
                second = marked_second(&command).unwrap_or(second);
                let Some(text) = options.describe(&command).filter(|_| wanted.contains(&second))
                else {
                    continue;
                };
                let position =
                    CommandPosition::new(&id, segment.number, segment.from + unit.start as u64);
                let time =
                    if second == UNTIMED { "time-unknown".into() } else { format_time(second) };
                lines.push(format!("{position}  {time}  {text}"));
            }
        })?;
        found.extend(lines.into_iter().rev().take(last - found.len()));
        if found.len() == last {
            break;
        }
    }
    if found.is_empty() {
        return Err(io::Error::other(format!(
            "the archive has no such command up to {end}{scope}"
        )));
    }
    eprintln!("note: the archive was read up to {end}{scope}.");
    found.iter().rev().try_for_each(|line| writeln!(io::stdout(), "{line}"))
}

impl Options {
    /// The command's name and its keys, if the command matches the options.
    fn describe(&self, command: &Command) -> Option<String> {
        let is_among = |name: &str| name.as_bytes().eq_ignore_ascii_case(command.at(0));
        let is_named = self.commands.is_empty() || self.commands.iter().any(|name| is_among(name));
        if !is_named || NOT_WRITES.into_iter().any(is_among) {
            return None;
        }
        let mut keys = Vec::new();
        command_table().find(command).ok()?.visit_keys(command, |index, usage| {
            let is_wanted = |pattern: &String| glob::matches(pattern.as_bytes(), command.at(index));
            if !usage.contains(KeyUse::RO)
                && (self.keys.is_empty() || self.keys.iter().any(is_wanted))
            {
                keys.push(command.at(index));
            }
        });
        if keys.is_empty() && !self.keys.is_empty() && !KEYLESS_WRITES.into_iter().any(is_among) {
            return None;
        }
        let mut words = vec![String::from_utf8_lossy(command.at(0)).to_ascii_uppercase()];
        words.extend(keys.iter().take(MAX_KEYS_SHOWN).map(|key| format_key(key)));
        words.extend(
            (keys.len() > MAX_KEYS_SHOWN)
                .then(|| format!("and {} more", keys.len() - MAX_KEYS_SHOWN)),
        );
        Some(words.join(" "))
    }
}
