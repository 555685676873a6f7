//! A seeded test of the whole life of an archive. The code that cuts, merges, trims, chooses and
//! restores is the shipped code; the primary, the archiver's loop and the bucket are models.
//!
//! For every second, a restore must give what the store held then, or refuse. Even seeds have no
//! fault that destroys or misdates data, and there it may refuse no second inside the window.

mod bucket;
mod primary;
mod site;

use crate::bucket::Bucket;
use crate::catalog::Catalog;
use crate::choice::Target;
use crate::profile::Window;
use crate::prune::prune;
use crate::restore::try_out;
use bucket::{Link, Simulated};
use durablestore_storage::commit::History;
use primary::{Primary, State};
use site::Site;
use std::sync::Arc;

const STEPS: usize = 90;
const BEGINNING: i64 = 1_700_000_000;

struct World {
    random: fastrand::Rng,
    is_harsh: bool,
    now: i64,
    window: Window,
    store: Arc<Simulated>,
    root: Bucket,
    /// The real store is the last, and each before it was lost.
    sites: Vec<Site>,
    drill: Option<Site>,
    has_had_drill: bool,
    backups: Vec<String>,
}

#[derive(Debug, Default)]
struct Tally {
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
    let (_entered, mut tally) = (runtime.enter(), Tally::default());
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        eprintln!("Seed {seed}");
        let mut world = World::new(seed);
        (0..STEPS).for_each(|_| world.step());
        world.settle();
        world.check(&mut tally);
    }
    eprintln!("{tally:?}");
    assert!(
        tally.restored > 0 && tally.merged > 0 && tally.trimmed > 0,
        "these seeds try too little"
    );
}

impl World {
    fn new(seed: u64) -> Self {
        let (mut random, store) = (fastrand::Rng::with_seed(seed), Arc::<Simulated>::default());
        let window = Window {
            seconds: random.choice([0, 40, 7200, 2 * 86400]).unwrap(),
            is_limit: random.bool(),
        };
        let window = Window { is_limit: window.is_limit && window.seconds > 0, ..window };
        let root = Bucket::over(store.clone());
        let primary = Primary::starting_from(State::default(), History::default());
        let sites = vec![Site::new(&root, "first", primary, window)];
        let (drill, has_had_drill, backups) = Default::default();
        Self {
            random,
            is_harsh: seed % 2 == 1,
            now: BEGINNING,
            window,
            store,
            root,
            sites,
            drill,
            has_had_drill,
            backups,
        }
    }

    fn step(&mut self) {
        self.run_second();
        let (now, harm) = (self.now, self.random.u8(..if self.is_harsh { 45 } else { 1 }));
        let (random, site) = (&mut self.random, self.sites.last_mut().unwrap());
        match random.u8(..40) {
            0 | 1 => site.replace_primary(0),
            2 | 3 => {
                site.replace_primary(0);
                self.now += random.choice([6, 40, 5000, 9000, 100_000]).unwrap();
            }
            4 | 5 => site.archiver = None,
            6..=9 => {
                let (behind, own_clock) = (random.usize(..8), now + random.i64(-20..20));
                self.backups.extend(site.back_up(behind, own_clock, false));
            }
            10..=12 if !self.backups.is_empty() => {
                let name = self.backups.remove(random.usize(..self.backups.len()));
                drop(prune(site.shelf.bucket.clone(), &name, true));
            }
            13..=16 => drop(site.keep_up(now)),
            17 | 18 => {
                self.store.state.lock().link =
                    random.choice([Link::Down, Link::LosingReplies]).unwrap()
            }
            19..=30 => self.store.state.lock().link = Link::Up,
            31 if random.u8(..4) == 0 => self.begin_drill(),
            32 if random.u8(..3) == 0 && self.drill.is_none() => self.lose_store(),
            33..=35 => self.drill = None,
            _ => {}
        }
        self.harm(harm);
    }

