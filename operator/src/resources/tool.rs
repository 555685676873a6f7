//! Containers that run the engine's backup tools, such as `engine restore`. Each leaves a line of
//! JSON as its termination message: its result, or `{"error": "the cause"}`.

use super::launch::{self, TLS_FOLDER};
use super::secret::{CA_KEY, PASSWORD_KEY};
use super::{CLIENT_PORT, internal_secret, pod};
use durablestore_api::{
    BucketSource, DurableStore, DurableStoreBackup, Method, Names, ObjectStore,
};
use k8s_openapi::api::core::v1::{
    Container, ContainerStateTerminated, ContainerStatus, EnvFromSource, EnvVar, EnvVarSource,
    SecretEnvSource, SecretKeySelector, Volume,
};
use serde_json::Value;

const PASSWORD_VARIABLE: &str = "REDISCLI_AUTH";
const TLS: &str = "tls";
const IDENTITY: &str = "identity";
const IDENTITY_FOLDER: &str = "/etc/durablestore/age";

/// A container, and the volumes that its pod needs for it.
pub struct ToolContainer {
    pub container: Container,
    pub volumes: Vec<Volume>,
}

/// What `engine restore` reads.
#[derive(Clone, Debug)]
pub enum RestoreFrom {
    /// A sealed BASE on the pod's own volume, which is made from a VolumeSnapshot.
    Sealed {
        name: String,
        checksum: String,
    },
    Bucket(BucketSource),
}

impl RestoreFrom {
    /// Where a backup is restored from, or `None` until it is stored. The `name` of `Sealed` is
    /// also that of the VolumeSnapshot. A cluster's snapshots can be restored only part by part.
    pub fn backup(backup: &DurableStoreBackup) -> Option<Self> {
        let status = backup.status.as_ref().filter(|status| status.stored_at.is_some())?;
        let name = status.data_name.clone()?;
        let is_whole = backup.spec.cluster.is_some();
        if backup.spec.method == Method::VolumeSnapshot {
            let checksum = status.point.as_ref()?.checksum.clone();
            return (!is_whole).then_some(Self::Sealed { name, checksum });
        }
        let source = status.object_store.as_ref()?.source(backup.source_id()?);
        // A cluster's backup has the URL of the cluster's own folder.
        let store_id = source.store_id.clone().filter(|_| !is_whole);
        Some(Self::Bucket(BucketSource { name: Some(name), store_id, ..source }))
    }
}

impl ToolContainer {
    /// `engine <verb>`, in a container of that name.
    pub fn new(image: &str, verb: &str) -> Self {
        let container = Container {
            name: verb.into(),
            image: Some(image.into()),
            command: Some(vec!["engine".into(), verb.into()]),
            security_context: Some(pod::container_security()),
            // An engine that is too old to have the tool says so only in its log.
            termination_message_policy: Some("FallbackToLogsOnError".into()),
            ..Container::default()
        };
        Self { container, volumes: Vec::new() }.option("report", "/dev/termination-log")
    }

    /// `engine restore`. It loads all of the data into memory, so give its container the engine's
    /// resources.
    pub fn restore(image: &str, from: &RestoreFrom, databases: Option<&str>) -> Self {
        let tool = Self::new(image, "restore")
            .mount(launch::DATA_VOLUME, launch::DATA_FOLDER)
            .option("dir", launch::DATA_FOLDER)
            .options("databases", databases);
        match from {
            RestoreFrom::Sealed { name, checksum } => {
                tool.option("sealed", name).option("checksum", checksum)
            }
            RestoreFrom::Bucket(source) => tool
                .with_source(source)
                .options("name", &source.name)
                .options("until", &source.until)
                .options("before", &source.before)
                .options("marker", &source.marker)
                .flag("shard-by-shard", source.shard_by_shard)
                .flag("or-empty", source.or_empty)
                .identity(source.identity_secret.as_deref()),
        }
    }

    /// Gives the tool the bucket to read and its credentials, and the store's ID if the source
    /// names one.
    pub fn with_source(self, source: &BucketSource) -> Self {
        self.credentials(source).option("from", &source.url).options("store-id", &source.store_id)
    }

    /// Lets the pod start even after the tool's Secrets are gone, for a tool that needs them only
    /// the first time.
    pub fn with_optional_secrets(mut self) -> Self {
        let Container { env, env_from, .. } = &mut self.container;
        let keys = env
            .iter_mut()
            .flatten()
            .filter_map(|it| it.value_from.as_mut()?.secret_key_ref.as_mut());
        let whole = env_from.iter_mut().flatten().filter_map(|it| it.secret_ref.as_mut());
        let files = self.volumes.iter_mut().filter_map(|it| it.secret.as_mut());
        let switches = keys.map(|it| &mut it.optional).chain(whole.map(|it| &mut it.optional));
        switches
            .chain(files.map(|it| &mut it.optional))
            .for_each(|optional| *optional = Some(true));
        self
    }

    /// Makes the tool sign in to the store's Service as an application does.
    pub fn with_client_login(self, store: &DurableStore) -> Self {
        let names = Names::of(store);
        // A public authority vouches for many servers, so the name must be checked too.
        self.variable("DURABLESTORE_SERVER_NAME", names.internal(), super::trust::PUBLIC_NAME_KEY)
            .with_optional_secrets()
            .variable(PASSWORD_VARIABLE, names.secret(), PASSWORD_KEY)
            .option("host", &names.host())
            .option("port", &CLIENT_PORT.to_string())
            .with_tls(Some(store))
    }

