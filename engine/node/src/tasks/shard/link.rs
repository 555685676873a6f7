//! A connection to the primary of another shard.

use crate::exec::{ImportAnswer, ImportStep};
use crate::state::Engine;
use crate::transport::PeerClient;
use durablestore_base::command::{CommandError, err};
use durablestore_base::resp::write_command;
use durablestore_roles::shards::{Attempt, Endpoint};
use std::io;
use std::time::Duration;

/// The target answers each step of a move without waiting for more than its own commit point.
const STEP_TIMEOUT: Duration = Duration::from_secs(20);

/// Connects and signs in to whichever instance the address leads to.
pub async fn dial_shard(engine: &Engine, address: &Endpoint) -> io::Result<PeerClient> {
    let config = engine.lock_allowing_busy().server.config.clone();
    PeerClient::dial_shard(config, &address.host, address.port).await
}

/// The source's connection to the target of a move.
pub struct TargetLink(PeerClient);

impl TargetLink {
    pub async fn dial(engine: &Engine, address: &Endpoint) -> Result<Self, CommandError> {
        let client = dial_shard(engine, address).await;
        let client =
            client.map_err(|error| err!("the target {address} is out of reach: {error}"))?;
        Ok(Self(PeerClient { timeout: STEP_TIMEOUT, ..client }))
    }

    pub async fn ask(
        &mut self,
        attempt: Attempt,
        step: &ImportStep,
        commands: &[u8],
    ) -> Result<ImportAnswer, CommandError> {
        let exchange = async {
            let (attempt, step) = (serde_json::to_vec(&attempt)?, serde_json::to_vec(step)?);
            let mut request = Vec::new();
            let words = [&b"DURABLESTORE"[..], b"IMPORT", &attempt, &step, commands];
            write_command(&mut request, words.iter());
            self.0.send_bytes(&request).await?;
            io::Result::Ok(serde_json::from_str(&self.0.reply().await?)?)
        };
        exchange
            .await
            .map_err(|error| err!("the target: {}", error.to_string().trim_start_matches("ERR ")))
    }
}