    fn harm(&mut self, kind: u8) {
        let (random, site) = (&mut self.random, self.sites.last_mut().unwrap());
        match kind {
            1 => site.skew = random.choice([-3600, -30, -5, -1, 5, 30, 3600, 40_000_000]).unwrap(),
            2..=8 => (site.skew, site.marks_time) = (0, true),
            9 => {
                site.replace_primary(random.usize(1..8));
                (site.skew, self.now) = (random.i64(-12..12), self.now + 6);
            }
            10 => (site.log_start, site.archiver) = (site.primary.state().offset, None),
            11 => site.marks_time = false,
            12 => {
                let bucket = &site.shelf.bucket;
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
        for site in self.sites.last_mut().into_iter().chain(&mut self.drill) {
            site.run_second(self.now, self.random.usize(..3), &mut self.random);
            drop(site.archive(self.now, self.random.u8(..3) == 0));
        }
    }

    /// From the newest state of the real store, if that can be had.
    fn restored_site(&mut self, id: &str) -> Option<Site> {
        let source = self.sites.last().unwrap();
        let outcome = try_out(&self.root, Some(&source.shelf.store_id), &Target::Newest).ok()??;
        let state = source.primary.states.iter().rfind(|it| it.digest() == outcome.digest)?;
        let primary = Primary::starting_from(state.clone(), History::default());
        Some(Site::new(&self.root, id, primary, self.window))
    }

    fn begin_drill(&mut self) {
        self.drill = self.restored_site(&format!("drill-{}", self.now));
        self.has_had_drill |= self.drill.is_some();
    }

    fn lose_store(&mut self) {
        let site = self.restored_site(&format!("store-{}", self.now));
        self.backups.retain(|_| site.is_none());
        self.sites.extend(site);
    }

    /// The faults end, and the real store archives all that it has.
    fn settle(&mut self) {
        (self.store.state.lock().link, self.drill) = (Link::Up, None);
        let site = self.sites.last_mut().unwrap();
        (site.skew, site.marks_time) = (0, true);
        for _ in 0..3 {
            self.run_second();
            let site = self.sites.last_mut().unwrap();
            site.archive(self.now, true).unwrap();
            site.keep_up(self.now).unwrap();
        }
    }

    fn check(&mut self, tally: &mut Tally) {
        let last = self.sites.last().unwrap();
        match try_out(&self.root, None, &Target::Newest) {
            Ok(outcome) => assert_eq!(outcome.unwrap().digest, last.primary.state().digest()),
            Err(error) => assert!(self.is_harsh || self.has_had_drill, "{error}"),
        }
        let newest = try_out(&self.root, Some(&last.shelf.store_id), &Target::Newest);
        match newest {
            Ok(outcome) => assert_eq!(outcome.unwrap().digest, last.primary.state().digest()),
            Err(error) => {
                assert!(self.is_harsh && error.to_string().contains("damaged"), "{error}")
            }
        }

        for site in &self.sites {
            let segments = Catalog::read(site.shelf.bucket.clone()).unwrap().segments;
            tally.merged += segments.iter().filter(|it| it.is_merged()).count();
            tally.trimmed += usize::from(segments.first().is_some_and(|it| it.first_number > 0));
            for ((first, last), ..) in &site.held {
                let second = self.random.i64(*first..=*last);
                // Without its ID, the restore has to choose among the stores.
                let id = Some(&*site.shelf.store_id).filter(|_| self.random.bool());
                let is_promised = !self.is_harsh
                    && (id.is_some() || !self.has_had_drill)
                    && second > self.now - self.window.seconds
                    && site.archived.is_some_and(|(first, last)| (first..last).contains(&second));
                match try_out(&self.root, id, &Target::Second(second)) {
                    Ok(Some(outcome)) => {
                        let source = self
                            .sites
                            .iter()
                            .find(|it| Some(&it.shelf.store_id) == outcome.store_id.as_ref());
                        let held = &source.expect("it has restored a drill").held;
                        let mut then = held
                            .iter()
                            .filter(|((first, last), ..)| (*first..=*last).contains(&second));
                        assert!(
                            then.any(|(_, digest, _)| *digest == outcome.digest),
                            "second {second} is wrong"
                        );
                        tally.restored += 1;
                    }
                    refusal => {
                        assert!(!is_promised, "second {second} is refused: {:?}", refusal.err());
                        tally.refused += 1;
                    }
                }
            }
        }
    }
}
