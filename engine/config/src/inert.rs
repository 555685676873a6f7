//! Redis's settings that the engine does not act on. The engine validates, stores and shows them,
//! so that it starts with a real `redis.conf` or `valkey.conf`, and tools that read or set them keep
//! working.
//!
//! Most of them tune a mechanism that the engine lacks, and are harmless to ignore. Where a value
//! asks for behaviour that a client could miss, the row has a [`Limit`].

use crate::change::Mutability;
use crate::format::{Number, ValueFormat, YesNo};
use ValueType::*;

pub(crate) struct InertRow {
    pub name: &'static str,
    pub alias: Option<&'static str>,
    pub default: &'static str,
    pub change: Mutability,
    pub value_type: ValueType,
    pub limit: Option<Limit>,
}

/// Marks a setting of which the engine honours only the default.
#[derive(Clone, Copy)]
pub struct Limit {
    /// What the engine does, whatever the value.
    pub reason: &'static str,
    /// Whether another value stops the start. If not, only `CONFIG SET` refuses it, and the start
    /// logs a warning, because release 0.1.0 started with such a file.
    pub stops_start: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum ValueType {
    Switch,
    Integer,
    Size,
    Text,
    Words,
}

impl ValueType {
    pub fn has_words(&self) -> bool {
        matches!(self, Words)
    }

