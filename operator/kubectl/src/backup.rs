//! `backup`: makes a DurableStoreBackup, and follows it to its end.

use clap::ValueEnum;
use durablestore_api::{DurableStoreBackup, Phase, READY};
use serde_json::json;

use crate::cluster::{self, StoreOrCluster};
use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::progress::{Progress, WaitOptions};

pub const KIND: &str = "durablestorebackups.v1.durablestore.io";

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore or the DurableStoreCluster
    store: String,

    /// The name of the DurableStoreBackup. By default it is the store's name with a random ending
    #[arg(long)]
    name: Option<String>,

    /// Where the backup goes
    #[arg(long, value_enum, ignore_case = true, default_value = "VolumeSnapshot")]
    method: Method,

    /// Restore the backup in a Job, and compare its digest
    #[arg(long)]
    verify: bool,

    #[command(flatten)]
    wait_options: WaitOptions,
}

#[derive(Clone, ValueEnum)]
#[value(rename_all = "verbatim")]
enum Method {
    VolumeSnapshot,
    ObjectStore,
}

pub fn run(kubectl: &Kubectl, options: &Options) -> Result<()> {
    // Fail now if there is no such store. The backup would wait an hour for it to appear.
    let field = match cluster::get_either(kubectl, &options.store)? {
        StoreOrCluster::Store(_) => "store",
        StoreOrCluster::Cluster(_) => "cluster",
    };
    let metadata = match &options.name {
        Some(name) => json!({"name": name}),
        None => json!({"generateName": format!("{}-", options.store)}),
    };
    let method = match options.method {
        Method::VolumeSnapshot => durablestore_api::Method::VolumeSnapshot,
        Method::ObjectStore => durablestore_api::Method::ObjectStore,
    };
    let made: DurableStoreBackup = kubectl.create(&json!({
        "apiVersion": "durablestore.io/v1",
        "kind": "DurableStoreBackup",
        "metadata": metadata,
        "spec": {field: options.store, "method": method, "verify": options.verify},
    }))?;
    let name = made.metadata.name.unwrap_or_default();
    eprintln!("Made DurableStoreBackup {name}.");
    options.wait_options.follow(|| Ok(progress(&kubectl.get(KIND, &name)?, &name)))
}

fn progress(backup: &DurableStoreBackup, name: &str) -> Progress {
    let Some(ready) = backup.condition(READY) else {
        return Progress::Working("Waiting for the operator.".into());
    };
    let message = format!("{}: {}", ready.reason, ready.message);
    match (backup.phase(), backup.status.as_ref().and_then(|status| status.point.as_ref())) {
        (Phase::Completed, Some(point)) => Progress::Done(format!(
            "{name} holds {} keys, as of {}. {message}",
            point.keys, point.time.0
        )),
        (Phase::Failed | Phase::Removing, _) => Progress::Failed(message),
        _ => Progress::Working(message),
    }
}
