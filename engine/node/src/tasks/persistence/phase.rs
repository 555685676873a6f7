//! The loading phase of a server that has been serving, in a full sync or a reload.

use crate::exec::Replay;
use crate::state::persistence::jobs::JobResult;
use crate::state::{Engine, Phase, Store};
use durablestore_base::resp::OwnedArgs;
use durablestore_storage::aof::LoadError;

pub fn begin_loading(store: &mut Store) -> JobResult {
    if store.server.phase() != Phase::Serving || store.server.persistence.is_shutting_down() {
        return Err("the server is loading or stopping".into());
    }
    store.flush_effects();
    store.server.set_phase(Phase::Loading);
    Ok(())
}

/// Serves again, unless the server has begun to stop meanwhile.
pub fn end_loading(engine: &Engine) {
    let server = &mut engine.lock().server;
    if server.phase() == Phase::Loading {
        server.set_phase(Phase::Serving);
    }
}

/// Empties the store. The commands are run as a replay, so that they are not logged.
pub fn flush(engine: &Engine) {
    engine.lock().clear_shard_state();
    for command in [&["FLUSHALL"][..], &["FUNCTION", "FLUSH"]] {
        let command: OwnedArgs = command.iter().collect();
        if let Err(error) = Replay::default().run(&mut engine.lock(), command.args()) {
            tracing::warn!("Cannot empty the store: {error}");
        }
    }
}

/// Ends the process after a failed load, because partial data must be neither served nor saved.
pub fn stop(error: &LoadError) -> ! {
    tracing::error!("{error}");
    std::process::exit(1)
}
