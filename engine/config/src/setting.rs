//! Finds, reads and writes a setting by name, whether it is a row of `table` or of `inert`.

use crate::change::Mutability;
use crate::inert::{INERT, InertRow, Limit, ValueType};
use crate::limits::SavePoint;
use crate::table::{ACTED_ON, Config, FieldRow};
use crate::words::quote;
use std::sync::LazyLock;

/// The settings that Redis and Valkey leave out of `CONFIG GET *`.
const HIDDEN: &[&str] = &[
    "cluster-message-gossip-perc",
    "cluster-ping-interval",
    "cluster-slot-migration-max-archived-tasks",
    "cluster-slot-migration-sync-buffer-drain-timeout",
    "debug-context",
    "enable-debug-assert",
    "io-threads-always-active",
    "key-load-delay",
    "lazyexpire-nested-arbitrary-keys",
    "loading-process-events-interval-bytes",
    "loadmodule",
    "lua-enable-deprecated-api",
    "min-io-threads-avoid-copy-reply",
    "min-string-size-avoid-copy-reply",
    "min-string-size-avoid-copy-reply-threaded",
    "rdb-key-save-delay",
    "repl-rdb-channel",
    "use-exit-on-panic",
    "watchdog-period",
];

static ALL: LazyLock<[Setting; ACTED_ON.len() + INERT.len()]> = LazyLock::new(|| {
    std::array::from_fn(|index| match index.checked_sub(ACTED_ON.len()) {
        None => Setting::from(&ACTED_ON[index]),
        Some(index) => Setting::from(&INERT[index]),
    })
});

/// The default save points while `appendonly` is off.
const SAVE_POINTS_WITHOUT_AOF: [SavePoint; 3] = [
    SavePoint { seconds: 3600, changes: 1 },
    SavePoint { seconds: 300, changes: 100 },
    SavePoint { seconds: 60, changes: 10000 },
];

pub struct Setting {
    pub name: &'static str,
    /// The setting's name in older versions of Redis, or in Valkey.
    pub alias: Option<&'static str>,
    pub default: &'static str,
    pub change: Mutability,
    /// The help text. It is empty for a setting that the engine does not act on.
    pub summary: &'static str,
    /// Set if the engine honours only the default.
    pub limit: Option<Limit>,
    pub(crate) has_words: bool,
    storage: Storage,
}

enum Storage {
    Field { get: fn(&Config) -> String, set: fn(&mut Config, &str) -> Result<(), String> },
    Inert(ValueType),
}

/// Why a value was refused. The message never quotes the value, which may be a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub String);

impl Setting {
    pub fn all() -> impl Iterator<Item = &'static Self> + Clone {
        ALL.iter()
    }

    /// Finds a setting by its name or its alias, in any letter case.
    pub fn find(name: &str) -> Option<&'static Self> {
        Self::all().find(|setting| setting.names().any(|known| known.eq_ignore_ascii_case(name)))
    }

    /// The name that a misspelt one most likely stands for.
    pub fn nearest(name: &str) -> Option<&'static str> {
        let name = name.to_ascii_lowercase();
        let distances = Self::all()
            .flat_map(Self::names)
            .map(|known| (strsim::damerau_levenshtein(known, &name), known));
        distances
            .min()
            .filter(|(distance, _)| *distance <= 3.min(name.len() / 3))
            .map(|(_, known)| known)
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + Clone + use<> {
        std::iter::once(self.name).chain(self.alias)
    }

    /// False for a Redis setting that the engine accepts and stores, but ignores.
    pub fn is_acted_on(&self) -> bool {
        matches!(self.storage, Storage::Field { .. })
    }

    /// Whether the value must be kept out of logs.
    pub fn is_secret(&self) -> bool {
        matches!(
            self.name,
            "requirepass"
                | "masterauth"
                | "masteruser"
                | "tls-key-file-pass"
                | "tls-client-key-file-pass"
        )
    }

    /// Whether `CONFIG GET` shows the setting only for its exact name, and never for a pattern.
    pub fn is_hidden(&self) -> bool {
        HIDDEN.contains(&self.name)
    }

    /// Whether the setting is DurableStore's own, and does not exist in Redis.
    pub fn is_extension(&self) -> bool {
        matches!(
            self.name,
            "http-port"
                | "requirepass-file"
                | "users-file"
                | "peer-password-file"
                | "tls-on-port"
                | "instance-name"
                | "shard-id"
                | "read-port"
                | "sentinel-port"
                | "sentinel-master-name"
                | "sentinel-primary"
                | "sentinel-replicas"
                | "sentinel-peers"
                | "drain-delay"
                | "sync-replicas"
                | "repl-timestamps"
                | "aof-unarchived-percentage"
                | "script-timeout"
                | "source-host"
                | "source-tls-name"
                | "source-ca-cert"
        )
    }

    /// The value as `CONFIG GET` shows it.
    pub fn get(&self, config: &Config) -> String {
        match &self.storage {
            Storage::Field { get, .. } => get(config),
            Storage::Inert(_) => {
                config.inert.get(self.name).cloned().unwrap_or_else(|| self.default.into())
            }
        }
    }

    /// Sets the value as a configuration file does. If the value is refused, `config` is unchanged.
    pub fn set(&self, config: &mut Config, value: &str) -> Result<(), InvalidValue> {
        match &self.storage {
            Storage::Field { set, .. } => {
                set(config, value).map_err(InvalidValue)?;
                config.is_save_set |= self.name == "save";
                if self.name == "appendonly" && !config.is_save_set {
                    config.save =
                        if config.appendonly { Vec::new() } else { SAVE_POINTS_WITHOUT_AOF.into() };
                }
                Ok(())
            }
            Storage::Inert(value_type) => {
                let value = value_type.normalize(value).map_err(InvalidValue)?;
                if let Some(limit) = self.limit_passed_by(&value).filter(|it| it.stops_start) {
                    return Err(InvalidValue(limit.reason.into()));
                }
                config.inert.insert(self.name, value);
                Ok(())
            }
        }
    }

    /// Like [`set`](Self::set), but also refuses a change to any value that the engine would not
    /// honour.
    pub fn set_live(&self, config: &mut Config, value: &str) -> Result<(), InvalidValue> {
        if let Some(limit) = self.limit {
            let value = self.normalize(value)?;
            if self.limit_passed_by(&value).is_some() && value != self.get(config) {
                return Err(InvalidValue(limit.reason.into()));
            }
        }
        self.set(config, value)
    }

    /// Why the engine does not honour the setting's value in `config`, if it does not.
    pub fn unmet_reason(&self, config: &Config) -> Option<&'static str> {
        self.limit_passed_by(&self.get(config)).map(|limit| limit.reason)
    }

    fn limit_passed_by(&self, value: &str) -> Option<Limit> {
        self.limit.filter(|_| !value.eq_ignore_ascii_case(self.default))
    }

    /// What `CONFIG GET` would show after `value` had been set over the default.
    pub fn normalize(&self, value: &str) -> Result<String, InvalidValue> {
        let mut config = Config::default();
        self.set(&mut config, value)?;
        Ok(self.get(&config))
    }

    /// The configuration file line that gives the setting this value, without a line end.
    pub fn line(&self, value: &str) -> String {
        let words: Vec<_> =
            value.split_ascii_whitespace().map(|word| quote(word.as_bytes())).collect();
        let value = if self.has_words && !words.is_empty() {
            words.join(" ")
        } else {
            quote(value.as_bytes())
        };
        format!("{} {value}", self.name)
    }
}

