//! Serves blocked clients. After each unit, the clients that wait for a key that the unit changed
//! run their commands again, in order of arrival and before any other command can take what they
//! waited for.

use super::{Wait, run_for};
use crate::session::SessionId;
use crate::state::Store;
use durablestore_base::time::UnixMillis;
use durablestore_commands::Blocked;
use durablestore_data::keyspace::Entry;
use durablestore_data::value::Stream;
use std::time::Instant;

/// Returns whether any key that someone waits for had changed.
#[inline]
pub fn serve_waiters(store: &mut Store) -> bool {
    if store.is_script_busy() || store.server.persistence.needs_rollback() {
        return false;
    }
    let mut any = false;
    while let Some((db, key)) = store.server.waiters.next_ready() {
        any = true;
        // Time stood still during the unit, in which the key may have expired. Only the time moves:
        // a pause that the unit began must not make a waiter's write hide expired keys unlogged.
        store.keyspace.now = UnixMillis::now().max(store.keyspace.now);
        serve_key(store, db, &key);
    }
    any
}

fn serve_key(store: &mut Store, db: usize, key: &[u8]) {
    // Its waiters are about to be redirected.
    if store.server.is_foreign(key) {
        return;
    }
    let mut after = 0;
    while let Some(id) = store.server.waiters.next_waiter(db, key, &mut after) {
        let Some(blocked) =
            store.server.sessions.get(id).and_then(|session| session.blocked.as_ref())
        else {
            continue;
        };
        // The session is about to be exported to the primary, and is served there.
        if !store.server.replication.may_write() && blocked.writes(store.server.commands) {
            continue;
        }
        let database = store.keyspace.db(db);
        let entry = database.peek(key);
        let claims_at = store.server.may_expire_or_evict().then(|| database.now());
        if entry.is_some_and(|entry| has_nothing_for(entry, blocked, claims_at)) {
            continue;
        }
        let found = entry.map(|entry| entry.value().type_name());
        if found != Some(blocked.wanted_type) && !blocked.wakes_on_loss() {
            // With the key gone, the rest of a long queue need not be asked one by one.
            if found.is_none() && !store.server.waiters.any_wakes_on_loss() {
                break;
            }
            continue;
        }
        // Serving a client that has gone would lose the element that it pops.
        if store.server.sessions.mailbox(id).is_some_and(|mailbox| !mailbox.is_abandoned()) {
            retry(store, id);
        }
    }
}

fn retry(store: &mut Store, id: SessionId) {
    run_for(store, id, |cx| {
        let blocked = cx.session.blocked.take().expect("it is in a queue");
        let command = cx.server.commands.find(&blocked.command.args())?;
        let args = blocked.command.args();
        let allowed = cx.check_access(command, &args).inspect_err(|error| cx.fail(error));
        let started = Instant::now();
        let result = allowed.and_then(|()| cx.invoke(command, args));
        cx.session.activity.ran_before_blocking += started.elapsed();
        cx.session.blocked = Some(blocked);
        // If the command blocks again, it keeps its place in the queue and its deadline.
        if !matches!(cx.wait.take(), Some(Wait::Keys(_))) {
            cx.server.finish_waiting(cx.session, cx.db.now(), result.is_err(), cx.reply.size());
        }
        Ok(())
    });
}

/// Whether the entry is a stream whose new entries for the waiter's group have all gone to an
/// earlier waiter, and which has no pending entry for the waiter to claim. `claims_at` is the
/// present time, unless writes that no client has just asked for are held back.
fn has_nothing_for(entry: &Entry, blocked: &Blocked, claims_at: Option<UnixMillis>) -> bool {
    let Some((stream, name)) = entry.as_collection::<Stream>().ok().zip(blocked.group.as_ref())
    else {
        return false;
    };
    let latest = blocked
        .claims_after
        .zip(claims_at)
        .map(|(idle, now)| now.0.saturating_sub(idle.as_millis() as i64));
    stream.group(name).is_some_and(|group| {
        let needs_claim = |latest| group.needs_claim(UnixMillis(latest), stream.entries());
        group.is_up_to_date(stream.entries()) && !latest.is_some_and(needs_claim)
    })
}
