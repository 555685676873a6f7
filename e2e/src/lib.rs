//! Drives a real cluster as its users do: with `kubectl`, `helm` and a Redis client.
//!
//! The tests connect to pod and Service addresses, so `make e2e` runs them under `cluster exec`.

mod api;
mod appenders;
mod authority;
mod bucket;
mod chart;
mod client;
mod command;
mod environment;
mod external;
mod installation;
mod load;
mod manifest;
mod namespace;
mod node;
mod operator;
mod recorded;
mod status;
mod wait;
mod writers;

pub use appenders::Appenders;
pub use authority::CertificateAuthority;
pub use bucket::Bucket;
pub use chart::Chart;
pub use client::{ask, open, uri_host};
pub use command::{Background, run};
pub use environment::{BUILD, CHECKOUT, OTHER_BUILD, cluster_file, parameter};
pub use external::{ExternalServer, free_address};
pub use installation::Installation;
pub use load::{Library, Load, LoadTarget, Verdict};
pub use manifest::{check_foreign, is_foreign, objects};
pub use namespace::{Backup, Cluster, Instance, Namespace, Process, Store};
pub use node::{Fault, Node};
pub use operator::Operator;
pub use recorded::{ClientProfile, History, PrimaryTerms};
pub use status::{condition, is_current, is_ready};
pub use wait::eventually;
pub use writers::Writers;
