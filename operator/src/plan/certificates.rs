//! Planning a store's certificates: issuing its own, and working out whom its programs and clients trust.

use super::ensure::{check_name, ensure};
use super::finding::Finding;
use super::observation::Observation;
use crate::resources::certificate::{self, CERTIFICATE_KEY, PRIVATE_KEY};
use crate::resources::secret::{self, CA_KEY, Endpoint, URI_KEY};
use crate::resources::trust::Trust;
use crate::validated_spec::ValidatedSpec;
use crate::write::ApiWrite;
use durablestore_api::{Names, StoreReason};

/// Issues or renews the store's own certificate, for as long as the spec or a pod needs one.
pub(super) fn issue(seen: &Observation, spec: &ValidatedSpec) -> Result<Option<ApiWrite>, Finding> {
    let name = spec.names.certificate();
    let existing = seen.referenced_secrets.get(&name).cloned();
    let tls = seen.store.spec.tls.as_ref();
    // A spec may name a Secret of somebody else's that happens to be called the same.
    if !seen.certificates().contains(&name)
        || tls.is_some_and(|it| it.secret_name.as_ref() == Some(&name))
    {
        return Ok(None);
    }
    check_name(seen, &existing)?;
    let extra_names = tls.map_or(&[][..], |tls| &tls.extra_names);
    let wanted = certificate::build(spec, extra_names, seen.unix_time, existing.as_ref()).map_err(
        |error| {
            let message =
                format!("spec.tls: no certificate can be issued in Secret {name}: {error}.");
            Finding::stalled(StoreReason::CertificateInvalid, message)
        },
    )?;
    ensure(seen, &existing, |_| wanted)
}

/// Fails if the Secret of a certificate that is in use cannot be read.
pub(super) fn trust(seen: &Observation) -> Result<Trust, Finding> {
    let mut trust = Trust::default();
    let shared = seen.cluster_secret().and_then(|secret| secret::text(secret, CA_KEY));
    trust.of_cluster = shared.unwrap_or_default().into();
    for name in seen.certificates() {
        let Some(secret) = seen.referenced_secrets.get(&name) else {
            // Not stalled: cert-manager may be about to issue the certificate.
            let message = format!("spec.tls: waiting for Secret {name}.");
            return Err(Finding::waiting(StoreReason::SecretMissing, message));
        };
        if let Some(key) =
            [CERTIFICATE_KEY, PRIVATE_KEY].iter().find(|key| secret::text(secret, key).is_none())
        {
            let message = format!("spec.tls.secretName: Secret {name} has no {key}.");
            return Err(Finding::stalled(StoreReason::SecretMissing, message));
        }
        trust.add(&Names::of(&seen.store), &name, secret);
    }
    Ok(trust)
}

/// What clients are told. While a certificate's Secret cannot be read, that stays as it is.
pub(super) fn endpoint(
    seen: &Observation,
    spec: &ValidatedSpec,
    trust: Option<&Trust>,
    all_have_tls: bool,
) -> Endpoint {
    let plain = Endpoint { host: spec.names.host(), authorities: None };
    let Some(certificate) = spec.pod_revision.tls_secret.as_ref().filter(|_| all_have_tls) else {
        return plain;
    };
    if let Some(trust) = trust {
        let host = trust.public_name(certificate).map_or(plain.host, String::from);
        return Endpoint { host, authorities: Some(trust.authorities.clone()) };
    }
    let published = |key| secret::text(seen.ours(&seen.secret)?, key);
    match published(URI_KEY).and_then(secret::tls_host) {
        Some(host) => Endpoint {
            host: host.into(),
            authorities: Some(published(CA_KEY).unwrap_or_default().into()),
        },
        None => plain,
    }
}
