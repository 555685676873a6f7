//! How long servers take to come back after a SIGKILL.

use crate::report::Row;
use crate::server::Server;
use std::time::Duration;

/// A virtual machine may hand freed pages to its host within seconds, and they are then slower to use.
const DOWNTIMES: [(&str, Duration); 2] =
    [("after 6 s down", Duration::from_secs(6)), ("at once", Duration::ZERO)];

/// `file` names what holds the data, and `with_target` gives the rows their target.
pub fn restarts(
    servers: &mut [Server],
    file: &str,
    with_target: impl Fn(Row) -> Row,
) -> Vec<(Row, f64)> {
    let row = |(when, downtime)| {
        let row = Row::lower(&format!("restart from {file}, {when}"), "s");
        (with_target(row), Server::restart_all(servers, downtime))
    };
    DOWNTIMES.map(row).into()
}
