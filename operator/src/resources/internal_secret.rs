//! The Secret that only the store's pods and the operator read.
//!
//! ```text
//! operator-password, peer-password, backup-password   generated, and again if they are removed
//! users.acl            every user, with hashes; the engines follow this file
//! passwords.json       each user's hashes, and when the older ones were replaced
//! rules-on-trial.json  the users whose rules the engines have yet to accept, with their last good ones
//! ca.crt               the authorities of the pods' certificates
//! server-names.json    the names of the certificates that do not name the Service
//! ```

use super::ownership::owned_object;
use super::secret::{Password, put, text};
use super::trust::Trust;
use crate::validated_spec::ValidatedSpec;
use durablestore_api::DurableStore;
use durablestore_roles::users::{
    BACKUP_RULES, BACKUP_USER, CLOSE_REVOKED, PEER_RULES, PEER_USER, REQUIRE_PROOF,
};
use k8s_openapi::api::core::v1::Secret;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

pub use durablestore_roles::users::OPERATOR_USER;

pub use super::secret::DEFAULT_USER;
pub const OPERATOR_KEY: &str = "operator-password";
pub const PEER_KEY: &str = "peer-password";
pub const BACKUP_KEY: &str = "backup-password";
pub const USERS_KEY: &str = "users.acl";
const PASSWORDS_KEY: &str = "passwords.json";
const UNCHECKED_RULES_KEY: &str = "rules-on-trial.json";

const OPERATOR_RULES: &str = "~* &* +@all";
/// For a store with an engine of release 0.1.0, whose backups sign in as the peer too.
const PEER_RULES_0_1_0: &str = "-@all +ping +info +replconf +psync +durablestore";
/// Applications may do everything but change settings, roles and users. The admin commands that are
/// allowed only read, or ask for a file to be written.
const APPLICATION_RULES: &str = "~* &* +@all -@admin +config|get +role +lastsave +client|list \
    +client|unblock +slowlog|get +slowlog|len +latency|latest +latency|history +latency|histogram \
    +bgsave +bgrewriteaof";
/// How many passwords one user keeps, which bounds the users file however often a password changes.
const MAX_PASSWORDS: usize = 8;

/// What the Secret is made from, besides the spec.
pub struct SecretContents<'a> {
    /// The present passwords, by user. A user who is not here keeps the passwords that it had, so a
    /// Secret that goes missing locks nobody out.
    pub passwords: BTreeMap<&'a str, Password>,
    /// The passwords that the clients' Secrets hold now, by user. The overlap of each begins only once another has
    /// been published there.
    pub published: &'a BTreeMap<&'a str, Password>,
    /// Generated passwords for the operator, peers and backups, which are used only if they have
    /// none yet.
    pub spares: &'a [Password; 3],
    /// For a shard: the peer password of its cluster. `None` keeps the present one.
    pub shared_peer_password: Option<Password>,
    /// `None` keeps the present authorities.
    pub trust: Option<&'a Trust>,
    /// The store has no engine of release 0.1.0.
    pub requires_proof: bool,
    /// The engines have read the existing users file, and found no mistake.
    pub is_accepted: bool,
    /// Unix seconds.
    pub now: i64,
}

#[derive(Deserialize, Serialize)]
struct PasswordHash {
    hash: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    replaced: Option<i64>,
}

/// The users whose new rules the engines have yet to accept, each with the last rules that they did
/// accept, if any.
type UncheckedRules = BTreeMap<String, Option<String>>;

pub fn build(spec: &ValidatedSpec, contents: SecretContents, existing: Option<&Secret>) -> Secret {
    let SecretContents { mut passwords, published, spares, trust, now, .. } = contents;
    let mut secret = owned_object(spec, spec.names.internal(), existing);
    if let Some(password) = &contents.shared_peer_password {
        put(&mut secret, PEER_KEY, password.expose());
    }
    let peer_rules = if contents.requires_proof { PEER_RULES } else { PEER_RULES_0_1_0 };
    let mut internal =
        vec![(OPERATOR_USER, OPERATOR_KEY, OPERATOR_RULES), (PEER_USER, PEER_KEY, peer_rules)];
    // After a downgrade, a backup that is under way may still sign in as the backup user.
    if contents.requires_proof || text(&secret, BACKUP_KEY).is_some() {
        internal.push((BACKUP_USER, BACKUP_KEY, BACKUP_RULES));
    }
    for ((user, key, _), spare) in internal.iter().zip(spares) {
        let password = Password::read(&secret, key).unwrap_or_else(|| {
            put(&mut secret, key, spare.expose());
            spare.clone()
        });
        passwords.insert(user, password);
    }

    let own = internal.iter().map(|(user, _, rules)| (*user, *rules));
    let further = spec.auth.users.iter().map(|user| (&*user.name, &*user.rules));
    let unchecked_rules = unchecked_rules(spec, &secret, contents.is_accepted);
    let overlap = i64::from(spec.auth.overlap_seconds);
    let mut before: BTreeMap<String, Vec<PasswordHash>> = read(&secret, PASSWORDS_KEY);
    let (mut after, mut file) = (BTreeMap::new(), String::new());
    for (line, holds) in [(REQUIRE_PROOF, contents.requires_proof), (CLOSE_REVOKED, overlap == 0)] {
        file.extend(holds.then(|| format!("{line}\n")));
    }
    for (name, rules) in own.chain([(DEFAULT_USER, APPLICATION_RULES)]).chain(further) {
        let mut known = before.remove(name).unwrap_or_default();
        if let Some(password) = passwords.get(name) {
            let in_use = published.get(name).filter(|_| overlap > 0);
            rotate(&mut known, hash(password), in_use.map(hash), now);
        }
        known.retain(|it| it.replaced.is_none_or(|then| now < then + overlap));
        let hashes: String = known.iter().map(|it| format!("#{} ", it.hash)).collect();
        // The last good rules come before the new ones, because an engine uses a user's last line
        // that has no mistake.
        for rules in
            unchecked_rules.get(name).cloned().flatten().into_iter().chain([one_line(rules)])
        {
            file += &format!("user {name} on {hashes}{rules}\n");
        }
        after.insert(name, known);
    }
    put(&mut secret, USERS_KEY, &file);
    put(&mut secret, PASSWORDS_KEY, &json(&after));
    put(
        &mut secret,
        UNCHECKED_RULES_KEY,
        &if unchecked_rules.is_empty() { String::new() } else { json(&unchecked_rules) },
    );
    if let Some(trust) = trust {
        trust.write_to(&mut secret);
    }
    secret
}