    /// Makes the tool sign in to the store's primary as its instances do.
    pub fn with_peer_login(self, store: &DurableStore) -> Self {
        let names = Names::of(store);
        self.variable(PASSWORD_VARIABLE, names.internal(), internal_secret::PEER_KEY)
            .option("host", &names.host())
            .option("port", &CLIENT_PORT.to_string())
            .option("user", durablestore_roles::users::PEER_USER)
            .with_tls(Some(store))
    }

    /// Makes the tool copy from the engine at `host` to the store's folder in the bucket.
    pub fn with_upload(
        self,
        names: &Names,
        store: Option<&DurableStore>,
        host: &str,
        bucket: &ObjectStore,
        id: &str,
    ) -> Self {
        let (user, key) = internal_secret::backup_login(store);
        self.variable(PASSWORD_VARIABLE, names.internal(), key)
            .credentials(&bucket.source(id))
            .option("host", host)
            .option("port", &CLIENT_PORT.to_string())
            .option("user", user)
            .option("to", &bucket.url)
            .option("store-id", id)
            .flag("shard", store.is_some_and(|store| store.spec.shard_of.is_some()))
            .options("recipient", &bucket.recipients)
            .with_tls(store)
    }

    /// Makes a tool that connects only once wait for the store to admit it. An enforcer of
    /// NetworkPolicies, or a mesh's proxy, is ready for a new pod only after the pod has started.
    /// This is a variable because the engine of release 0.1.0 would refuse an option.
    pub fn waiting_for_network(mut self) -> Self {
        let name = "DURABLESTORE_CONNECT_WAIT".into();
        let variable = EnvVar { name, value: Some("30".into()), value_from: None };
        self.container.env.get_or_insert_default().push(variable);
        self
    }

    /// Makes the tool connect over TLS, if the store accepts nothing else.
    fn with_tls(mut self, store: Option<&DurableStore>) -> Self {
        let is_needed = |store: &&DurableStore| store.status.as_ref().is_some_and(|it| it.tls_only);
        let Some(names) = store.filter(is_needed).map(Names::of) else { return self };
        self.volumes.push(launch::secret_volume(TLS, names.internal(), &[CA_KEY]));
        self.mount(TLS, TLS_FOLDER).option("cacert", &format!("{TLS_FOLDER}/{CA_KEY}"))
    }

    fn credentials(mut self, bucket: &BucketSource) -> Self {
        self.container.env_from = bucket.credentials_secret.clone().map(|name| {
            let secret_ref = Some(SecretEnvSource { name, optional: None });
            vec![EnvFromSource { secret_ref, ..Default::default() }]
        });
        for (name, value) in &bucket.environment {
            let variable =
                EnvVar { name: name.clone(), value: Some(literal(value)), value_from: None };
            self.container.env.get_or_insert_default().push(variable);
        }
        bucket
            .ca_secret
            .iter()
            .fold(self, |it, name| it.variable("BUCKET_CA_CERT", name.clone(), CA_KEY))
    }

    fn variable(mut self, name: &str, secret: String, key: &str) -> Self {
        let key = SecretKeySelector { name: secret, key: key.into(), optional: None };
        self.container.env.get_or_insert_default().push(EnvVar {
            name: name.into(),
            value: None,
            value_from: Some(EnvVarSource { secret_key_ref: Some(key), ..Default::default() }),
        });
        self
    }

    pub fn option(self, name: &str, value: &str) -> Self {
        let mut tool = self.flag(name, true);
        tool.container.args.get_or_insert_default().push(literal(value));
        tool
    }

    pub fn flag(mut self, name: &str, is_set: bool) -> Self {
        self.container.args.get_or_insert_default().extend(is_set.then(|| format!("--{name}")));
        self
    }

    pub fn options(self, name: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        values.into_iter().fold(self, |tool, value| tool.option(name, value.as_ref()))
    }

    pub fn identity(mut self, secret: Option<&str>) -> Self {
        let Some(secret) = secret else { return self };
        self.volumes.push(launch::secret_volume(IDENTITY, secret.into(), &[IDENTITY]));
        self.mount(IDENTITY, IDENTITY_FOLDER)
            .option(IDENTITY, &format!("{IDENTITY_FOLDER}/{IDENTITY}"))
    }

    pub fn mount(mut self, volume: &str, path: &str) -> Self {
        self.container.volume_mounts.get_or_insert_default().push(launch::mount(volume, path));
        self
    }
}

/// Escapes `$`, or the kubelet would replace `$(NAME)` with the value of a variable, such as a bucket's key.
fn literal(value: &str) -> String {
    value.replace('$', "$$")
}

/// The status of the tool in a pod. A mesh may have put containers of its own before it.
pub fn status<'a>(
    statuses: &'a Option<Vec<ContainerStatus>>,
    name: &str,
) -> Option<&'a ContainerStatus> {
    statuses.iter().flatten().find(|container| container.name == name)
}

/// The tool's result, or the cause of its failure, with no full stop.
pub fn outcome(end: &ContainerStateTerminated) -> Result<Value, String> {
    let last_line = end.message.as_deref().and_then(|text| text.trim_end().lines().last());
    let report: Value = last_line.and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default();
    if end.exit_code == 0 {
        return Ok(report);
    }
    Err(match report["error"].as_str().or(last_line) {
        _ if end.reason.as_deref() == Some("OOMKilled") => {
            "it ran out of memory; raise the store's spec.resources.limits.memory".into()
        }
        Some(cause) => cause.trim_end_matches('.').into(),
        None => format!("it ended with status {}", end.exit_code),
    })
}
