//! Keeps a standalone server's role in step with its `replicaof` setting.

use super::Server;
use super::replication::PrimaryAddress;
use crate::session::Session;

impl Server {
    /// Takes the role that the setting names. Call this between units. `by` is the session that
    /// changed the setting.
    #[cold]
    pub fn take_configured_role(&mut self, by: &Session) {
        if self.config.replicaof == self.followed() {
            return;
        }
        let Some((host, port)) = self.config.replicaof.clone() else {
            tracing::info!(client = by.id.0, "This server is a primary now");
            return self.promote();
        };
        // A replica would release the reply to a write that the synchronous replicas never got.
        if self.config.sync_replicas > 0 && by.last_write > self.commit.reached() {
            self.sessions.kill(by.id);
        }
        self.follow(PrimaryAddress { host, port, epoch: None });
    }

    /// Takes back a change to the setting whose unit was discarded.
    #[cold]
    pub fn keep_present_role(&mut self) {
        self.config.replicaof = self.followed();
    }

    fn followed(&self) -> Option<(String, u16)> {
        let source = &self.replication.role().upstream()?.source;
        Some((source.host.clone(), source.port))
    }
}
