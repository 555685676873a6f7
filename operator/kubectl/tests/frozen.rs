//! `status` with a script in the place of `kubectl`, which answers some requests and hangs on the
//! rest.

use std::io::Read;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde_json::{Value, json};

/// Runs the plugin, and returns whether it succeeded and all that it printed. Each of `answers` is
/// given to a request that contains its word.
fn status(test: &str, answers: &[(&str, Value)]) -> (bool, String) {
    let folder = format!("{}/{test}", env!("CARGO_TARGET_TMPDIR"));
    let case = |(word, answer): &(&str, Value)| match answer {
        Value::String(line) => format!("*{word}*) echo '{line}';;\n"),
        object => format!("*{word}*) echo '{object}'; exit;;\n"),
    };
    let cases = String::from_iter(answers.iter().map(case));
    let script = format!("#!/bin/sh\ncase \"$*\" in\n{cases}esac\nexec sleep 60\n");
    fs::create_dir_all(&folder).unwrap();
    fs::write(format!("{folder}/kubectl"), script).unwrap();
    fs::set_permissions(format!("{folder}/kubectl"), fs::Permissions::from_mode(0o755)).unwrap();

    let started = Instant::now();
    let mut plugin = Command::new(env!("CARGO_BIN_EXE_kubectl-durablestore"));
    plugin.env("PATH", format!("{folder}:{}", env::var("PATH").unwrap()));
    let output = plugin.args(["status", "orders"]).output().unwrap();
    assert!(started.elapsed() < Duration::from_secs(5));
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let lines = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ") + "\n");
    (output.status.success(), lines.collect())
}

fn store() -> (&'static str, Value) {
    let ready = json!({"type": "Ready", "status": "True", "reason": "Serving", "message": "",
        "observedGeneration": 1, "lastTransitionTime": "2026-03-01T00:00:00Z"});
    let status =
        json!({"primary": "orders-1", "roster": [{"name": "orders-1"}], "conditions": [ready]});
    let metadata = json!({"namespace": "shop", "name": "orders", "generation": 1});
    ("io/orders", json!({"metadata": metadata, "spec": {}, "status": status}))
}

/// An engine that gives these replies, one for each request, and then hangs.
fn engine(replies: &'static [&str]) -> [(&'static str, Value); 2] {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let line = format!("Forwarding from {} -> 6379", listener.local_addr().unwrap());
    thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        let mut replies = replies.iter();
        while socket.read(&mut [0; 1024]).is_ok_and(|count| count > 0) {
            let reply = replies.next().unwrap_or(&"");
            std::io::Write::write_all(&mut socket, reply.as_bytes()).unwrap();
        }
    });
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "data": {"password": "c2VjcmV0"}});
    [("port-forward", line.into()), ("secrets/", secret)]
}

#[test]
fn a_frozen_api_server_is_named() {
    let (succeeded, said) = status("api-server", &[]);
    assert!(!succeeded && said.contains("the API server gave no answer"), "{said}");

    let (succeeded, screen) = status("all-but-the-store", &[store()]);
    for label in ["Operator", "Data", "Pods", "Last backup"] {
        let row = format!("{label} unknown: the API server gave no answer");
        assert!(succeeded && screen.contains(&row), "{screen}");
    }
}

#[test]
fn a_pod_that_is_frozen_or_has_no_lease_is_not_shown_as_the_primary() {
    let deposed = &["+OK\r\n", "$11\r\nrole:master\r\n"][..];
    for (replies, cause) in [(&[][..], "cannot sign in to orders-1"), (deposed, "serves no data")] {
        let (_, screen) = status("engine", &[&engine(replies)[..], &[store()]].concat());
        assert!(screen.contains("\norders-1 unknown ") && screen.contains(cause), "{screen}");
        assert!(!screen.contains("State Ready"), "{screen}");
    }
}

#[test]
fn an_operator_that_has_stopped_or_serves_other_namespaces_is_not_running() {
    let lease = |namespaces: &str, time: String| {
        json!({
            "apiVersion": "coordination.k8s.io/v1",
            "kind": "Lease",
            "metadata": {"annotations": {"durablestore.io/namespaces": namespaces}},
            "spec": {"holderIdentity": "a", "leaseDurationSeconds": 60, "renewTime": time},
        })
    };
    let now = || k8s_openapi::jiff::Timestamp::now().to_string();
    for (lease, row) in [
        (lease("bank,shop", now()), "Operator running\n"),
        (lease("bank", now()), "Operator not running for this namespace"),
        (lease("shop", "2026-03-01T00:00:00Z".into()), "Operator not running since 2026-03-01"),
    ] {
        let rest = ("get", json!({"items": []}));
        let answers =
            [("leases", json!({"items": [lease]})), ("secrets/", json!({})), store(), rest];
        let (_, screen) = status("operator", &answers);
        assert!(screen.contains(row), "{screen}");
    }
}
