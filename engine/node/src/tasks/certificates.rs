//! Reloads the TLS certificates when their files change.

use crate::state::Engine;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Polls the files forever. While they are half written or do not match, the old certificates stay in
/// use.
pub fn watch_files(engine: &Engine) {
    let mut last_error = String::new();
    loop {
        std::thread::sleep(POLL_INTERVAL);
        let store = engine.lock();
        let Some(current) = store.server.endpoints.tls().cloned() else { continue };
        let config = store.server.config.clone();
        drop(store);
        match current.renewed(&config) {
            Ok(None) => last_error.clear(),
            Ok(Some(renewed)) => {
                let server = &mut engine.lock().server;
                // `CONFIG SET` may have named other files meanwhile.
                if server.config == config {
                    server.endpoints.set_tls(Some(renewed));
                    tracing::info!("The TLS certificates have been reloaded");
                }
            }
            Err(error) if error.to_string() == last_error => {}
            Err(error) => {
                last_error = error.to_string();
                tracing::warn!("The earlier TLS certificates stay in use: {error}");
            }
        }
    }
}
