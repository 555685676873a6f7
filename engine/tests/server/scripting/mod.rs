//! Scripts and functions.

mod admission;
mod busy;
mod functions;
mod language;
mod limits;
mod timeout;

use crate::harness::{Client, Response};

#[track_caller]
fn eval(client: &mut Client, script: &str) -> Response {
    client.call_with(&["EVAL", script, "0"])
}

#[track_caller]
fn assert_fails(response: Response, cause: &str) {
    let text = response.to_string();
    assert!(text.starts_with('-') && text.contains(cause), "expected '{cause}', got {text}");
}
