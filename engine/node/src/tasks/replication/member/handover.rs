//! The primary's side of a handover.
//!
//! 1. With writes going on: connect, pass on scripts and users, and let the successor catch up.
//! 2. Hold applications' commands, until every write is committed and the successor has synced it.
//! 3. Give up the role, durably. Up to here any failure or deadline just ends the hold.
//! 4. Tell the successor to take over, and relay the sessions to it.

use super::order::saved;
use crate::state::{Engine, until};
use crate::tasks::replication::dial_member;
use crate::transport::PeerClient;
use durablestore_base::Offset;
use durablestore_lua::Sha;
use durablestore_roles::{Address, AddressedOrder, Report};
use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;

const LONGEST_CATCH_UP: Duration = Duration::from_secs(10);
/// The hold begins once the successor has caught up within this time, or has had several tries.
const CLOSE: Duration = Duration::from_millis(20);
const TRIES_TO_GET_CLOSE: usize = 5;
/// Well within the five seconds after which client libraries give up on a command.
const LONGEST_HOLD: Duration = Duration::from_secs(2);

pub async fn hand_over(engine: Arc<Engine>) {
    let planned = {
        let mut store = engine.lock();
        let instance = store.membership().instance();
        instance.successor().cloned().zip(instance.terms().map(|terms| terms.revision))
    };
    if let Some((to, revision)) = planned {
        match give_up(&engine, &to).await {
            Ok((remote, order, held_since)) => {
                pass_on(&engine, remote, &order).await;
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
    let mut remote = dial_member(engine, to).await?;
    let mut bequeathed = HashSet::new();
    bequeath(engine, &mut remote, &mut bequeathed).await?;
    let getting_close = async {
        for _ in 0..TRIES_TO_GET_CLOSE {
            let started = Instant::now();
            catch_up(engine, to).await?;
            if started.elapsed() < CLOSE {
                break;
            }
        }
        io::Result::Ok(())
    };
    timeout(LONGEST_CATCH_UP, getting_close)
        .await
        .map_err(|_| too_slow("catch up", LONGEST_CATCH_UP))??;

    let held_since = Instant::now();
    engine.lock().membership().begin_hold();
    let settling = async {
        let end = catch_up(engine, to).await?;
        if let Some(fault) = engine.commit.wait(end).await.fault() {
            return Err(io::Error::other(fault));
        }
        bequeath(engine, &mut remote, &mut bequeathed).await?;
        remote.ask::<Report>(&["DURABLESTORE", "REPORT"]).await.map(|report| (report, end))
    };
    let (report, end) = timeout(LONGEST_HOLD, settling)
        .await
        .map_err(|_| too_slow("sync the last writes", LONGEST_HOLD))??;

    let order = engine.lock().give_up_role(&report, end)?;
    Ok((remote, order, held_since))
}

/// If the order is lost, the store has no primary until the operator holds an election.
async fn pass_on(engine: &Engine, mut remote: PeerClient, order: &AddressedOrder) {
    saved(engine).await;
    if let Err(error) = remote.tell("ORDER", order).await {
        tracing::error!("The successor has not confirmed that it leads: {error}");
    }
}

/// Waits until the successor has synced what is written now, and returns the offset of that.
async fn catch_up(engine: &Engine, to: &Address) -> io::Result<Offset> {
    let end = {
        let mut store = engine.lock();
        store.server.ask_for_acks();
        store.flush_effects();
        store.server.log.offset()
    };
    until(engine, &engine.notifiers.acks, |store| {
        if store.membership().instance().successor() != Some(to) {
            return Some(Err(io::Error::other("it was withdrawn")));
        }
        (store.server.replication.replicas().named(&to.name)?.secured()? >= end).then_some(Ok(end))
    })
    .await
}

async fn bequeath(
    engine: &Engine,
    remote: &mut PeerClient,
    sent: &mut HashSet<Sha>,
) -> io::Result<()> {
    let inheritance = engine.lock().server.inheritance(sent);
    remote.tell("INHERIT", &inheritance).await.map(drop)
}

fn too_slow(doing: &str, limit: Duration) -> io::Error {
    io::Error::other(format!("the successor did not {doing} within {limit:?}"))
}
