//! Waiting for a connection's writes to reach replicas and disks.

use super::prelude::*;
use crate::state::{Engine, Server, until};
use durablestore_base::Offset;
use std::time::Duration;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[Category::Connection], commands: &[
    command("wait", 3, wait, "Waits for replicas to have the connection's writes.").flags(&[Blocking]),
    command("waitaof", 4, waitaof, "Waits until the connection's writes are synced to the append-only file.").flags(&[Blocking])
        .differs("It has the log synced at once, even under `appendfsync no`."),
]};

/// Counts the replicas that have applied an offset (`WAIT`) or synced it (`WAITAOF`).
type Count = fn(&Server, Offset) -> usize;

fn wait(cx: &mut Context, args: Args) -> CommandResult {
    check_is_primary(cx, "WAIT")?;
    let wanted = usize::try_from(parse::integer(args.at(1))?).unwrap_or(0);
    let (timeout, offset) = (parse::timeout_millis(args.at(2))?, cx.session.last_write);
    let count: Count = |server, offset| server.replication.replicas().having(offset).0;
    let mut reached = if cx.db.keyspace.unit_has_written() { 0 } else { count(cx.server, offset) };
    if reached >= wanted || !cx.origin.may_wait() {
        return cx.answer(reached as i64);
    }
    ask(cx.server);
    cx.suspend(move |resume| async move {
        within(timeout, replicas(&resume.engine, offset, wanted, count, &mut reached)).await;
        resume.run(|cx| cx.answer(reached as i64))
    })
}

fn waitaof(cx: &mut Context, args: Args) -> CommandResult {
    let wants_local = parse::integer_in(args.at(1), 0..=1)? == 1;
    let (wanted, timeout) = (parse::count(args.at(2))?, parse::timeout_millis(args.at(3))?);
    check_is_primary(cx, "WAITAOF")?;
    let offset = cx.session.last_write;
    let count: Count = |server, offset| server.replication.replicas().having(offset).1;
    let mut reached = count(cx.server, offset);
    if cx.origin.may_wait() {
        if reached < wanted {
            ask(cx.server);
        }
        cx.server.flush_stream();
    }
    let synced = cx.server.persistence.request_sync(offset);
    if wants_local && synced.is_none() {
        return Err(err!(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled."
        ));
    }
    let awaited = synced.clone().filter(|_| wants_local);
    let reply = move |cx: &mut Context, replicas: usize| {
        // Writes of the running transaction are not in the log yet.
        let is_logged = !cx.db.keyspace.unit_has_written();
        cx.reply.array(2);
        cx.reply.flag(is_logged && synced.is_some_and(|point| point.reached() >= offset));
        cx.answer(if is_logged { replicas.max(count(cx.server, offset)) as i64 } else { 0 })
    };
    if !cx.origin.may_wait() {
        return reply(cx, reached);
    }
    cx.suspend(move |resume| async move {
        let satisfied = async {
            if let Some(point) = awaited {
                point.wait(offset).await;
            }
            replicas(&resume.engine, offset, wanted, count, &mut reached).await;
        };
        within(timeout, satisfied).await;
        resume.run(|cx| reply(cx, reached))
    })
}

fn check_is_primary(cx: &Context, name: &str) -> CommandResult {
    let is_primary = cx.server.replication.is_primary();
    if is_primary { Ok(()) } else { Err(err!("{name} cannot be used with replica instances.")) }
}

/// During a handover the stream must not grow, and the handover has asked for acknowledgements
/// already.
fn ask(server: &mut Server) {
    if server.replication.may_write() {
        server.ask_for_acks();
    }
}

/// Waits until `reached` has risen to `wanted`, or this server is no longer the primary.
async fn replicas(
    engine: &Engine,
    offset: Offset,
    wanted: usize,
    count: Count,
    reached: &mut usize,
) {
    until(engine, &engine.notifiers.acks, |store| {
        *reached = count(&store.server, offset).max(*reached);
        (*reached >= wanted || !store.server.replication.is_primary()).then_some(())
    })
    .await;
}

async fn within(timeout: Option<Duration>, work: impl Future<Output = ()>) {
    match timeout {
        Some(timeout) => drop(tokio::time::timeout(timeout, work).await),
        None => work.await,
    }
}
