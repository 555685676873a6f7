//! What a fleet of stores costs the operator. Run with `make bench-fleet`; docs/fleet.md has the method.

mod changes;
mod mock;
mod real;
mod requests;
mod stores;

use std::process::ExitCode;
use std::time::Duration;

use durablestore_e2e::parameter;

fn main() -> ExitCode {
    let window = Duration::from_secs(parameter("WINDOW", 15) as u64);
    // `mock/run` names the program, once it has started an API server for it.
    let misses = match std::env::var("MOCK_FLEET_OPERATOR") {
        Ok(program) => mock::run(&program, window),
        Err(_) => real::run(window),
    };
    misses.iter().for_each(|miss| println!("{miss}"));
    if misses.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
