//! Authorizes each request before it is routed: by TLS, client certificate, bearer token and origin. Health checks are
//! exempt.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use subtle::ConstantTimeEq;
use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::threads::lock;
use tracing::Instrument;

use super::origin_policy::OriginPolicy;
use super::request_context::{RequestContext, is_grpc};
use super::tls::{self, ServerTls};

const REQUEST_ID_HEADER: &str = "x-request-id";

/// The files that configure authentication. They are read at start-up and on SIGHUP.
#[derive(Default)]
pub struct AccessFiles {
    pub tokens: Option<PathBuf>,
    /// The server's certificate chain and key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub client_ca: Option<PathBuf>,
}

/// The tokens, TLS configuration and origin policy that are in force.
pub struct AccessControl {
    files: AccessFiles,
    tokens: Mutex<Option<Vec<String>>>,
    tls: Mutex<Option<ServerTls>>,
    origin_policy: OriginPolicy,
}

/// What the handshake established about a connection.
#[derive(Clone, Copy, Default)]
pub struct HandshakeInfo {
    pub encrypted: bool,
    /// If the client showed a certificate, the [`ServerTls::client_ca_hash`] at the time of the handshake.
    pub client_ca_hash: Option<u64>,
}

/// Reads a file with one token to a line, and `#` for comments.
pub fn read_tokens(path: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(path).context(path.display())?;
    let lines = text
        .trim_start_matches('\u{feff}')
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let tokens: Vec<String> = lines.map(str::to_owned).collect();
    if tokens.is_empty() || !tokens.iter().all(|token| token.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err(Error::input("expected tokens of visible ASCII characters, one to a line").context(path.display()));
    }
    Ok(tokens)
}

impl AccessFiles {
    fn tokens(&self) -> Result<Option<Vec<String>>> {
        self.tokens.as_deref().map(read_tokens).transpose()
    }

    fn load_tls(&self) -> Result<Option<ServerTls>> {
        self.identity.as_ref().map(|(chain, key)| ServerTls::load(chain, key, self.client_ca.as_deref())).transpose()
    }
}

impl AccessControl {
    /// Reads the files. `allowed_hosts` are the names by which browsers may reach the server.
    pub fn load(files: AccessFiles, allowed_hosts: Vec<String>) -> Result<Self> {
        let tokens = files.tokens()?.into();
        let tls = files.load_tls()?.into();
        Ok(Self { files, tokens, tls, origin_policy: OriginPolicy { allowed_hosts, is_loopback_only: true } })
    }

    pub(super) fn tls(&self) -> Option<ServerTls> {
        lock(&self.tls).clone()
    }

    /// Reads the files again. If the file of tokens or of client CAs is empty or unreadable, every client is refused,
    /// since the operator may have emptied it to revoke access.
    pub(super) fn reload(&self) {
        *lock(&self.tokens) = self.files.tokens().unwrap_or_else(|error| {
            tracing::error!("refusing every token until the file is mended and SIGHUP sent: {error}");
            Some(Vec::new())
        });
        match self.files.load_tls() {
            Ok(tls) => *lock(&self.tls) = tls,
            Err(error) => {
                tracing::error!("keeping the old certificate: {error}");
                let current_hash = self.files.client_ca.as_deref().and_then(|path| tls::hash_ca_file(path).ok());
                if lock(&self.tls)
                    .as_mut()
                    .is_some_and(|tls| tls.client_ca_hash.take_if(|old| Some(*old) != current_hash).is_some())
                {
                    tracing::error!("refusing every client certificate until the files are mended and SIGHUP sent");
                }
            }
        }
    }

    /// Whether the client CAs have changed since the peer's certificate was verified.
    pub(super) fn is_ca_outdated(&self, peer: HandshakeInfo) -> bool {
        peer.client_ca_hash.is_some()
            && peer.client_ca_hash != lock(&self.tls).as_ref().and_then(|tls| tls.client_ca_hash)
    }

    /// Records that other machines can reach the server, and warns if it lacks authentication or encryption.
    pub(super) fn listen_beyond_loopback(&mut self, address: SocketAddr) {
        self.origin_policy.is_loopback_only = false;
        if self.files.tokens.is_none() && self.files.client_ca.is_none() {
            tracing::warn!(
                "anyone who can reach {address} may search: there is no authentication (--token-file, --tls-client-ca)"
            );
        } else if self.files.identity.is_none() {
            tracing::warn!("tokens travel unencrypted to {address} (--tls-cert)");
        }
    }

    fn rejection_reason(&self, peer: HandshakeInfo, headers: &HeaderMap) -> Option<&'static str> {
        let is_known = |tokens: &Vec<String>| {
            offered_token(headers).is_some_and(|offered| {
                tokens.iter().fold(false, |any, token| any | bool::from(token.as_bytes().ct_eq(&offered)))
            })
        };
        if self.files.identity.is_some() && !peer.encrypted {
            Some("this server takes only TLS; use https://")
        } else if self.files.client_ca.is_some() && (peer.client_ca_hash.is_none() || self.is_ca_outdated(peer)) {
            Some("this server needs a client certificate")
        } else if !lock(&self.tokens).as_ref().is_none_or(is_known) {
            Some("the token is missing or wrong")
        } else {
            None
        }
    }
}

/// The request's bearer token, or the password of Basic authentication, which is how a browser sends a token.
fn offered_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().into()),
        "basic" => {
            let pair = base64::engine::general_purpose::STANDARD.decode(value.trim()).ok()?;
            pair.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
        }
        _ => None,
    }
}

/// Middleware that gives each request an id for the log, and rejects it unless it is authorized.
pub async fn authorize(State(access): State<Arc<AccessControl>>, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    let headers = request.headers();
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let given = headers.get(REQUEST_ID_HEADER).and_then(|id| id.to_str().ok()).filter(is_plain);
    let id = given.map_or_else(|| format!("{:016x}", fastrand::u64(..)), str::to_owned);
    let span = tracing::info_span!("request", id);

    let is_health = path == "/healthz" || path.starts_with("/grpc.health.v1.Health/");
    let is_grpc = is_grpc(headers);
    let peer = request.extensions().get().copied().unwrap_or_default();
    let rejections =
        (access.origin_policy.rejection_reason(request.uri(), headers), access.rejection_reason(peer, headers));
    if is_health || rejections != (None, None) {
        request.extensions().get::<Arc<RequestContext>>().inspect(|context| context.mark_unauthenticated());
    }
    let mut response = match if is_health { (None, None) } else { rejections } {
        (None, None) => next.run(request).instrument(span).await,
        (Some(reason), _) => {
            span.in_scope(|| tracing::info!(reason, "not let in"));
            (StatusCode::FORBIDDEN, format!("{reason}\n")).into_response()
        }
        (_, Some(reason)) => {
            span.in_scope(|| tracing::info!(reason, "not let in"));
            let challenge =
                [(header::WWW_AUTHENTICATE, "Basic realm=\"swoop: any name, and a token as the password\"")];
            if is_grpc {
                tonic::Status::unauthenticated(reason).into_http()
            } else {
                (StatusCode::UNAUTHORIZED, challenge, format!("{reason}\n")).into_response()
            }
        }
    };
    response
        .headers_mut()
        .extend(HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static(REQUEST_ID_HEADER), id)));
    response
}
