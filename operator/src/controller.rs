//! The running operator: it waits for the lease, and reconciles stores for as long as it holds it.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use durablestore_api::DurableStore;
use futures::{StreamExt, future};
use kube::client::ClientBuilder;
use kube::runtime::controller::{self, Action};
use kube::runtime::reflector::{ObjectRef, Store};
use kube::{Client, Config};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;
use tower::util::MapRequestLayer;

use crate::cache::Caches;
use crate::http;
use crate::leader::LeaderElection;
use crate::metrics::Metrics;
use crate::pass_queue::PassQueues;
use crate::reconcile::{Context, SecretChanges, reconcile, retry};
use crate::scope::{Scope, namespace_name};

/// Lets the watch events from one pass's writes arrive before the next pass.
const DEBOUNCE_INTERVAL: Duration = Duration::from_millis(100);

/// How long a queued pass waits for the caches to be filled. It then reads from the API server.
const CACHE_TIMEOUT: Duration = Duration::from_secs(15);

const HTTP_PORT: u16 = 8080;

#[derive(clap::Args)]
pub struct Options {
    /// The engine's image, for new stores that name none
    #[arg(long, value_name = "IMAGE")]
    default_image: String,

    /// The default image is not this program's own, and so may hold an engine of release 0.1.0
    #[arg(long)]
    foreign_default_image: bool,

    /// Serve only the stores of this namespace, for which a Role there is enough. Repeat the flag
    /// for more namespaces
    #[arg(long = "namespace", value_name = "NAME", value_parser = namespace_name)]
    namespaces: Vec<String>,

    /// Where to serve /healthz and /metrics. The default is port 8080 of every IPv4 and IPv6 address
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,

    /// The name of this process in the leader's lease and in events
    #[arg(long, value_name = "NAME", env = "HOSTNAME", default_value = "operator")]
    identity: String,

    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no cluster to work on; run in a pod, or set KUBECONFIG: {0}")]
    NoCluster(#[from] kube::Error),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, std::io::Error),
}

/// The caller must exit when this returns, since reconciles may still be in flight.
pub async fn run(options: Options) -> Result<(), Error> {
    raise_file_limit();
    let metrics = Arc::new(Metrics::default());
    let client = counting_client(metrics.clone()).await?;
    // The first takes IPv4 connections too. The second is for a kernel that has no IPv6.
    let everywhere =
        [(Ipv6Addr::UNSPECIFIED, HTTP_PORT).into(), (Ipv4Addr::UNSPECIFIED, HTTP_PORT).into()];
    let addresses: Vec<SocketAddr> =
        options.listen.map_or(everywhere.into(), |address| vec![address]);
    let listener =
        TcpListener::bind(&*addresses).await.map_err(|error| Error::Listen(addresses[0], error))?;
    tokio::spawn(http::serve(listener, metrics.clone()));

    let election = LeaderElection::new(client.clone(), &options.identity, &options.namespaces);
    let scopes = Scope::each(&client, &options.namespaces);
    // A process that loses the lease stands by and does not exit, since the kubelet would wait
    // longer each time to start it again. Dropping the controllers ends their passes, their watches
    // and their connections to the engines.
    let lead = async {
        loop {
            let leadership = election.acquire().await;
            let controllers =
                scopes.iter().map(|scope| run_controllers(scope, metrics.clone(), &options));
            tokio::select! {
                biased;
                () = election.hold(leadership) => {}
                _ = future::join_all(controllers) => return,
            }
            tracing::warn!("standing by, as the leader's lease could not be renewed");
            metrics.stand_by();
        }
    };
    tokio::select! {
        () = lead => {}
        () = stop_requested() => tracing::info!("stopping"),
    }
    election.release().await;
    Ok(())
}

/// Each engine takes a connection, and some container runtimes set a soft limit of 1,024 open files.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!(%error, "the limit on open files could not be raised");
    }
}

async fn counting_client(metrics: Arc<Metrics>) -> Result<Client, kube::Error> {
    let config = Config::infer().await.map_err(kube::Error::InferConfig)?;
    let count = MapRequestLayer::new(move |request: hyper::Request<kube::client::Body>| {
        metrics.count_request(request.method(), request.uri().path());
        request
    });
    Ok(ClientBuilder::try_from(config)?.with_layer(&count).build())
}

async fn run_controllers(scope: &Scope, metrics: Arc<Metrics>, options: &Options) {
    let (caches, changes) = Caches::watch(scope);
    let controller = scope
        .controller::<DurableStore>()
        .with_config(controller::Config::default().debounce(DEBOUNCE_INTERVAL))
        .reconcile_on(changes);
    let (secret_changes, affected_stores) = SecretChanges::watch(scope, controller.store());
    let controller = controller.reconcile_on(affected_stores);
    metrics.lead(controller.store());
    let context = Arc::new(Context {
        client: scope.client.clone(),
        caches,
        metrics,
        default_image: options.default_image.clone(),
        own_image: (!options.foreign_default_image).then(|| options.default_image.clone()),
        secret_changes,
        identity: options.identity.clone(),
        states: Default::default(),
    });
    let (stores, queues) = (controller.store(), Arc::new(PassQueues::default()));
    let pass = move |store, context| queued_pass(store, context, stores.clone(), queues.clone());
    let passes = controller.run(pass, retry, context.clone()).for_each(|outcome| {
        // Other errors are not logged here. A reconcile logs its own failure, and "not found" only
        // means that an object of a deleted store has changed.
        if let Err(controller::Error::QueueError(error)) = outcome {
            tracing::warn!(%error, "the watch on stores failed; are the CRD and the Role installed?");
        }
        future::ready(())
    });
    let clusters = crate::cluster::run(scope, context.clone());
    future::join3(passes, clusters, crate::backup::run(scope, context)).await;
}

async fn queued_pass(
    store: Arc<DurableStore>,
    context: Arc<Context>,
    stores: Store<DurableStore>,
    queues: Arc<PassQueues>,
) -> Result<Action, kube::Error> {
    let Some(queue) = queues.of(&store) else { return Box::pin(reconcile(store, context)).await };
    // Before that, each pass would read each of its objects from the API server.
    drop(timeout(CACHE_TIMEOUT, context.caches.listed()).await);
    // The store may have changed while the pass was queued.
    let pass = move || async move {
        match stores.get(&ObjectRef::from_obj(&*store)) {
            Some(store) => reconcile(store, context).await,
            None => Ok(Action::await_change()),
        }
    };
    queue.run(pass).await
}

async fn stop_requested() {
    let listen = |kind| signal(kind).expect("signal handlers can be installed");
    let (mut terminate, mut interrupt) =
        (listen(SignalKind::terminate()), listen(SignalKind::interrupt()));
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
}
