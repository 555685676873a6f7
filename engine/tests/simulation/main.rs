//! The real store, log and recovery, stepped by hand over a simulated disk and a simulated clock.
//!
//! `SIMULATION_CRASHES` sets how many crashes the seeded runs check, and lengthens the other tests in
//! `crashes` in proportion. `SIMULATION_SEED` sets the seed that they start from.

mod model;
mod node;
mod run;
mod runtime;
mod workload;

mod crashes;
mod damage;
mod disk_faults;
mod parsers;
mod rewrites;
mod turning_off;
mod upgrade;
