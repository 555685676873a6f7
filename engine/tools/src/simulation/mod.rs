//! A seeded test of the whole life of an archive. The code that cuts, merges, trims, chooses and
//! restores is the real code; the primary, the archiver's loop and the bucket are models.
//!
//! For every second, a restore must give what the store held then, or refuse. Even seeds have no
//! fault that destroys or misdates data, and with those a restore may refuse no second inside the
//! window.

mod bucket;
mod model;
mod primary;

use crate::bucket::Bucket;
use crate::catalog::Catalog;
use crate::choice::RestoreTarget;
use crate::profile::RecoveryWindow;
use crate::prune::prune;
use crate::restore::restore_to_temporary_folder;
use bucket::{Connectivity, SimulatedBucket};
use durablestore_storage::commit::History;
use model::ModelStore;
use primary::{DataState, Primary};
use std::sync::Arc;

const STEPS: usize = 90;
const START_SECOND: i64 = 1_700_000_000;

struct World {
    random: fastrand::Rng,
    has_destructive_faults: bool,
    now: i64,
    window: RecoveryWindow,
    store: Arc<SimulatedBucket>,
    root: Bucket,
    /// The real store is the last, and each before it was lost.
    models: Vec<ModelStore>,
    drill: Option<ModelStore>,
    has_had_drill: bool,
    backups: Vec<String>,
}

#[derive(Debug, Default)]
struct Counts {
    restored: usize,
    refused: usize,
    merged: usize,
    trimmed: usize,
}

#[test]
fn a_restore_gives_the_state_of_its_second_or_refuses() {
    let range = std::env::var("ARCHIVE_SEEDS").unwrap_or("0..16".into());
    let (first, end) = range.split_once("..").expect("the seeds are written as 0..16");
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (_entered, mut counts) = (runtime.enter(), Counts::default());
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        eprintln!("Seed {seed}");
        let mut world = World::new(seed);
        (0..STEPS).for_each(|_| world.step());
        world.settle();
        world.check(&mut counts);
    }
    eprintln!("{counts:?}");
    assert!(
        counts.restored > 0 && counts.merged > 0 && counts.trimmed > 0,
        "these seeds try too little"
    );
}

impl World {
    fn new(seed: u64) -> Self {
        let (mut random, store) =
            (fastrand::Rng::with_seed(seed), Arc::<SimulatedBucket>::default());
        let window = RecoveryWindow {
            seconds: random.choice([0, 40, 7200, 2 * 86400]).unwrap(),
            is_limit: random.bool(),
        };
        let window = RecoveryWindow { is_limit: window.is_limit && window.seconds > 0, ..window };
        let root = Bucket::over(store.clone());
        let primary = Primary::starting_from(DataState::default(), History::default());
        let models = vec![ModelStore::new(&root, "first", primary, window)];
        let (drill, has_had_drill, backups) = Default::default();
        Self {
            random,
            has_destructive_faults: seed % 2 == 1,
            now: START_SECOND,
            window,
            store,
            root,
            models,
            drill,
            has_had_drill,
            backups,
        }
    }

    fn step(&mut self) {
        self.run_second();
        let (now, fault) =
            (self.now, self.random.u8(..if self.has_destructive_faults { 45 } else { 1 }));
        let (random, model) = (&mut self.random, self.models.last_mut().unwrap());
        match random.u8(..40) {
            0 | 1 => model.replace_primary(0),
            2 | 3 => {
                model.replace_primary(0);
                self.now += random.choice([6, 40, 5000, 9000, 100_000]).unwrap();
            }
            4 | 5 => model.archiver = None,
            6..=9 => {
                let (behind, own_clock) = (random.usize(..8), now + random.i64(-20..20));
                self.backups.extend(model.back_up(behind, own_clock, false));
            }
            10..=12 if !self.backups.is_empty() => {
                let name = self.backups.remove(random.usize(..self.backups.len()));
                drop(prune(model.folder.bucket.clone(), &name, true));
            }
            13..=16 => drop(model.maintain(now)),
            17 | 18 => {
                self.store.state.lock().connectivity =
                    random.choice([Connectivity::Down, Connectivity::LosingReplies]).unwrap()
            }
            19..=30 => self.store.state.lock().connectivity = Connectivity::Up,
            31 if random.u8(..4) == 0 => self.begin_drill(),
            32 if random.u8(..3) == 0 && self.drill.is_none() => self.lose_store(),
            33..=35 => self.drill = None,
            _ => {}
        }
        self.inject_destructive_fault(fault);
    }

