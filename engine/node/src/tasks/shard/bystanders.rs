//! Tells the shards that have no part in a move of its release, ahead of the operator's next map.
//!
//! A client that is redirected reads the map again from any shard. An older map would send it back,
//! and make it drop its new subscriptions. Nothing else depends on this message, so it is sent once.

use super::link::TargetLink;
use crate::exec::ImportStep;
use crate::state::Engine;
use durablestore_roles::shards::{Attempt, ShardState};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

/// The longest that held requests wait for these shards.
const TELL_TIMEOUT: Duration = Duration::from_millis(30);

pub struct Bystanders {
    released: watch::Sender<Option<Attempt>>,
    tasks: JoinSet<Option<()>>,
}

impl Bystanders {
    /// Connects in the background.
    pub fn dial(engine: &Arc<Engine>, state: &ShardState) -> Self {
        let (released, mut tasks) = (watch::Sender::new(None), JoinSet::new());
        let takes_part =
            |id: &String| state.outgoing().is_some_and(|it| [&it.from, &it.to].contains(&id));
        for shard in state.map.shards.iter().filter(|shard| !takes_part(&shard.id)) {
            let (engine, address) = (engine.clone(), shard.address.clone());
            let mut released = released.subscribe();
            tasks.spawn(async move {
                let mut link = TargetLink::dial(&engine, &address).await.ok()?;
                let attempt = (*released.wait_for(Option::is_some).await.ok()?)?;
                link.ask(attempt, &ImportStep::Witness, &[]).await.ok().map(drop)
            });
        }
        Self { released, tasks }
    }

    /// The release must be settled.
    pub async fn tell(mut self, attempt: Attempt) {
        self.released.send_replace(Some(attempt));
        let all = async { while self.tasks.join_next().await.is_some() {} };
        drop(timeout(TELL_TIMEOUT, all).await);
        self.tasks.detach_all();
    }
}
