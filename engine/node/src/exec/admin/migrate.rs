//! `MIGRATE`: moving keys to another server.
//!
//! Redis blocks for the transfer. Here other clients go on, so a key is deleted only if it still
//! equals what was sent. Otherwise a write that was acknowledged meanwhile would be lost.

use super::prelude::*;
use crate::transport::{PeerClient, connect, within};
use durablestore_base::command::Begin;
use durablestore_base::number::format_i64;
use durablestore_base::resp::write_command;
use durablestore_commands::delete;
use durablestore_config::Config;
use durablestore_data::keyspace::Digest;
use durablestore_storage::rdb::payload_of;
use std::io::ErrorKind;
use std::ops::Range;
use std::time::Duration;

/// Few enough requests that their replies fit in the socket's buffer while the rest are still being
/// sent.
const MAX_IN_FLIGHT: usize = 128;
/// The timeout applies to each piece of a request, so that a large value may take longer.
const PIECE_SIZE: usize = 64 * 1024;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", categories: &[Category::Keyspace, Category::Dangerous], commands: &[
    command("migrate", -6, migrate, "Moves keys to another server.").flags(&[Write]).secrets(|args, index| parse::follows(args, index, "auth", 1) || parse::follows(args, index, "auth2", 2))
        .keys(&[Keys::at(3, KeyUse::TAKE), Keys { begin: Begin::Keyword("KEYS", -2), ..Keys::from(0, KeyUse::TAKE.union(KeyUse::INCOMPLETE)) }]).key_finder(find_keys)
        .differs("Other clients are served meanwhile, and a key that one of them changes stays here, with an error. It cannot run in a transaction or a script, and keeps no connection open."),
]};

struct Options<'a> {
    copy: bool,
    replace: bool,
    credentials: Option<Args<'a>>,
    /// The keys' indexes among the arguments.
    keys: Range<usize>,
}

fn migrate(cx: &mut Context, args: Args) -> CommandResult {
    let Options { copy, replace, credentials, keys } = Options::parse(&args)?;
    let timeout = Duration::from_millis(
        parse::integer(args.at(5))?.try_into().ok().filter(|&millis| millis > 0).unwrap_or(1000),
    );
    let db = format_i64(parse::integer(args.at(4))?);
    let mut requests = Vec::new();
    let mut request = |words: Vec<&[u8]>| {
        let mut bytes = Vec::new();
        write_command(&mut bytes, words.into_iter());
        requests.push(bytes);
    };
    if let Some(credentials) = credentials {
        request([&b"AUTH"[..]].into_iter().chain(credentials).collect());
    }
    request(vec![b"SELECT", &db]);
    let (now, compress, mut sent) = (cx.now(), cx.server.config.rdbcompression, Vec::new());
    for key in keys.map(|index| args.at(index)) {
        let Some(entry) = cx.db.entry(key) else { continue };
        let (ttl, payload) = (
            format_i64(entry.expiry().map_or(0, |at| (at.0 - now.0).max(1))),
            payload_of(entry, compress),
        );
        request(
            [&b"RESTORE"[..], key, &ttl, &payload]
                .into_iter()
                .chain(replace.then_some(&b"REPLACE"[..]))
                .collect(),
        );
        sent.push((key.to_vec(), Digest::of_value(entry)));
    }
    if sent.is_empty() {
        cx.reply.status("NOKEY");
        return Ok(());
    }
    let address = (
        String::from_utf8_lossy(args.at(1)).into_owned(),
        parse::integer_in(args.at(2), 0..=u16::MAX.into())? as u16,
    );
    let (setup, offset) = (requests.len() - sent.len(), cx.server.stream.offset());
    let tls = cx.server.config.tls_cluster.then(|| cx.server.config.clone());
    cx.suspend(move |resume| async move {
        // The other server must not hold what a crash here could still take back.
        if let Some(fault) = resume.engine.commit.wait(offset).await.fault() {
            return Err(fault.to_owned().into());
        }
        let mut target = dial(address, tls.as_ref(), timeout).await?;
        let (setup, restores) = requests.split_at(setup);
        exchange(&mut target, setup, timeout).await?.into_iter().collect::<CommandResult>()?;
        let mut outcomes = Vec::new();
        for batch in restores.chunks(MAX_IN_FLIGHT) {
            outcomes.extend(exchange(&mut target, batch, timeout).await?);
        }
        resume.run(|cx| finish(cx, sent.into_iter().zip(outcomes), copy))
    })
}

