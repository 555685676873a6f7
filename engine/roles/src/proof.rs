//! How a store's own programs sign in to an instance. Each side shows that it knows the password's
//! SHA-256, which is what the users file holds, and neither sends it.
//!
//! ```text
//! DURABLESTORE CHALLENGE                        {"nonce": "9f2c…", "address": "10.0.1.7:6379"}
//! DURABLESTORE PROVE <user> <nonce> <proof>     the instance's proof
//! ```
//!
//! A proof is an HMAC-SHA-256 of its side, the user, both nonces and the [`Channel`]. A man in the
//! middle that relays the exchange to a real instance has a different channel with each end, so the
//! instance refuses the proof. The client proves first, so that merely connecting yields nothing to
//! test password guesses against.

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The label under which both ends of a TLS connection export its secret, as in RFC 9266.
pub const EXPORTER_LABEL: &[u8] = b"EXPORTER-Channel-Binding";

pub type PasswordHash = [u8; 32];
pub type TlsSecret = [u8; 32];

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Challenge {
    pub nonce: String,
    /// The address on which the instance accepted this connection. Behind a Service, it differs
    /// from the address that the client dialled.
    pub address: String,
}

/// The channel binding: a value that both ends of one connection share, and that differs between
/// connections.
#[derive(Clone, Copy)]
pub enum Channel<'a> {
    Tls(TlsSecret),
    /// The server's `ip:port`, as each side's own socket gives it.
    Plain(&'a str),
}

#[derive(Clone, Copy)]
pub enum Side {
    Client,
    Instance,
}

#[derive(Clone, Copy)]
pub struct Exchange<'a> {
    pub user: &'a [u8],
    pub channel: Channel<'a>,
    pub instance_nonce: &'a [u8],
    pub client_nonce: &'a [u8],
}

impl Exchange<'_> {
    pub fn proof(&self, side: Side, key: &PasswordHash) -> String {
        hex::encode(self.mac(side, key).finalize().into_bytes())
    }

    pub fn accepts(&self, side: Side, key: &PasswordHash, proof: &[u8]) -> bool {
        hex::decode(proof).is_ok_and(|proof| self.mac(side, key).verify_slice(&proof).is_ok())
    }

    fn mac(&self, side: Side, key: &PasswordHash) -> Hmac<Sha256> {
        let side = match side {
            Side::Client => "durablestore client",
            Side::Instance => "durablestore instance",
        };
        let (kind, channel) = match &self.channel {
            Channel::Tls(secret) => ("tls", &secret[..]),
            Channel::Plain(address) => ("plain", address.as_bytes()),
        };
        let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes any key");
        let (side, kind) = (side.as_bytes(), kind.as_bytes());
        for part in [side, self.user, kind, channel, self.instance_nonce, self.client_nonce] {
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        mac
    }
}

pub fn hash(password: &[u8]) -> PasswordHash {
    Sha256::digest(password).into()
}

/// Whether this is the error with which an engine of release 0.1.0 answers `CHALLENGE`. Any server
/// can send that error, so it must never be the only reason to send a password.
pub fn is_unknown_to_server(error: &str) -> bool {
    error.contains("unknown subcommand")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_holds_for_one_side_of_one_exchange_and_one_password() {
        let exchange = Exchange {
            user: b"u",
            channel: Channel::Plain("10.0.0.1:6379"),
            instance_nonce: b"12",
            client_nonce: b"3",
        };
        let key = hash(b"right");
        let proof = exchange.proof(Side::Client, &key).into_bytes();
        assert!(exchange.accepts(Side::Client, &key, &proof));
        assert!(!exchange.accepts(Side::Instance, &key, &proof));
        assert!(!exchange.accepts(Side::Client, &hash(b"wrong"), &proof));
        assert!(!exchange.accepts(Side::Client, &key, &proof[..2]));
        for other in [
            Exchange { user: b"v", ..exchange },
            Exchange { channel: Channel::Plain("10.0.0.2:6379"), ..exchange },
            Exchange { channel: Channel::Tls([0; 32]), ..exchange },
            Exchange { instance_nonce: b"13", ..exchange },
            Exchange { client_nonce: b"4", ..exchange },
            Exchange { instance_nonce: b"1", client_nonce: b"23", ..exchange },
        ] {
            assert!(!other.accepts(Side::Client, &key, &proof));
        }
    }
}
