//! Work that finishes a command off the lock, while its client waits.

use super::{Context, run_for, serve_waiters};
use crate::session::SessionId;
use crate::state::Engine;
use durablestore_base::command::{CommandError, CommandResult, err};
use durablestore_base::time::UnixMillis;
use std::pin::Pin;
use std::sync::Arc;

/// Work that is done off the lock while its client waits. A task replies through [`Resume::run`] or
/// by failing, and is dropped if the client leaves.
pub type Task =
    Box<dyn FnOnce(Resume) -> Pin<Box<dyn Future<Output = CommandResult> + Send>> + Send>;

/// Lets a task reach the store and reply to its waiting session.
#[derive(Clone)]
pub struct Resume {
    pub engine: Arc<Engine>,
    pub session: SessionId,
}

impl Resume {
    /// Locks the store and runs a step as a command of the session. A step that changes keys must
    /// record its effects itself. Fails without running it if the client has left.
    pub fn run<T>(
        &self,
        step: impl FnOnce(&mut Context) -> Result<T, CommandError>,
    ) -> Result<T, CommandError> {
        let mut store = self.engine.lock();
        store.set_time(UnixMillis::now());
        let result = run_for(&mut store, self.session, step);
        serve_waiters(&mut store);
        store.flush_effects();
        result.unwrap_or_else(|| Err(err!("the client has left")))
    }

    /// Replies `OK`.
    pub fn ok(&self) -> CommandResult {
        let replied =
            run_for(&mut self.engine.lock_for_reply(self.session), self.session, |cx| cx.ok());
        replied.unwrap_or_else(|| Err(err!("the client has left")))
    }
}

pub fn task<F>(work: impl FnOnce(Resume) -> F + Send + 'static) -> Task
where
    F: Future<Output = CommandResult> + Send + 'static,
{
    Box::new(move |resume| Box::pin(work(resume)))
}

/// Runs on a thread that may block. The job runs to its end even if the client leaves.
pub fn blocking_task(job: impl FnOnce(Resume) -> CommandResult + Send + 'static) -> Task {
    task(|resume| {
        let job = tokio::task::spawn_blocking(|| job(resume));
        async { job.await.unwrap_or_else(|error| Err(err!("the command did not finish: {error}"))) }
    })
}
