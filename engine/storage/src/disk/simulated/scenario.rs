//! Crashes a piece of real code before each of its disk operations, and checks what it had promised.
//!
//! A [`Scenario`] is run in three ways: undisturbed; once for each operation, with that operation
//! failing; and once for each operation, on the disk that a kill before that operation leaves. The
//! last way finds code that relies on a name which the killed process had not synced yet. Every run
//! is recorded, and a kill and seeded power cuts are then applied to the recorded images.

use super::{Fault, Image, Operation, SimulatedDisk};
use crate::disk::{SyncSite, TEMPORARY_PREFIX};
use fastrand::Rng;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::fmt::Debug;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;

/// The default of `SIMULATION_CRASHES`.
const DEFAULT_CRASHES: u64 = 5000;
/// How many power cuts are tried on each image to show that a sync is needed. The rarest loss takes
/// about 20 tries.
const CUTS_WITHOUT_SYNC: u64 = 400;
/// In the runs after a kill or with a failure, one in this many crashes before an operation is tried.
const SAMPLING: u64 = 32;

pub trait Scenario: Sync {
    /// What the code has promised so far. The default is the promise before it has run.
    type Promise: Clone + Debug + Default + Send + Sync + 'static;

    fn initial_image(&self) -> Image;

    /// Runs the code on `recorder.disk`, and reports each promise to `recorder`. The disk may hold what
    /// an interrupted run left, and an operation may fail.
    fn run(&self, recorder: &Recorder<Self::Promise>);

    /// Starts again on a crashed disk, and returns how the promise was broken.
    fn check(&self, crashed: Image, promise: &Self::Promise) -> Result<(), String>;
}

/// Keeps the image of a disk before each operation, and at each promise.
pub struct Recorder<P> {
    pub disk: SimulatedDisk,
    recording: Arc<Mutex<Recording<P>>>,
}

struct Recording<P> {
    promise: P,
    points: Vec<CrashPoint<P>>,
    has_failed: bool,
}

struct CrashPoint<P> {
    image: Image,
    promise: P,
    /// `None` where a promise was made, or where the run ended.
    before: Option<Operation>,
}

impl<P: Clone> Recorder<P> {
    /// Replaces the promise that every crash from now on must keep.
    pub fn promise(&self, promise: P) {
        let image = self.disk.image();
        let mut recording = self.recording.lock();
        recording.promise = promise.clone();
        recording.points.push(CrashPoint { image, promise, before: None });
    }

    pub fn promised(&self) -> P {
        self.recording.lock().promise.clone()
    }

    /// Whether an operation has been made to fail in this run.
    pub fn has_disk_failed(&self) -> bool {
        self.recording.lock().has_failed
    }

    /// Unwraps the result of the code under test, which may fail only after a disk operation has.
    #[track_caller]
    pub fn unless_disk_failed<T>(&self, result: Result<T, impl Debug>) -> Option<T> {
        let has_failed = self.has_disk_failed();
        result.inspect_err(|error| assert!(has_failed, "on a sound disk: {error:?}")).ok()
    }
}

/// `SIMULATION_CRASHES`, which sets the length of the seeded tests.
pub fn crashes_wanted() -> u64 {
    from_environment("SIMULATION_CRASHES", DEFAULT_CRASHES)
}

/// `SIMULATION_SEED`, from which the seeded tests start.
pub fn first_seed() -> u64 {
    from_environment("SIMULATION_SEED", 0)
}

fn from_environment(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("the value is a whole number"))
}

/// Panics if any crash breaks a promise of the scenario.
#[track_caller]
pub fn assert_survives_crashes(scenario: &impl Scenario) {
    let cuts = crashes_wanted().div_ceil(200);
    let mut search = Search::new(scenario, None, first_seed());
    if let Err(broken) = search.run(cuts) {
        panic!("{broken}");
    }
    println!("{} crashes left {} different disks", search.crashes, search.checked.len());
}

/// Checks the checker: panics unless leaving out each of these syncs breaks a promise.
#[track_caller]
pub fn assert_needs_syncs(scenario: &impl Scenario, sites: &[SyncSite]) {
    for &site in sites {
        // Few cuts find most losses, and take less time.
        let finds = |cuts| Search::new(scenario, Some(site), 0).run(cuts).err();
        let broken = [8, CUTS_WITHOUT_SYNC].into_iter().find_map(finds);
        let broken = broken.unwrap_or_else(|| panic!("nothing depends on the sync {site:?}"));
        println!("without {site:?}, {broken}");
    }
}

struct Search<'a, S> {
    scenario: &'a S,
    /// A sync that the disk only pretends to do.
    skipped: Option<SyncSite>,
    rng: Rng,
    crashes: u64,
    /// The hash of each disk that has been checked, with its promise. Most crashes leave the same few.
    checked: HashSet<u64>,
    hasher: RandomState,
}

