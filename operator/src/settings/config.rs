//! `spec.config`, checked against the engine's own table of settings.
//!
//! Only a name from that table, with a value that it has parsed and spelt again, reaches an engine.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use durablestore_api::{ByteSize, reserved_settings};
use durablestore_config::{Mutability, Setting, split_args};
use serde_json::Value;

use super::SettingValues;

/// Values by each setting's main name, spelt as `CONFIG GET` shows them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config(SettingValues);

impl Config {
    /// Fails with a sentence for each mistake. No sentence repeats a value, which may be a
    /// password.
    pub fn from_spec(entries: &BTreeMap<String, Value>) -> Result<Self, Vec<String>> {
        let (mut values, mut mistakes) = (SettingValues::new(), Vec::new());
        for (key, value) in entries.iter().filter(|(_, value)| !value.is_null()) {
            let mistake = match entry(key.trim(), value).and_then(|found| with_unit(found, value)) {
                Ok((name, value)) => {
                    let earlier = values.insert(name.into(), value.clone());
                    let conflicts = earlier.is_some_and(|earlier| earlier != value);
                    conflicts.then(|| format!("{name} is given twice; keep one"))
                }
                Err(mistake) => Some(mistake),
            };
            let key: String = key.escape_debug().take(MAX_NAME_LENGTH_SHOWN).collect();
            mistakes.extend(mistake.map(|mistake| format!("spec.config.{key}: {mistake}.")));
        }
        if mistakes.is_empty() { Ok(Self(values)) } else { Err(mistakes) }
    }

    /// Reads back what [`Self::file`] wrote, and skips any line that it would not have written.
    pub fn from_file(file: &str) -> Self {
        let read = |line: &str| {
            let words = split_args(line.as_bytes()).ok()?;
            let (name, words) = words.split_first()?;
            let value = String::from_utf8(words.join(&b' ')).ok()?;
            let (name, value) = entry(str::from_utf8(name).ok()?, &value.into()).ok()?;
            Some((name.into(), value))
        };
        Self(file.lines().filter_map(read).collect())
    }

    /// The text of `redis.conf`.
    pub fn file(&self) -> String {
        self.given().map(|(setting, value)| setting.line(value) + "\n").collect()
    }

    pub fn sets(&self, name: &str) -> bool {
        self.given().any(|(setting, _)| setting.name == name)
    }

    pub fn databases(&self) -> usize {
        static DEFAULT: LazyLock<usize> =
            LazyLock::new(|| durablestore_config::Config::default().databases);
        let given = self.0.get("databases").and_then(|count| count.parse().ok());
        given.unwrap_or(*DEFAULT)
    }

    /// The settings that an engine reads only as it starts.
    pub fn read_at_start(&self) -> SettingValues {
        let fixed = self.given().filter(|(setting, _)| setting.change != Mutability::Live);
        fixed.map(|(setting, value)| (setting.name.into(), value.into())).collect()
    }

    /// Every setting that `spec.config` governs and `CONFIG SET` can change: as given, or its
    /// default.
    pub fn live(&self) -> impl Iterator<Item = (&str, &str)> {
        // Worked out once, since each engine is compared with them twice a second.
        static DEFAULTS: LazyLock<Vec<(&str, String)>> = LazyLock::new(|| {
            let (defaults, reserved) =
                (Default::default(), BTreeMap::from_iter(reserved_settings::all()));
            Setting::all()
                .filter(|it| it.change == Mutability::Live && !reserved.contains_key(it.name))
                .map(|setting| (setting.name, setting.get(&defaults)))
                .collect()
        });
        DEFAULTS
            .iter()
            .map(|(name, default)| (*name, self.0.get(*name).unwrap_or(default).as_str()))
    }

    pub fn given(&self) -> impl Iterator<Item = (&'static Setting, &str)> {
        self.0.iter().filter_map(|(name, value)| Some((Setting::find(name)?, value.as_str())))
    }
}

const MAX_NAME_LENGTH_SHOWN: usize = 64;

fn entry(name: &str, value: &Value) -> Result<(&'static str, String), String> {
    if let Some(remedy) = reserved_settings::remedy(name) {
        return Err(format!("it {remedy}"));
    }
    let setting = Setting::find(name).ok_or_else(|| match Setting::nearest(name) {
        Some(known) => format!("there is no such setting; the nearest is {known}"),
        None => "there is no such setting; remove it".into(),
    })?;
    let text = match value {
        Value::String(text) if text.trim().contains(char::is_control) => {
            return Err("write the value on one line".into());
        }
        Value::String(text) => text.trim().into(),
        // YAML reads a bare `yes` or `no` as a boolean.
        Value::Bool(on) => if *on { "yes" } else { "no" }.into(),
        Value::Number(number) => number.to_string(),
        _ => return Err("write the value as in redis.conf, not as a list or a map".into()),
    };
    let value = setting
        .normalize(&text)
        .or_else(|invalid| normalize_manifest_value(setting, &text).ok_or(invalid));
    Ok((setting.name, value.map_err(|invalid| invalid.to_string())?))
}

