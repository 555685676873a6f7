//! The coordinator's connections to the other shards, over which it sends a step to all at once.

use crate::state::Engine;
use crate::tasks::shard::dial_shard;
use crate::transport::{PeerClient, within};
use durablestore_roles::shards::{HOLD_TIMEOUT, MarkerAnswer, MarkerOrder, Shard};
use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use tokio::task::JoinSet;

/// The answers in no order, or why one shard gave none.
pub type Answers = Result<Vec<MarkerAnswer>, String>;

pub struct Links {
    engine: Arc<Engine>,
    own_id: String,
    /// The shards' names by their IDs.
    names: HashMap<String, String>,
    /// By the shards' IDs. A connection is dropped after any error, since the shard's address may lead
    /// to another primary by now.
    clients: HashMap<String, PeerClient>,
}

impl Links {
    pub fn new(engine: &Arc<Engine>) -> Self {
        let (own_id, names, clients) = Default::default();
        Self { engine: engine.clone(), own_id, names, clients }
    }

    /// Leaves a connection to each of the other shards in `shards`, and to no more.
    pub async fn connect(&mut self, own_id: &str, shards: &[Shard]) -> Result<(), String> {
        self.own_id = own_id.into();
        self.names = shards.iter().map(|it| (it.id.clone(), it.name.clone())).collect();
        self.clients.retain(|id, _| self.names.contains_key(id));
        let mut dialing = JoinSet::new();
        for shard in
            shards.iter().filter(|it| it.id != own_id && !self.clients.contains_key(&it.id))
        {
            let (engine, Shard { id, address, .. }) = (self.engine.clone(), shard.clone());
            dialing
                .spawn(async move { (id, dial_shard(&engine, &address).await.map(|it| (it, ()))) });
        }
        self.gather(dialing).await.map(drop)
    }

    /// A shard that takes longer to answer than a hold lasts counts as silent.
    pub async fn send(&mut self, orders: Vec<MarkerOrder>) -> Answers {
        let (own, others): (Vec<_>, Vec<_>) =
            orders.into_iter().partition(|it| it.to == self.own_id);
        let mut calls = JoinSet::new();
        for order in others {
            let client = self.clients.remove(&order.to);
            calls.spawn(async move {
                (order.to.clone(), within(HOLD_TIMEOUT, call(client, order)).await)
            });
        }
        let own = own.into_iter().next().map(|order| {
            let store = &mut *self.engine.lock_allowing_busy();
            let answer = store.server.take_marker_step(&mut store.keyspace, order);
            store.flush_effects();
            answer.map_err(|reason| self.failure(&self.own_id, reason))
        });
        let mut answers = self.gather(calls).await?;
        answers.extend(own.transpose()?);
        Ok(answers)
    }

    async fn gather<T: 'static>(
        &mut self,
        tasks: JoinSet<(String, io::Result<(PeerClient, T)>)>,
    ) -> Result<Vec<T>, String> {
        let mut outcomes = Vec::new();
        for (id, outcome) in tasks.join_all().await {
            outcomes.push(match outcome {
                Ok((client, value)) => {
                    self.clients.insert(id, client);
                    Ok(value)
                }
                Err(error) => Err(self.failure(&id, error)),
            });
        }
        outcomes.into_iter().collect()
    }

    fn failure(&self, id: &str, cause: impl std::fmt::Display) -> String {
        format!("shard {}: {cause}", self.names[id])
    }
}

async fn call(
    client: Option<PeerClient>,
    order: MarkerOrder,
) -> io::Result<(PeerClient, MarkerAnswer)> {
    let mut client = client.ok_or(io::ErrorKind::NotConnected)?;
    let answer = serde_json::from_str(&client.send_message("MARKER", &order).await?)?;
    Ok((client, answer))
}
