//! `engine copy-keys`: copies chosen keys from an RDB file into a running server.
//!
//! A dry run always comes first. It reads the whole file, so nothing is copied from a damaged file.

use crate::error::context;
use crate::key_name::format_key;
use crate::runtime::wait;
use crate::source::SourceServer;
use crate::time::parse_seconds;
use clap::Args;
use durablestore_base::glob;
use durablestore_base::number::format_i64;
use durablestore_base::resp::write_command;
use durablestore_base::time::UnixMillis;
use durablestore_data::keyspace::Entry;
use durablestore_data::value::Value;
use durablestore_node::transport::PeerClient;
use durablestore_storage::backup::record::damaged;
use durablestore_storage::disk::{Access, Disk, Reader, RealDisk, failed_to};
use durablestore_storage::rdb::{self, payload_of, plain_entry};
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::time::Duration;

/// A batch is small enough that its replies fit in the socket's buffer while its commands are still
/// being sent.
const BATCH_KEYS: usize = 128;
const BATCH_BYTES: usize = 4 << 20;
const MAX_KEYS_SHOWN: u64 = 20;
/// A handover ends the connection, and a failover takes some seconds.
const MAX_RECONNECTS: usize = 30;
const RECONNECT_DELAY: Duration = Duration::from_secs(1);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// An RDB file, such as the dump.rdb that `engine restore` leaves
    #[arg(long)]
    file: PathBuf,
    /// Copy the key with exactly this name; may be repeated
    #[arg(
        long = "name",
        value_name = "KEY",
        allow_hyphen_values = true,
        required_unless_present = "patterns"
    )]
    names: Vec<String>,
    /// Copy the keys that match this pattern, as for KEYS; may be repeated
    #[arg(long = "pattern", value_name = "PATTERN", allow_hyphen_values = true)]
    patterns: Vec<String>,
    /// Look only in this database. Each key goes to the database that it was in
    #[arg(long)]
    db: Option<usize>,
    /// Overwrite the keys that the server has
    #[arg(long)]
    replace: bool,
    /// Also copy keys and hash fields that have since expired, with this time to live, such as 24h
    /// or `forever`
    #[arg(long, value_name = "TIME", value_parser = parse_lifetime)]
    renew: Option<Lifetime>,
    /// Copy the keys. Without this flag, the command is a dry run
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    server: SourceServer,
}

/// A time to live in seconds. `None` means no expiry.
#[derive(Clone, Copy)]
struct Lifetime(Option<i64>);

fn parse_lifetime(text: &str) -> Result<Lifetime, &'static str> {
    (text != "forever").then(|| parse_seconds(text)).transpose().map(Lifetime)
}

#[derive(Default)]
struct Counts {
    missing: u64,
    present: u64,
    expired: u64,
}

pub fn run(options: &Options) -> io::Result<()> {
    let (mut out, mut server) =
        (io::stdout(), ReconnectingClient { source: &options.server, client: None });
    let mut counts = Counts::default();
    let mut not_found: Vec<_> = options.names.iter().collect();
    options.for_each_batch(|db, entries| {
        not_found.retain(|name| entries.iter().all(|entry| entry.key() != name.as_bytes()));
        let now = UnixMillis::now();
        let replies = server
            .pipeline(db, entries.iter().map(|it| vec![b"EXISTS".to_vec(), it.key().into()]))?;
        for (entry, reply) in entries.iter().zip(replies) {
            let shown = counts.missing + counts.present + counts.expired;
            let (count, action) = match &*reply {
                _ if entry.is_gone_by(now) => (&mut counts.expired, "expired"),
                ":0" => (&mut counts.missing, "copy"),
                ":1" => (&mut counts.present, if options.replace { "replace" } else { "keep" }),
                _ => return Err(refused(entry, &reply)),
            };
            *count += 1;
            if shown < MAX_KEYS_SHOWN {
                writeln!(out, "{action:<8} db {db}  {}", format_key(entry.key()))?;
            }
        }
        Ok(())
    })?;
    let Counts { missing, present, expired } = counts;
    if let Some(name) = not_found.first() {
        return Err(io::Error::other(format!(
            "the data has no key {}",
            format_key(name.as_bytes())
        )));
    } else if missing + present + expired == 0 {
        return Err(io::Error::other("no key of the data matches"));
    }
    let fate =
        if options.replace { "are to be replaced" } else { "stay as they are, without --replace" };
    writeln!(
        out,
        "Keys that the store lacks: {missing}. Keys that it has, which {fate}: {present}."
    )?;
    if expired > 0 {
        writeln!(
            out,
            "Keys that have expired since, which are left out without --renew: {expired}."
        )?;
    }
    if !options.yes {
        return writeln!(out, "This was a dry run. Add --yes to copy them.");
    }

    let mut copied = 0;
    let outcome = options.for_each_batch(|db, entries| {
        let now = UnixMillis::now();
        let entries: Vec<_> = entries.iter().filter(|entry| !entry.is_gone_by(now)).collect();
        let replies =
            server.pipeline(db, entries.iter().map(|entry| restore(entry, options.replace)))?;
        copied += replies.iter().filter(|reply| *reply == "+OK").count();
        let failure = entries
            .iter()
            .zip(&replies)
            .find(|(_, it)| *it != "+OK" && !it.starts_with("-BUSYKEY"));
        failure.map_or(Ok(()), |(entry, reply)| Err(refused(entry, reply)))
    });
    writeln!(out, "Keys copied: {copied}.").and(outcome)
}

