//! Takes the shards through the steps of one marker.

use super::links::{Answers, Links};
use crate::state::Engine;
use durablestore_base::time::UnixMillis;
use durablestore_roles::shards::{
    Marker, MarkerAnswer, MarkerOrder, MarkerStep, Shard, ShardState, confirmations,
};
use durablestore_storage::commit::random_id;
use std::sync::Arc;

pub struct Coordinator {
    engine: Arc<Engine>,
    links: Links,
}

/// One attempt at a marker.
struct Round<'a> {
    links: &'a mut Links,
    id: String,
    backup: Option<&'a str>,
}

impl Coordinator {
    pub fn new(engine: &Arc<Engine>) -> Self {
        Self { engine: engine.clone(), links: Links::new(engine) }
    }

    /// Returns this shard's record of the marker, without its offset, or says why there is no marker.
    pub async fn mark(&mut self, backup: Option<&str>) -> Result<Marker, String> {
        let state = self.engine.lock_allowing_busy().server.marking_state().cloned();
        let state = state.map_err(|reason| format!("this server cannot coordinate: {reason}"))?;
        let shards: Vec<_> = state.map.marking().cloned().collect();
        if shards.is_empty() {
            return Err("this shard has no slot map yet".into());
        }
        let own = state.id.clone();
        self.links.connect(&own, &shards).await?;
        let mut round = Round { links: &mut self.links, id: random_id()[..8].into(), backup };
        round.probe(&shards).await?;
        let markers = match round.hold_and_confirm(&shards, state).await {
            Ok(markers) => markers,
            Err(error) => {
                drop(round.send(shards.iter().map(|it| (it, MarkerStep::Abort))).await);
                return Err(error);
            }
        };
        if let Some(backup) = backup {
            let parts = shards.iter().zip(&markers).filter(|(_, it)| !it.slots.is_empty());
            let (this, others): (Vec<_>, _) = parts.map(|it| it.0).partition(|it| it.id == own);
            // Once one shard has delivered, no later marker can serve this backup. This shard comes
            // last, so that its part fails if another's is lost, and the backup does not wait for ever.
            for shards in [others, this] {
                let delivered = round.send(shards.into_iter().map(|it| (it, MarkerStep::Deliver)));
                delivered.await.inspect_err(|error| {
                    self.engine.lock_allowing_busy().server.markers.fail_backup(backup, error);
                })?;
            }
        }
        let slots = shards.iter().position(|it| it.id == own).map(|at| markers[at].slots.clone());
        Ok(Marker { slots: slots.unwrap_or_default(), ..markers[0].clone() })
    }
}

impl Round<'_> {
    async fn probe(&mut self, shards: &[Shard]) -> Result<(), String> {
        let probes = |reserve| shards.iter().map(move |it| (it, MarkerStep::Probe { reserve }));
        if !self.send(probes(false)).await?.contains(&MarkerAnswer::Busy) {
            return Ok(());
        }
        self.send(probes(true)).await?;
        Err("a shard is writing another snapshot".into())
    }

    async fn hold_and_confirm(
        &mut self,
        shards: &[Shard],
        own: ShardState,
    ) -> Result<Vec<Marker>, String> {
        let epoch = own.map.epoch;
        let answers = self.send(shards.iter().map(|it| (it, MarkerStep::Hold { epoch }))).await?;
        let time = UnixMillis::now().0;
        let mut states = vec![own];
        for answer in answers {
            let MarkerAnswer::Holding(news) = answer else {
                return Err("a shard has not held".into());
            };
            states.extend(news);
        }
        let holders: Vec<_> = shards.iter().map(|it| &*it.id).collect();
        let markers = confirmations(&holders, &states, &self.id, time)
            .map_err(|name| format!("shard {name} has been given slots by a newer map"))?;
        self.send(shards.iter().zip(markers.iter().cloned().map(MarkerStep::Confirm))).await?;
        Ok(markers)
    }

    async fn send(&mut self, steps: impl Iterator<Item = (&Shard, MarkerStep)>) -> Answers {
        let (round, backup) = (&self.id, self.backup.map(String::from));
        let order = |(shard, step): (&Shard, _)| MarkerOrder {
            to: shard.id.clone(),
            round: round.clone(),
            backup: backup.clone(),
            step,
        };
        let orders = steps.map(order).collect();
        self.links.send(orders).await
    }
}
