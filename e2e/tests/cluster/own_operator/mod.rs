//! Tests that disturb the operator. Each has an operator of its own, so they can run side by side.
//! `e2e/run-tests` stops the shared operator meanwhile.

mod operator;
mod outages;