    fn inject_destructive_fault(&mut self, kind: u8) {
        let (random, model) = (&mut self.random, self.models.last_mut().unwrap());
        match kind {
            1 => model.skew = random.choice([-3600, -30, -5, -1, 5, 30, 3600, 40_000_000]).unwrap(),
            2..=8 => (model.skew, model.marks_time) = (0, true),
            9 => {
                model.replace_primary(random.usize(1..8));
                (model.skew, self.now) = (random.i64(-12..12), self.now + 6);
            }
            10 => (model.log_start, model.archiver) = (model.primary.state().offset, None),
            11 => model.marks_time = false,
            12 => {
                let bucket = &model.folder.bucket;
                let objects = bucket.list().unwrap_or_default();
                // Nothing can tell that the newest object is missing, so that one is only damaged.
                let newest = objects.iter().map(|it| it.modified).max();
                let Some(object) = random.choice(objects) else { return };
                match random.bool() && Some(object.modified) != newest {
                    true => drop(bucket.remove(&[object.key])),
                    false => drop(bucket.put(&object.key, vec![b'x'; object.size as usize])),
                }
            }
            _ => {}
        }
    }

    fn run_second(&mut self) {
        self.now += 1;
        self.store.state.lock().second = self.now;
        for model in self.models.last_mut().into_iter().chain(&mut self.drill) {
            model.run_second(self.now, self.random.usize(..3), &mut self.random);
            drop(model.archive(self.now, self.random.u8(..3) == 0));
        }
    }

    /// Starts a store from the newest state of the real store, if that state can be restored.
    fn restored_model(&mut self, id: &str) -> Option<ModelStore> {
        let source = self.models.last().unwrap();
        let outcome = restore_to_temporary_folder(
            &self.root,
            Some(&source.folder.store_id),
            &RestoreTarget::Newest,
        )
        .ok()??;
        let state = source.primary.states.iter().rfind(|it| it.digest() == outcome.digest)?;
        let primary = Primary::starting_from(state.clone(), History::default());
        Some(ModelStore::new(&self.root, id, primary, self.window))
    }

    fn begin_drill(&mut self) {
        self.drill = self.restored_model(&format!("drill-{}", self.now));
        self.has_had_drill |= self.drill.is_some();
    }

    fn lose_store(&mut self) {
        let model = self.restored_model(&format!("store-{}", self.now));
        self.backups.retain(|_| model.is_none());
        self.models.extend(model);
    }

    /// The faults end, and the real store archives all that it has.
    fn settle(&mut self) {
        (self.store.state.lock().connectivity, self.drill) = (Connectivity::Up, None);
        let model = self.models.last_mut().unwrap();
        (model.skew, model.marks_time) = (0, true);
        for _ in 0..3 {
            self.run_second();
            let model = self.models.last_mut().unwrap();
            model.archive(self.now, true).unwrap();
            model.maintain(self.now).unwrap();
        }
    }

    fn check(&mut self, counts: &mut Counts) {
        let last = self.models.last().unwrap();
        match restore_to_temporary_folder(&self.root, None, &RestoreTarget::Newest) {
            Ok(outcome) => assert_eq!(outcome.unwrap().digest, last.primary.state().digest()),
            Err(error) => assert!(self.has_destructive_faults || self.has_had_drill, "{error}"),
        }
        let newest = restore_to_temporary_folder(
            &self.root,
            Some(&last.folder.store_id),
            &RestoreTarget::Newest,
        );
        match newest {
            Ok(outcome) => assert_eq!(outcome.unwrap().digest, last.primary.state().digest()),
            Err(error) => {
                assert!(
                    self.has_destructive_faults && error.to_string().contains("damaged"),
                    "{error}"
                )
            }
        }

        for model in &self.models {
            let segments = Catalog::read(model.folder.bucket.clone()).unwrap().segments;
            counts.merged += segments.iter().filter(|it| it.is_merged()).count();
            counts.trimmed += usize::from(segments.first().is_some_and(|it| it.first_number > 0));
            for ((first, last), ..) in &model.held {
                let second = self.random.i64(*first..=*last);
                // Without its ID, the restore has to choose among the stores.
                let id = Some(&*model.folder.store_id).filter(|_| self.random.bool());
                let is_promised = !self.has_destructive_faults
                    && (id.is_some() || !self.has_had_drill)
                    && second > self.now - self.window.seconds
                    && model.archived.is_some_and(|(first, last)| (first..last).contains(&second));
                match restore_to_temporary_folder(&self.root, id, &RestoreTarget::Second(second)) {
                    Ok(Some(outcome)) => {
                        let source = self
                            .models
                            .iter()
                            .find(|it| Some(&it.folder.store_id) == outcome.store_id.as_ref());
                        let held = &source.expect("it has restored a drill").held;
                        let mut then = held
                            .iter()
                            .filter(|((first, last), ..)| (*first..=*last).contains(&second));
                        assert!(
                            then.any(|(_, digest, _)| *digest == outcome.digest),
                            "second {second} is wrong"
                        );
                        counts.restored += 1;
                    }
                    refusal => {
                        assert!(!is_promised, "second {second} is refused: {:?}", refusal.err());
                        counts.refused += 1;
                    }
                }
            }
        }
    }
}
