//! Runs a simulation once for each seed.

use std::collections::BTreeMap;
use std::ops::Range;

/// How often each kind of event happened.
pub type Counts = BTreeMap<&'static str, u64>;

/// Runs the seeds in `ROLES_SEEDS`, or else the `usual` ones. Unless they are fewer than those, they
/// must reach every milestone.
pub fn run(usual: Range<u64>, milestones: &[&str], simulate: fn(u64) -> Counts) {
    let seeds = chosen().unwrap_or(usual.clone());
    let mut counts = Counts::new();
    for seed in seeds.clone() {
        let run = std::panic::catch_unwind(|| simulate(seed));
        let Ok(of_seed) = run else { panic!("replay with ROLES_SEEDS={seed}..{}", seed + 1) };
        of_seed.into_iter().for_each(|(what, count)| *counts.entry(what).or_default() += count);
    }
    println!("seeds {seeds:?}: {counts:#?}");
    if seeds.count() >= usual.count() {
        let missed: Vec<_> = milestones.iter().filter(|it| !counts.contains_key(*it)).collect();
        assert!(missed.is_empty(), "no seed came to {missed:?}");
    }
}

fn chosen() -> Option<Range<u64>> {
    let text = std::env::var("ROLES_SEEDS").ok()?;
    let parse = |(first, end): (&str, &str)| Some(first.parse().ok()?..end.parse().ok()?);
    Some(text.split_once("..").and_then(parse).expect("ROLES_SEEDS is a range, such as 0..1000"))
}
