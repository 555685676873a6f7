//! Polling the primary of a cluster's shard, and sending it slot maps.
//!
//! A shard that does not answer must not hold up a move between two others. So each exchange runs in a
//! task of its own, and a pass that cannot wait uses the previous answer, which the rules allow.

use super::{Connection, EngineEndpoint, EngineError};
use durablestore_roles::shards::{MapOrder, ShardReport};
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio::time::timeout;

/// How long a pass waits for an answer. It waits longer for the first, which needs a new connection.
const POLL_TIMEOUT: Duration = Duration::from_millis(500);
const FIRST_POLL_TIMEOUT: Duration = Duration::from_secs(3);

/// What is known of a shard from its primary.
#[derive(Clone)]
pub struct ShardAnswer {
    pub report: Result<ShardReport, EngineError>,
    /// Why the shard refused the last command.
    pub refusal: Option<String>,
    /// How many applications were still connected at the last [`ShardCommand::Retire`].
    pub clients: Option<u64>,
}

pub enum ShardCommand {
    Map(MapOrder),
    /// Makes a shard that has left the map close its applications' connections.
    Retire,
}

/// The poller of one pod.
pub struct ShardPoller {
    pub endpoint: EngineEndpoint,
    engine: Option<Connection>,
    in_flight: Option<JoinHandle<(Option<Connection>, ShardAnswer)>>,
    /// The exchange in flight has kept a pass waiting already.
    is_late: bool,
    last: Option<ShardAnswer>,
}

impl ShardPoller {
    pub fn new(endpoint: EngineEndpoint) -> Self {
        Self { endpoint, engine: None, in_flight: None, is_late: false, last: None }
    }

    /// `epoch` is that of the operator's map.
    pub async fn poll(&mut self, epoch: u64) -> ShardAnswer {
        self.start(None, epoch);
        let wait = match self.last {
            _ if self.is_late => Duration::ZERO,
            None => FIRST_POLL_TIMEOUT,
            Some(_) => POLL_TIMEOUT,
        };
        let in_flight = self.in_flight.as_mut().expect("it was just started");
        let outcome = timeout(wait, in_flight).await;
        self.is_late = outcome.is_err();
        if let Ok(outcome) = outcome {
            let (engine, answer) = outcome.expect("asking an engine does not panic");
            (self.engine, self.in_flight, self.last) = (engine, None, Some(answer));
        }
        self.answer()
    }

    /// Sends the command and asks for a report, unless an earlier exchange is still in flight. The next
    /// poll has the outcome.
    pub fn start(&mut self, command: Option<ShardCommand>, epoch: u64) {
        if self.in_flight.is_some() {
            return;
        }
        let (endpoint, open, mut answer) =
            (self.endpoint.clone(), self.engine.take(), self.answer());
        self.in_flight = Some(tokio::spawn(async move {
            // A healthy engine may have closed the old connection, so a failure leads to a new one.
            if let Some(mut engine) = open
                && engine.exchange(command.as_ref(), epoch, &mut answer).await.is_ok()
            {
                return (Some(engine), answer);
            }
            let anew = async {
                let mut engine = Connection::connect(endpoint.address, &endpoint.login).await?;
                engine.exchange(command.as_ref(), epoch, &mut answer).await.map(|()| engine)
            };
            match anew.await {
                Ok(engine) => (Some(engine), answer),
                Err(error) => (None, ShardAnswer { report: Err(error), ..answer }),
            }
        }));
    }

    fn answer(&self) -> ShardAnswer {
        let silence =
            || ShardAnswer { report: Err(EngineError::timed_out()), refusal: None, clients: None };
        self.last.clone().unwrap_or_else(silence)
    }
}

impl Connection {
    async fn exchange(
        &mut self,
        command: Option<&ShardCommand>,
        epoch: u64,
        answer: &mut ShardAnswer,
    ) -> Result<(), EngineError> {
        if let Some(command) = command {
            match self.obey(command).await {
                Ok(clients) => (answer.refusal, answer.clients) = (None, clients),
                Err(EngineError::Refused(why)) => answer.refusal = Some(why),
                Err(error) => return Err(error),
            }
        }
        let mut ask = redis::cmd("DURABLESTORE");
        let text: String = ask.arg("SHARD").arg(epoch).query_async(&mut self.0).await?;
        answer.report = serde_json::from_str(&text).map_err(|error| {
            EngineError::Unreachable(format!("its report cannot be read: {error}"))
        });
        Ok(())
    }

    async fn obey(&mut self, command: &ShardCommand) -> Result<Option<u64>, EngineError> {
        let mut request = redis::cmd("DURABLESTORE");
        Ok(match command {
            ShardCommand::Map(order) => {
                let text = serde_json::to_string(order).expect("an order is plain data");
                request.arg("MAP").arg(text).exec_async(&mut self.0).await.map(|()| None)?
            }
            ShardCommand::Retire => request.arg("RETIRE").query_async(&mut self.0).await?,
        })
    }
}