impl From<&FieldRow> for Setting {
    fn from(row: &FieldRow) -> Self {
        let FieldRow { name, alias, default, change, summary, has_words, get, set } = *row;
        let storage = Storage::Field { get, set };
        Self { name, alias, default, change, summary, limit: None, has_words, storage }
    }
}

impl From<&InertRow> for Setting {
    fn from(row: &InertRow) -> Self {
        let InertRow { name, alias, default, change, value_type, limit } = *row;
        let (has_words, storage) = (value_type.has_words(), Storage::Inert(value_type));
        Self { name, alias, default, change, summary: "", limit, has_words, storage }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_default_reads_back_and_no_name_is_used_twice() {
        let mut names = std::collections::BTreeSet::new();
        for setting in Setting::all() {
            let shown = setting.get(&Config::default());
            assert_eq!(setting.normalize(setting.default).as_ref(), Ok(&shown), "{}", setting.name);
            assert_eq!(setting.normalize(&shown).as_ref(), Ok(&shown), "{}", setting.name);
            assert!(setting.names().all(|name| names.insert(name)), "{}", setting.name);
        }
    }

    #[test]
    fn values_are_shown_in_one_spelling() {
        for (name, value, shown) in [
            ("MAXMEMORY", "1GB", "1073741824"),
            ("maxmemory", "5k", "5000"),
            ("appendonly", "YES", "yes"),
            ("unixsocketperm", "770", "770"),
            ("save", " 60  1 ", "60 1"),
            ("notify-keyspace-events", "EKg$lshzxetdan", "AnKE"),
            ("hash-max-ziplist-entries", "7", "7"),
            ("maxmemory-clients", "10%", "10%"),
            ("maxmemory-clients", "1kb", "1024"),
            ("repl-backlog-size", "2mb", "2097152"),
        ] {
            assert_eq!(Setting::find(name).unwrap().normalize(value).unwrap(), shown);
        }
    }

    #[test]
    fn bad_values_are_refused() {
        for (name, value) in [
            ("port", "65536"),
            ("maxmemory", "1.5gb"),
            ("maxmemory", "-1"),
            ("maxmemory", "99999999999gb"),
            ("maxmemory-clients", "101%"),
            ("save", "60"),
            ("save", "0 1"),
            ("dbfilename", "../dump.rdb"),
            ("client-output-buffer-limit", "normal 1 1"),
            ("activedefrag", "maybe"),
            ("cluster-enabled", "yes"),
            ("tls-auth-clients-user", "CN"),
            ("import-mode", "yes"),
            ("stream-idmp-maxsize", "0"),
        ] {
            assert!(Setting::find(name).unwrap().normalize(value).is_err(), "{name} {value}");
        }
    }
}
