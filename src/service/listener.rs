//! Accepts a server's connections (HTTP/1.1 and HTTP/2, with or without TLS) and passes their requests to the routes.
//! It limits the number of connections, and closes idle and stalled ones.

use std::sync::{Arc, Weak};
use std::time::Duration;

use axum::{Extension, Router};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, timeout};
use tower::Layer;

use super::access::{AccessControl, HandshakeInfo};
use super::lingering_socket::LingeringSocket;
use super::memory_budget::BYTES_PER_CONNECTION;
use super::request_context::AcceptedConnection;
use super::{KEEPALIVE, ServerLimits, ServerState};

/// The first byte that a TLS client sends.
const TLS_HANDSHAKE_BYTE: u8 = 0x16;
/// How long connections get to close after draining. A limit is needed, since a gRPC health `Watch` never ends.
const SHUTDOWN_LINGER: Duration = Duration::from_secs(10);
/// How long a client may keep a request waiting while the memory or the queue is running out.
const STALL_TIMEOUT_UNDER_LOAD: Duration = Duration::from_secs(10);
/// The descriptors that are left for databases, temporary files and connections that are closing.
const RESERVED_DESCRIPTORS: u64 = 64;

/// The accept loop, with what each connection needs.
#[derive(Clone)]
pub struct Listener {
    pub routes: Router,
    pub service: Arc<ServerState>,
    pub access: Arc<AccessControl>,
}

/// The most connections that the flag, the memory budget and the limit on open files allow. First raises that limit as
/// far as the process may.
fn max_connections(limits: &ServerLimits) -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let by_descriptors = descriptors.saturating_sub(RESERVED_DESCRIPTORS).max(descriptors / 4) as usize;
    let max = limits.connections.min(by_descriptors).min(limits.memory / 8 / BYTES_PER_CONNECTION).max(1);
    if max < limits.connections {
        tracing::info!("--max-memory or the limit on open files allows only {max} connections");
    }
    max
}

/// Closes the connection that has been idle longest. Returns false if none is idle.
fn evict_idle(open: &mut Vec<Weak<AcceptedConnection>>) -> bool {
    let idle =
        open.iter().enumerate().filter_map(|(index, connection)| Some((connection.upgrade()?.idle_since()?, index)));
    idle.min().and_then(|(_, index)| open.swap_remove(index).upgrade()).inspect(|idle| idle.close()).is_some()
}

impl Listener {
    /// Accepts connections until `stop` completes. Its value is the time by which they must have closed.
    pub async fn run(self, listener: TcpListener, stop: impl Future<Output = Instant>) {
        let shutdown = GracefulShutdown::new();
        let mut stop = std::pin::pin!(stop);
        let max = max_connections(&self.service.limits);
        let mut open = Vec::<Weak<AcceptedConnection>>::new();
        let deadline = loop {
            let accepted = tokio::select! {
                deadline = &mut stop => break deadline,
                accepted = listener.accept() => accepted,
            };
            open.retain(|connection| connection.strong_count() > 0);
            match accepted {
                Ok(_) if open.len() >= max && !evict_idle(&mut open) => {
                    tracing::warn!("refused a connection, as all {max} are at work (--max-connections)")
                }
                Ok((stream, _)) => {
                    let connection = AcceptedConnection::new(&self.service.budget);
                    open.push(Arc::downgrade(&connection));
                    tokio::spawn(self.clone().handle_connection(stream, connection, shutdown.watcher()));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(Duration::from_millis(if evict_idle(&mut open) { 5 } else { 200 })).await;
                }
            }
        };
        drop(listener);
        tokio::time::timeout_at(deadline.min(Instant::now() + SHUTDOWN_LINGER), shutdown.shutdown()).await.ok();
    }

    async fn handle_connection(self, stream: TcpStream, connection: Arc<AcceptedConnection>, watcher: Watcher) {
        let serve = async {
            let (stream, peer) = self.handshake(stream).await?;
            tokio::select! {
                () = self.serve_http(stream, peer, &connection, watcher) => {}
                () = self.watch_for_stall(peer, &connection) => {}
            }
            Ok::<_, std::io::Error>(())
        };
        tokio::select! {
            _ = serve => {}
            () = connection.closed() => {}
        }
    }

    /// Does the TLS handshake if the client starts one. A TLS port also takes plain connections, so that probes without
    /// TLS can ask for health.
    async fn handshake(&self, stream: TcpStream) -> std::io::Result<(Box<dyn IoStream>, HandshakeInfo)> {
        stream.set_nodelay(true)?;
        let mut first = [0];
        timeout(KEEPALIVE, stream.peek(&mut first)).await??;
        let Some(tls) = self.access.tls().filter(|_| first == [TLS_HANDSHAKE_BYTE]) else {
            return Ok((Box::new(LingeringSocket::new(stream)), HandshakeInfo::default()));
        };
        let stream = timeout(KEEPALIVE, tls.acceptor.accept(LingeringSocket::new(stream))).await??;
        let client_ca_hash = stream.get_ref().1.peer_certificates().and(tls.client_ca_hash);
        Ok((Box::new(stream), HandshakeInfo { encrypted: true, client_ca_hash }))
    }

    /// Returns when the connection should be closed: its client has stalled, or it is idle and its CA is outdated.
    async fn watch_for_stall(&self, peer: HandshakeInfo, connection: &AcceptedConnection) {
        loop {
            sleep(Duration::from_secs(1)).await;
            let [stall, longest] = connection.stall_times();
            let stall_timeout = self.service.limits.stall_timeout;
            if stall > stall_timeout
                || (self.service.is_under_load() && (stall > STALL_TIMEOUT_UNDER_LOAD || longest > stall_timeout))
            {
                return tracing::info!("closing a connection whose client has stalled for {} s", longest.as_secs());
            }
            // The client CAs have changed, so the client must reconnect and show its certificate again.
            if self.access.is_ca_outdated(peer) && connection.idle_since().is_some() {
                return;
            }
        }
    }

    async fn serve_http(
        &self,
        stream: Box<dyn IoStream>,
        peer: HandshakeInfo,
        connection: &Arc<AcceptedConnection>,
        watcher: Watcher,
    ) {
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).max_buf_size(BYTES_PER_CONNECTION);
        // A suspended client answers no HTTP/2 ping, so pings must wait as long as the stall timeout does.
        let stall_timeout = self.service.limits.stall_timeout.max(KEEPALIVE);
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(KEEPALIVE).keep_alive_timeout(stall_timeout);
        builder.http2().max_send_buf_size(BYTES_PER_CONNECTION);
        let service =
            TowerToHyperService::new((Extension(peer), Extension(connection.clone())).layer(self.routes.clone()));
        if let Err(error) = watcher.watch(builder.serve_connection(TokioIo::new(stream), service)).await {
            tracing::debug!("a connection ended: {error}");
        }
    }
}

/// One type for plain and encrypted connections, so that hyper is compiled once.
trait IoStream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> IoStream for T {}
