//! Greetings, by which a replica checks whom it follows and vouches for its primary's lease.
//!
//! They have a connection of their own, so that a long sync or a slow disk does not end the lease.

use super::always_syncs;
use super::delays::{STALL, probe_volume};
use crate::command::{CommandError, err};
use crate::replication::Remote;
use crate::replication::replica::Link;
use crate::session::Session;
use crate::store::Server;
use crate::time::since_boot;
use durablestore_roles::{Greeting, Welcome};
use std::io;
use std::time::Duration;

const GREET_EVERY: Duration = Duration::from_millis(250);

pub async fn keep_greeting(link: &Link) {
    loop {
        // The link that carries the stream reports whatever is wrong.
        if let Ok(mut remote) = Remote::primary(&link.engine, &link.source).await {
            while greet(link, &mut remote).await.is_ok() {
                tokio::time::sleep(GREET_EVERY).await;
            }
        }
        tokio::time::sleep(GREET_EVERY).await;
    }
}

/// Succeeds if the other side is the store's primary in this instance's epoch.
pub async fn greet(link: &Link, remote: &mut Remote) -> io::Result<()> {
    let greeting = link.with(|store| {
        let this = store.membership();
        this.instance.greeting().map(|greeting| Greeting { draining: this.is_draining, ..greeting })
    })?;
    let greeting = greeting.ok_or_else(|| io::Error::other("this instance follows no primary"))?;
    let welcome: Welcome = serde_json::from_str(&remote.tell("GREET", &greeting).await?)?;
    link.with(|store| {
        store
            .membership()
            .instance
            .hear(greeting.epoch, &welcome, since_boot())
            .map_err(io::Error::other)?;
        match welcome {
            Welcome::Primary { is_synchronous, is_awaited, is_stalled, .. } => {
                let upstream = store.server.replication.role.upstream_mut().expect("it follows");
                upstream.is_synchronous = is_synchronous;
                upstream.is_awaited = is_awaited || is_synchronous;
                if is_stalled {
                    probe_volume(&link.engine, store);
                }
                Ok(())
            }
            Welcome::Moved { primary, .. } => {
                store.follow_rules();
                Err(io::Error::other(format!("it has handed over to {}", primary.name)))
            }
        }
    })?
}

impl Server {
    /// The server must be an instance of a store.
    pub fn welcome(
        &mut self,
        session: &mut Session,
        greeting: Greeting,
    ) -> Result<Welcome, CommandError> {
        let this = self.replication.membership.as_mut().expect("it is an instance of a store");
        let welcome = this.instance.welcome(&greeting, since_boot());
        let mut welcome = welcome.map_err(|refusal| err!("the greeting is refused: {refusal}"))?;
        if let Welcome::Primary { is_synchronous, is_awaited, is_stalled, .. } = &mut welcome {
            *is_synchronous |= *is_awaited && always_syncs(&self.config);
            *is_stalled = this.delays.stalled_for() >= STALL;
            if !greeting.draining {
                this.draining.remove(&greeting.name);
            } else if this.draining.insert(greeting.name.clone()) {
                self.sessions.wake_all();
            }
            session.handshake.get_or_insert_default().member =
                Some((greeting.name, greeting.epoch));
            self.update_gate();
        }
        Ok(welcome)
    }
}
