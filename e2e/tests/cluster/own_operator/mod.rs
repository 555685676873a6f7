//! Tests that disturb the operator. Each has one of its own, so they run side by side, while the shared
//! one is stopped. `e2e/run-tests` sees to that.

mod operator;
mod outages;
