//! The I/O of a shard: the operator's requests, and both sides of a move of slots.

mod bystanders;
mod export;
mod import;
mod link;
mod primary;
mod publish;

pub use link::dial_shard;
pub use primary::ShardPrimary;
pub use publish::flush_published;

use crate::exec::{Resume, ShardOperation};
use crate::state::{Engine, Store};
use durablestore_base::command::{CommandResult, err};
use std::sync::Arc;

/// Starts the shard's task, if the server is a shard. The data must be loaded, and the role not yet
/// assumed.
pub fn start(engine: &Arc<Engine>, store: &mut Store) {
    if store.server.shard.is_some() {
        store.doubt_unlogged_shard_state();
        tokio::spawn(export::supervise(engine.clone()));
        tokio::spawn(publish::supervise(engine.clone()));
    }
}

pub async fn perform(resume: Resume, operation: ShardOperation) -> CommandResult {
    let primary = ShardPrimary::now(&resume.engine);
    match operation {
        ShardOperation::Report { known_epoch } => {
            let (report, unsettled) = primary.with(|store| {
                Ok((store.shard_report(known_epoch), store.server.unsettled_shard_state()))
            })?;
            if let Some(state) = unsettled {
                primary.settle().await?;
                resume.engine.lock_allowing_busy().server.note_settled_shard_state(state);
            }
            resume.run(|cx| cx.answer_json(&report))
        }
        ShardOperation::AcceptMap(order) => {
            primary.with(|store| match order.run == store.server.process.run_id() {
                true => store.accept_map(&order.map),
                false => Err(err!("the map is for another run of this server")),
            })?;
            resume.ok()
        }
        ShardOperation::Import { attempt, step, commands } => {
            let import = import::Import { primary, attempt, session: resume.session };
            let answer = import.take(step, &commands).await?;
            resume.run(|cx| cx.answer_json(&answer))
        }
    }
}
