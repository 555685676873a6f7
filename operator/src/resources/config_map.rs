//! The ConfigMap that an engine starts from. It says how the volume is to be read, so it is kept or
//! deleted together with the volumes.
//!
//! ```yaml
//! appendfsync: always          # one key for each persistence setting
//! redis.conf: |                # spec.config
//!   maxmemory-policy allkeys-lru
//! ```
//!
//! A mounted file lags behind its ConfigMap until the kubelet next syncs the pod, and a container
//! that restarted in that time would go back to the old fsync policy. The kubelet looks up
//! environment variables afresh for each container that it starts, so the persistence settings are
//! passed as variables, which become flags.

use k8s_openapi::api::core::v1::ConfigMap;

use super::ownership::data_object;
use crate::settings::{APPEND_ONLY, TLS_ON_PORT};
use crate::validated_spec::ValidatedSpec;

pub const FILE_KEY: &str = "redis.conf";

/// `append_only` replaces the spec's value, which the engines' files may not be ready for. `tls` is
/// the value of `tls-on-port` for pods that have a certificate.
pub fn build(
    spec: &ValidatedSpec,
    append_only: &str,
    tls: &str,
    existing: Option<&ConfigMap>,
) -> ConfigMap {
    let mut config_map = data_object(spec, spec.names.config_map(), existing);
    let data = config_map.data.get_or_insert_default();
    data.extend(spec.settings.persistence.clone());
    data.insert(APPEND_ONLY.into(), append_only.into());
    data.insert(TLS_ON_PORT.into(), tls.into());
    data.insert(FILE_KEY.into(), spec.settings.config.file());
    config_map
}

pub fn value<'a>(config_map: &'a ConfigMap, key: &str) -> Option<&'a str> {
    config_map.data.as_ref()?.get(key).map(String::as_str)
}
