//! Running the cluster's tools.

use std::io::Write;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

/// A program that runs beside a test. It is killed when this is dropped.
pub struct Background(pub Child);

impl Drop for Background {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}

/// Returns the standard output of the program, or its standard error if it failed.
pub fn run(program: &str, arguments: &[&str], input: &str) -> Result<String, String> {
    runtime();
    let mut child = Command::new(program)
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| format!("{program}: {error}"))?;
    let written = child.stdin.take().expect("it is piped").write_all(input.as_bytes());
    let output = child.wait_with_output().map_err(|error| format!("{program}: {error}"))?;
    if output.status.success() && written.is_ok() {
        return Ok(String::from_utf8_lossy(&output.stdout).into());
    }
    Err(format!("{program} {}: {}", arguments.join(" "), String::from_utf8_lossy(&output.stderr)))
}

pub fn kubectl(namespace: &str, arguments: &[&str], input: &str) -> Result<String, String> {
    run("kubectl", &[&["--namespace", namespace], arguments].concat(), input)
}

/// The container runtime of the nodes. Panics if none is set, because the current kubectl context
/// might then be a real cluster.
pub fn runtime() -> String {
    std::env::var("CLUSTER_RUNTIME").expect("run these tests with `make e2e`")
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().expect("the field is text").into()
}
