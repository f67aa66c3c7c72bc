//! The server behind `swoop serve`, with gRPC and HTTP on one port, and the gRPC [`Client`] behind `--server`.
//!
//! A request passes through these modules:
//! 1. `listener` accepts its connection, `request_context` starts to account for it, and `access` authorizes it.
//! 2. `grpc_body` and `grpc`, or `http_search` and `http_parameters`, read its body into a `WireRequest`.
//! 3. `runner` validates it on a thread of its own, within the limits of `admission` and `memory_budget`.
//! 4. `compute_queue` runs it on this machine's engines, or a cluster's master sends it to workers.
//! 5. Its result chunks stream back through `grpc`, or through `http_search` and `response_writer`.

mod access;
mod admission;
mod backend;
mod client;
mod compute_queue;
mod grpc;
mod grpc_body;
mod http;
mod http_parameters;
mod http_search;
mod json_body;
mod lingering_socket;
mod listener;
mod memory_budget;
mod metrics;
mod openapi;
mod origin_policy;
mod request_context;
mod response_writer;
mod runner;
mod status;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use swoop_core::internal::error::{ErrorContext, Result};
use tokio::net::TcpListener;
use tonic_health::ServingStatus;

use crate::signals::DaemonSignals;
pub use access::{AccessControl, AccessFiles};
pub use admission::ServerLimits;
pub use backend::ServerBackend;
pub use client::{Client, ClientCredentials};
pub use runner::ServerState;

/// The response header with the content hash of the database that was searched.
const CONTENT_HASH_HEADER: &str = "swoop-content-hash";

/// How often an idle connection is probed, and how long it has to answer.
const KEEPALIVE: Duration = Duration::from_secs(20);

/// How long a server that can no longer compute reports itself unhealthy before it closes its port. Its connections
/// then get as long again to close.
const EXIT_GRACE: Duration = Duration::from_secs(3);

/// Serves until SIGTERM or SIGINT, and then until clients have read the results of all admitted requests, or
/// `drain_timeout` has passed. Fails if the server loses GPUs that it cannot do without, so that its supervisor
/// restarts it.
///
/// The port opens here, after the databases are loaded and the engines tested, so no health check can pass sooner.
pub async fn serve(
    address: &str,
    service: ServerState,
    mut access: AccessControl,
    signals: DaemonSignals,
    drain_timeout: Duration,
) -> Result<()> {
    let listener = TcpListener::bind(address).await.context(format_args!("cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    if !address.ip().to_canonical().is_loopback() {
        access.listen_beyond_loopback(address);
    }
    let service = Arc::new(service);
    let access = Arc::new(access);
    let DaemonSignals { mut terminate, mut interrupt, hangup } = signals;
    tokio::spawn(reload_on_sighup(hangup, service.clone(), access.clone()));

    let (health, health_service) = tonic_health::server::health_reporter();
    let set_health = async |status| {
        for name in ["", grpc::SERVICE_NAME] {
            health.set_service_status(name, status).await;
        }
    };
    set_health(ServingStatus::Serving).await;
    let health_service = health_service.max_decoding_message_size(grpc::MAX_SMALL_MESSAGE);
    let routes = http::routes(service.clone())
        .merge(grpc::routes(service.clone())?.add_service(health_service).into_axum_router());
    let routes =
        routes.fallback(http::not_found).layer(axum::middleware::from_fn_with_state(access.clone(), access::authorize));
    let routes = routes.layer(axum::middleware::from_fn(request_context::track_request));

    tracing::info!("listening on {address}");
    let stop = async {
        while service.backend.check().is_ok() {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = tokio::time::sleep(Duration::from_millis(250)) => {}
            }
        }
        if service.backend.check().is_err() {
            set_health(ServingStatus::NotServing).await;
            tokio::time::sleep(EXIT_GRACE).await;
            return tokio::time::Instant::now() + EXIT_GRACE;
        }
        let deadline = tokio::time::Instant::now() + drain_timeout;
        service.admission.close();
        set_health(ServingStatus::NotServing).await;
        tracing::info!("draining");
        tokio::select! {
            () = service.admission.wait_until_empty() => {}
            () = tokio::time::sleep_until(deadline) => tracing::warn!("stopping with requests unfinished"),
            _ = interrupt.recv() => return tokio::time::Instant::now(),
        }
        deadline
    };
    listener::Listener { routes, service: service.clone(), access }.run(listener, stop).await;
    tracing::info!("stopped");
    service.backend.check()
}

async fn reload_on_sighup(
    mut hangups: tokio::signal::unix::Signal,
    service: Arc<ServerState>,
    access: Arc<AccessControl>,
) {
    while hangups.recv().await.is_some() {
        let service = service.clone();
        let access = access.clone();
        let reload = move || {
            access.reload();
            service.catalog.reload();
            tracing::info!("reloaded");
        };
        tokio::task::spawn_blocking(reload).await.ok();
    }
}
