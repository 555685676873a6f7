use std::process::ExitCode;

use clap::Parser;
use durablestore_api::generate;
use durablestore_operator::controller;

/// The Kubernetes operator of DurableStore
#[derive(Parser)]
#[command(name = "operator", version)]
enum Command {
    /// Reconcile the stores of the cluster that this pod is in, or that KUBECONFIG names
    Run(controller::Options),
    /// Print the CustomResourceDefinition of DurableStore
    Crd,
    /// Print the CustomResourceDefinition of DurableStoreBackup
    BackupCrd,
    /// Print the CustomResourceDefinition of DurableStoreCluster
    ClusterCrd,
    /// Print the names of the settings that spec.config may hold
    ConfigNames,
    /// Print the reference of all kinds, in Markdown
    ApiReference,
    /// Print the reasons of conditions and events, in Markdown
    Reasons,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match Command::parse() {
        Command::Crd => print!("{}", generate::crd_yaml()),
        Command::BackupCrd => print!("{}", generate::backup_crd_yaml()),
        Command::ClusterCrd => print!("{}", generate::cluster_crd_yaml()),
        Command::ConfigNames => print!("{}", generate::config_names()),
        Command::ApiReference => print!("{}", generate::reference()),
        Command::Reasons => print!("{}", generate::reasons_page()),
        Command::Run(options) => {
            tracing_subscriber::fmt().with_max_level(options.log_level).with_target(false).init();
            if let Err(error) = controller::run(options).await {
                tracing::error!("{error}");
                return ExitCode::FAILURE;
            }
        }
    }
    ExitCode::SUCCESS
}
