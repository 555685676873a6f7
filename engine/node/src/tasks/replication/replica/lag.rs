//! Measures how far an instance lags behind the server outside its store that it follows.
//!
//! The stream alone does not show this: a link that looks up may be frozen, or have much data in
//! flight. So the instance asks the server for its offset on a second connection, and records when it
//! has reached that offset itself.

use super::PrimaryLink;
use super::source::{QUERY_INTERVAL, SourceInfo};
use crate::state::replication::LinkState;
use crate::state::{Store, until};
use crate::transport::PeerClient;
use durablestore_base::Offset;
use durablestore_roles::shards::SourceCluster;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::time::{Duration, Instant};
use tokio::time::sleep;

const RETRY_DELAY: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// An instance that is further behind than this many answers drops the latest of them.
const MAX_GOALS: usize = 4096;

/// The offsets that the instance has yet to reach, each with a time at which the server had no more.
type Goals = VecDeque<(Offset, Instant)>;

impl PrimaryLink {
    /// For an import, whose link stays up even if the server refuses `INFO`.
    pub(super) async fn keep_measuring_lag(&self) {
        loop {
            let is_up = |store: &mut Store| {
                (store.server.replication.role().upstream()?.state == LinkState::Up).then_some(())
            };
            until(&self.engine, &self.engine.notifiers.role, is_up).await;
            let Err(error) = self.measure_lag().await;
            drop(self.update(|upstream| {
                (upstream.offset_error, upstream.lag_bytes) = (Some(error.to_string()), None);
            }));
            sleep(RETRY_DELAY).await;
        }
    }

    pub(super) async fn measure_lag(&self) -> io::Result<Infallible> {
        let (mut peer, mut goals) = (self.dial().await?, Goals::new());
        loop {
            let asked = Instant::now();
            let info = SourceInfo::ask(&mut peer).await?;
            // This comes after the offset, so a shard that has caught up knows the slots of what it holds.
            if self.with(|store| store.server.shard.is_some())? {
                let cluster = self.ask_for_cluster(&mut peer).await?;
                self.update(|upstream| upstream.source_cluster = Some(Box::new(cluster)))?;
            }
            goals.truncate(MAX_GOALS);
            goals.extend(asked.checked_sub(info.age).map(|then| (info.offset, then)));
            self.update(|upstream| upstream.offset_error = None)?;
            loop {
                self.note_progress(&info, &mut goals)?;
                if goals.is_empty() || asked.elapsed() >= QUERY_INTERVAL {
                    break;
                }
                sleep(POLL_INTERVAL).await;
            }
            sleep(QUERY_INTERVAL.saturating_sub(asked.elapsed())).await;
        }
    }

    async fn ask_for_cluster(&self, peer: &mut PeerClient) -> io::Result<SourceCluster> {
        let (host, port) = (&self.source.host, self.source.port);
        if !peer.call(&["INFO", "cluster"]).await?.contains("cluster_enabled:1") {
            return Ok(SourceCluster::of_server(host, port));
        }
        let nodes = peer.call(&["CLUSTER", "NODES"]).await?;
        SourceCluster::parse(&nodes, host)
            .ok_or_else(|| io::Error::other("its CLUSTER NODES cannot be read"))
    }

    /// Fails if the server has another replication ID, as after a restart, because the offsets of two
    /// streams cannot be compared.
    fn note_progress(&self, info: &SourceInfo, goals: &mut Goals) -> io::Result<()> {
        self.with(|store| {
            let (own, server) = (store.server.stream.offset(), &mut store.server);
            if server.replication_id() != info.id {
                return Err(io::Error::other("it has begun another stream"));
            }
            let upstream = server.replication.upstream_mut().expect("the server is a replica");
            upstream.lag_bytes = Some(info.offset.0.saturating_sub(own.0));
            while let Some((_, then)) = goals.pop_front_if(|(offset, _)| *offset <= own) {
                // A source that is a standby itself, or an archive, sends no pings while it is idle.
                (upstream.caught_up_with, upstream.last_heard) = (Some(then), Instant::now());
            }
            Ok(())
        })?
    }
}
