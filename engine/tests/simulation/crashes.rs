//! The seeded runs, and the check that they would notice a missing sync.

use crate::run::{Tally, run};
use durablestore_storage::disk::SyncSite;
use std::collections::BTreeSet;

fn from_environment(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("it is a whole number"))
}

#[test]
fn no_crash_at_any_disk_operation_loses_a_promised_write() {
    let wanted = from_environment("SIMULATION_CRASHES", 5000);
    let first = from_environment("SIMULATION_SEED", 0);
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
    for &site in SyncSite::ALL {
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
