//! The memory that the regular expressions of one `ARGREP` can take.

use crate::harness::Server;

/// Returns the reply, once it has checked that the search took little memory.
#[track_caller]
fn search(element: &str, predicates: &str) -> String {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.expect(&format!("ARSET a 0 {element} => :1"));
    let before = server.peak_memory();
    let reply = client.call(&format!("ARGREP a - + {predicates}")).to_string();
    let taken = server.peak_memory().saturating_sub(before) >> 20;
    assert!(taken < 100, "it took {taken} MiB");
    reply
}

#[test]
fn the_expressions_of_one_command_share_a_limit() {
    let large = "RE (a{255}){100} ";
    assert_eq!(search("a", large), "[]");
    assert_eq!(search("a", &large.repeat(250)), "-ERR invalid regular expression: Out of memory");
    assert_eq!(search("ab", &"RE ^[a-z]{1,100}$ ".repeat(250)), "[:0]");
}
