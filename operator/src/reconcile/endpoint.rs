//! Finding a store's engine, for the controllers that have no poller of their own for it.

use super::Context;
use crate::engine::{EngineEndpoint, Login};
use crate::resources::ownership::{Ownership, ownership};
use crate::resources::pod;
use durablestore_api::{DurableStore, Names};
use k8s_openapi::api::core::v1::Pod;

/// How to reach the engine in a pod, or `None` unless the pod is the store's and its engine runs.
pub async fn endpoint(
    store: &DurableStore,
    instance: &Pod,
    context: &Context,
) -> Result<Option<EngineEndpoint>, kube::Error> {
    let names = Names::of(store);
    let secret = context.caches.secrets.get(&names.namespace, &names.internal()).await?;
    let login = secret
        .and_then(|secret| Login::new(store, instance, &secret, context.own_image.as_deref()));
    let address = pod::address(instance).filter(|_| ownership(instance, store) == Ownership::Ours);
    Ok(address.zip(login).map(|(address, login)| EngineEndpoint { address, login }))
}
