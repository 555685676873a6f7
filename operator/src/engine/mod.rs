//! The operator's connection to an engine.

mod backup;
mod lease_renewer;
mod login;
mod poller;
mod shard;

use std::time::Duration;

use durablestore_config::Setting;
use durablestore_roles::{AddressedOrder, Report};
use redis::aio::MultiplexedConnection;
use redis::{ErrorKind, InfoDict, RedisError};

use crate::settings::{APPEND_ONLY, RunningSettings, SettingValues};

pub use self::backup::{BackupInfo, EngineEndpoint};
pub use self::login::{Login, tls_client_config};
pub use self::poller::{EnginePoller, PodIdentity, PollTimeout};
pub use self::shard::{ShardAnswer, ShardCommand, ShardPoller};

/// How long connecting may take, and then each reply.
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
struct Connection(MultiplexedConnection);

/// What an engine reports about itself. It has no `Debug`, since the settings can include a
/// password.
#[derive(Clone, Default)]
pub struct EngineState {
    pub loading: bool,
    /// A rewrite of the append-only file is running, or waiting its turn.
    pub rewriting: bool,
    pub aof_write_failed: bool,
    pub aof_rewrite_failed: bool,
    pub snapshot_failed: bool,
    pub settings: RunningSettings,
    /// The digest of the users file as the engine last read it. `users_error` is the first mistake
    /// in that file.
    pub users_digest: Option<String>,
    pub users_error: Option<String>,
    pub volume: Option<VolumeSpace>,
    /// The bytes that count against `maxmemory`.
    pub data_memory: u64,
    pub report: Report,
}

/// The bytes of the engine's file system.
#[derive(Clone, Copy)]
pub struct VolumeSpace {
    pub used: u64,
    pub total: u64,
}

impl VolumeSpace {
    pub fn used_percent(self) -> u64 {
        (self.used * 100).div_ceil(self.total.max(1))
    }
}

impl EngineState {
    pub fn has_aof(&self) -> bool {
        self.settings.get(APPEND_ONLY).is_none_or(|value| value == "yes")
    }

    pub fn refuses_writes(&self) -> bool {
        self.has_aof() && self.aof_write_failed
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum EngineError {
    #[error("it does not accept the password")]
    WrongPassword,
    #[error("its certificate is not trusted: {0}")]
    Untrusted(String),
    #[error("{0}")]
    Refused(String),
    #[error("nothing listens on its port")]
    NotListening,
    #[error("{0}")]
    Unreachable(String),
}

impl EngineError {
    fn timed_out() -> Self {
        Self::Unreachable("timed out".into())
    }
}

impl From<RedisError> for EngineError {
    fn from(error: RedisError) -> Self {
        if error.kind() == ErrorKind::AuthenticationFailed || error.code() == Some("WRONGPASS") {
            Self::WrongPassword
        } else if error.code().is_some() {
            Self::Refused(error.detail().unwrap_or("no reason given").into())
        } else if error.is_connection_refusal() {
            Self::NotListening
        } else if error.is_timeout() {
            Self::timed_out()
        } else {
            Self::Unreachable(error.to_string())
        }
    }
}

impl Connection {
    /// Reads the engine's state. If an earlier state is `known`, only the report is read again.
    async fn state(
        &mut self,
        name: &str,
        known: Option<EngineState>,
    ) -> Result<EngineState, EngineError> {
        let report = self.report(name).await?;
        if let Some(known) = known.filter(|known| !known.loading && !report.loading) {
            return Ok(EngineState { report, ..known });
        }
        let info: InfoDict = redis::cmd("INFO")
            .arg(&["persistence", "server", "memory"])
            .query_async(&mut self.0)
            .await?;
        let on = |field| info.get::<String>(field).is_some_and(|flag| flag == "1");
        let failed = |field| info.get::<String>(field).is_some_and(|status| status != "ok");
        if on("loading") || report.loading {
            return Ok(EngineState { loading: true, report, ..EngineState::default() });
        }
        Ok(EngineState {
            loading: false,
            rewriting: on("aof_rewrite_in_progress") || on("aof_rewrite_scheduled"),
            aof_write_failed: failed("aof_last_write_status"),
            aof_rewrite_failed: failed("aof_last_bgrewrite_status"),
            snapshot_failed: failed("rdb_last_bgsave_status"),
            settings: self.settings().await?.into(),
            users_digest: info.get("users_file_digest"),
            users_error: info.get("users_file_error").filter(|it: &String| !it.is_empty()),
            data_memory: (info.get::<u64>("used_memory").unwrap_or(0))
                .saturating_sub(info.get("mem_not_counted_for_evict").unwrap_or(0)),
            volume: (info.get("volume_free_bytes").zip(info.get("volume_total_bytes"))).map(
                |(free, total): (u64, u64)| VolumeSpace { used: total.saturating_sub(free), total },
            ),
            report,
        })
    }

    async fn report(&mut self, name: &str) -> Result<Report, EngineError> {
        let text: String =
            redis::cmd("DURABLESTORE").arg("REPORT").query_async(&mut self.0).await?;
        match serde_json::from_str::<Report>(&text) {
            Ok(report) if report.name == name => Ok(report),
            Ok(report) => {
                Err(EngineError::Unreachable(format!("{} answers at its address", report.name)))
            }
            Err(error) => {
                Err(EngineError::Unreachable(format!("its report cannot be read: {error}")))
            }
        }
    }

    async fn order(&mut self, envelope: &AddressedOrder) -> Result<(), EngineError> {
        let text = serde_json::to_string(envelope).expect("an order is plain data");
        Ok(redis::cmd("DURABLESTORE").arg("ORDER").arg(text).exec_async(&mut self.0).await?)
    }

    /// Changes all of `settings` or none, and fails if the engine then shows any other value.
    async fn configure(&mut self, settings: &SettingValues) -> Result<(), EngineError> {
        redis::cmd("CONFIG").arg("SET").arg(settings).exec_async(&mut self.0).await?;
        match self
            .settings()
            .await?
            .iter()
            .find(|(name, now)| settings.get(*name).is_some_and(|set| set != *now))
        {
            Some((name, _)) if Setting::find(name).is_some_and(Setting::is_secret) => {
                Err(EngineError::Refused(format!("the engine changes {name} to another value")))
            }
            Some((name, now)) => Err(EngineError::Refused(format!(
                "the engine changes {name} to {now}; use that value"
            ))),
            None => Ok(()),
        }
    }

    async fn settings(&mut self) -> Result<SettingValues, RedisError> {
        // `CONFIG GET *` leaves out hidden settings, so they are named.
        let hidden = Setting::all().filter(|setting| setting.is_hidden());
        let hidden: Vec<_> = hidden.map(|setting| setting.name).collect();
        redis::cmd("CONFIG").arg("GET").arg("*").arg(hidden).query_async(&mut self.0).await
    }
}
