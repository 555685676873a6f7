//! Crashes at every disk operation, and the checks that these tests would notice a missing sync.
//!
//! The seeded runs in this file cover the log, rewrites and saves. Each module covers one other
//! procedure, as a [`Scenario`](durablestore_storage::disk::scenario::Scenario).

mod epoch_record;
mod full_sync;
mod mock_primary;
mod overlap;
mod seals;
mod stale_log;

use crate::run::{Tally, run};
use durablestore_storage::disk::SyncSite;
use durablestore_storage::disk::scenario::{crashes_wanted, first_seed};
use std::collections::BTreeSet;

/// The tests in `engine/tools/src/restore/crashes.rs` leave each of these out.
const RESTORE_SYNCS: &[SyncSite] = &[
    SyncSite::RestoredSnapshot,
    SyncSite::DroppedLog,
    SyncSite::RecoveredRestoreFolder,
    SyncSite::RecoveredRestoreMarker,
];

#[test]
fn no_crash_at_any_disk_operation_loses_a_promised_write() {
    let wanted = crashes_wanted();
    let first = first_seed();
    let (mut tally, mut seed) = (Tally::new(), first);
    while tally.get("crashes").is_none_or(|crashes| *crashes < wanted) {
        run(seed, None, &mut tally).unwrap_or_else(|broken| panic!("{broken}"));
        seed += 1;
    }
    println!("seeds {first}..{seed}: {tally:?}");
    if wanted >= 5000 {
        for kind in ["acknowledgements", "failed operations", "saves", "torn tails"] {
            assert!(tally.contains_key(kind), "the runs had no {kind}");
        }
    }
}

#[test]
fn removing_any_one_sync_breaks_a_promise() {
    let mut seeds = BTreeSet::new();
    // The seeded runs never reach these, so the tests of the scenarios leave them out instead.
    let in_scenarios =
        [seals::SYNCS, epoch_record::SYNCS, full_sync::SET_ASIDE_SYNCS, RESTORE_SYNCS].concat();
    for &site in SyncSite::ALL.iter().filter(|site| !in_scenarios.contains(site)) {
        let breaks = |seed| Some((seed, run(seed, Some(site), &mut Tally::new()).err()?));
        let found = (0..1000).find_map(breaks);
        let (seed, broken) =
            found.unwrap_or_else(|| panic!("nothing depends on the sync {site:?}"));
        println!("without {site:?}, {}", broken.lines().next().unwrap());
        seeds.insert(seed);
    }
    // With every sync in place, the same seeds break nothing.
    for seed in seeds {
        run(seed, None, &mut Tally::new()).unwrap_or_else(|broken| panic!("{broken}"));
    }
}
