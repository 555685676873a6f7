//! The Secret that only the store's pods and the operator read.
//!
//! ```text
//! operator-password, peer-password   generated, and again if they are removed
//! users.acl                          every user, with hashes; the engines follow this file
//! passwords.json                     each user's hashes, and when the older ones were replaced
//! ca.crt                             the authorities of the pods' certificates
//! ```

use std::collections::BTreeMap;

use durablestore_roles::users::PEER_USER;
use k8s_openapi::api::core::v1::Secret;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::ownership::claim;
use super::secret::{CA_KEY, Password, put, text};
use crate::blueprint::Blueprint;

pub const OPERATOR_USER: &str = "durablestore-operator";
pub const DEFAULT_USER: &str = "default";
pub const OPERATOR_KEY: &str = "operator-password";
pub const PEER_KEY: &str = "peer-password";
pub const USERS_KEY: &str = "users.acl";
const PASSWORDS_KEY: &str = "passwords.json";

const OPERATOR_RULES: &str = "~* &* +@all";
/// What replication, a handover and a backup use. A relayed session has its own user's rights.
const PEER_RULES: &str = "-@all +ping +info +replconf +psync +durablestore";
/// Everything but settings, roles and users. The exceptions only look, or ask for a file to be written.
const APPLICATION_RULES: &str = "~* &* +@all -@admin +config|get +role +lastsave +client|list \
    +client|unblock +slowlog|get +slowlog|len +latency|latest +latency|history +latency|histogram \
    +bgsave +bgrewriteaof";
/// Bounds the file however often a password changes.
const MOST_PASSWORDS: usize = 8;

/// What the Secret is made from, besides the spec.
pub struct Contents<'a> {
    /// By user. One that is not here keeps what it had, so a Secret that goes missing locks nobody out.
    pub passwords: BTreeMap<&'a str, Password>,
    /// What clients are told to use. Its overlap begins only once they are told otherwise.
    pub published: Option<&'a Password>,
    /// For the operator and for peers, if they have none yet.
    pub spares: [&'a Password; 2],
    /// `None` keeps them as they are.
    pub authorities: Option<String>,
    /// Unix seconds.
    pub now: i64,
}

#[derive(Deserialize, Serialize)]
struct Known {
    hash: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    replaced: Option<i64>,
}

pub fn build(blueprint: &Blueprint, contents: Contents, existing: Option<&Secret>) -> Secret {
    let Contents { mut passwords, published, spares, authorities, now } = contents;
    let mut secret = claim(blueprint, blueprint.names.internal(), existing);
    for ((user, key), spare) in
        [(OPERATOR_USER, OPERATOR_KEY), (PEER_USER, PEER_KEY)].into_iter().zip(spares)
    {
        let password = Password::read(&secret, key).unwrap_or_else(|| {
            put(&mut secret, key, spare.expose());
            spare.clone()
        });
        passwords.insert(user, password);
    }

    let own = [
        (OPERATOR_USER, OPERATOR_RULES),
        (PEER_USER, PEER_RULES),
        (DEFAULT_USER, APPLICATION_RULES),
    ];
    let further = blueprint.auth.users.iter().map(|user| (&*user.name, &*user.rules));
    let mut before: BTreeMap<String, Vec<Known>> = text(&secret, PASSWORDS_KEY)
        .and_then(|it| serde_json::from_str(it).ok())
        .unwrap_or_default();
    let (mut after, mut file) = (BTreeMap::new(), String::new());
    for (name, rules) in own.into_iter().chain(further) {
        let mut known = before.remove(name).unwrap_or_default();
        let overlap = i64::from(blueprint.auth.overlap_seconds);
        if let Some(password) = passwords.get(name) {
            let in_use = published.filter(|_| name == DEFAULT_USER && overlap > 0);
            rotate(&mut known, hash(password), in_use.map(hash), now);
        }
        known.retain(|it| it.replaced.is_none_or(|then| now < then + overlap));
        let hashes: String = known.iter().map(|it| format!("#{} ", it.hash)).collect();
        // Rules may be written over several lines, and must not begin another user's.
        let rules = Vec::from_iter(rules.split_ascii_whitespace()).join(" ");
        file += &format!("user {name} on {hashes}{rules}\n");
        after.insert(name, known);
    }
    put(&mut secret, USERS_KEY, &file);
    put(&mut secret, PASSWORDS_KEY, &serde_json::to_string(&after).expect("it is plain data"));
    if let Some(authorities) = authorities {
        put(&mut secret, CA_KEY, &authorities);
    }
    secret
}

/// What an engine that has read this Secret's users reports.
pub fn users_digest(secret: &Secret) -> String {
    let file = secret.data.as_ref().and_then(|data| data.get(USERS_KEY));
    hex::encode(Sha256::digest(file.map_or(&[][..], |file| &file.0)))
}

/// Changes with the peers' password, and not with any other user's.
pub fn peer_digest(secret: &Secret) -> String {
    hex::encode(Sha256::digest(text(secret, PEER_KEY).unwrap_or_default()))
}

fn hash(password: &Password) -> String {
    hex::encode(Sha256::digest(password.expose()))
}

/// The newest is first.
fn rotate(known: &mut Vec<Known>, hash: String, in_use: Option<String>, now: i64) {
    known.retain(|it| it.hash != hash);
    let replaced = known.iter_mut().filter(|it| Some(&it.hash) != in_use.as_ref());
    replaced.for_each(|it| _ = it.replaced.get_or_insert(now));
    known.insert(0, Known { hash, replaced: None });
    known.truncate(MOST_PASSWORDS);
}
