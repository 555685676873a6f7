//! The commands that backups send to an engine. Each call opens a connection of its own, since a
//! seal can take minutes to answer, and a lease renewal must never queue behind it.

use std::net::IpAddr;

use redis::InfoDict;

use super::{Connection, EngineError, Login};
use crate::resources::snapshot::Record;

/// The error codes after which the same command may succeed later.
const TRANSIENT_ERRORS: [&str; 4] = ["LOADING", "MASTERDOWN", "TRYAGAIN", "BUSY"];

#[derive(Clone)]
pub struct EngineEndpoint {
    pub address: IpAddr,
    pub login: Login,
}

/// The part of `INFO replication` that concerns backups.
#[derive(Clone, Debug, Default)]
pub struct BackupInfo {
    pub seals: Vec<String>,
    /// Seconds since the archiver last reported, if it has.
    pub report_age: Option<u64>,
    /// Seconds since the instance became the primary, while the archiver has not reported to it
    /// yet.
    pub archiver_awaited: Option<u64>,
    /// The latest time that the archive can restore. This, the gap and the spans are in Unix
    /// seconds.
    pub archived_until: Option<i64>,
    pub archive_error: Option<String>,
    /// For a shard that coordinates markers: how many in a row have been left out, and why.
    pub markers_missed: Option<(u64, String)>,
    pub archive_gap: Option<(i64, i64)>,
    pub archive_spans: Vec<(i64, i64)>,
}

impl EngineEndpoint {
    /// Starts a seal, or waits for the one of this name that is under way. The seal expires after
    /// `seconds`. Only `Refused` is final: after any other error, call this again. With `marker`, the
    /// seal waits for the marker of the cluster's backup of that name.
    pub async fn seal(
        &self,
        name: &str,
        seconds: u64,
        marker: Option<&str>,
    ) -> Result<Record, EngineError> {
        let at_marker = marker.map(|name| ["MARKER", name]);
        self.request_seal(
            redis::cmd("DURABLESTORE").arg("SEAL").arg(name).arg(seconds).arg(at_marker.as_ref()),
        )
        .await
    }

    /// Like [`Self::seal`], and the engine also keeps its replication stream, so that a replica
    /// which starts from the BASE can catch up for as long as the seal lasts.
    pub async fn seal_keeping_stream(
        &self,
        name: &str,
        seconds: u64,
    ) -> Result<Record, EngineError> {
        self.request_seal(
            redis::cmd("DURABLESTORE").arg("SEAL").arg(name).arg(seconds).arg("KEEPSTREAM"),
        )
        .await
    }

    async fn request_seal(&self, seal: &redis::Cmd) -> Result<Record, EngineError> {
        let text: String = self.query(seal).await?;
        serde_json::from_str(&text)
            .map_err(|error| EngineError::Refused(format!("its record cannot be read: {error}")))
    }

    pub async fn unseal(&self, name: &str) -> Result<(), EngineError> {
        self.query(redis::cmd("DURABLESTORE").arg("UNSEAL").arg(name)).await
    }

    pub async fn info(&self) -> Result<BackupInfo, EngineError> {
        let info: InfoDict = self.query(&redis::cmd("INFO")).await?;
        let text = |field| info.get::<String>(field).filter(|text| !text.is_empty());
        // A loading engine has not read its seals yet, and would seem to have none.
        if text("loading").is_some_and(|flag| flag == "1") {
            return Err(EngineError::Unreachable("it is loading its data".into()));
        }
        let span = |text: &str| {
            let (from, to) = text.split_once('-')?;
            from.parse().ok().zip(to.parse().ok())
        };
        Ok(BackupInfo {
            seals: text("seals").iter().flat_map(|all| all.split(',')).map(String::from).collect(),
            report_age: info.get("archive_report_age"),
            archived_until: info.get("archive_until").filter(|until| *until > 0),
            archive_error: text("archive_error"),
            markers_missed: info.get("markers_missed").zip(text("marker_error")),
            archive_gap: text("archive_gap").as_deref().and_then(span),
            archive_spans: text("archive_spans")
                .iter()
                .flat_map(|all| all.split(','))
                .filter_map(span)
                .collect(),
            archiver_awaited: info.get("archive_awaited_seconds"),
        })
    }

    async fn query<T: redis::FromRedisValue>(
        &self,
        command: &redis::Cmd,
    ) -> Result<T, EngineError> {
        let mut engine = Connection::connect(self.address, &self.login).await?;
        command.query_async(&mut engine.0).await.map_err(|error| match error.code() {
            Some(code) if TRANSIENT_ERRORS.contains(&code) => {
                EngineError::Unreachable(error.to_string())
            }
            _ => error.into(),
        })
    }
}
