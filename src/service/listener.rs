//! Connections: HTTP/1.1 and HTTP/2, with or without TLS.

use std::time::Duration;

use axum::{Extension, Router};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsAcceptor;
use tower::Layer;

use super::KEEPALIVE;
use super::access::Peer;

/// The first byte that a TLS client sends.
const HANDSHAKE: u8 = 0x16;
/// How long the last answers get to leave once all work is done. Watches of health never end by themselves.
const LINGER: Duration = Duration::from_secs(10);

/// Accepts until `stop` gives the time by which connections must have closed.
pub async fn run(listener: TcpListener, routes: Router, tls: Option<TlsAcceptor>, stop: impl Future<Output = Instant>) {
    let (connections, mut stop) = (GracefulShutdown::new(), std::pin::pin!(stop));
    let deadline = loop {
        tokio::select! {
            deadline = &mut stop => break deadline,
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => drop(tokio::spawn(greet(stream, tls.clone(), routes.clone(), connections.watcher()))),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            },
        }
    };
    drop(listener);
    tokio::time::timeout_at(deadline.min(Instant::now() + LINGER), connections.shutdown()).await.ok();
}

/// A TLS port also takes plain connections, so that probes without TLS can ask for health.
async fn greet(stream: TcpStream, tls: Option<TlsAcceptor>, routes: Router, watcher: Watcher) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let mut first = [0];
    timeout(KEEPALIVE, stream.peek(&mut first)).await??;
    match tls.filter(|_| first == [HANDSHAKE]) {
        None => converse(Box::new(stream), Peer::default(), routes, watcher).await,
        Some(tls) => {
            let stream = timeout(KEEPALIVE, tls.accept(stream)).await??;
            let peer = Peer { encrypted: true, certified: stream.get_ref().1.peer_certificates().is_some() };
            converse(Box::new(stream), peer, routes, watcher).await;
        }
    }
    Ok(())
}

/// One type for plain and encrypted connections, so that hyper is compiled once.
trait Connection: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Connection for T {}

async fn converse(stream: Box<dyn Connection>, peer: Peer, routes: Router, watcher: Watcher) {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new());
    builder.http2().timer(TokioTimer::new()).keep_alive_interval(KEEPALIVE).keep_alive_timeout(KEEPALIVE);
    let service = TowerToHyperService::new(Extension(peer).layer(routes));
    if let Err(error) = watcher.watch(builder.serve_connection(TokioIo::new(stream), service)).await {
        tracing::debug!("a connection ended: {error}");
    }
}
