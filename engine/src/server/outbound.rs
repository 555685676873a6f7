//! A short conversation with another server, as `MIGRATE` has.

use super::{Transport, connect_tls};
use crate::command::{CommandError, CommandResult, err};
use durablestore_config::Config;
use std::io;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufStream};
use tokio::net::TcpStream;

const LONGEST_REPLY: u64 = 64 * 1024;
/// So few that their replies fit the socket's buffer while the rest are still being sent.
const IN_FLIGHT: usize = 128;
/// `timeout` applies to each piece, so that a large value may take longer.
const PIECE: usize = 64 * 1024;

/// Sends commands that are answered in one line. The first `setup` of them must succeed before the
/// others are sent, whose outcomes are returned.
pub async fn exchange(
    (host, port): (String, u16),
    tls: Option<&Config>,
    requests: &[Vec<u8>],
    setup: usize,
    timeout: Duration,
) -> Result<Vec<CommandResult>, CommandError> {
    let socket = within(timeout, "connecting to", TcpStream::connect((&*host, port))).await?;
    let stream: Box<dyn Transport> = match tls {
        Some(config) => {
            let shaken = tokio::time::timeout(timeout, connect_tls(config, &host, socket)).await;
            let refused = |error| format!("IOERR TLS with target instance failed: {error}");
            Box::new(shaken.map_err(|_| failure("connecting to"))?.map_err(refused)?)
        }
        None => Box::new(socket),
    };
    let mut stream = BufStream::new(stream);
    let (setup, work) = requests.split_at(setup);
    round_trip(&mut stream, setup, timeout).await?.into_iter().collect::<CommandResult>()?;
    let mut outcomes = Vec::new();
    for batch in work.chunks(IN_FLIGHT) {
        outcomes.extend(round_trip(&mut stream, batch, timeout).await?);
    }
    Ok(outcomes)
}

async fn round_trip(
    stream: &mut BufStream<Box<dyn Transport>>,
    requests: &[Vec<u8>],
    timeout: Duration,
) -> Result<Vec<CommandResult>, CommandError> {
    for request in requests {
        for piece in request.chunks(PIECE) {
            within(timeout, "writing to", stream.write_all(piece)).await?;
        }
    }
    within(timeout, "writing to", stream.flush()).await?;
    let mut outcomes = Vec::new();
    for _ in requests {
        let mut line = Vec::new();
        within(
            timeout,
            "reading to",
            (&mut *stream).take(LONGEST_REPLY).read_until(b'\n', &mut line),
        )
        .await?;
        outcomes.push(match &line[..] {
            b"+OK\r\n" => Ok(()),
            [b'-', error @ .., b'\r', b'\n'] => {
                Err(err!("Target instance replied with error: {}", String::from_utf8_lossy(error)))
            }
            _ => return Err(failure("reading to")),
        });
    }
    Ok(outcomes)
}

async fn within<T>(
    timeout: Duration,
    doing: &str,
    step: impl Future<Output = io::Result<T>>,
) -> Result<T, CommandError> {
    tokio::time::timeout(timeout, step)
        .await
        .ok()
        .and_then(Result::ok)
        .ok_or_else(|| failure(doing))
}

fn failure(doing: &str) -> CommandError {
    format!("IOERR error or timeout {doing} target instance").into()
}
