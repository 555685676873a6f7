//! The Secrets that give clients a user's password and URI. They are kept or deleted together with
//! the volumes, so that clients can still sign in to a store that is deleted and applied again.

use super::CLIENT_PORT;
use super::ownership::data_object;
use crate::validated_spec::ValidatedSpec;
use durablestore_api::Names;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::Digest;
use sha2::Sha256;

pub const PASSWORD_KEY: &str = "password";
pub const CA_KEY: &str = "ca.crt";
pub const URI_KEY: &str = "uri";
pub const USERNAME_KEY: &str = "username";
pub const DEFAULT_USER: &str = "default";
/// Marks the Secret of one of `spec.auth.users`.
pub const USER_LABEL: &str = "durablestore.io/user";

/// Has neither `Debug` nor `Display`, so that it cannot reach a log by accident.
#[derive(Clone)]
pub struct Password(String);

impl Password {
    pub fn generate() -> Self {
        let mut bytes = [0; 24];
        getrandom::fill(&mut bytes).expect("the kernel provides random bytes");
        Self(hex::encode(bytes))
    }

    /// A password for `user` that is as hard to guess as this one, and says nothing about it.
    pub fn derive(&self, user: &str) -> Self {
        Self(hex::encode(&Sha256::digest(format!("{} {user}", self.0))[..24]))
    }

    pub fn from_secret(secret: &Secret) -> Option<Self> {
        Self::read(secret, PASSWORD_KEY)
    }

    pub fn read(secret: &Secret, key: &str) -> Option<Self> {
        text(secret, key).map(|text| Self(text.into()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// A value as the engine reads it from a mounted file: without a final line break.
pub fn text<'a>(secret: &'a Secret, key: &str) -> Option<&'a str> {
    let text = str::from_utf8(&secret.data.as_ref()?.get(key)?.0).ok()?;
    Some(text.trim_end_matches(['\r', '\n'])).filter(|text| !text.is_empty())
}

/// An empty value removes the key.
pub fn put(secret: &mut Secret, key: &str, value: &str) {
    let data = secret.data.get_or_insert_default();
    match value {
        "" => data.remove(key),
        _ => data.insert(key.into(), ByteString(value.into())),
    };
}

/// How clients reach the store.
pub struct Endpoint {
    pub host: String,
    /// Set once clients can use TLS. It is empty if the certificate comes with no authority.
    pub authorities: Option<String>,
}

/// The host of a published `uri`, if that asks for TLS.
pub fn tls_host(uri: &str) -> Option<&str> {
    Some(uri.strip_prefix("rediss://")?.rsplit_once('@')?.1.rsplit_once(':')?.0)
}

pub fn name(names: &Names, user: &str) -> String {
    if user == DEFAULT_USER { names.secret() } else { names.user_secret(user) }
}

/// `password` is one that the engines already accept. `None` leaves the Secret's data as it is.
pub fn build(
    spec: &ValidatedSpec,
    user: &str,
    password: Option<&Password>,
    endpoint: &Endpoint,
    existing: Option<&Secret>,
) -> Secret {
    with_login(data_object(spec, name(&spec.names, user), existing), user, password, endpoint)
}

/// Like [`build`], for a Secret that has its name and its labels already.
pub fn with_login(
    mut secret: Secret,
    user: &str,
    password: Option<&Password>,
    Endpoint { host, authorities }: &Endpoint,
) -> Secret {
    if user != DEFAULT_USER {
        secret.labels_mut().insert(USER_LABEL.into(), "true".into());
        put(&mut secret, USERNAME_KEY, user);
    }
    let Some(password) = password else { return secret };
    if text(&secret, PASSWORD_KEY) != Some(password.expose()) {
        put(&mut secret, PASSWORD_KEY, password.expose());
    }
    let scheme = if authorities.is_some() { "rediss" } else { "redis" };
    let (user, password) =
        (user.replace('@', "%40"), utf8_percent_encode(password.expose(), NON_ALPHANUMERIC));
    put(&mut secret, URI_KEY, &format!("{scheme}://{user}:{password}@{host}:{CLIENT_PORT}"));
    put(&mut secret, CA_KEY, authorities.as_deref().unwrap_or_default().trim_end());
    secret
}
