//! The thread that runs the archive's [maintenance](super::maintenance), so that maintenance never
//! delays a segment.

use super::report::{Activity, ArchiveEvent};
use super::{base_name, maintenance};
use crate::catalog::Catalog;
use crate::cluster::Cluster;
use crate::profile::Profile;
use crate::retention::{latest_time, remove_ended_archive};
use crate::source::SourceServer;
use crate::store_folder::StoreFolder;
use parking_lot::Mutex;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

const MAX_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const TRIM_INTERVAL: Duration = Duration::from_secs(600);
/// This is long because every attempt at a BASE is a full upload.
const MAX_BASE_RETRY_DELAY: Duration = Duration::from_secs(900);
/// The profile is rewritten regularly, because a bucket's lifecycle rule deletes objects by age.
const PROFILE_REWRITE_INTERVAL: Duration = Duration::from_secs(6 * 3600);

pub struct Maintainer<'a> {
    pub source: &'a SourceServer,
    pub folder: &'a StoreFolder,
    pub profile: Profile,
    pub catalog: Catalog,
    /// Held while a BASE is being taken.
    pub base_lock: &'a Mutex<()>,
    /// The archiver of the shard that has slot 0 also looks after the cluster's folder.
    pub has_first_slot: &'a AtomicBool,
    pub cluster: Option<Cluster>,
    pub events: Sender<ArchiveEvent>,
}

impl Maintainer<'_> {
    /// Returns only when another archiver has taken over.
    pub fn run(mut self, every: Duration, wake: &Receiver<()>) -> io::Error {
        let period = MAX_CHECK_INTERVAL.min(every * 5);
        let [mut base_at, mut trim_at] = [Instant::now(); 2];
        let (mut backoff, mut profile_written) = (period, Instant::now());
        loop {
            match Profile::read(&self.folder.bucket) {
                Ok(Some(found)) if !["", &self.profile.archiver].contains(&&*found.archiver) => {
                    let url = self.folder.bucket.url_of("");
                    return io::Error::other(format!(
                        "another archiver has begun to write to {url}"
                    ));
                }
                Ok(found)
                    if (found.as_ref() != Some(&self.profile)
                        || profile_written.elapsed() > PROFILE_REWRITE_INTERVAL)
                        && self.profile.write(&self.folder.bucket).is_ok() =>
                {
                    profile_written = Instant::now();
                }
                _ => {}
            }
            if base_at <= Instant::now() {
                let outcome = self.take_base_if_due();
                backoff =
                    if outcome.is_ok() { period } else { MAX_BASE_RETRY_DELAY.min(backoff * 2) };
                base_at = Instant::now() + (backoff - period);
                let failure =
                    outcome.err().map(|error| format!("no new BASE can be taken: {error}"));
                drop(self.events.send(ArchiveEvent::Error(Activity::Base, failure)));
            }
            if trim_at <= Instant::now() {
                if let Err(error) = self.trim_and_merge() {
                    eprintln!("Old segments are not merged or removed: {error}");
                }
                trim_at = Instant::now() + TRIM_INTERVAL.min(period * 10);
            }
            if let Err(error) = self.review_cluster() {
                eprintln!("The other shards' archives are not reviewed: {error}");
            }
            let _ = wake.recv_timeout(period);
        }
    }

    fn take_base_if_due(&mut self) -> io::Result<()> {
        let Some(_guard) = self.base_lock.try_lock() else { return Ok(()) };
        // An unreachable bucket is not reported here, because the shipper reports it.
        if let Ok(Some(why)) =
            self.refresh_catalog().and_then(|()| maintenance::base_is_due(&self.catalog))
        {
            let stored = self.source.back_up(self.folder, &base_name(), true)?;
            eprintln!("The archive has a new BASE, {}, since {why}.", stored.record.name);
            drop(self.refresh_catalog());
        }
        Ok(())
    }

    fn trim_and_merge(&mut self) -> io::Result<()> {
        self.refresh_catalog()?;
        if let Ok(spans) = maintenance::earlier_spans(self.folder, &self.profile) {
            drop(self.events.send(ArchiveEvent::EarlierSpans(spans)));
        }
        maintenance::trim_and_merge(&self.catalog, &self.profile)?;
        self.refresh_catalog()
    }

    /// Reports the seconds that the cluster can be restored to, and trims the shards that have left it.
    fn review_cluster(&mut self) -> io::Result<()> {
        if !self.profile.is_shard || !self.has_first_slot.load(Relaxed) {
            if self.cluster.take().is_some() {
                drop(self.events.send(ArchiveEvent::ClusterSpans(Vec::new())));
            }
            return Ok(());
        }
        let listed = Cluster::read_again(&self.folder.root, self.cluster.as_ref())?;
        let cluster = self.cluster.insert(listed);
        let (spans, window, now) =
            (cluster.spans()?, self.profile.window, latest_time(&self.catalog));
        drop(self.events.send(ArchiveEvent::ClusterSpans(spans.clone())));
        let needs = cluster.needs(&spans);
        needs.update(&cluster.bucket)?;
        cluster.departed(&spans).try_for_each(|it| remove_ended_archive(it, window, needs, now))
    }

    fn refresh_catalog(&mut self) -> io::Result<()> {
        let began = Instant::now();
        self.catalog = self.catalog.read_again()?;
        drop(self.events.send(ArchiveEvent::Listed(Box::new(self.catalog.clone()), began)));
        Ok(())
    }
}
