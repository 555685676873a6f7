//! The HTTP port: `/healthz`, `/readyz` and `/metrics`.
//!
//! The port has a thread of its own, and the probes take no lock. So a server that is loading, or
//! busy with a long command, is never taken for dead.

use super::listen::{accept_with_retry, bind};
use super::metrics;
use crate::state::{Engine, Phase};
use durablestore_config::Config;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode, header};
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// Beyond this many connections the oldest is dropped, so that idle ones can neither use up the
/// file descriptors nor keep a probe out.
const MAX_CONNECTIONS: usize = 16;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

pub fn start(engine: &Arc<Engine>, config: &Config) -> io::Result<()> {
    let listeners = bind(config, config.http_port)?;
    if listeners.is_empty() {
        return Ok(());
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(1)
        .build()?;
    let mut accepting = JoinSet::new();
    for listener in listeners {
        let _entered = runtime.enter();
        tracing::info!(address = %listener.local_addr()?, "serving HTTP");
        accepting.spawn(accept(engine.clone(), TcpListener::from_std(listener)?));
    }
    std::thread::Builder::new()
        .name("http".into())
        .spawn(move || runtime.block_on(accepting.join_all()))?;
    Ok(())
}

async fn accept(engine: Arc<Engine>, listener: TcpListener) {
    let mut open = std::collections::VecDeque::new();
    loop {
        let (stream, _) = accept_with_retry(|| listener.accept()).await;
        let engine = engine.clone();
        let service =
            service_fn(move |request| respond(engine.clone(), request.uri().path().to_owned()));
        let exchange =
            http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
        open.push_back(tokio::spawn(tokio::time::timeout(REQUEST_TIMEOUT, exchange)));
        open.retain(|connection| !connection.is_finished());
        if open.len() > MAX_CONNECTIONS {
            open.pop_front().inspect(|oldest| oldest.abort());
        }
    }
}

async fn respond(engine: Arc<Engine>, path: String) -> Result<Response<String>, Infallible> {
    let phase = *engine.phase.borrow();
    let plain = |status, text: &str| (status, "text/plain; charset=utf-8", format!("{text}\n"));
    let (status, content_type, body) = match (path.as_str(), phase) {
        ("/healthz", _) | ("/readyz", Phase::Serving) => plain(StatusCode::OK, "ok"),
        ("/readyz", Phase::Loading) => plain(StatusCode::SERVICE_UNAVAILABLE, "loading"),
        ("/readyz", Phase::Stopping) => plain(StatusCode::SERVICE_UNAVAILABLE, "stopping"),
        ("/metrics", _) => match tokio::task::spawn_blocking(|| metrics::render(engine)).await {
            Ok(Ok(text)) => (StatusCode::OK, metrics::CONTENT_TYPE, text),
            _ => plain(StatusCode::INTERNAL_SERVER_ERROR, "the metrics could not be written"),
        },
        _ => plain(StatusCode::NOT_FOUND, "there are /healthz, /readyz and /metrics"),
    };
    let response =
        Response::builder().status(status).header(header::CONTENT_TYPE, content_type).body(body);
    Ok(response.expect("the status and the header are valid"))
}
