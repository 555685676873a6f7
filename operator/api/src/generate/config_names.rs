//! The names that `spec.config` may hold, for the chart's admission policy.

use std::collections::BTreeSet;

use durablestore_config::Setting;

use crate::reserved_settings;

/// The text of the chart's `files/config-names.txt`: one name a line.
pub fn config_names() -> String {
    let names = Setting::all().flat_map(Setting::names);
    let allowed: BTreeSet<_> =
        names.filter(|name| reserved_settings::remedy(name).is_none()).collect();
    allowed.into_iter().flat_map(|name| [name, "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generated_file_has_not_drifted() {
        let copy = include_str!("../../../../charts/durablestore-operator/files/config-names.txt");
        assert!(copy == config_names(), "run `make generate`");
    }
}
