//! `restore`: makes a new store with an earlier state of another, and waits until it is ready.

use durablestore_api::DurableStore;
use serde_json::{Value, json};

use super::state::{RestoreSource, StateOptions};
use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::progress::{Progress, WaitOptions};
use crate::store;

/// The fields of the spec that the new store inherits. The others depend on the old store's name,
/// or are only for production.
const COPIED_FIELDS: [&str; 7] = [
    "imagePullSecrets",
    "resources",
    "storage",
    "persistence",
    "config",
    "placement",
    "networkPolicy",
];

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore
    store: String,

    /// The name of the new store
    new: String,

    #[command(flatten)]
    state: StateOptions,

    /// Only print the new store's manifest, to edit it or to put it in Git
    #[arg(long)]
    print: bool,

    #[command(flatten)]
    wait_options: WaitOptions,
}

pub fn run(
    kubectl: &Kubectl,
    Options { store: name, new, state, print, wait_options }: &Options,
) -> Result<()> {
    let old = store::get(kubectl, name)?;
    let bootstrap = match state.source(kubectl, Some(&old))? {
        RestoreSource::Bucket(source) => json!({"objectStore": source}),
        RestoreSource::Backup(backup) => json!({"backup": {"name": backup.metadata.name}}),
    };
    let manifest = manifest(&old, new, bootstrap);
    if *print {
        println!("{manifest:#}");
        return Ok(());
    }
    kubectl.create::<DurableStore>(&manifest)?;
    let tls = if old.spec.tls.is_some() { ", no TLS" } else { "" };
    eprintln!(
        "Made DurableStore {new}, with one instance, a password of its own{tls} and no backups."
    );
    wait_options.follow(|| {
        let store = store::get(kubectl, new)?;
        let source = store.status.as_ref().and_then(|status| status.restored_from.as_ref());
        let Some(source) = source.filter(|_| store.is_ready()) else {
            return Ok(Progress::of(&store));
        };
        let as_of =
            source.time.as_ref().map_or(String::new(), |time| format!(", as of {}", time.0));
        let (keys, expired) = (source.keys, source.expired_keys);
        Ok(Progress::Done(format!(
            "{new} is ready{as_of}, with {keys} keys, of which {expired} have expired since."
        )))
    })
}

fn manifest(old: &DurableStore, name: &str, bootstrap: Value) -> Value {
    let mut spec = json!(old.spec);
    if let Some(fields) = spec.as_object_mut() {
        fields.retain(|field, _| COPIED_FIELDS.contains(&field.as_str()));
    }
    spec["image"] = json!(old.status.as_ref().and_then(|status| status.image.as_ref()));
    spec["bootstrap"] = bootstrap;
    json!({"apiVersion": "durablestore.io/v1", "kind": "DurableStore", "metadata": {"name": name}, "spec": spec})
}
