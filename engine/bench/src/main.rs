//! `make bench`: runs each scenario on the engine, Redis and Valkey, several times over, and
//! prints the medians with the engine's ratio to the better peer.
//!
//! The benchmark needs two cores and an otherwise idle machine.

mod client;
mod cluster;
mod costs;
mod growth;
mod load;
mod probe;
mod replicated;
mod report;
mod restarts;
mod rewrites;
mod server;
mod setup;
mod shapes;
mod shards;
mod size;
mod speed;
mod writers;

use Scenario::{BySize, OneByOne, Partial, Together};
use report::{Compared, Readings, Row};
use server::Program;
use setup::Setup;

enum Scenario {
    /// All three servers are up, and the load goes from one to the next in short turns.
    Together(fn(&Setup) -> Vec<Compared>),
    /// The same for rows that some of the servers have no value for.
    Partial(fn(&Setup) -> Vec<(Row, Program, f64)>),
    OneByOne(fn(&Setup, Program) -> Vec<(Row, f64)>),
    /// Only the engine runs, with two sizes of data.
    BySize(fn(&Setup) -> Vec<(Row, growth::Size, f64)>),
}

const SCENARIOS: &[(&str, Scenario)] = &[
    ("everysec", Together(speed::under_everysec)),
    ("always", Together(speed::under_always)),
    ("commands", Together(speed::other_commands)),
    ("replicated", Partial(replicated::with_a_replica)),
    ("large", OneByOne(size::large_data)),
    ("scaling", BySize(growth::ten_times_the_keys)),
    ("small", OneByOne(size::small_collections)),
    ("hash", OneByOne(size::large_hash)),
    ("shapes", OneByOne(shapes::bytes_a_key)),
    ("costs", OneByOne(costs::among_many)),
    ("shards", OneByOne(shards::resharding)),
];

fn main() {
    let mut arguments = std::env::args().skip(1);
    let engine = arguments.next().expect("usage: bench ENGINE [SCENARIO]...").into();
    let only: Vec<_> = arguments.collect();
    if let Some(unknown) =
        only.iter().find(|name| !SCENARIOS.iter().any(|(known, _)| known == name))
    {
        let names: Vec<_> = SCENARIOS.iter().map(|(name, _)| *name).collect();
        panic!("there is no scenario '{unknown}', only {}", names.join(", "));
    }
    let setup = Setup {
        engine,
        keys: setting("KEYS", 1_000_000),
        many_keys: setting("MANY_KEYS", 5_000_000),
    };
    let (rounds, mut readings, mut by_size) =
        (setting("ROUNDS", 3), Readings::default(), Readings::default());
    for (name, scenario) in
        SCENARIOS.iter().filter(|(name, _)| only.is_empty() || only.iter().any(|it| it == name))
    {
        for round in 0..rounds as usize {
            eprintln!("{name}: round {} of {rounds}", round + 1);
            match scenario {
                Together(run) => {
                    for (row, values) in run(&setup) {
                        for program in Program::ALL {
                            readings.add(row.clone(), program as usize, values[program as usize]);
                        }
                    }
                }
                Partial(run) => {
                    for (row, program, value) in run(&setup) {
                        readings.add(row, program as usize, value);
                    }
                }
                OneByOne(run) => {
                    for program in Program::in_turn(round) {
                        for (row, value) in run(&setup, program) {
                            readings.add(row, program as usize, value);
                        }
                    }
                }
                BySize(run) => {
                    for (row, size, value) in run(&setup) {
                        by_size.add(row, size as usize, value);
                    }
                }
            }
        }
    }
    print!("{}{}", readings.table(), by_size.growth_table());
    if let Some(path) = std::env::var_os("CHART").filter(|path| !path.is_empty()) {
        std::fs::write(path, readings.chart()).expect("the chart can be written");
    }
}

fn setting(name: &str, default: u64) -> u64 {
    let text = std::env::var(name).ok().filter(|text| !text.is_empty());
    text.map_or(default, |text| {
        text.parse()
            .ok()
            .filter(|&count| count > 0)
            .unwrap_or_else(|| panic!("{name} must be a positive number"))
    })
}
