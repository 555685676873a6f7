//! Checks today's engine against the last release's files and messages, which are in `e2e/release/fixtures`.

mod files;
mod messages;
mod writing;

use crate::harness::Server;
use crate::persistence::contents::{Contents, ask, contents};
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../e2e/release/fixtures/0.1.0").join(name)
}

fn read_json<T: DeserializeOwned>(name: &str) -> T {
    serde_json::from_slice(&std::fs::read(fixture(name)).unwrap()).unwrap()
}

/// The server's contents, with the expiry of each hash field and the digest of each key and of the whole.
fn contents_with_digests(server: &Server) -> Contents {
    let (mut found, mut client) = (contents(server), server.client());
    for db in 0..16 {
        client.call(&format!("SELECT {db}"));
        for key in client.call("KEYS *").items() {
            let digest = ask(&mut client, "DEBUG DIGEST-VALUE @", key.bytes());
            found.insert(format!("{db} {key} digest"), digest.to_string());
            if ask(&mut client, "TYPE @", key.bytes()) != "hash" {
                continue;
            }
            for field in ask(&mut client, "HKEYS @", key.bytes()).items() {
                let command = [b"HPEXPIRETIME", key.bytes(), b"FIELDS", b"1", field.bytes()];
                let expiry = client.call_with(&command);
                if expiry != "[:-1]" {
                    found.insert(format!("{db} {key} {field} expiry"), expiry.to_string());
                }
            }
        }
    }
    found.insert("digest".into(), client.call("DEBUG DIGEST").text());
    found
}
