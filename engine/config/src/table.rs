//! The settings that the engine acts on. Each row gives the field of `Config`, the setting's name,
//! its default, when it can change, and the format of its value.

use crate::change::Mutability;
use crate::choices::*;
use crate::events::{EventClasses, Events};
use crate::format::Number::{self, Integer, Memory, Permissions};
use crate::format::Text::{Any, FileName, Name};
use crate::format::{
    Addresses, HostAndPort, Percentiles, ShutdownOptions, ValueFormat, Words, YesNo,
};
use crate::limits::{
    LimitsByClass, MemoryAmount, OutputLimits, SavePoint, SavePoints, SizeOrPercent,
};
use std::collections::BTreeMap;

const PORT: Number = Integer(0, u16::MAX as i64);
const COUNT: Number = Integer(0, i32::MAX as i64);
const POSITIVE: Number = Integer(1, i32::MAX as i64);
const LARGE: Number = Integer(0, i64::MAX);
const ANY: Number = Integer(i32::MIN as i64, i32::MAX as i64);
const SIZE: Number = Memory(0, i64::MAX);

/// A setting whose value is a field of [`Config`].
pub(crate) struct FieldRow {
    pub name: &'static str,
    pub alias: Option<&'static str>,
    pub default: &'static str,
    pub change: Mutability,
    pub summary: &'static str,
    pub has_words: bool,
    pub get: fn(&Config) -> String,
    pub set: fn(&mut Config, &str) -> Result<(), String>,
}

const fn has_words<T, F: ValueFormat<T>>(_: &F) -> bool {
    F::HAS_WORDS
}

macro_rules! settings {
    ($(#[doc = $summary:literal] $field:ident: $type:ty = $name:literal $(or $alias:literal)?, $default:literal, $change:ident, $format:expr;)*) => {
        /// The values of all settings. The type does not implement `Debug`, because it holds
        /// passwords.
        #[derive(Clone, PartialEq)]
        pub struct Config {
            $(#[doc = $summary] pub $field: $type,)*
            /// The words of each `user` line: a name, then its rules.
            pub users: Vec<Vec<Vec<u8>>>,
            /// Each `rename-command` line. An empty new name removes the command.
            pub renamed_commands: Vec<(String, String)>,
            /// The values given to settings that are not acted on.
            pub(crate) inert: BTreeMap<&'static str, String>,
            /// Whether `save` has been set. Until then, its default depends on `appendonly`.
            pub(crate) is_save_set: bool,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($field: $format.parse($default, &<$type>::default()).expect("a default is valid"),)*
                    users: Vec::new(),
                    renamed_commands: Vec::new(),
                    inert: BTreeMap::new(),
                    is_save_set: false,
                }
            }
        }

        pub(crate) const ACTED_ON: &[FieldRow] = &[$(FieldRow {
            name: $name,
            alias: [$(Some($alias),)? None][0],
            default: $default,
            change: Mutability::$change,
            summary: $summary.trim_ascii(),
            has_words: has_words::<$type, _>(&$format),
            get: |config| $format.show(&config.$field),
            set: |config, text| $format.parse(text, &config.$field).map(|value| config.$field = value),
        },)*];
    };
}

