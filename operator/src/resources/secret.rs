//! The Secret that gives clients the store's password and URI. It is kept or deleted together with
//! the volumes, so that clients can still sign in to a store that is deleted and applied again.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::CLIENT_PORT;
use super::ownership::data_object;
use crate::validated_spec::ValidatedSpec;

pub const PASSWORD_KEY: &str = "password";
pub const CA_KEY: &str = "ca.crt";
const URI_KEY: &str = "uri";

/// Has neither `Debug` nor `Display`, so that it cannot reach a log by accident.
#[derive(Clone)]
pub struct Password(String);

impl Password {
    pub fn generate() -> Self {
        let mut bytes = [0; 24];
        getrandom::fill(&mut bytes).expect("the kernel provides random bytes");
        Self(hex::encode(bytes))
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
pub(super) fn put(secret: &mut Secret, key: &str, value: &str) {
    let data = secret.data.get_or_insert_default();
    match value {
        "" => data.remove(key),
        _ => data.insert(key.into(), ByteString(value.into())),
    };
}

/// `password` is one that the engines already accept. `None` leaves the Secret's data as it is.
/// `authorities` are given once clients can use TLS.
pub fn build(
    spec: &ValidatedSpec,
    password: Option<&Password>,
    authorities: Option<&str>,
    existing: Option<&Secret>,
) -> Secret {
    let names = &spec.names;
    let mut secret = data_object(spec, names.secret(), existing);
    let Some(password) = password else { return secret };
    if text(&secret, PASSWORD_KEY) != Some(password.expose()) {
        put(&mut secret, PASSWORD_KEY, password.expose());
    }
    let scheme = if authorities.is_some() { "rediss" } else { "redis" };
    let password = utf8_percent_encode(password.expose(), NON_ALPHANUMERIC);
    let uri = format!("{scheme}://default:{password}@{}:{CLIENT_PORT}", names.host());
    put(&mut secret, URI_KEY, &uri);
    put(&mut secret, CA_KEY, authorities.unwrap_or_default());
    secret
}
