//! Polls the free space of the data folder for `INFO`, which must not wait for the disk.

use crate::state::Engine;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub fn follow(engine: &Engine) {
    loop {
        let folder = engine.lock().server.config.dir.clone();
        let space = engine.disk.space(folder.as_ref()).ok();
        engine.lock().server.upkeep.set_volume(space);
        std::thread::sleep(POLL_INTERVAL);
    }
}
