//! What an engine is started with: its arguments, its environment variables and its mounted files.
//! Secrets are passed only as files.

use super::certificate::{CERTIFICATE_KEY, PRIVATE_KEY};
use super::secret::CA_KEY;
use super::{CLIENT_PORT, HTTP_PORT, READ_PORT, SENTINEL_PORT, config_map, internal_secret};
use crate::settings::{
    INSTANCE_NAME, MAX_MEMORY, SENTINEL_MASTER_NAME, SENTINEL_PORT_SETTING, TLS_ON_PORT, USERS_FILE,
};
use crate::validated_spec::{PodRevision, ValidatedSpec};
use k8s_openapi::api::core::v1::{
    ConfigMapKeySelector, ConfigMapVolumeSource, Container, EnvVar, EnvVarSource, KeyToPath,
    ObjectFieldSelector, PersistentVolumeClaimVolumeSource, ProjectedVolumeSource,
    SecretProjection, SecretVolumeSource, Volume, VolumeMount, VolumeProjection,
};

/// The `maxmemory` that each new container of a pod starts with. It cannot be an argument, since
/// the pod's real memory limit is known only once the pod has been admitted.
pub const MAX_MEMORY_ANNOTATION: &str = "durablestore.io/maxmemory";
/// The restore container mounts this volume too, so a pod that runs a restore must have a volume of
/// this name.
pub const DATA_VOLUME: &str = "data";
pub const DATA_FOLDER: &str = "/data";
const CONFIG_FOLDER: &str = "/etc/durablestore/config";
const AUTH_FOLDER: &str = "/etc/durablestore/auth";
pub const TLS_FOLDER: &str = "/etc/durablestore/tls";
/// The keys of a certificate's Secret, and the settings that name their files.
pub const TLS_FILES: [(&str, &str); 3] = [
    (CERTIFICATE_KEY, "tls-cert-file"),
    (PRIVATE_KEY, "tls-key-file"),
    (CA_KEY, "tls-ca-cert-file"),
];

/// A later argument overrides an earlier one. The order is the derived `maxmemory`, then
/// `spec.config`, then the operator's own settings.
pub fn arguments(spec: &ValidatedSpec, name: &str, pod_revision: &PodRevision) -> Vec<String> {
    let mut flags = Vec::from([
        (MAX_MEMORY, format!("$({})", variable(MAX_MEMORY))),
        ("include", format!("{CONFIG_FOLDER}/{}", config_map::FILE_KEY)),
        ("port", CLIENT_PORT.to_string()),
        ("http-port", HTTP_PORT.to_string()),
        ("dir", DATA_FOLDER.into()),
        (INSTANCE_NAME, name.into()),
        ("read-port", READ_PORT.to_string()),
        (USERS_FILE, format!("{AUTH_FOLDER}/{}", internal_secret::USERS_KEY)),
        ("peer-password-file", format!("{AUTH_FOLDER}/{}", internal_secret::PEER_KEY)),
    ]);
    flags.extend(spec.cluster.is_some().then(|| ("shard-id", spec.names.shard_id())));
    if pod_revision.tls_secret.is_some() {
        flags.extend(TLS_FILES.map(|(key, setting)| (setting, format!("{TLS_FOLDER}/{key}"))));
        flags.push(("tls-auth-clients", "no".into()));
    }
    if let Some(master_name) = &pod_revision.sentinel {
        let (primary, read) = (spec.names.host(), spec.names.read_host());
        flags.extend([
            (SENTINEL_PORT_SETTING, SENTINEL_PORT.to_string()),
            (SENTINEL_MASTER_NAME, master_name.clone()),
            ("sentinel-primary", format!("{primary} {CLIENT_PORT}")),
            ("sentinel-replicas", format!("{read} {CLIENT_PORT}")),
            // The read Service goes on answering while the primary's has no pod.
            ("sentinel-peers", format!("{primary} {SENTINEL_PORT} {read} {SENTINEL_PORT}")),
        ]);
    }
    flags.extend(
        settings_from_config_map(spec, pod_revision)
            .map(|name| (name, format!("$({})", variable(name)))),
    );
    flags.into_iter().flat_map(|(name, value)| [format!("--{name}"), value]).collect()
}

