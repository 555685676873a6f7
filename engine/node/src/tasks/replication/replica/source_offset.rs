//! Measures whether an instance that imports from an outside server has all of that server's writes.
//!
//! The stream alone does not show this: a link that looks up may be frozen, or have much data in
//! flight. So the instance asks the server for its offset on a second connection, and records when it
//! has reached that offset itself.

use super::PrimaryLink;
use crate::state::replication::LinkState;
use crate::state::{Store, until};
use crate::tasks::replication::dial::dial_primary;
use std::convert::Infallible;
use std::io;
use std::time::{Duration, Instant};
use tokio::time::sleep;

const QUERY_INTERVAL: Duration = Duration::from_millis(250);
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long the outside server may take to answer `INFO`.
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

impl PrimaryLink {
    pub(super) async fn keep_comparing_offsets(&self) {
        loop {
            let is_up = |store: &mut Store| {
                (store.server.replication.role().upstream()?.state == LinkState::Up).then_some(())
            };
            until(&self.engine, &self.engine.notifiers.role, is_up).await;
            let Err(error) = self.compare_offsets().await;
            drop(self.update(|upstream| upstream.offset_error = Some(error.to_string())));
            sleep(RETRY_DELAY).await;
        }
    }

    async fn compare_offsets(&self) -> io::Result<Infallible> {
        let mut peer = dial_primary(&self.engine, &self.source).await?;
        peer.timeout = REPLY_TIMEOUT;
        loop {
            let asked = Instant::now();
            let info = peer.call(&["INFO", "replication"]).await?;
            let field = |name| info.lines().find_map(|line| line.strip_prefix(name));
            let offset = field("master_repl_offset:").and_then(|text| text.parse().ok());
            let (id, offset) = (field("master_replid:").zip(offset))
                .ok_or_else(|| io::Error::other("its INFO has no offset"))?;
            self.update(|upstream| upstream.offset_error = None)?;
            while !self.has_reached(id, offset)? {
                sleep(POLL_INTERVAL).await;
            }
            self.update(|upstream| upstream.caught_up_with = Some(asked))?;
            sleep(QUERY_INTERVAL).await;
        }
    }

    /// Fails if the server has another replication ID, as after a restart, because the offsets of two
    /// streams cannot be compared.
    fn has_reached(&self, id: &str, offset: u64) -> io::Result<bool> {
        self.with(|store| match store.server.replication_id() == id {
            true => Ok(store.server.stream.offset().0 >= offset),
            false => Err(io::Error::other("it has begun another stream")),
        })?
    }
}