async fn dial(
    (host, port): (String, u16),
    tls: Option<&Config>,
    timeout: Duration,
) -> Result<PeerClient, CommandError> {
    let socket = connect(&host, port, timeout).await.map_err(|_| io_error("connecting to"))?;
    PeerClient::over(socket, tls, &host, timeout).await.map_err(|error| match error.kind() {
        ErrorKind::TimedOut => io_error("connecting to"),
        _ => format!("IOERR TLS with target instance failed: {error}").into(),
    })
}

/// Sends the requests, and then reads the outcome of each.
async fn exchange(
    target: &mut PeerClient,
    requests: &[Vec<u8>],
    timeout: Duration,
) -> Result<Vec<CommandResult>, CommandError> {
    // Small requests share a write, since the socket has `TCP_NODELAY`.
    let mut buffer = Vec::new();
    let pieces: Vec<_> = requests.iter().flat_map(|request| request.chunks(PIECE_SIZE)).collect();
    for (index, piece) in pieces.iter().enumerate() {
        buffer.extend_from_slice(piece);
        if pieces.get(index + 1).is_none_or(|next| buffer.len() + next.len() > PIECE_SIZE) {
            target.send_bytes(&buffer).await.map_err(|_| io_error("writing to"))?;
            buffer.clear();
        }
    }
    let mut outcomes = Vec::new();
    for _ in requests {
        // The timeout covers the whole reply, so a target that trickles bytes cannot hold the client.
        let line = within(timeout, target.line()).await.map_err(|_| io_error("reading to"))?;
        outcomes.push(match line.strip_prefix('-') {
            Some(error) => Err(err!("Target instance replied with error: {error}")),
            None if line == "+OK" => Ok(()),
            None => return Err(io_error("reading to")),
        });
    }
    Ok(outcomes)
}

fn io_error(doing: &str) -> CommandError {
    format!("IOERR error or timeout {doing} target instance").into()
}

fn finish(
    cx: &mut Context,
    outcomes: impl Iterator<Item = ((Vec<u8>, Digest), CommandResult)>,
    copy: bool,
) -> CommandResult {
    let mut failure = None;
    for ((key, digest), outcome) in outcomes {
        let outcome = outcome
            .and_then(|()| if copy { Ok(()) } else { remove_if_unchanged(cx, &key, digest) });
        failure = failure.or(outcome.err());
    }
    failure.map_or_else(|| cx.ok(), Err)
}

fn remove_if_unchanged(cx: &mut Context, key: &[u8], digest: Digest) -> CommandResult {
    if cx.server.is_foreign(key) {
        return Err(err!(
            "'{}' was copied, and stays in this cluster too: its slot has moved meanwhile",
            parse::shown(key)
        ));
    }
    let Some(current) = cx.db.inspect(key).map(Digest::of_value) else { return Ok(()) };
    if current != digest || cx.server.pause().is_some() || !cx.server.replication.may_write() {
        return Err(err!(
            "'{}' was copied, and stays here too: it was changed or writes were paused meanwhile",
            parse::shown(key)
        ));
    }
    cx.check_writable()?;
    cx.with_data_context(|cx| delete(cx, key));
    Ok(())
}

impl<'a> Options<'a> {
    fn parse(args: &Args<'a>) -> Result<Self, CommandError> {
        let (mut options, mut rest) =
            (Self { copy: false, replace: false, credentials: None, keys: 3..4 }, args.from(6));
        while let Some(option) = rest.next() {
            match &*keyword(option) {
                "copy" => options.copy = true,
                "replace" => options.replace = true,
                kind @ ("auth" | "auth2") => {
                    options.credentials = Some(
                        rest.next_group(1 + usize::from(kind == "auth2"))
                            .ok_or(CommandError::SYNTAX)?,
                    )
                }
                "keys" if args.at(3).is_empty() => {
                    return Ok(Self { keys: args.len() - rest.len()..args.len(), ..options });
                }
                "keys" => {
                    return Err(err!(
                        "When using MIGRATE KEYS option, the key argument must be set to the empty string"
                    ));
                }
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }
}

fn find_keys(args: &Args, visit: &mut dyn FnMut(usize, KeyUse)) -> bool {
    Options::parse(args)
        .map(|options| options.keys.for_each(|index| visit(index, KeyUse::TAKE)))
        .is_ok()
}