/// The digest that an engine reports once it has read this Secret's users file.
pub fn users_digest(secret: &Secret) -> String {
    let file = secret.data.as_ref().and_then(|data| data.get(USERS_KEY));
    hex::encode(Sha256::digest(file.map_or(&[][..], |file| &file.0)))
}

pub fn requires_proof(secret: &Secret) -> bool {
    lines(secret).any(|line| line == REQUIRE_PROOF)
}

/// The user as whom backups sign in, and the key of its password.
pub fn backup_login(store: Option<&DurableStore>) -> (&'static str, &'static str) {
    match store.and_then(|store| store.status.as_ref()) {
        Some(status) if !status.access.backup_user => (PEER_USER, PEER_KEY),
        _ => (BACKUP_USER, BACKUP_KEY),
    }
}

/// A digest that changes with the password that backups use, and with no other.
pub fn backup_digest(store: &DurableStore, secret: &Secret) -> String {
    digest_of(secret, backup_login(Some(store)).1)
}

pub fn digest_of(secret: &Secret, key: &str) -> String {
    hex::encode(Sha256::digest(text(secret, key).unwrap_or_default()))
}

/// Finds the users whose rules are not accepted yet. Only an engine can check rules. Until every
/// engine has, the file must also list the previous rules, for an engine that starts meanwhile.
fn unchecked_rules(spec: &ValidatedSpec, secret: &Secret, is_accepted: bool) -> UncheckedRules {
    let mut before =
        if is_accepted { UncheckedRules::new() } else { read(secret, UNCHECKED_RULES_KEY) };
    // The present rules count as good only if that is known. A file of release 0.1.0 may hold a
    // mistake that was never recorded.
    let is_known_good = is_accepted || requires_proof(secret);
    let unchecked_rules = spec.auth.users.iter().filter_map(|user| {
        let start = format!("user {} on ", user.name);
        let present = lines(secret).rev().find_map(|line| line.strip_prefix(&start));
        let present = present.map(|words| {
            Vec::from_iter(words.split(' ').skip_while(|word| word.starts_with('#'))).join(" ")
        });
        let is_changed = present != Some(one_line(&user.rules));
        let begun = is_changed.then(|| present.filter(|_| is_known_good));
        Some((user.name.clone(), before.remove(&user.name).or(begun)?))
    });
    unchecked_rules.collect()
}

fn lines(secret: &Secret) -> std::str::Lines<'_> {
    text(secret, USERS_KEY).unwrap_or_default().lines()
}

/// Joins rules that are written over several lines, so that no line of them can define another
/// user.
fn one_line(rules: &str) -> String {
    Vec::from_iter(rules.split_ascii_whitespace()).join(" ")
}

fn read<T: DeserializeOwned + Default>(secret: &Secret, key: &str) -> T {
    text(secret, key).and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default()
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

fn hash(password: &Password) -> String {
    hex::encode(Sha256::digest(password.expose()))
}

/// Puts `hash` first in a user's passwords, and starts the overlap of every other one but `in_use`.
fn rotate(known: &mut Vec<PasswordHash>, hash: String, in_use: Option<String>, now: i64) {
    known.retain(|it| it.hash != hash);
    let replaced = known.iter_mut().filter(|it| Some(&it.hash) != in_use.as_ref());
    replaced.for_each(|it| _ = it.replaced.get_or_insert(now));
    known.insert(0, PasswordHash { hash, replaced: None });
    known.truncate(MAX_PASSWORDS);
}
