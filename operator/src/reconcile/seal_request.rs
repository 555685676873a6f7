//! Asking a primary to seal a BASE for an upgrade. That can take minutes, so the request runs in a
//! task of its own, and later passes read its outcome.

use std::time::Duration;

use futures::FutureExt;
use tokio::task::JoinHandle;

use crate::engine::{EngineEndpoint, EngineError};
use crate::resources::snapshot::Record;

/// How long the engine keeps the BASE and the stream after it, if the operator never releases the
/// seal.
const SEAL_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct SealRequest {
    name: String,
    in_flight: Option<JoinHandle<Result<Record, EngineError>>>,
    outcome: Option<Result<Record, EngineError>>,
}

impl SealRequest {
    /// Sends the request, unless the same one is still in flight.
    pub fn start(&mut self, endpoint: EngineEndpoint, name: &str) {
        if self.in_flight.is_none() || self.name != name {
            let own = name.to_owned();
            let in_flight = tokio::spawn(async move {
                endpoint.seal_keeping_stream(&own, SEAL_TIMEOUT.as_secs()).await
            });
            *self = Self { name: name.into(), in_flight: Some(in_flight), outcome: None };
        }
    }

    pub fn outcome(&mut self, name: &str) -> Option<Result<Record, EngineError>> {
        if let Some(finished) = self.in_flight.as_mut().and_then(FutureExt::now_or_never) {
            (self.in_flight, self.outcome) =
                (None, Some(finished.expect("asking an engine does not panic")));
        }
        self.outcome.clone().filter(|_| self.name == name)
    }
}
