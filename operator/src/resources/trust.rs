//! How the store's own programs, and its clients, check the certificates that its pods serve.
//!
//! A Secret with no `ca.crt`, as ACME issuers write it, has a certificate for a public name. The last
//! certificate of its chain then stands in for the authority, and its own name for the Service's.

use super::certificate::CERTIFICATE_KEY;
use super::secret::{CA_KEY, put, text};
use durablestore_api::Names;
use k8s_openapi::api::core::v1::Secret;
use std::collections::BTreeMap;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

const SERVER_NAMES_KEY: &str = "server-names.json";
/// The name to expect of a certificate that does not name the Service, for a tool that sends a password.
pub const PUBLIC_NAME_KEY: &str = "public-name";
const PEM_START: &str = "-----BEGIN CERTIFICATE-----";
/// A renewal may come from another intermediate authority, and reaches the pods one by one. So this many
/// earlier authorities stay trusted.
const MAX_EARLIER_AUTHORITIES: usize = 3;

#[derive(Clone, Default)]
pub struct Trust {
    /// The `ca.crt` of every certificate in use, in PEM.
    pub authorities: String,
    /// For a shard: the authorities of all shards of its cluster. Its own clients are not given them.
    pub of_cluster: String,
    /// The ends of the chains that come with no `ca.crt`.
    chain_ends: Vec<String>,
    /// The names to expect, by Secret, of the certificates that do not name the Service.
    server_names: BTreeMap<String, String>,
}

impl Trust {
    pub fn add(&mut self, names: &Names, secret_name: &str, secret: &Secret) {
        if let Some(pem) = text(secret, CA_KEY) {
            return self.authorities += &format!("{pem}\n");
        }
        let chain = text(secret, CERTIFICATE_KEY).unwrap_or_default();
        self.chain_ends.extend(blocks(chain).last());
        self.server_names.extend(public_name(chain, names).map(|name| (secret_name.into(), name)));
    }

    /// The name that the certificate in this Secret has in place of the Service's.
    pub fn public_name(&self, secret_name: &str) -> Option<&str> {
        self.server_names.get(secret_name).map(String::as_str)
    }

    pub(super) fn write_to(&self, internal: &mut Secret) {
        let mut all = self.authorities.clone();
        all.extend(blocks(&self.of_cluster).filter(|it| !self.authorities.contains(it)));
        if !self.chain_ends.is_empty() {
            let earlier = blocks(text(internal, CA_KEY).unwrap_or_default());
            let earlier = earlier.filter(|it| !self.chain_ends.contains(it) && !all.contains(it));
            let earlier = String::from_iter(earlier.take(MAX_EARLIER_AUTHORITIES));
            all += &(self.chain_ends.concat() + &earlier);
        }
        put(internal, CA_KEY, &all);
        put(
            internal,
            PUBLIC_NAME_KEY,
            self.server_names.values().next().map_or("", String::as_str),
        );
        let names = serde_json::to_string(&self.server_names).expect("it is plain data");
        put(internal, SERVER_NAMES_KEY, if self.server_names.is_empty() { "" } else { &names });
    }
}

/// The name to expect of a pod that serves the certificate in this Secret.
pub fn server_name(names: &Names, internal: &Secret, secret_name: &str) -> String {
    let all = text(internal, SERVER_NAMES_KEY).and_then(|it| serde_json::from_str(it).ok());
    let mut all: BTreeMap<String, String> = all.unwrap_or_default();
    all.remove(secret_name).unwrap_or_else(|| names.host())
}

fn blocks(pem: &str) -> impl Iterator<Item = String> {
    pem.split(PEM_START).skip(1).map(|rest| format!("{PEM_START}{}\n", rest.trim_end()))
}

/// A name of the chain's first certificate, unless that names the Service.
fn public_name(chain: &str, names: &Names) -> Option<String> {
    let der = CertificateDer::from_pem_slice(chain.as_bytes()).ok()?;
    let certificate = webpki::EndEntityCert::try_from(&der).ok()?;
    let all = Vec::from_iter(certificate.valid_dns_names());
    let name = all.iter().min_by_key(|name| name.starts_with('*'))?;
    (!all.contains(&&*names.host())).then(|| name.replace('*', &names.store))
}
