//! Tests of the `engine` program through its sockets and its files. Each file is one behaviour.
#![allow(clippy::disallowed_methods)]

mod harness;

mod access;
mod array_search;
mod backup;
mod bitmaps;
mod blocking;
mod client_filters;
mod command_docs;
mod command_log;
mod confinement;
mod connections;
mod database_rights;
mod differential;
mod eviction;
mod expiry;
mod field_expiry;
mod hot_keys;
mod http;
mod hyperloglog;
mod introspection;
mod keys;
mod keyspace_events;
mod large_values;
mod live_settings;
mod manual;
mod memory_limit;
mod migrate;
mod persistence;
mod pubsub;
mod real_clients;
mod reference_pages;
mod release;
mod replication;
mod scripting;
mod sentinel;
mod stock_tools;
mod streams;
mod strings;
mod supervision;
mod tls;
mod transactions;
mod unblocking;
mod users_file;
mod valkey_dialect;
