//! The client's side of signing in by [proof](durablestore_roles::proof).

use super::PeerClient;
use crate::acl::nonce;
use durablestore_config::Config;
use durablestore_roles::proof::{self, Challenge, Channel, Exchange, Side};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

impl PeerClient {
    /// Connects and signs in as `masteruser`, which is an internal user. `host` may be a Service.
    pub async fn dial_with_proof(config: &Config, host: &str, port: u16) -> io::Result<Self> {
        let mut client = Self::open(config, host, port).await?;
        let mut challenge = client.challenge().await?;
        if let Some(own) = client.address_behind_service(&challenge)? {
            client = Self::open(config, &own.ip().to_string(), own.port()).await?;
            challenge = client.challenge().await?;
        }
        client.prove(&challenge, &config.masteruser, &config.masterauth).await
    }

    /// Without TLS, a Service looks the same as a stranger that forwards everything. So a proof must go
    /// straight to the instance's own address, and is valid only there.
    pub(super) fn address_behind_service(
        &self,
        challenge: &Challenge,
    ) -> io::Result<Option<SocketAddr>> {
        let is_indirect =
            self.stream.tls_secret().is_none() && challenge.address != self.address()?;
        Ok(challenge.address.parse().ok().filter(|_| is_indirect))
    }

    /// Fails with the kind `Unsupported` if the server answers as an engine of release 0.1.0 does.
    pub(super) async fn challenge(&mut self) -> io::Result<Challenge> {
        self.call_json(&["DURABLESTORE", "CHALLENGE"]).await.map_err(unproved)
    }

    pub(super) async fn prove(
        mut self,
        challenge: &Challenge,
        user: &str,
        password: &str,
    ) -> io::Result<Self> {
        let (key, nonce, address) = (proof::hash(password.as_bytes()), nonce()?, self.address()?);
        let exchange = Exchange {
            user: user.as_bytes(),
            channel: self.stream.tls_secret().map_or(Channel::Plain(&address), Channel::Tls),
            instance_nonce: challenge.nonce.as_bytes(),
            client_nonce: nonce.as_bytes(),
        };
        let own = exchange.proof(Side::Client, &key);
        let answer = self.call(&["DURABLESTORE", "PROVE", user, &nonce, &own]).await;
        if !exchange.accepts(Side::Instance, &key, answer.map_err(unproved)?.as_bytes()) {
            return Err(unproved(io::Error::other("its proof is wrong")));
        }
        Ok(self)
    }

    fn address(&self) -> io::Result<String> {
        Ok(self.stream.tcp().expect("it was dialled").peer_addr()?.to_string())
    }
}

/// The error is never of the kind `InvalidInput`, which callers take as a reply from a real
/// instance.
fn unproved(cause: io::Error) -> io::Error {
    let is_old_release = proof::is_unknown_to_server(&cause.to_string());
    io::Error::new(
        if is_old_release { ErrorKind::Unsupported } else { ErrorKind::PermissionDenied },
        format!("it has not proved that it is an instance of this store: {cause}"),
    )
}
