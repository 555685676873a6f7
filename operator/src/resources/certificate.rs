//! The Secret with a certificate that the operator issues, and with the store's own authority.
//!
//! ```text
//! tls.crt, tls.key, ca.crt   as cert-manager writes them; only these are mounted
//! issuance.json              the authorities with their keys, and what the certificate was made from
//! ```
//!
//! The Secret is kept or deleted together with the volumes, so that clients go on trusting a store that
//! is deleted and applied again.

use super::ownership::data_object;
use super::secret::{CA_KEY, put, text};
use crate::validated_spec::ValidatedSpec;
use durablestore_api::Names;
use k8s_openapi::api::core::v1::Secret;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::time::Duration;

pub const CERTIFICATE_KEY: &str = "tls.crt";
pub const PRIVATE_KEY: &str = "tls.key";
const ISSUANCE_KEY: &str = "issuance.json";

const DAY: i64 = 86_400;
const LIFETIME: i64 = 90 * DAY;
const RENEWAL_AGE: i64 = 60 * DAY;
const AUTHORITY_LIFETIME: i64 = 3650 * DAY;
/// The next authority is published a year before the present one expires.
const AUTHORITY_RENEWAL_AGE: i64 = AUTHORITY_LIFETIME - 365 * DAY;
/// It signs once clients have had this long to read it.
const AUTHORITY_NOTICE: i64 = 180 * DAY;
/// A certificate is valid from this long before it is made, for clocks that are behind.
const MAX_CLOCK_SKEW: i64 = DAY;

#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
struct Issuance {
    /// The oldest first.
    authorities: Vec<Authority>,
    /// When the certificate was made, in Unix seconds.
    issued: i64,
    /// A digest of the certificate, its key, its names and its authority.
    digest: String,
}

#[derive(Deserialize, Serialize)]
struct Authority {
    created: i64,
    certificate: String,
    key: String,
}

/// A store's Secret, as [`renewed`] gives it.
pub fn build(
    spec: &ValidatedSpec,
    extra_names: &[String],
    now: i64,
    existing: Option<&Secret>,
) -> Result<Secret, rcgen::Error> {
    let secret = data_object(spec, spec.names.certificate(), existing);
    renewed(secret, &spec.names, extra_names, now)
}

/// Returns the Secret as it is, unless the certificate is due, lacks a name or has been tampered with.
/// `subject` is a store or a cluster. New keys are random. `now` is in Unix seconds.
pub fn renewed(
    mut secret: Secret,
    subject: &Names,
    extra_names: &[String],
    now: i64,
) -> Result<Secret, rcgen::Error> {
    let recorded = text(&secret, ISSUANCE_KEY).and_then(|it| serde_json::from_str(it).ok());
    let Issuance { mut authorities, mut issued, digest } = recorded.unwrap_or_default();

    authorities.retain(|it| now < it.created + AUTHORITY_LIFETIME);
    if authorities.last().is_none_or(|last| now >= last.created + AUTHORITY_RENEWAL_AGE) {
        authorities.push(Authority::create(subject, now)?);
    }
    let announced = authorities.iter().rfind(|it| now >= it.created + AUTHORITY_NOTICE);
    let signer = announced.unwrap_or(&authorities[0]);

    let names = [&service_names(subject), extra_names].concat();
    let digest_of = |secret: &Secret| {
        let files = [CERTIFICATE_KEY, PRIVATE_KEY].map(|key| text(secret, key));
        hex::encode(Sha256::digest(serde_json::json!([files, names, signer.created]).to_string()))
    };
    if now >= issued + RENEWAL_AGE || digest != digest_of(&secret) {
        let key = KeyPair::generate()?;
        put(&mut secret, CERTIFICATE_KEY, &signer.sign(subject, names.clone(), &key, now)?);
        put(&mut secret, PRIVATE_KEY, &key.serialize_pem());
        issued = now;
    }
    let digest = digest_of(&secret);
    put(&mut secret, CA_KEY, &String::from_iter(authorities.iter().map(|it| &*it.certificate)));
    let issuance = Issuance { authorities, issued, digest };
    put(&mut secret, ISSUANCE_KEY, &serde_json::to_string(&issuance).expect("it is plain data"));
    Ok(secret)
}

fn service_names(names: &Names) -> Vec<String> {
    let spellings = |service: String| {
        let namespace = &names.namespace;
        [
            format!(".{namespace}.svc"),
            format!(".{namespace}.svc.cluster.local"),
            format!(".{namespace}"),
            String::new(),
        ]
        .map(|suffix| format!("{service}{suffix}"))
    };
    [names.service(), names.read_service()].into_iter().flat_map(spellings).collect()
}

impl Authority {
    fn create(names: &Names, created: i64) -> Result<Self, rcgen::Error> {
        let key = KeyPair::generate()?;
        let certificate = Self::parameters(names, created).self_signed(&key)?.pem();
        Ok(Self { created, certificate, key: key.serialize_pem() })
    }

