//! `status`: gathers what the API server, the primary and the bucket say, for `screen` to show.
//!
//! The command is most needed when something is broken, so it fails only if the DurableStore cannot
//! be read. Anything else that cannot be read is shown as unknown, with the cause. All requests run
//! in parallel, under one deadline.

mod cluster;
mod operator;
mod recovery;
mod risk;
mod screen;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use durablestore_api::{DurableStore, DurableStoreBackup, Names};
use durablestore_operator::resources::CLIENT_PORT;
use k8s_openapi::api::core::v1::Pod;
use k8s_openapi::jiff::Timestamp;
use redis::InfoDict;

use self::operator::Operator;
use crate::cluster::{StoreOrCluster, get_either};
use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::session::{Session, User};
use crate::{backup, store};

/// The screen is due within five seconds.
const STATUS_TIMEOUT: Duration = Duration::from_millis(4400);
/// The primary gets less time, which leaves some to find out whether one that does not answer has
/// been replaced.
const PRIMARY_TIMEOUT: Duration = Duration::from_millis(3200);
/// A replica counts as silent after this long. An idle one confirms its offset once a second.
const REPLICA_SILENCE_TIMEOUT_SECONDS: u64 = 3;

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore or the DurableStoreCluster
    store: String,
}

struct Observation {
    store: DurableStore,
    operator: Result<Operator>,
    pods: Result<Vec<Pod>>,
    /// An error unless the primary has shown that it serves data.
    primary: Result<Primary>,
    /// The backups of every store in the namespace.
    backups: Result<Vec<DurableStoreBackup>>,
    /// The spans of time that the bucket can restore, in the engine's words, if there is an
    /// archive.
    archive: Option<Result<String>>,
    now: Timestamp,
}

struct Primary {
    info: InfoDict,
    /// The `appendfsync` that the primary runs with. A change of the spec may not have reached it
    /// yet.
    fsync: String,
}

pub fn run(kubectl: &Kubectl, options: &Options) -> Result<()> {
    let started = Instant::now();
    let (for_primary, kubectl) = (
        kubectl.with_deadline(started + PRIMARY_TIMEOUT),
        &kubectl.with_deadline(started + STATUS_TIMEOUT),
    );
    let first = &match get_either(kubectl, &options.store)? {
        StoreOrCluster::Store(store) => *store,
        StoreOrCluster::Cluster(it) => {
            let screen = cluster::render(&cluster::observe(kubectl, *it));
            return Ok(io::stdout().write_all(screen.as_bytes())?);
        }
    };
    let seen = thread::scope(|scope| {
        let operator = in_thread(scope, || operator::find(kubectl, &Names::of(first).namespace));
        let pods = in_thread(scope, || store::pods(kubectl, &options.store));
        let backups = in_thread(scope, || kubectl.list(backup::KIND, ""));
        let bucket = first.spec.archive().map(|(bucket, _)| &bucket.url);
        let archive = bucket.map(|url| in_thread(scope, || spans(kubectl, first, url)));

        let (mut store, mut primary) = (first.clone(), ask_primary(&for_primary, first));
        if primary.is_err() {
            store = store::get(kubectl, &options.store).unwrap_or(store);
            if store.primary() != first.primary() {
                primary = ask_primary(kubectl, &store);
            }
        }
        Observation {
            store,
            operator: operator(),
            pods: pods(),
            primary,
            backups: backups(),
            archive: archive.map(|spans| spans()),
            now: Timestamp::now(),
        }
    });
    Ok(io::stdout().write_all(screen::render(&seen).as_bytes())?)
}

/// Starts the work in a thread, and returns a function that waits for it.
fn in_thread<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> Result<T> + Send + 'scope,
) -> impl FnOnce() -> Result<T> {
    let thread = scope.spawn(|| work().map_err(|error| error.to_string()));
    || Ok(thread.join().expect("asking does not panic")?)
}

fn ask_primary(kubectl: &Kubectl, store: &DurableStore) -> Result<Primary> {
    let primary = store.primary().ok_or("the store has no primary")?;
    let mut session = Session::open(kubectl, store, primary, CLIENT_PORT, User::Application)?;
    let info: InfoDict = session.query(&redis::cmd("INFO"))?;
    if info.get::<String>("role").is_none_or(|role| role != "master") {
        return Err(format!("{primary} does not lead now").into());
    }
    // A deposed primary may still call itself one. Without a lease it answers no command that
    // concerns data, so this checks the lease.
    session
        .query::<()>(redis::cmd("SCRIPT").arg("EXISTS").arg("0"))
        .map_err(|error| format!("{primary} serves no data: {error}"))?;
    let (_, fsync): (String, _) =
        session.query(redis::cmd("CONFIG").arg("GET").arg("appendfsync"))?;
    Ok(Primary { info, fsync })
}

/// The spans of time that the archive can restore. Only the bucket knows where the archive begins
/// and what it lacks, so this runs `engine list` in the archiver's pod, which can read the bucket.
fn spans(kubectl: &Kubectl, store: &DurableStore, url: &str) -> Result<String> {
    let archiver = format!("deployment/{}", Names::of(store).archiver());
    let start = format!("Store {} can be restored to ", store_id(store).unwrap_or_default());
    let list = ["exec", &archiver, "--", "engine", "list", "--from", url];
    let (_, spans) = kubectl.spawn_until_line(&list, &start)?;
    let own = spans.ok_or("the bucket has nothing of this store")?.trim_end_matches('.').to_owned();
    let known = store.status.iter().flat_map(|it| &it.backups).flat_map(|it| &it.restorable).next();
    Ok(match known.map(|span| span.from.0.to_string()).filter(|first| *first < own) {
        Some(first) if store.status.as_ref().is_some_and(|it| it.restored_from.is_some()) => {
            format!(
                "{own}, and from {first} on in the archive of the store that it was restored from"
            )
        }
        _ => own,
    })
}

fn store_id(store: &DurableStore) -> Option<&str> {
    Some(&store.status.as_ref()?.ledger.as_ref()?.store_id)
}

impl Observation {
    /// How many bytes of the primary's log a replica has yet to confirm. `None` unless it is
    /// following.
    fn lag(&self, pod: &Pod) -> Option<u64> {
        let written: u64 = self.primary.as_ref().ok()?.info.get("master_repl_offset")?;
        Some(written.saturating_sub(self.replica_field(pod, "offset=")?))
    }

    /// Whether the primary has heard from the replica in this pod just now.
    fn is_heard_from(&self, pod: &Pod) -> bool {
        self.replica_field(pod, "lag=")
            .is_some_and(|seconds| seconds < REPLICA_SILENCE_TIMEOUT_SECONDS)
    }

    /// One number from the primary's `INFO` line about the replica in this pod, if that replica is
    /// online.
    fn replica_field(&self, pod: &Pod, start: &str) -> Option<u64> {
        let (info, address) =
            (&self.primary.as_ref().ok()?.info, pod.status.as_ref()?.pod_ip.as_ref()?);
        let mut replicas = (0..).map_while(|index| info.get::<String>(&format!("slave{index}")));
        let line = replicas.find(|line| {
            line.starts_with(&format!("ip={address},")) && line.contains(",state=online,")
        })?;
        line.split(',').find_map(|field| field.strip_prefix(start)?.parse().ok())
    }
}
