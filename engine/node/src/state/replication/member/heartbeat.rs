//! A primary's answer to a replica's heartbeat, `DURABLESTORE GREET`.

use super::always_syncs;
use super::delays::STALL;
use crate::session::Session;
use crate::state::Server;
use durablestore_base::command::{CommandError, err};
use durablestore_base::time::since_boot;
use durablestore_roles::{Heartbeat, HeartbeatAck};

impl Server {
    /// The server must be an instance of a store.
    pub fn welcome(
        &mut self,
        session: &mut Session,
        greeting: Heartbeat,
    ) -> Result<HeartbeatAck, CommandError> {
        let this = self.replication.membership.as_mut().expect("it is an instance of a store");
        let welcome = this.instance.welcome(&greeting, since_boot());
        let mut welcome = welcome.map_err(|refusal| err!("the greeting is refused: {refusal}"))?;
        if let HeartbeatAck::Primary { is_synchronous, is_awaited, is_stalled, .. } = &mut welcome {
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