impl Options {
    /// Calls `visit` with batches of the chosen keys. All keys of a batch are in one database.
    fn for_each_batch(
        &self,
        mut visit: impl FnMut(usize, &[Entry]) -> io::Result<()>,
    ) -> io::Result<()> {
        let file =
            RealDisk.open(&self.file, Access::Read).map_err(failed_to("open", &self.file))?;
        let unreadable = |error| context(self.file.display())(damaged(error));
        let mut reader = rdb::Reader::new(Reader::new(file, 0)).map_err(unreadable)?;
        let (mut db, mut batch, mut size) = (0, Vec::new(), 0);
        while let Some(record) = reader.next_record().map_err(unreadable)? {
            let rdb::Record::Key(key, value) = record else { continue };
            let is_wanted = self.names.iter().any(|name| name.as_bytes() == key.name)
                || self.patterns.iter().any(|pattern| glob::matches(pattern.as_bytes(), key.name));
            if !is_wanted || self.db.is_some_and(|db| db != key.db) {
                continue;
            }
            if !batch.is_empty()
                && (key.db != db || batch.len() == BATCH_KEYS || size > BATCH_BYTES)
            {
                visit(db, &std::mem::take(&mut batch))?;
                size = 0;
            }
            db = key.db;
            let mut entry = plain_entry(key, value);
            self.renew.inspect(|lifetime| renew(&mut entry, *lifetime));
            size += entry.memory_usage();
            batch.push(entry);
        }
        if batch.is_empty() { Ok(()) } else { visit(db, &batch) }
    }
}

fn renew(entry: &mut Entry, Lifetime(seconds): Lifetime) {
    let now = UnixMillis::now();
    let expiry =
        seconds.map(|seconds| UnixMillis(now.0.saturating_add(seconds.saturating_mul(1000))));
    if entry.expiry().is_some_and(|at| at <= now) {
        entry.set_expiry(expiry);
    }
    if let Some(Value::Hash(_)) = entry.boxed_value()
        && let Value::Hash(hash) = entry.value_mut()
    {
        let expired: Vec<_> =
            hash.expiries().take_while(|(_, at)| *at <= now).map(|it| it.0.to_vec()).collect();
        expired.iter().for_each(|field| _ = hash.set_expiry(field, expiry));
    }
}

fn restore(entry: &Entry, replace: bool) -> Vec<Vec<u8>> {
    let expiry = format_i64(entry.expiry().map_or(0, |at| at.0)).to_vec();
    let words =
        [b"RESTORE".into(), entry.key().into(), expiry, payload_of(entry, true), b"ABSTTL".into()];
    words.into_iter().chain(replace.then(|| b"REPLACE".into())).collect()
}

fn refused(entry: &Entry, reply: &str) -> io::Error {
    let (key, reply) = (format_key(entry.key()), reply.trim_start_matches('-'));
    io::Error::other(format!("the server refuses {key}: {reply}"))
}

struct ReconnectingClient<'a> {
    source: &'a SourceServer,
    client: Option<PeerClient>,
}

impl ReconnectingClient<'_> {
    /// Sends the commands and returns their replies, reconnecting if needed. Each command must have
    /// a one-line reply and be safe to send twice.
    fn pipeline(
        &mut self,
        db: usize,
        commands: impl Iterator<Item = Vec<Vec<u8>>>,
    ) -> io::Result<Vec<String>> {
        let mut bytes = Vec::new();
        let count = commands.map(|command| write_command(&mut bytes, command.iter())).count();
        let mut tries_left = if self.client.is_some() { MAX_RECONNECTS } else { 0 };
        loop {
            match self.exchange(db, &bytes, count) {
                Err(error) if error.kind() != ErrorKind::InvalidInput && tries_left > 0 => {
                    tries_left -= 1
                }
                outcome => return outcome,
            }
            std::thread::sleep(RECONNECT_DELAY);
        }
    }

    fn exchange(&mut self, db: usize, bytes: &[u8], count: usize) -> io::Result<Vec<String>> {
        let mut client = self.client.take().map_or_else(|| self.source.connect(), Ok)?;
        let replies = wait(async {
            client.call(&["SELECT", &db.to_string()]).await?;
            for piece in bytes.chunks(BATCH_BYTES) {
                client.send_bytes(piece).await?;
            }
            let mut replies = Vec::new();
            while replies.len() < count {
                replies.push(client.line().await?);
            }
            Ok(replies)
        });
        self.client = replies.is_ok().then_some(client);
        replies.map_err(context(self.source))
    }
}
