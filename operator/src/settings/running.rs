//! The settings of a running engine.
//!
//! An engine reports hundreds of settings, and the operator remembers them for every engine. Nearly
//! all have their default values, so only the differences are kept.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use durablestore_config::Setting;

use super::SettingValues;

static DEFAULTS: LazyLock<SettingValues> = LazyLock::new(|| {
    let config = &Default::default();
    let by_name = |setting: &'static Setting| {
        setting.names().map(move |name| (name.into(), setting.get(config)))
    };
    Setting::all().flat_map(by_name).collect()
});

/// It has no `Debug`, since a value can be a password. The default has no settings at all.
#[derive(Clone, Default)]
pub struct RunningSettings(Option<Arc<Differences>>);

/// `None` stands for a setting that the engine lacks, since it is of another release.
type Differences = BTreeMap<String, Option<String>>;

impl RunningSettings {
    pub fn get(&self, name: &str) -> Option<&String> {
        self.0.as_ref()?.get(name).map_or_else(|| DEFAULTS.get(name), Option::as_ref)
    }

    pub fn contains_key(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    #[cfg(test)]
    pub fn set(&mut self, name: &str, value: Option<&str>) {
        let differences = self.0.as_mut().expect("the engine has reported its settings");
        Arc::make_mut(differences).insert(name.into(), value.map(String::from));
    }
}

impl From<SettingValues> for RunningSettings {
    fn from(reported: SettingValues) -> Self {
        let missing = DEFAULTS.keys().filter(|name| !reported.contains_key(*name));
        let mut differences = Differences::from_iter(missing.map(|name| (name.clone(), None)));
        let changed = reported.into_iter().filter(|(name, it)| DEFAULTS.get(name) != Some(it));
        differences.extend(changed.map(|(name, value)| (name, Some(value))));
        Self(Some(differences.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_engine_of_another_release_reads_back_as_it_reported() {
        let mut reported = DEFAULTS.clone();
        reported.remove("script-timeout");
        reported.extend([("hz".into(), "77".into()), ("newer".into(), String::new())]);
        let running = RunningSettings::from(reported.clone());
        for name in DEFAULTS.keys().chain(reported.keys()) {
            assert_eq!(running.get(name), reported.get(name), "{name}");
        }
        assert_eq!(running.0.unwrap().len(), 3);
        assert_eq!(RunningSettings::default().get("hz"), None);
    }
}
