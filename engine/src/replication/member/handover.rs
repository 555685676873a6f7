//! The primary's side of a handover.
//!
//! 1. With writes going on: connect, pass on scripts and users, and let the successor catch up.
//! 2. Hold applications' commands, until every write is committed and the successor has synced it.
//! 3. Give up the role, durably. Up to here any failure or deadline just ends the hold.
//! 4. Tell the successor to take over, and relay the sessions to it.

use super::{Handover, saved};
use crate::acl::{DEFAULT_USER, Users};
use crate::log::Offset;
use crate::replication::{Remote, until};
use crate::script::Sha;
use crate::store::{Engine, Phase, Server, Store};
use crate::time::since_boot;
use durablestore_config::Config;
use durablestore_roles::{Address, Envelope, Report};
use serde::{Deserialize, Serialize};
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

/// What applications count on that is not in the stream.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Inheritance {
    /// Each source, and whether `SCRIPT LOAD` asked for it to stay.
    scripts: Vec<(Vec<u8>, bool)>,
    /// The words of each `user` line.
    users: Vec<Vec<Vec<u8>>>,
}

pub async fn hand_over(engine: Arc<Engine>) {
    let planned = {
        let mut store = engine.lock();
        let instance = &store.membership().instance;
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
                engine.lock().membership().instance.abandon_handover(revision, error.to_string());
            }
        }
    }
    end_hold(&mut engine.lock());
}

async fn give_up(engine: &Engine, to: &Address) -> io::Result<(Remote, Envelope, Instant)> {
    let mut remote = Remote::member(engine, to).await?;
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
    engine.lock().membership().handover = Some(Handover::Holding);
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

    let mut store = engine.lock();
    let is_settled = store.server.phase() == Phase::Serving && store.server.log.offset() == end;
    let position = store
        .server
        .position(&store.keyspace)
        .filter(|&own| is_settled && report.position == Some(own));
    let position =
        position.ok_or_else(|| io::Error::other("the successor does not have the same writes"))?;
    let this = store.membership();
    let order = this.instance.give_up(&report, position, since_boot()).map_err(io::Error::other)?;
    // Every write is with the successor, so unlike a deposed primary's clients, these can go on.
    this.leading_in = None;
    store.server.stand_by();
    Ok((remote, order, held_since))
}

/// If the order is lost, the store has no primary until the operator holds an election.
async fn pass_on(engine: &Engine, mut remote: Remote, order: &Envelope) {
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
    until(engine, &engine.bells.acks, |store| {
        if store.membership().instance.successor() != Some(to) {
            return Some(Err(io::Error::other("it was withdrawn")));
        }
        (store.server.replication.replicas.named(&to.name)?.secured()? >= end).then_some(Ok(end))
    })
    .await
}

async fn bequeath(engine: &Engine, remote: &mut Remote, sent: &mut HashSet<Sha>) -> io::Result<()> {
    let inheritance = {
        let server = &engine.lock().server;
        let new = server.scripts.cache.sources().filter(|(sha, ..)| sent.insert(*sha));
        // A successor has the same users file, whose hashes must not travel.
        let users = server.users.iter().filter(|_| server.config.users_file.is_empty());
        Inheritance {
            scripts: new.map(|(_, source, stays)| (source.to_vec(), stays)).collect(),
            users: users.map(|user| user.declaration()).collect(),
        }
    };
    remote.tell("INHERIT", &inheritance).await.map(drop)
}

fn end_hold(store: &mut Store) {
    store.membership().handover = None;
    store.follow_rules();
    let server = &store.server;
    let sessions = server.sessions.iter().map(|(session, _)| session);
    let listeners = sessions.filter(|session| {
        let listens = !session.subscriptions.is_empty()
            || session.blocked.is_some()
            || !session.watches.is_empty();
        server.relays(session) && listens
    });
    store.membership().carrying = listeners.map(|session| session.id).collect();
    store.server.sessions.wake_all();
}

fn too_slow(doing: &str, limit: Duration) -> io::Error {
    io::Error::other(format!("the successor did not {doing} within {limit:?}"))
}

impl Server {
    /// The users become the primary's, but for those that this instance's own settings give.
    pub fn inherit(&mut self, inheritance: Inheritance) -> Result<(), String> {
        for (source, stays) in &inheritance.scripts {
            self.scripts.cache.add(source, *stays).map_err(|error| error.to_string())?;
        }
        let mut config = Config::clone(&self.config);
        config.users = inheritance.users;
        let inherited = Users::from_settings(&config)?;
        let known = self.users.iter().chain(inherited.iter()).map(|user| user.name.clone());
        for name in known.collect::<Vec<_>>() {
            let is_own = name == DEFAULT_USER
                || !self.config.users_file.is_empty()
                || self.config.users.iter().any(|words| words.first() == Some(&name))
                || (!self.config.aclfile.is_empty() && self.users.get(&name).is_some());
            match inherited.get(&name) {
                _ if is_own => {}
                Some(user) => self.users.put((**user).clone()),
                None => _ = self.users.remove(&name),
            }
        }
        Ok(())
    }
}
