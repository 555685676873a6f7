//! The settings that `spec.config` may not hold, each with what to do instead.
//!
//! A setting is reserved if it has a field of its own, if the pod's layout depends on it, or if its
//! value is a secret, since `spec.config` is copied into a ConfigMap.

use durablestore_config::Setting;

/// Each remedy completes a sentence that starts with the setting's name.
const GROUPS: &[(&[&str], &str)] = &[
    (&["appendonly"], "has a field of its own; set spec.persistence.aof.enabled"),
    (&["appendfsync"], "has a field of its own; set spec.persistence.aof.fsync"),
    (&["save"], "has a field of its own; set spec.persistence.savePoints"),
    (
        &["auto-aof-rewrite-percentage", "auto-aof-rewrite-min-size"],
        "has a field of its own; set spec.persistence.aof.rewrite",
    ),
    (&["sync-replicas"], "has a field of its own; set spec.replication.syncReplicas"),
    (&["drain-delay"], "has a field of its own; set spec.service.drainDelaySeconds"),
    (
        &[
            "sentinel-port",
            "sentinel-master-name",
            "sentinel-primary",
            "sentinel-replicas",
            "sentinel-peers",
        ],
        "is managed by the operator; remove it, and set spec.sentinel",
    ),
    (&["no-appendfsync-on-rewrite"], "would suspend spec.persistence.aof.fsync; remove it"),
    (
        &[
            "requirepass",
            "requirepass-file",
            "aclfile",
            "user",
            "users-file",
            "peer-password-file",
            "protected-mode",
        ],
        "is managed by the operator; remove it, and use spec.auth or the password in the store's Secret",
    ),
    (
        &["dir", "dbfilename", "appendfilename", "appenddirname", "enable-protected-configs"],
        "could separate the engine from its data; remove it",
    ),
    (
        &[
            "port",
            "read-port",
            "http-port",
            "bind",
            "unixsocket",
            "unixsocketperm",
            "pidfile",
            "logfile",
        ],
        "is managed by the operator; remove it",
    ),
    (
        &[
            "replicaof",
            "masterauth",
            "masteruser",
            "min-replicas-to-write",
            "instance-name",
            "source-host",
            "source-tls-name",
            "source-ca-cert",
        ],
        "concerns replication, which the operator manages; remove it",
    ),
    (
        &["cluster-enabled", "shard-id"],
        "is managed by the operator; remove it, and make a DurableStoreCluster",
    ),
    (&["include", "rename-command", "loadmodule"], "cannot be used in a DurableStore; remove it"),
];

/// The one `tls-` setting that is not reserved, since it concerns only the connections that
/// `MIGRATE` makes.
const MIGRATE_TLS: &str = "tls-cluster";

/// Every reserved name, older spellings included.
pub fn all() -> impl Iterator<Item = (&'static str, &'static str)> {
    let listed =
        GROUPS.iter().flat_map(|(names, remedy)| names.iter().map(|name| (*name, *remedy)));
    let with_aliases = listed.flat_map(|(name, remedy)| {
        let alias = Setting::find(name).and_then(|setting| setting.alias);
        [name].into_iter().chain(alias).map(move |name| (name, remedy))
    });
    let tls = Setting::all()
        .map(|setting| setting.name)
        .filter(|name| name.starts_with("tls-") && *name != MIGRATE_TLS);
    with_aliases
        .chain(tls.map(|name| (name, "is managed by the operator; remove it, and set spec.tls")))
}

pub fn remedy(name: &str) -> Option<&'static str> {
    all().find(|(reserved, _)| reserved.eq_ignore_ascii_case(name)).map(|(_, remedy)| remedy)
}
