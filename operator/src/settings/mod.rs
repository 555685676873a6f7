//! From a spec to the engine's settings.

mod config;
mod running;

use std::collections::BTreeMap;

use durablestore_api::{DurableStoreSpec, Fsync};

pub use self::config::Config;
pub use self::running::RunningSettings;

/// Values by the settings' names, spelt as `CONFIG GET` shows them.
pub type SettingValues = BTreeMap<String, String>;

pub const APPEND_ONLY: &str = "appendonly";
pub const DRAIN_DELAY: &str = "drain-delay";
pub const INSTANCE_NAME: &str = "instance-name";
pub const MAX_MEMORY: &str = "maxmemory";
pub const SENTINEL_MASTER_NAME: &str = "sentinel-master-name";
pub const SENTINEL_PORT_SETTING: &str = "sentinel-port";
pub const TLS_ON_PORT: &str = "tls-on-port";
pub const USERS_FILE: &str = "users-file";
const TIMESTAMPS: &str = "repl-timestamps";

pub struct Settings {
    /// The settings from `spec.persistence`. Every store has the same names here.
    pub persistence: SettingValues,
    /// The settings from `spec.config`, or the store's previous ones if that has mistakes.
    pub config: Config,
    pub mistakes: Vec<String>,
}

/// What to send to a running engine.
pub struct SettingChanges {
    pub persistence: SettingValues,
    pub others: SettingValues,
    /// Settings in the spec that this engine is too old to have.
    pub unknown: Vec<&'static str>,
}

impl Settings {
    /// `in_force` is the configuration that the store's data was written under, if it has any.
    ///
    /// `spec.config` is taken whole or not at all. Taking only the valid part would treat a
    /// misspelt `maxmemory` as a removed one, and lift the limit.
    pub fn new(spec: &DurableStoreSpec, rewrite_min_bytes: u64, in_force: Option<&Config>) -> Self {
        let mut given = spec.config.clone();
        if spec.archive().is_some() {
            // The archive can restore to a given second only if the replication stream has
            // timestamps.
            given.retain(|name, _| !name.eq_ignore_ascii_case(TIMESTAMPS));
            given.insert(TIMESTAMPS.into(), true.into());
        }
        let checked = Config::from_spec(&given).and_then(|config| match in_force {
            // An engine does not start on files that use a database it lacks.
            Some(old) if config.databases() < old.databases() => Err(vec![format!(
                "spec.config.databases: the data may use {0} databases; set it to {0} or more.",
                old.databases()
            )]),
            _ => Ok(config),
        });
        let (config, mistakes) = match checked {
            Ok(config) => (config, Vec::new()),
            Err(mistakes) => (in_force.cloned().unwrap_or_default(), mistakes),
        };
        Self { persistence: persistence(spec, rewrite_min_bytes), config, mistakes }
    }

    /// The settings in which `running` differs from the spec. `max_memory` is the default for this
    /// engine, which follows from the limit of its pod.
    pub fn changes(&self, running: &RunningSettings, max_memory: Option<u64>) -> SettingChanges {
        let given = self.config.given().map(|(setting, _)| setting.name);
        let is_set = self.config.sets(MAX_MEMORY);
        let derived = max_memory.filter(|_| !is_set).map(|bytes| bytes.to_string());
        // An engine of release 0.1.0, known by its lack of `script-timeout`, ignores `activedefrag`
        // and has another default for it.
        let is_ignored =
            |name: &str| name == "activedefrag" && !running.contains_key("script-timeout");
        let others =
            self.config.live().filter(|(name, _)| !is_ignored(name)).map(|(name, value)| {
                (name, derived.as_deref().filter(|_| name == MAX_MEMORY).unwrap_or(value))
            });
        SettingChanges {
            persistence: differing(
                self.persistence.iter().map(|(name, value)| (&**name, &**value)),
                running,
            ),
            others: differing(others, running),
            unknown: given.filter(|name| !running.contains_key(name)).collect(),
        }
    }
}

fn differing<'a>(
    wanted: impl Iterator<Item = (&'a str, &'a str)>,
    running: &RunningSettings,
) -> SettingValues {
    let differs = |(name, value): &(&str, &str)| running.get(name).is_some_and(|now| now != value);
    wanted.filter(differs).map(|(name, value)| (name.into(), value.into())).collect()
}

fn persistence(spec: &DurableStoreSpec, rewrite_min_bytes: u64) -> SettingValues {
    let aof = &spec.persistence.aof;
    let fsync = match aof.fsync {
        Fsync::Always => "always",
        Fsync::Everysec => "everysec",
        Fsync::Never => "no",
    };
    let points = spec.persistence.save_points().into_iter();
    let points: Vec<_> =
        points.map(|point| format!("{} {}", point.seconds, point.changes)).collect();
    [
        (APPEND_ONLY, if aof.enabled { "yes" } else { "no" }.into()),
        ("appendfsync", fsync.into()),
        ("auto-aof-rewrite-percentage", aof.rewrite.percentage.to_string()),
        ("auto-aof-rewrite-min-size", rewrite_min_bytes.to_string()),
        ("save", points.join(" ")),
    ]
    .map(|(name, value)| (name.into(), value))
    .into()
}