/// Refuses a memory limit that is a small number with no unit. It would be taken as bytes, and the
/// engine would evict every key or drop every client.
fn with_unit(
    (name, value): (&'static str, String),
    given: &Value,
) -> Result<(&'static str, String), String> {
    let bare = given.as_u64().or_else(|| given.as_str()?.trim().parse().ok());
    if ["maxmemory", "maxmemory-clients"].contains(&name)
        && bare.is_some_and(|bytes| (1..1 << 20).contains(&bytes))
    {
        return Err("a bare number is taken as bytes; add a unit, as in 512mb".into());
    }
    Ok((name, value))
}

/// Accepts a size or a boolean that is spelt as elsewhere in a manifest, such as `1Gi` or `"true"`.
fn normalize_manifest_value(setting: &Setting, text: &str) -> Option<String> {
    let is_size = setting.normalize("1gb").is_ok();
    let text = match text.to_ascii_lowercase().as_str() {
        "true" => "yes".into(),
        "false" => "no".into(),
        _ => ByteSize::from(text).bytes().filter(|_| is_size)?.to_string(),
    };
    setting.normalize(&text).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn config(entries: Value) -> Result<Config, Vec<String>> {
        Config::from_spec(&serde_json::from_value(entries).unwrap())
    }

    #[test]
    fn values_mean_what_people_meant() {
        for (name, value, line) in [
            ("maxclients", json!(100), "maxclients 100"),
            ("latency-tracking", json!(false), "latency-tracking no"),
            ("latency-tracking", json!("True"), "latency-tracking yes"),
            ("MaxMemory", json!("1GB"), "maxmemory 1073741824"),
            ("maxmemory", json!(0), "maxmemory 0"),
            ("maxmemory-clients", json!("512kb"), "maxmemory-clients 524288"),
            ("maxmemory", json!("1.5Gi"), "maxmemory 1610612736"),
            ("lua-time-limit", json!(" 9\n"), "busy-reply-threshold 9"),
            ("notify-keyspace-events", json!(""), "notify-keyspace-events \"\""),
        ] {
            assert_eq!(config(json!({name: value})).unwrap().file(), format!("{line}\n"));
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_remedy_and_without_its_value() {
        for (name, value, words) in [
            ("maxmemory-polcy", json!("hunter2"), "the nearest is maxmemory-policy"),
            ("maxmemory-policy", json!("hunter2"), "allkeys-lru"),
            ("timeout", json!("5k"), "integer"),
            ("maxmemory", json!(512), "add a unit"),
            ("MaxMemory-Clients", json!(" 4096"), "add a unit"),
            ("RequirePass", json!("hunter2"), "the store's Secret"),
            ("slaveof", json!("hunter2 1"), "replication"),
            ("syslog-ident", json!("a\nrequirepass hunter2"), "one line"),
            ("maxmemory", json!(["hunter2"]), "not as a list"),
        ] {
            let [mistake] = &config(json!({name: value})).unwrap_err()[..] else {
                panic!("{name}")
            };
            assert!(mistake.starts_with(&format!("spec.config.{name}: ")), "{mistake}");
            assert!(mistake.contains(words) && !mistake.contains("hunter2"), "{mistake}");
        }
    }

    #[test]
    fn a_name_cannot_hold_a_second_line() {
        assert_eq!(
            config(json!({"hz 10\nmaxmemory": 1})).unwrap_err(),
            [r"spec.config.hz 10\nmaxmemory: there is no such setting; remove it."]
        );
    }

    #[test]
    fn two_names_for_one_setting_must_agree() {
        assert!(config(json!({"HZ": 5, "hz": "5"})).is_ok());
        assert_eq!(
            config(json!({"HZ": 5, "hz": 6})).unwrap_err(),
            ["spec.config.hz: hz is given twice; keep one."]
        );
    }

    #[test]
    fn the_file_reads_back_with_one_line_for_each_setting() {
        let given = config(json!({
            "syslog-ident": "a \"b\" \\n # é \u{2028} port 1",
            "client-output-buffer-limit": "pubsub 1mb 0 0",
            "notify-keyspace-events": "",
        }))
        .unwrap();
        assert_eq!(given.file().lines().count(), 3);
        assert_eq!(Config::from_file(&(given.file() + "dir /tmp\nhz many\n\"")), given);
    }

    #[test]
    fn no_secret_can_be_given() {
        for name in Setting::all().filter(|setting| setting.is_secret()).flat_map(Setting::names) {
            assert!(config(json!({name: "x"})).is_err(), "{name}");
        }
    }
}