settings! {
    // Network
    /// The addresses to listen on. An address that starts with `-` is skipped if the machine lacks it. `http-port` stays on the addresses that were set at startup.
    bind: Vec<String> = "bind", "* -::*", Live, Words;
    /// The TCP port for clients; 0 is none.
    port: u16 = "port", "6379", Live, PORT;
    /// The port for `/healthz`, `/readyz` and `/metrics`; 0 is none. Not in Redis.
    http_port: u16 = "http-port", "0", Startup, PORT;
    /// A second TCP port, which refuses writes and never relays; 0 is none. Not in Redis.
    read_port: u16 = "read-port", "0", Startup, PORT;
    /// The path of a Unix socket for clients.
    unixsocket: String = "unixsocket", "", Startup, Any;
    /// The Unix socket's permissions, in octal.
    unixsocketperm: u32 = "unixsocketperm", "0", Startup, Permissions;
    /// How many connections may wait to be accepted.
    tcp_backlog: usize = "tcp-backlog", "511", Startup, COUNT;
    /// Idle seconds before TCP sends keepalive probes; 0 is never. A change applies to new connections.
    tcp_keepalive: u64 = "tcp-keepalive", "300", Live, COUNT;
    /// Seconds after which an idle client is disconnected; 0 is never.
    timeout: u64 = "timeout", "0", Live, COUNT;

    // Sentinel clients
    /// A port that answers as a Sentinel, with the addresses of the other `sentinel-` settings; 0 is none. It needs no password, and serves no data. Not in Redis.
    sentinel_port: u16 = "sentinel-port", "0", Startup, PORT;
    /// The name by which Sentinel clients ask for the primary. Not in Redis.
    sentinel_master_name: String = "sentinel-master-name", "mymaster", Startup, Name;
    /// The host and port that Sentinel clients are given for the primary. The address must lead to the primary after a failover too. Not in Redis.
    sentinel_primary: Option<(String, u16)> = "sentinel-primary", "", Startup, HostAndPort;
    /// The hosts and ports, in pairs, that Sentinel clients are given for replicas. Not in Redis.
    sentinel_replicas: Vec<(String, u16)> = "sentinel-replicas", "", Startup, Addresses;
    /// The hosts and ports, in pairs, that Sentinel clients are given for other Sentinels. Not in Redis.
    sentinel_peers: Vec<(String, u16)> = "sentinel-peers", "", Startup, Addresses;

    // TLS
    /// The port for TLS clients; 0 is none.
    tls_port: u16 = "tls-port", "0", Startup, PORT;
    /// Whether `port`, `read-port` and `sentinel-port` speak TLS: `no`, `yes`, or `optional` for both kinds of client. `yes` closes the plain connections, and makes a store's instances use TLS with one another. Not in Redis.
    tls_on_port: PortTls = "tls-on-port", "no", Live, Choice;
    /// The server's certificate chain, in PEM. It is read again when it changes.
    tls_cert_file: String = "tls-cert-file", "", Live, Any;
    /// The certificate's private key, in PEM and not encrypted.
    tls_key_file: String = "tls-key-file", "", Live, Any;
    /// A file of the CA certificates that client certificates must be signed by.
    tls_ca_cert_file: String = "tls-ca-cert-file", "", Live, Any;
    /// A folder of additional CA certificates.
    tls_ca_cert_dir: String = "tls-ca-cert-dir", "", Live, Any;
    /// Whether a client must show a certificate: `yes`, `no` or `optional`.
    tls_auth_clients: ClientCertificates = "tls-auth-clients", "yes", Live, Choice;
    /// `TLSv1.2`, `TLSv1.3` or both, which is the default. Older versions are not offered.
    tls_protocols: String = "tls-protocols", "", Live, Any;
    /// Connects to the primary over TLS. The primary's certificate must be signed by a trusted CA, and its name is not checked.
    tls_replication: bool = "tls-replication", "no", Live, YesNo;
    /// Makes `MIGRATE` use TLS, with the same certificate checks as `tls-replication`.
    tls_cluster: bool = "tls-cluster", "no", Live, YesNo;
    /// The client certificate to present to the primary. The default is `tls-cert-file`.
    tls_client_cert_file: String = "tls-client-cert-file", "", Live, Any;
    /// The private key of `tls-client-cert-file`.
    tls_client_key_file: String = "tls-client-key-file", "", Live, Any;

    // Access
    /// The password of the default user.
    requirepass: String = "requirepass", "", Live, Any;
    /// A file that holds the value of `requirepass`. A final line end is ignored. Not in Redis.
    requirepass_file: String = "requirepass-file", "", Startup, Any;
    /// Refuses clients from other machines while the default user has no password.
    protected_mode: bool = "protected-mode", "yes", Live, YesNo;
    /// A file of users, which is read at startup and by `ACL LOAD`, and written by `ACL SAVE`.
    aclfile: String = "aclfile", "", Startup, Any;
    /// A file in the format of `aclfile` that is reloaded whenever it changes. It defines all users. A line with a mistake leaves that user unchanged. Not in Redis.
    users_file: String = "users-file", "", Startup, Any;
    /// A file with the password of the user `durablestore-peer`, which a store's instances use to sign in to one another. Without it, they use `requirepass`. Not in Redis.
    peer_password_file: String = "peer-password-file", "", Startup, Any;
    /// How many refusals `ACL LOG` keeps.
    acllog_max_len: usize = "acllog-max-len", "128", Live, LARGE;
    /// Whether a new user has `allchannels` or `resetchannels`.
    acl_pubsub_default: ChannelDefault = "acl-pubsub-default", "resetchannels", Live, Choice;
    /// Who may set `dir` and `dbfilename`: `no`, `yes` or `local`.
    enable_protected_configs: AllowedClients = "enable-protected-configs", "no", Startup, Choice;
    /// Who may run `DEBUG`: `no`, `yes` or `local`.
    enable_debug_command: AllowedClients = "enable-debug-command", "no", Startup, Choice;

    // Process
    /// The data folder. It can be changed only while `appendonly` is off.
    dir: String = "dir", ".", Protected, Any;
    /// The number of databases.
    databases: usize = "databases", "16", Startup, Integer(1, 1 << 20);
    /// How many times a second expiry and other periodic work run, from 1 to 500.
    hz: usize = "hz", "10", Live, COUNT;
    /// Goes into the background once the ports are open, and then logs only to `logfile`. It is ignored under a supervisor, as a container's first process, and in a store.
    daemonize: bool = "daemonize", "no", Startup, YesNo;
    /// The service manager to tell when the data is loaded: `systemd`, `upstart`, `no`, or `auto` for the one that the environment names.
    supervised: Supervisor = "supervised", "no", Startup, Choice;
    /// A file to hold the process ID while the engine runs.
    pidfile: String = "pidfile", "", Startup, Any;
    /// A file to log to, in place of standard output.
    logfile: String = "logfile", "", Startup, Any;
    /// `debug`, `verbose`, `notice`, `warning` or `nothing`.
    loglevel: LogLevel = "loglevel", "notice", Live, Choice;

    // Replication
    /// The host and the port of the primary to follow. `REPLICAOF` changes it.
    replicaof: Option<(String, u16)> = "replicaof" or "slaveof", "", Startup, HostAndPort;
    /// The password for signing in to the primary.
    masterauth: String = "masterauth" or "primaryauth", "", Live, Any;
    /// The user for signing in to the primary.
    masteruser: String = "masteruser" or "primaryuser", "", Live, Any;
        /// The outside server that `masterauth` is meant for. If this is set, an instance of a store signs in to no other. Not in Redis.
    source_host: String = "source-host", "", Live, Any;
/// Makes an instance of a store use TLS to the outside server that it follows, and require this name in that server's certificate. Not in Redis.
    source_tls_name: String = "source-tls-name", "", Live, Any;
    /// The PEM text of the authorities that are trusted for `source-tls-name`. The default is the system's. Not in Redis.
    source_ca_cert: String = "source-ca-cert", "", Live, Any;
    /// How much of the replication stream is kept, so that a replica that reconnects needs no full sync.
    repl_backlog_size: usize = "repl-backlog-size", "1048576", Live, Memory(1, i64::MAX);
    /// Seconds between a primary's pings.
    repl_ping_replica_period: u64 = "repl-ping-replica-period" or "repl-ping-slave-period", "10", Live, POSITIVE;
    /// Seconds of silence after which the primary or the replica closes the replication link.
    repl_timeout: u64 = "repl-timeout", "60", Live, POSITIVE;
    /// Writes a time mark into the replication stream each second, which `engine archive` needs. Not in Redis.
    repl_timestamps: bool = "repl-timestamps", "no", Live, YesNo;
    /// With `repl-timestamps`, the percentage of the volume that old log files may occupy after a rewrite, until they are archived. Not in Redis.
    unarchived_percentage: u64 = "aof-unarchived-percentage", "25", Live, Integer(0, 100);
    /// Answers reads while the link to the primary is down.
    replica_serve_stale_data: bool = "replica-serve-stale-data" or "slave-serve-stale-data", "yes", Live, YesNo;
    /// The address that the primary lists for this replica.
    replica_announce_ip: String = "replica-announce-ip" or "slave-announce-ip", "", Live, Any;
    /// The port that the primary lists for this replica.
    replica_announce_port: u16 = "replica-announce-port" or "slave-announce-port", "0", Live, PORT;
    /// Shown in `INFO`, for Sentinel.
    replica_priority: usize = "replica-priority" or "slave-priority", "100", Live, COUNT;
    /// Writes are refused with fewer replicas than this.
    min_replicas_to_write: usize = "min-replicas-to-write" or "min-slaves-to-write", "0", Live, COUNT;
    /// Seconds of silence after which a replica no longer counts toward `min-replicas-to-write`.
    min_replicas_max_lag: u64 = "min-replicas-max-lag" or "min-slaves-max-lag", "10", Live, COUNT;
    /// A write is answered once this server and this many replicas have synced it. Not in Redis.
    sync_replicas: usize = "sync-replicas", "0", Live, COUNT;
    /// Makes this server an instance of a store, under this name. The operator then assigns its role. Not in Redis.
    instance_name: String = "instance-name", "", Startup, Any;
    /// Makes this server an instance of the [shard](sharding.md) with this node ID. It then has only database 0, and serves only the slots that the operator gives it. Not in Redis.
    shard_id: String = "shard-id", "", Startup, Any;
    /// Seconds that a shutdown waits for replicas, and for relayed clients. It waits three times as long for a handover.
    shutdown_timeout: u64 = "shutdown-timeout", "10", Live, COUNT;
    /// Seconds for which a stopping instance of a store goes on relaying after its handover, before it closes its clients' connections. Not in Redis.
    drain_delay: u64 = "drain-delay", "2", Live, Integer(0, 240);
    /// The `SHUTDOWN` options to use on SIGTERM.
    shutdown_on_sigterm: Vec<String> = "shutdown-on-sigterm", "default", Live, ShutdownOptions;
    /// The `SHUTDOWN` options to use on SIGINT.
    shutdown_on_sigint: Vec<String> = "shutdown-on-sigint", "default", Live, ShutdownOptions;

    // Snapshots
    /// Pairs of seconds and changes after which a snapshot is taken. The default is no snapshots while `appendonly` is on, and `3600 1 300 100 60 10000` while it is off.
    save: Vec<SavePoint> = "save", "", Live, SavePoints;
    /// The snapshot's file name.
    dbfilename: String = "dbfilename", "dump.rdb", Protected, FileName;
    /// Refuses writes after a failed background save, until a save succeeds. It has no effect while `appendonly` is on.
    stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", "yes", Live, YesNo;
    /// Compresses strings in RDB data with LZF.
    rdbcompression: bool = "rdbcompression", "yes", Live, YesNo;
    /// Ends a snapshot with a checksum. A BASE always has a checksum, and loading verifies any checksum that is present.
    rdbchecksum: bool = "rdbchecksum", "yes", Startup, YesNo;
    /// Writes a snapshot out to the disk every 4 MiB, and leaves it out of the page cache.
    rdb_save_incremental_fsync: bool = "rdb-save-incremental-fsync", "yes", Live, YesNo;
    /// Microseconds to pause for each key saved, for tests.
    rdb_key_save_delay: i64 = "rdb-key-save-delay", "0", Live, ANY;
    /// Microseconds to pause for each key or command loaded, for tests.
    key_load_delay: i64 = "key-load-delay", "0", Live, ANY;

    // Append-only file
    /// Logs every write. Redis's default is `no`.
    appendonly: bool = "appendonly", "yes", Live, YesNo;
    /// When the log is synced: `always`, `everysec` or `no`. Redis's default is `everysec`.
    appendfsync: AppendFsync = "appendfsync", "always", Live, Choice;
    /// The stem of the log's file names.
    appendfilename: String = "appendfilename", "appendonly.aof", Startup, FileName;
    /// The log's folder, within `dir`.
    appenddirname: String = "appenddirname", "appendonlydir", Startup, FileName;
    /// The percentage by which the log must grow after a rewrite to start the next rewrite; 0 is never.
    auto_aof_rewrite_percentage: u64 = "auto-aof-rewrite-percentage", "100", Live, COUNT;
    /// The size below which the log is not rewritten automatically.
    auto_aof_rewrite_min_size: u64 = "auto-aof-rewrite-min-size", "64mb", Live, SIZE;
    /// Acts as `appendfsync no` while a save or a rewrite runs.
    no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", "no", Live, YesNo;
    /// Writes the BASE as RDB rather than as commands.
    aof_use_rdb_preamble: bool = "aof-use-rdb-preamble", "yes", Live, YesNo;
    /// Writes a BASE out to the disk every 4 MiB, and leaves it out of the page cache.
    aof_rewrite_incremental_fsync: bool = "aof-rewrite-incremental-fsync", "yes", Live, YesNo;
    /// If the last log file ends in an incomplete write, sets that tail aside and starts. With `no`, the engine refuses to start.
    aof_load_truncated: bool = "aof-load-truncated", "yes", Live, YesNo;
    /// Marks the time in the log, for `check-aof --truncate-to-timestamp`.
    aof_timestamp_enabled: bool = "aof-timestamp-enabled", "no", Live, YesNo;
    /// Keeps the HISTORY files that a rewrite has replaced.
    aof_disable_auto_gc: bool = "aof-disable-auto-gc", "no", Live, YesNo;

    // Memory
    /// The memory past which keys are evicted or writes refused; 0 is no limit.
    maxmemory: usize = "maxmemory", "0", Live, SIZE;
    /// `noeviction`, `volatile-ttl`, or `allkeys-` or `volatile-` with `lru`, `lfu`, `random` or `lrm`. Under `lrm`, only write commands count as uses of a key.
    maxmemory_policy: MaxmemoryPolicy = "maxmemory-policy", "noeviction", Live, Choice;
    /// How many keys are compared for each eviction.
    maxmemory_samples: usize = "maxmemory-samples", "5", Live, Integer(1, 64);
    /// How slowly a key's LFU counter rises.
    lfu_log_factor: u32 = "lfu-log-factor", "10", Live, COUNT;
    /// Minutes for a key's LFU counter to fall by one.
    lfu_decay_time: u32 = "lfu-decay-time", "1", Live, COUNT;
    /// Defragments memory: moves values out of partly empty pages, so that those pages can be returned to the system.
    activedefrag: bool = "activedefrag", "yes", Live, YesNo;
    /// The percentage of the used memory that may be wasted before defragmentation starts.
    active_defrag_threshold_lower: u32 = "active-defrag-threshold-lower", "10", Live, Integer(0, 1000);
    /// The wasted memory below which defragmentation never starts. A sixteenth of `maxmemory` or of the container's limit applies instead, if that is less.
    active_defrag_ignore_bytes: usize = "active-defrag-ignore-bytes", "100mb", Live, SIZE;
    /// The largest percentage of the time that defragmentation takes, except near the container's memory limit.
    active_defrag_cycle_max: u32 = "active-defrag-cycle-max", "25", Live, Integer(1, 100);

    // Limits on clients
    /// The most connections at once.
    maxclients: usize = "maxclients", "10000", Live, Integer(1, u32::MAX as i64);
    /// The total size of all clients' buffers past which the largest clients are disconnected; 0 is no limit. It may be a percentage of `maxmemory`.
    maxmemory_clients: MemoryAmount = "maxmemory-clients", "0", Live, SizeOrPercent;
    /// The longest argument and the longest string. Values past 4 GiB count as 4 GiB.
    proto_max_bulk_len: usize = "proto-max-bulk-len", "512mb", Live, Memory(1 << 20, i64::MAX);
    /// The most input that one client may have waiting, a queued transaction included.
    client_query_buffer_limit: usize = "client-query-buffer-limit", "1gb", Live, Memory(1 << 20, i64::MAX);
    /// For each class of client: a hard limit on its output buffer, a soft limit, and the seconds allowed at the soft limit.
    client_output_buffer_limit: OutputLimits = "client-output-buffer-limit", "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Live, LimitsByClass;
    /// The most keys remembered for client-side caches; 0 is no limit.
    tracking_table_max_keys: usize = "tracking-table-max-keys", "1000000", Live, LARGE;
    /// Milliseconds after which a running script makes other clients get `BUSY`, and can be killed.
    busy_reply_threshold: u64 = "busy-reply-threshold" or "lua-time-limit", "5000", Live, LARGE;
    /// Seconds after which a script is stopped and its writes are rolled back; 0 is never. Not in Redis.
    script_timeout: u64 = "script-timeout", "300", Live, COUNT;

    // Compact layouts
    /// The most fields of a packed hash.
    hash_max_listpack_entries: usize = "hash-max-listpack-entries" or "hash-max-ziplist-entries", "512", Live, LARGE;
    /// The longest field or value of a packed hash.
    hash_max_listpack_value: usize = "hash-max-listpack-value" or "hash-max-ziplist-value", "64", Live, SIZE;
    /// The most elements in a chunk of a list; or from -1 to -5, its size from 4 to 64 KiB.
    list_max_listpack_size: i64 = "list-max-listpack-size" or "list-max-ziplist-size", "-2", Live, ANY;
    /// The most members of a packed set of integers.
    set_max_intset_entries: usize = "set-max-intset-entries", "512", Live, LARGE;
    /// The most members of any other packed set.
    set_max_listpack_entries: usize = "set-max-listpack-entries", "128", Live, LARGE;
    /// The longest member of a packed set.
    set_max_listpack_value: usize = "set-max-listpack-value", "64", Live, SIZE;
    /// The most members of a packed sorted set.
    zset_max_listpack_entries: usize = "zset-max-listpack-entries" or "zset-max-ziplist-entries", "128", Live, LARGE;
    /// The longest member of a packed sorted set.
    zset_max_listpack_value: usize = "zset-max-listpack-value" or "zset-max-ziplist-value", "64", Live, SIZE;
    /// The size at which a node of a stream is full.
    stream_node_max_bytes: usize = "stream-node-max-bytes", "4096", Live, SIZE;
    /// The number of entries at which a node of a stream is full.
    stream_node_max_entries: usize = "stream-node-max-entries", "100", Live, LARGE;
    /// Seconds for which a new stream remembers the ID that a producer gave to an idempotent `XADD`.
    stream_idmp_duration: u64 = "stream-idmp-duration", "100", Live, Integer(1, 86_400);
    /// How many such IDs a new stream remembers for each producer.
    stream_idmp_maxsize: usize = "stream-idmp-maxsize", "100", Live, Integer(1, 10_000);
    /// The size at which a HyperLogLog turns dense.
    hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", "3000", Live, SIZE;

    // Monitoring
    /// The keyspace events to publish, as Redis's letters.
    notify_keyspace_events: EventClasses = "notify-keyspace-events", "", Live, Events;
    /// Microseconds from which a command enters the slow log; -1 is never.
    slowlog_log_slower_than: i64 = "slowlog-log-slower-than" or "commandlog-execution-slower-than", "10000", Live, Integer(-1, i64::MAX);
    /// How many commands the slow log keeps.
    slowlog_max_len: usize = "slowlog-max-len" or "commandlog-slow-execution-max-len", "128", Live, LARGE;
    /// How many arguments of a command the slow log and `COMMANDLOG` keep.
    slowlog_entry_max_argc: usize = "slowlog-entry-max-argc", "32", Live, Integer(2, i32::MAX as i64);
    /// How many bytes of an argument the slow log and `COMMANDLOG` keep.
    slowlog_entry_max_string_len: usize = "slowlog-entry-max-string-len", "128", Live, Memory(1, i64::MAX);
    /// Bytes from which a request enters `COMMANDLOG`; -1 is never. From Valkey.
    commandlog_request_larger_than: i64 = "commandlog-request-larger-than", "1048576", Live, Integer(-1, i64::MAX);
    /// How many large requests `COMMANDLOG` keeps. From Valkey.
    commandlog_large_request_max_len: usize = "commandlog-large-request-max-len", "128", Live, LARGE;
    /// Bytes from which a reply enters `COMMANDLOG`; -1 is never. From Valkey.
    commandlog_reply_larger_than: i64 = "commandlog-reply-larger-than", "1048576", Live, Integer(-1, i64::MAX);
    /// How many large replies `COMMANDLOG` keeps. From Valkey.
    commandlog_large_reply_max_len: usize = "commandlog-large-reply-max-len", "128", Live, LARGE;
    /// Milliseconds from which `LATENCY` records an event; 0 is never.
    latency_monitor_threshold: u64 = "latency-monitor-threshold", "0", Live, LARGE;
    /// Keeps a histogram of each command's duration.
    latency_tracking: bool = "latency-tracking", "yes", Live, YesNo;
    /// The percentiles that `INFO latencystats` shows.
    latency_tracking_info_percentiles: Vec<f64> = "latency-tracking-info-percentiles", "50 99 99.9", Live, Percentiles;
}