    fn parameters(names: &Names, created: i64) -> CertificateParams {
        let mut own = with_validity(CertificateParams::default(), created, AUTHORITY_LIFETIME);
        own.distinguished_name.push(DnType::CommonName, format!("{} {created}", names.store));
        own.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        own.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        own
    }

    fn sign(
        &self,
        store: &Names,
        names: Vec<String>,
        key: &KeyPair,
        now: i64,
    ) -> Result<String, rcgen::Error> {
        let mut leaf = with_validity(CertificateParams::new(names)?, now, LIFETIME);
        leaf.distinguished_name.push(DnType::CommonName, &*store.store);
        leaf.is_ca = IsCa::ExplicitNoCa;
        leaf.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        leaf.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        // Python refuses a certificate without it.
        leaf.use_authority_key_identifier_extension = true;
        let issuer =
            Issuer::new(Self::parameters(store, self.created), KeyPair::from_pem(&self.key)?);
        Ok(leaf.signed_by(key, &issuer)?.pem())
    }
}

fn with_validity(mut parameters: CertificateParams, from: i64, lifetime: i64) -> CertificateParams {
    let time = |second: i64| {
        rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(second.max(0).unsigned_abs())
    };
    (parameters.not_before, parameters.not_after) =
        (time(from - MAX_CLOCK_SKEW), time(from + lifetime));
    parameters
}

#[cfg(test)]
mod tests {
    use super::*;
    use tokio_rustls::rustls::pki_types::pem::PemObject;
    use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};

    const START: i64 = 1_800_000_000;

    fn spec() -> ValidatedSpec {
        let store =
            serde_json::json!({"metadata": {"name": "orders", "namespace": "shop"}, "spec": {}});
        ValidatedSpec::new(&serde_json::from_value(store).unwrap(), "", None, None).unwrap()
    }

    /// Whether a client with the `ca.crt` of `trusted` accepts the certificate in `served`.
    fn is_accepted(served: &Secret, trusted: &Secret, name: &str, now: i64) -> bool {
        let read = |secret, key| -> Vec<_> {
            CertificateDer::pem_slice_iter(text(secret, key).unwrap().as_bytes())
                .flatten()
                .collect()
        };
        let (chain, roots) = (read(served, CERTIFICATE_KEY), read(trusted, CA_KEY));
        let anchors = Vec::from_iter(roots.iter().flat_map(webpki::anchor_from_trusted_cert));
        let leaf = webpki::EndEntityCert::try_from(&chain[0]).unwrap();
        let time = UnixTime::since_unix_epoch(Duration::from_secs(now as u64));
        let (algorithms, usage) = (webpki::ALL_VERIFICATION_ALGS, webpki::KeyUsage::server_auth());
        leaf.verify_for_usage(algorithms, &anchors, &[], time, usage, None, None).is_ok()
            && leaf.verify_is_valid_for_subject_name(&ServerName::try_from(name).unwrap()).is_ok()
    }

    #[test]
    fn for_twelve_years_a_client_that_read_the_authorities_five_months_ago_is_never_refused() {
        let mut months = vec![build(&spec(), &[], START, None).unwrap()];
        for month in 1..146 {
            let (now, last) = (START + month * 30 * DAY, months.last().unwrap());
            let trusted = &months[months.len().saturating_sub(5)];
            let next = build(&spec(), &[], now, Some(last)).unwrap();
            for served in [last, &next] {
                assert!(is_accepted(served, trusted, "orders.shop.svc", now), "month {month}");
            }
            assert!(build(&spec(), &[], now + 1, Some(&next)).unwrap() == next);
            months.push(next);
        }
        let end = START + 145 * 30 * DAY;
        assert!(!is_accepted(&months[145], &months[0], "orders.shop.svc", end));
        assert!(!is_accepted(&months[0], &months[0], "orders.shop.svc", START + LIFETIME + 1));
    }

    #[test]
    fn a_new_name_or_a_damaged_key_brings_a_new_certificate_from_the_same_authority() {
        let first = build(&spec(), &[], START, None).unwrap();
        assert!(is_accepted(&first, &first, "orders-read.shop.svc.cluster.local", START));
        assert!(!is_accepted(&first, &first, "10.0.0.7", START));
        let named = build(&spec(), &["10.0.0.7".into()], START, Some(&first)).unwrap();
        assert!(is_accepted(&named, &first, "10.0.0.7", START));

        let mut damaged = first.clone();
        put(&mut damaged, PRIVATE_KEY, "");
        let mended = build(&spec(), &[], START, Some(&damaged)).unwrap();
        assert!(
            text(&mended, PRIVATE_KEY).is_some() && is_accepted(&mended, &first, "orders", START)
        );
    }
}
