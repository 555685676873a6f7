//! The primary's side of a handover.
//!
//! 1. With writes going on: connect, send scripts and users, and let the successor catch up.
//! 2. Hold applications' commands, until every write is committed and the successor has synced it.
//! 3. Give up the role, durably. Up to here any failure or deadline just ends the hold.
//! 4. Tell the successor to take over, and relay the sessions to it.

use super::order::saved;
use crate::state::{Engine, until};
use crate::tasks::replication::dial_member;
use crate::tasks::shard::flush_published;
use crate::transport::PeerClient;
use durablestore_base::Offset;
use durablestore_lua::Sha;
use durablestore_roles::{Address, AddressedOrder, Report};
use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;

const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(10);
/// Commands are held once a round of catching up has taken less than this, or after
/// `MAX_CATCH_UP_ROUNDS`.
const QUICK_CATCH_UP_TIMEOUT: Duration = Duration::from_millis(20);
const MAX_CATCH_UP_ROUNDS: usize = 5;
/// The longest that commands are held. Client libraries give up on a command after five seconds.
const HOLD_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn hand_over(engine: Arc<Engine>) {
    let planned = {
        let mut store = engine.lock();
        let instance = store.membership().instance();
        instance.successor().cloned().zip(instance.terms().map(|terms| terms.revision))
    };
    if let Some((to, revision)) = planned {
        match give_up(&engine, &to).await {
            Ok((peer, order, held_since)) => {
                order_takeover(&engine, peer, &order).await;
                tracing::info!(to = to.name, held_for = ?held_since.elapsed(), "The role is handed over");
            }
            Err(error) => {
                tracing::warn!(to = to.name, "The handover is given up: {error}");
                engine
                    .lock()
                    .membership()
                    .instance_mut()
                    .abandon_handover(revision, error.to_string());
            }
        }
    }
    engine.lock().end_handover();
}

async fn give_up(
    engine: &Engine,
    to: &Address,
) -> io::Result<(PeerClient, AddressedOrder, Instant)> {
    let mut peer = dial_member(engine, to).await?;
    let mut sent_scripts = HashSet::new();
    send_scripts_and_users(engine, &mut peer, &mut sent_scripts).await?;
    let getting_close = async {
        for _ in 0..MAX_CATCH_UP_ROUNDS {
            let started = Instant::now();
            catch_up(engine, to).await?;
            if started.elapsed() < QUICK_CATCH_UP_TIMEOUT {
                break;
            }
        }
        io::Result::Ok(())
    };
    timeout(CATCH_UP_TIMEOUT, getting_close)
        .await
        .map_err(|_| too_slow("catch up", CATCH_UP_TIMEOUT))??;

    let held_since = Instant::now();
    engine.lock().membership().begin_hold();
    let settling = async {
        let end = catch_up(engine, to).await?;
        if let Some(fault) = engine.commit.wait(end).await.fault() {
            return Err(io::Error::other(fault));
        }
        flush_published(engine).await;
        send_scripts_and_users(engine, &mut peer, &mut sent_scripts).await?;
        peer.call_json::<Report>(&["DURABLESTORE", "REPORT"]).await.map(|report| (report, end))
    };
    let (report, end) = timeout(HOLD_TIMEOUT, settling)
        .await
        .map_err(|_| too_slow("sync the last writes", HOLD_TIMEOUT))??;

    let order = engine.lock().give_up_role(&report, end)?;
    Ok((peer, order, held_since))
}

/// If the order is lost, the store has no primary until the operator holds an election.
async fn order_takeover(engine: &Engine, mut peer: PeerClient, order: &AddressedOrder) {
    saved(engine).await;
    if let Err(error) = peer.send_message("ORDER", order).await {
        tracing::error!("The successor has not confirmed that it leads: {error}");
    }
}

/// Waits until the successor has synced what is written now, and returns the offset of that.
async fn catch_up(engine: &Engine, to: &Address) -> io::Result<Offset> {
    let end = {
        let mut store = engine.lock();
        store.server.ask_for_acks();
        store.flush_effects();
        store.server.stream.offset()
    };
    until(engine, &engine.notifiers.acks, |store| {
        if store.membership().instance().successor() != Some(to) {
            return Some(Err(io::Error::other("it was withdrawn")));
        }
        let replica = store.server.replication.replicas().named(&to.name)?;
        // A standby cannot ask for a sync, and so makes do with the fsync policy.
        let is_standby = store.server.standby().is_some();
        let held = if is_standby { replica.acked() } else { replica.durable_offset() };
        (held? >= end).then_some(Ok(end))
    })
    .await
}

async fn send_scripts_and_users(
    engine: &Engine,
    peer: &mut PeerClient,
    sent: &mut HashSet<Sha>,
) -> io::Result<()> {
    let handover_state = engine.lock().server.handover_state(sent);
    peer.send_message("INHERIT", &handover_state).await.map(drop)
}

fn too_slow(doing: &str, limit: Duration) -> io::Error {
    io::Error::other(format!("the successor did not {doing} within {limit:?}"))
}