    pub fn normalize(&self, text: &str) -> Result<String, String> {
        let number = |format: Number| format.parse(text, &0i64).map(|value| value.to_string());
        match self {
            Switch => YesNo.parse(text, &false).map(|value| YesNo.show(&value)),
            Integer => number(Number::Integer(i64::MIN, i64::MAX)),
            Size => number(Number::Memory(0, i64::MAX)),
            Text => Ok(text.into()),
            Words => Ok(text.split_ascii_whitespace().collect::<Vec<_>>().join(" ")),
        }
    }
}

const fn inert(name: &'static str, value_type: ValueType, default: &'static str) -> InertRow {
    InertRow { name, alias: None, default, change: Mutability::Live, value_type, limit: None }
}

impl InertRow {
    const fn or(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    const fn fixed(self) -> Self {
        Self { change: Mutability::Startup, ..self }
    }

    const fn only_default(self, reason: &'static str) -> Self {
        Self { limit: Some(Limit { reason, stops_start: true }), ..self }
    }

    const fn only_default_live(self, reason: &'static str) -> Self {
        Self { limit: Some(Limit { reason, stops_start: false }), ..self }
    }
}

#[rustfmt::skip]
pub(crate) const INERT: &[InertRow] = &[
    inert("active-defrag-cycle-min", Integer, "1"),
    inert("active-defrag-cycle-us", Integer, "500"),
    inert("active-defrag-max-scan-fields", Integer, "1000"),
    inert("active-defrag-threshold-upper", Integer, "100"),
    inert("active-expire-effort", Integer, "1"),
    inert("activerehashing", Switch, "yes"),
    inert("always-show-logo", Switch, "no").fixed(),
    inert("aof-load-corrupt-tail-max-size", Size, "0"),
    inert("aof_rewrite_cpulist", Text, "").or("aof-rewrite-cpulist"),
    inert("array-slice-size", Integer, "4096"),
    inert("array-sparse-kmax", Integer, "10"),
    inert("array-sparse-kmin", Integer, "5"),
    inert("availability-zone", Text, ""),
    inert("bgsave_cpulist", Text, "").or("bgsave-cpulist"),
    inert("bind-source-addr", Text, "").only_default_live("the system chooses the address of outgoing connections"),
    inert("bio_cpulist", Text, "").or("bio-cpulist"),
    inert("cluster-allow-pubsubshard-when-down", Switch, "yes"),
    inert("cluster-allow-reads-when-down", Switch, "no"),
    inert("cluster-allow-replica-migration", Switch, "yes"),
    inert("cluster-announce-bus-port", Integer, "0"),
    inert("cluster-announce-client-ipv4", Text, ""),
    inert("cluster-announce-client-ipv6", Text, ""),
    inert("cluster-announce-client-port", Integer, "0"),
    inert("cluster-announce-client-tls-port", Integer, "0"),
    inert("cluster-announce-hostname", Text, ""),
    inert("cluster-announce-human-nodename", Text, ""),
    inert("cluster-announce-ip", Text, ""),
    inert("cluster-announce-port", Integer, "0"),
    inert("cluster-announce-tls-port", Integer, "0"),
    inert("cluster-blacklist-ttl", Integer, "60"),
    inert("cluster-compatibility-sample-ratio", Integer, "0"),
    inert("cluster-config-file", Text, "nodes.conf").fixed(),
    inert("cluster-config-save-behavior", Text, "sync"),
    inert("cluster-databases", Integer, "1"),
    inert("cluster-enabled", Switch, "no").fixed().only_default("shards are set up by a DurableStoreCluster, not by this setting"),
    inert("cluster-link-sendbuf-limit", Size, "0"),
    inert("cluster-manual-failover-timeout", Integer, "5000"),
    inert("cluster-message-gossip-perc", Integer, "10"),
    inert("cluster-migration-barrier", Integer, "1"),
    inert("cluster-node-timeout", Integer, "15000"),
    inert("cluster-ping-interval", Integer, "0"),
    inert("cluster-port", Integer, "0").fixed(),
    inert("cluster-preferred-endpoint-type", Text, "ip"),
    inert("cluster-replica-no-failover", Switch, "no").or("cluster-slave-no-failover"),
    inert("cluster-replica-validity-factor", Integer, "10").or("cluster-slave-validity-factor"),
    inert("cluster-require-full-coverage", Switch, "yes"),
    inert("cluster-slot-migration-handoff-max-lag-bytes", Size, "1048576"),
    inert("cluster-slot-migration-log-max-len", Integer, "1000"),
    inert("cluster-slot-migration-max-archived-tasks", Integer, "32"),
    inert("cluster-slot-migration-sync-buffer-drain-timeout", Integer, "60000"),
    inert("cluster-slot-migration-write-pause-timeout", Integer, "10000"),
    inert("cluster-slot-stats-enabled", Words, "no"),
    inert("crash-log-enabled", Switch, "yes"),
    inert("crash-memcheck-enabled", Switch, "yes"),
    inert("debug-context", Text, ""),
    inert("disable-thp", Switch, "yes").fixed(),
    inert("dual-channel-replication-enabled", Switch, "no"),
    inert("dynamic-hz", Switch, "yes"),
    inert("enable-debug-assert", Switch, "no"),
    inert("enable-module-command", Text, "no").fixed(),
    inert("extended-redis-compatibility", Switch, "no"),
    inert("hash-seed", Text, ""),
    inert("hide-user-data-from-log", Switch, "no"),
    inert("ignore-warnings", Text, ""),
    inert("import-mode", Switch, "no").only_default("a primary always expires and evicts keys; import with REPLICAOF"),
    inert("io-threads", Integer, "1").fixed(),
    inert("io-threads-always-active", Switch, "no"),
    inert("io-threads-do-reads", Switch, "no").fixed(),
    inert("jemalloc-bg-thread", Switch, "yes"),
    inert("key-memory-histograms", Switch, "no"),
    inert("lazyexpire-nested-arbitrary-keys", Switch, "yes"),
    inert("lazyfree-lazy-eviction", Switch, "no"),
    inert("lazyfree-lazy-expire", Switch, "no"),
    inert("lazyfree-lazy-server-del", Switch, "no"),
    inert("lazyfree-lazy-user-del", Switch, "no"),
    inert("lazyfree-lazy-user-flush", Switch, "no"),
    inert("list-compress-depth", Integer, "0"),
    inert("list-max-ziplist-entries", Integer, "512"),
    inert("list-max-ziplist-value", Integer, "64"),
    inert("loading-process-events-interval-bytes", Size, "524288"),
    inert("loadmodule", Words, "").fixed().only_default_live("modules cannot be loaded"),
    inert("locale-collate", Text, "").only_default_live("SORT compares bytes"),
    inert("log-format", Text, "legacy").only_default("the log has one format"),
    inert("log-timestamp-format", Text, "legacy"),
    inert("lookahead", Integer, "16"),
    inert("lua-enable-deprecated-api", Switch, "no").or("lua-enable-insecure-api").only_default("scripts have no getfenv, setfenv or newproxy"),
    inert("max-new-connections-per-cycle", Integer, "10"),
    inert("max-new-tls-connections-per-cycle", Integer, "1"),
    inert("maxmemory-eviction-tenacity", Integer, "10"),
    inert("min-io-threads-avoid-copy-reply", Integer, "7"),
    inert("min-string-size-avoid-copy-reply", Size, "16384"),
    inert("min-string-size-avoid-copy-reply-threaded", Size, "65536"),
    inert("mptcp", Switch, "no"),
    inert("oom-score-adj", Text, "no"),
    inert("oom-score-adj-values", Words, "0 200 800"),
    inert("prefetch-batch-max-size", Integer, "16"),
    inert("proc-title-template", Text, ""),
    inert("propagation-error-behavior", Text, "ignore"),
    inert("rdb-del-sync-files", Switch, "no"),
    inert("rdb-version-check", Text, "strict"),
    inert("rdma-bind", Words, ""),
    inert("rdma-completion-vector", Integer, "-1"),
    inert("rdma-port", Integer, "0").only_default("RDMA is not supported"),
    inert("rdma-rx-size", Size, "1048576"),
    inert("repl-backlog-ttl", Integer, "3600"),
    inert("repl-disable-tcp-nodelay", Switch, "no"),
    inert("repl-diskless-load", Text, "disabled"),
    inert("repl-diskless-sync", Switch, "yes"),
    inert("repl-diskless-sync-delay", Integer, "5"),
    inert("repl-diskless-sync-max-replicas", Integer, "0"),
    inert("repl-mptcp", Switch, "no"),
    inert("repl-rdb-channel", Switch, "yes"),
    inert("replica-announced", Switch, "yes").only_default_live("a replica is always announced to Sentinel"),
    inert("replica-full-sync-buffer-limit", Size, "0"),
    inert("replica-ignore-disk-write-errors", Switch, "no"),
    inert("replica-ignore-maxmemory", Switch, "yes").or("slave-ignore-maxmemory").only_default_live("a replica never evicts keys by itself"),
    inert("replica-lazy-flush", Switch, "no").or("slave-lazy-flush"),
    inert("replica-read-only", Switch, "yes").or("slave-read-only").only_default_live("a replica never takes writes"),
    inert("sanitize-dump-payload", Text, "no"),
    inert("server_cpulist", Text, "").or("server-cpulist"),
    inert("set-proc-title", Switch, "yes").fixed(),
    inert("slot-migration-max-failover-repl-bytes", Integer, "0"),
    inert("socket-mark-id", Integer, "0").fixed().only_default_live("sockets are not marked"),
    inert("syslog-enabled", Switch, "no").fixed().only_default_live("the log goes only to standard output or to logfile"),
    inert("syslog-facility", Text, "local0").fixed(),
    inert("syslog-ident", Text, "redis").fixed(),
    inert("tls-auth-clients-user", Text, "off").only_default("a certificate signs no client in; use AUTH"),
    inert("tls-auto-reload-interval", Integer, "0"),
    inert("tls-ciphers", Text, "").only_default_live("the TLS ciphers cannot be chosen"),
    inert("tls-ciphersuites", Text, "").only_default_live("the TLS ciphers cannot be chosen"),
    inert("tls-client-key-file-pass", Text, ""),
    inert("tls-dh-params-file", Text, ""),
    inert("tls-key-file-pass", Text, ""),
    inert("tls-prefer-server-ciphers", Switch, "no"),
    inert("tls-session-cache-size", Integer, "20480"),
    inert("tls-session-cache-timeout", Integer, "300"),
    inert("tls-session-caching", Switch, "yes"),
    inert("unixsocketgroup", Text, "").only_default("the socket gets the group of the process, or of a setgid folder"),
    inert("use-exit-on-panic", Switch, "no"),
    inert("vset-force-single-threaded-execution", Switch, "no"),
    inert("watchdog-period", Integer, "0"),
];
