//! The real store, log and recovery, stepped by hand over a simulated disk and a simulated clock.
//!
//! `SIMULATION_CRASHES` sets how many crashes the seeded runs check, and `SIMULATION_SEED` the seed
//! that they start from.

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