pub fn variables(spec: &ValidatedSpec, pod_revision: &PodRevision) -> Vec<EnvVar> {
    let from_config_map = |setting: &str| {
        let key = ConfigMapKeySelector {
            name: spec.names.config_map(),
            key: setting.into(),
            optional: None,
        };
        let source = EnvVarSource { config_map_key_ref: Some(key), ..EnvVarSource::default() };
        EnvVar { name: variable(setting), value: None, value_from: Some(source) }
    };
    let field_path = format!("metadata.annotations['{MAX_MEMORY_ANNOTATION}']");
    let field_ref = Some(ObjectFieldSelector { api_version: None, field_path });
    let source = EnvVarSource { field_ref, ..EnvVarSource::default() };
    let max_memory = EnvVar { name: variable(MAX_MEMORY), value: None, value_from: Some(source) };
    settings_from_config_map(spec, pod_revision).map(from_config_map).chain([max_memory]).collect()
}

/// Whether the container takes `maxmemory` from the annotation. The pods of release 0.1.0 have the
/// value in their arguments.
pub fn reads_max_memory(container: &Container) -> bool {
    container.env.iter().flatten().any(|it| it.name == variable(MAX_MEMORY))
}

pub fn volumes(
    spec: &ValidatedSpec,
    name: &str,
    pod_revision: &PodRevision,
) -> (Vec<Volume>, Vec<VolumeMount>) {
    let names = &spec.names;
    let data = PersistentVolumeClaimVolumeSource { claim_name: name.into(), read_only: None };
    let config = ConfigMapVolumeSource {
        name: names.config_map(),
        items: key_paths(&[config_map::FILE_KEY]),
        ..Default::default()
    };
    let auth = secret_volume(
        "auth",
        names.internal(),
        &[internal_secret::USERS_KEY, internal_secret::PEER_KEY],
    );
    let tls = pod_revision.tls_secret.as_deref().map(|secret| tls_volume(spec, secret));
    let volumes = [
        (
            Volume {
                name: DATA_VOLUME.into(),
                persistent_volume_claim: Some(data),
                ..Volume::default()
            },
            DATA_FOLDER,
        ),
        (
            Volume { name: "config".into(), config_map: Some(config), ..Volume::default() },
            CONFIG_FOLDER,
        ),
        (auth, AUTH_FOLDER),
    ];
    let mounted = |(volume, path): (Volume, &str)| {
        let mount = mount(&volume.name, path);
        (volume, mount)
    };
    volumes.into_iter().chain(tls.map(|tls| (tls, TLS_FOLDER))).map(mounted).unzip()
}

/// The certificate's Secret, over the authorities that the operator has worked out. A later source
/// replaces a file of an earlier one, so the Secret may gain or lose its `ca.crt` while the pod runs.
fn tls_volume(spec: &ValidatedSpec, certificate: &str) -> Volume {
    let names = &spec.names;
    let source = |name: String, items| VolumeProjection {
        secret: Some(SecretProjection { name, items, optional: None }),
        ..VolumeProjection::default()
    };
    // The Secret of an issued certificate also holds the authority's key, which no pod gets. A shard
    // must trust the authorities of the other shards too, which only the operator's file has.
    let is_partial = certificate == names.certificate() || spec.cluster.is_some();
    let items = key_paths(&[CERTIFICATE_KEY, PRIVATE_KEY]).filter(|_| is_partial);
    let sources =
        vec![source(names.internal(), key_paths(&[CA_KEY])), source(certificate.into(), items)];
    let projected = ProjectedVolumeSource { sources: Some(sources), default_mode: Some(0o440) };
    Volume { name: "tls".into(), projected: Some(projected), ..Volume::default() }
}

pub fn secret_volume(name: &str, secret: String, keys: &[&str]) -> Volume {
    let source = SecretVolumeSource {
        secret_name: Some(secret),
        items: key_paths(keys),
        default_mode: Some(0o440),
        optional: None,
    };
    Volume { name: name.into(), secret: Some(source), ..Volume::default() }
}

pub fn mount(volume: &str, path: &str) -> VolumeMount {
    VolumeMount { name: volume.into(), mount_path: path.into(), ..VolumeMount::default() }
}

/// The settings that each new container reads from the ConfigMap as it starts.
fn settings_from_config_map<'a>(
    spec: &'a ValidatedSpec,
    pod_revision: &PodRevision,
) -> impl Iterator<Item = &'a str> + use<'a> {
    let persistence = spec.settings.persistence.keys().map(String::as_str);
    persistence.chain(pod_revision.tls_secret.is_some().then_some(TLS_ON_PORT))
}

fn variable(setting: &str) -> String {
    setting.to_ascii_uppercase().replace('-', "_")
}

fn key_paths(keys: &[&str]) -> Option<Vec<KeyToPath>> {
    Some(
        keys.iter()
            .map(|&key| KeyToPath { key: key.into(), path: key.into(), mode: None })
            .collect(),
    )
}
