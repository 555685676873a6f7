//! Reaching an engine and signing in to it.

use std::net::IpAddr;
use std::sync::Arc;

use k8s_openapi::api::core::v1::{Pod, Secret};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, RedisConnectionInfo, RedisError};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

use super::{Engine, EngineError, TIMEOUT};
use crate::resources::internal::{OPERATOR_KEY, OPERATOR_USER};
use crate::resources::secret::{self, CA_KEY, Password};
use crate::resources::{CLIENT_PORT, Inputs, Names};

#[derive(Clone)]
pub struct Login {
    password: Password,
    /// The authorities in PEM, and the name that the certificate must have.
    tls: Option<(String, String)>,
}

impl Login {
    /// `secret` is the internal one.
    pub fn new(names: &Names, pod: &Pod, secret: &Secret) -> Option<Self> {
        let authorities = || secret::text(secret, CA_KEY).unwrap_or_default().into();
        let tls =
            Inputs::of(pod).and_then(|it| it.tls_secret).map(|_| (authorities(), names.host()));
        Some(Self { password: Password::read(secret, OPERATOR_KEY)?, tls })
    }
}

impl Engine {
    pub(super) async fn connect(address: IpAddr, login: &Login) -> Result<Self, EngineError> {
        let opened = timeout(TIMEOUT, open(address, login)).await;
        let mut connection = opened.map_err(|_| EngineError::timed_out())??;
        // Sent by hand, because the client's own handshake reports any error here as a wrong password.
        let mut sign_in = redis::cmd("AUTH");
        sign_in.arg(OPERATOR_USER).arg(login.password.expose()).exec_async(&mut connection).await?;
        Ok(Self(connection))
    }
}

async fn open(address: IpAddr, login: &Login) -> Result<MultiplexedConnection, EngineError> {
    let socket = TcpStream::connect((address, CLIENT_PORT)).await.map_err(RedisError::from)?;
    socket.set_nodelay(true).map_err(RedisError::from)?;
    let Some((authorities, name)) = &login.tls else { return speak(socket).await };
    let name = ServerName::try_from(name.clone()).expect("a Service has a DNS name");
    let secured =
        TlsConnector::from(trusting(authorities)).connect(name, socket).await.map_err(|error| {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                // The error of an expiry has the present time in it, and a finding must not keep changing.
                Some(rustls::Error::InvalidCertificate(
                    rustls::CertificateError::ExpiredContext { .. },
                )) => EngineError::Untrusted("it has expired".into()),
                Some(rustls::Error::InvalidCertificate(
                    rustls::CertificateError::NotValidYetContext { .. },
                )) => EngineError::Untrusted("it is not valid yet".into()),
                Some(rustls::Error::InvalidCertificate(why)) => {
                    EngineError::Untrusted(why.to_string())
                }
                _ => RedisError::from(error).into(),
            }
        });
    speak(secured?).await
}

/// For a client that trusts the authorities in this PEM text, and no others.
pub fn trusting(authorities: &str) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_slice_iter(authorities.as_bytes()).flatten(),
    );
    // The provider that has post-quantum key exchange needs a second C library and a far longer build.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("the provider has them")
        .with_root_certificates(roots)
        .with_no_client_auth();
    Arc::new(config)
}

async fn speak(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> Result<MultiplexedConnection, EngineError> {
    let settings = RedisConnectionInfo::default().set_skip_set_lib_name();
    let config = AsyncConnectionConfig::new().set_response_timeout(Some(TIMEOUT));
    let (connection, driver) =
        MultiplexedConnection::new_with_config(&settings, stream, config).await?;
    // It ends with the last clone of the connection.
    tokio::spawn(driver);
    Ok(connection)
}
