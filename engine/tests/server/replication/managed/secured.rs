//! Instances with a users file and a peer password, as the operator runs them.

use super::*;
use crate::tls::issue;
use durablestore_roles::users::{
    BACKUP_RULES, BACKUP_USER, OPERATOR_USER, PEER_RULES, PEER_USER, REQUIRE_PROOF,
};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

/// The files that a store's pods mount. The test gives its orders as the user `default`.
pub struct Secrets {
    folder: TempDir,
    pub peer_password: String,
    pub backup_password: String,
}

impl Secrets {
    pub fn new() -> Self {
        let [peer_password, backup_password] = [(); 2].map(|()| fastrand::u128(..).to_string());
        let secrets = Self { folder: TempDir::new().unwrap(), peer_password, backup_password };
        std::fs::write(secrets.path("peer"), &secrets.peer_password).unwrap();
        secrets.write(REQUIRE_PROOF, &[]);
        secrets
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// Puts `lines` after the store's own users, and waits until these instances have read them.
    pub fn write(&self, lines: &str, readers: &[&Member]) {
        let text = format!(
            "user default on nopass ~* &* +@all
             user {OPERATOR_USER} on >operator ~* &* +@all
             user {PEER_USER} on >{} {PEER_RULES}
             user {BACKUP_USER} on >{} {BACKUP_RULES}
             {lines}\n",
            self.peer_password, self.backup_password
        );
        std::fs::write(self.path("staged"), &text).unwrap();
        std::fs::rename(self.path("staged"), self.path("users")).unwrap();
        let digest = hex::encode(Sha256::digest(text));
        for reader in readers {
            wait_until("the file is read", || reader.client().info("users_file_digest") == digest);
        }
    }

    pub fn start(&self, name: &str, flags: &[&str]) -> Member {
        let (users, peer) = (self.path("users"), self.path("peer"));
        let own = ["--users-file", &users, "--peer-password-file", &peer];
        Member::start(name, &[&own, flags].concat())
    }

    /// Starts a primary and its replica.
    pub fn start_store(&self) -> [Member; 2] {
        let (users, peer) = (self.path("users"), self.path("peer"));
        start_store_with(0, &["--users-file", &users, "--peer-password-file", &peer])
    }

    /// Makes `ca.crt`, and from it `own.crt` and `stranger.crt` with their keys.
    pub fn issue_certificates(&self) {
        for (name, authority) in [("ca", None), ("own", Some("ca")), ("stranger", Some("ca"))] {
            issue(self.folder.path(), name, authority);
        }
    }
}
