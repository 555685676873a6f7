//! The bridge from the tools' blocking code to the tokio runtime, which runs their I/O and signal handlers.

use std::io;
use tokio::signal::unix::{SignalKind, signal};

/// Runs `action` on each SIGTERM and SIGINT.
pub fn on_stop(action: impl Fn() + Clone + Send + 'static) -> io::Result<()> {
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signals, action) = (signal(kind)?, action.clone());
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                action();
            }
        });
    }
    Ok(())
}

/// Blocks on a future. The tools do one thing at a time, but the crates that they use are
/// asynchronous.
pub fn wait<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Handle::current().block_on(future)
}

/// Starts a thread that may [`wait`].
pub fn spawn<'scope>(
    scope: &'scope std::thread::Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) {
    let runtime = tokio::runtime::Handle::current();
    scope.spawn(move || {
        let _entered = runtime.enter();
        work();
    });
}