impl<'a, S: Scenario> Search<'a, S> {
    fn new(scenario: &'a S, skipped: Option<SyncSite>, seed: u64) -> Self {
        let (rng, checked, hasher) = (Rng::with_seed(seed), HashSet::new(), RandomState::new());
        Self { scenario, skipped, rng, crashes: 0, checked, hasher }
    }

    /// Applies `cuts` power cuts to each image of the undisturbed run. The other runs have many more
    /// images in all, so they get fewer.
    fn run(&mut self, cuts: u64) -> Result<(), String> {
        let (scenario, skipped) = (self.scenario, self.skipped);
        let initial = scenario.initial_image();
        let points = record(scenario, initial.clone(), Default::default(), skipped, None);
        self.crash(&points, cuts, 1)?;
        let operations = || points.iter().filter(|point| point.before.is_some()).enumerate();

        for (index, CrashPoint { image, promise, before }) in operations() {
            let again = record(scenario, image.clone(), promise.clone(), skipped, None);
            self.crash(&again, cuts.div_ceil(4), SAMPLING).map_err(|broken| {
                format!("in the run after a kill before operation {index} ({before:?}), {broken}")
            })?;
        }
        if skipped.is_some() {
            return Ok(());
        }
        // These runs overlap, because some code sleeps before it retries a failed operation.
        let failed_runs: Vec<_> = std::thread::scope(|scope| {
            let initial = &initial;
            let run = |index| record(scenario, initial.clone(), Default::default(), None, index);
            let threads: Vec<_> =
                operations().map(|(index, _)| scope.spawn(move || run(Some(index)))).collect();
            threads.into_iter().map(|thread| thread.join().expect("a run panicked")).collect()
        });
        for (index, points) in failed_runs.iter().enumerate() {
            self.crash(&points[index.min(points.len() - 1)..], cuts.div_ceil(4), SAMPLING)
                .map_err(|broken| format!("in the run whose operation {index} fails, {broken}"))?;
        }
        Ok(())
    }

    /// Applies a kill and `cuts` power cuts at each promise. Before an operation, each of those crashes
    /// is applied with a chance of one in `sampling`.
    fn crash(
        &mut self,
        points: &[CrashPoint<S::Promise>],
        cuts: u64,
        sampling: u64,
    ) -> Result<(), String> {
        for (index, CrashPoint { image, promise, before }) in points.iter().enumerate() {
            let promised = format!("{promise:?}");
            for cut in 0..=cuts {
                if before.is_some() && self.rng.u64(..sampling) > 0 {
                    continue;
                }
                let (crash, crashed) = match cut {
                    0 => ("kill", image.clone()),
                    _ => ("power cut", image.after_power_cut(&mut self.rng.fork())),
                };
                self.crashes += 1;
                if self
                    .checked
                    .insert(self.hasher.hash_one((lasting_contents(&crashed), &promised)))
                {
                    self.scenario.check(crashed, promise).map_err(|broken| {
                        format!("after a {crash} at point {index} (before {before:?}): {broken}")
                    })?;
                }
            }
        }
        Ok(())
    }
}

/// Each file, without the bytes of temporary ones. A start only removes those, and nearly every power cut
/// garbles them differently.
fn lasting_contents(image: &Image) -> Vec<(&Path, &[u8])> {
    let is_temporary = |path: &Path| {
        path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(TEMPORARY_PREFIX))
    };
    image
        .files()
        .map(|(path, bytes)| (path, if is_temporary(path) { &[] } else { bytes }))
        .collect()
}

/// Runs the scenario once. `failing` is the index of the operation that fails.
fn record<S: Scenario>(
    scenario: &S,
    image: Image,
    promise: S::Promise,
    skipped: Option<SyncSite>,
    failing: Option<usize>,
) -> Vec<CrashPoint<S::Promise>> {
    let recording = Recording { promise, points: Vec::new(), has_failed: false };
    let recording = Arc::new(Mutex::new(recording));
    let recorder = Recorder { disk: SimulatedDisk::new(image), recording: recording.clone() };
    let mut indexes = 0..;
    recorder.disk.observe(move |operation, image| {
        let mut recording = recording.lock();
        let (image, promise) = (image.clone(), recording.promise.clone());
        recording.points.push(CrashPoint { image, promise, before: Some(operation) });
        let fails = indexes.next() == failing;
        recording.has_failed |= fails;
        let is_skipped = Some(operation) == skipped.map(Operation::Sync);
        is_skipped.then_some(Fault::Skip).or(fails.then_some(Fault::Io))
    });
    // The engine draws the IDs of its files from the thread's generator.
    fastrand::seed(0);
    scenario.run(&recorder);
    recorder.promise(recorder.promised());
    std::mem::take(&mut recorder.recording.lock().points)
}
