//! The image and the chart, on a real cluster. Run with `make e2e`.

mod backups;
mod cold_start;
mod day_two;
mod durability;
mod examples;
mod failover;
mod gitops;
mod handover;
mod lifecycle;
mod monitoring;
mod moving_in;
mod namespaces;
mod outage;
mod own_operator;
mod plugin;
mod replicas;
mod restores;
mod security;
mod settings;
mod specs;
mod spellings;
mod stalls;
mod status;
mod tls;
mod volumes;
mod whole_cluster;

const SYNCHRONOUS: &str = "{instances: 3, replication: {syncReplicas: 1}}";
