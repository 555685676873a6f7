//! Asking a primary to seal a BASE. That can take minutes, so it is done beside the passes.

use std::time::Duration;

use futures::FutureExt;
use tokio::task::JoinHandle;

use crate::engine::{EngineEndpoint, EngineError};
use crate::resources::snapshot::Record;

/// How long the BASE and the stream after it are kept, if the operator never comes to release them.
const PIN: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct SealRequest {
    name: String,
    asking: Option<JoinHandle<Result<Record, EngineError>>>,
    outcome: Option<Result<Record, EngineError>>,
}

impl SealRequest {
    /// Does nothing while the same question is waiting for its answer.
    pub fn ask(&mut self, endpoint: EngineEndpoint, name: &str) {
        if self.asking.is_none() || self.name != name {
            let own = name.to_owned();
            let asking =
                tokio::spawn(
                    async move { endpoint.seal_keeping_stream(&own, PIN.as_secs()).await },
                );
            *self = Self { name: name.into(), asking: Some(asking), outcome: None };
        }
    }

    pub fn outcome(&mut self, name: &str) -> Option<Result<Record, EngineError>> {
        if let Some(finished) = self.asking.as_mut().and_then(FutureExt::now_or_never) {
            (self.asking, self.outcome) =
                (None, Some(finished.expect("asking an engine does not panic")));
        }
        self.outcome.clone().filter(|_| self.name == name)
    }
}
