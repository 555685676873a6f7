//! The tips in `COMMAND INFO`, by which a cluster client decides which shards get a command, and how it
//! joins their replies.

/// A request policy, a response policy, and the commands that have them.
#[rustfmt::skip]
const POLICIES: &[(&str, Option<&str>, &[&str])] = &[
    ("multi_shard", None, &["mget"]),
    ("multi_shard", Some("all_succeeded"), &["mset", "msetex"]),
    ("multi_shard", Some("agg_sum"), &["del", "unlink", "exists", "touch"]),
    ("all_shards", None, &["keys", "cluster|slot-stats"]),
    ("all_shards", Some("all_succeeded"), &[
        "ping", "flushdb", "flushall", "memory|purge", "function|load", "function|restore", "function|flush", "function|delete",
    ]),
    ("all_shards", Some("one_succeeded"), &["script|kill", "function|kill"]),
    ("all_shards", Some("agg_logical_and"), &["script|exists"]),
    ("all_shards", Some("agg_sum"), &["dbsize"]),
    ("all_shards", Some("agg_min"), &["wait", "waitaof"]),
    ("all_shards", Some("special"), &["info", "randomkey", "function|stats", "memory|stats", "memory|malloc-stats", "memory|doctor"]),
    ("all_nodes", None, &["slowlog|get", "commandlog|get"]),
    ("all_nodes", Some("all_succeeded"), &[
        "acl|save", "acl|setuser", "acl|deluser", "client|setname", "client|setinfo", "config|set", "config|resetstat",
        "config|rewrite", "script|load", "script|flush", "slowlog|reset", "commandlog|reset",
    ]),
    ("all_nodes", Some("agg_sum"), &["slowlog|len", "commandlog|len", "latency|reset"]),
    ("all_nodes", Some("special"), &["latency|graph", "latency|history", "latency|histogram", "latency|latest", "latency|doctor"]),
    ("special", None, &["hotkeys|start", "hotkeys|stop", "hotkeys|reset"]),
    ("special", Some("special"), &["scan", "hotkeys|get"]),
];

pub fn tips_of(full_name: &str) -> Vec<String> {
    let Some((request, response, _)) = POLICIES.iter().find(|it| it.2.contains(&full_name)) else {
        return Vec::new();
    };
    let response = response.map(|policy| format!("response_policy:{policy}"));
    [format!("request_policy:{request}")].into_iter().chain(response).collect()
}
