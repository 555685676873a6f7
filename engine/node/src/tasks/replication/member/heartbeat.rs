//! Heartbeats (`GREET` on the wire), with which a replica checks whom it follows and renews its
//! primary's lease.
//!
//! Heartbeats have their own connection, so that a long sync or a slow disk does not end the lease.

use super::digest::digest_if_at;
use super::probe::probe_volume;
use crate::tasks::replication::dial::dial_primary;
use crate::tasks::replication::replica::PrimaryLink;
use crate::transport::PeerClient;
use durablestore_base::Offset;
use durablestore_base::time::since_boot;
use durablestore_roles::StandbyAck;
use durablestore_roles::{Heartbeat, HeartbeatAck};
use std::io;
use std::time::{Duration, Instant};

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);

pub async fn send_heartbeats(link: &PrimaryLink) {
    loop {
        // Errors are ignored here, because the replication link reports them.
        if let Ok(mut peer) = dial_primary(&link.engine, &link.source).await {
            while send_heartbeat(link, &mut peer).await.is_ok() {
                tokio::time::sleep(HEARTBEAT_INTERVAL).await;
            }
        }
        tokio::time::sleep(HEARTBEAT_INTERVAL).await;
    }
}

/// Succeeds if the other side is the store's primary in this instance's epoch.
pub async fn send_heartbeat(link: &PrimaryLink, peer: &mut PeerClient) -> io::Result<()> {
    let heartbeat = link.with(|store| {
        let this = store.membership();
        let draining = this.is_draining();
        this.instance_mut().heartbeat().map(|heartbeat| Heartbeat { draining, ..heartbeat })
    })?;
    let heartbeat =
        heartbeat.ok_or_else(|| io::Error::other("this instance follows no primary"))?;
    let ack: HeartbeatAck = serde_json::from_str(&peer.send_message("GREET", &heartbeat).await?)?;
    link.with(|store| {
        store
            .membership()
            .instance_mut()
            .receive_heartbeat_ack(heartbeat.epoch, &ack, since_boot())
            .map_err(io::Error::other)?;
        match ack {
            HeartbeatAck::Primary { is_synchronous, is_awaited, is_stalled, standby, .. } => {
                let upstream = store.server.replication.upstream_mut().expect("it follows");
                upstream.is_sync_awaited = is_synchronous;
                upstream.is_awaited = is_awaited || is_synchronous;
                upstream.standby = standby;
                if let Some(StandbyAck { digest_at, archived_to, .. }) = standby {
                    // Such a primary cannot put a ping or a mark in the stream.
                    upstream.last_heard = Instant::now();
                    store.server.persistence.unarchived_mut().set_archived_to(Offset(archived_to));
                    digest_at.inspect(|at| digest_if_at(&link.engine, store, Offset(*at)));
                }
                if is_stalled {
                    probe_volume(&link.engine, store);
                }
                Ok(())
            }
            HeartbeatAck::Moved { primary, .. } => {
                store.reconcile_role();
                Err(io::Error::other(format!("it has handed over to {}", primary.name)))
            }
        }
    })?
}
