//! Who may ask: TLS, client certificates and bearer tokens, on every route but health.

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

#[derive(Default)]
pub struct AccessFiles {
    pub tokens: Option<PathBuf>,
    /// The server's certificate chain and key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub client_ca: Option<PathBuf>,
}

pub struct AccessControl {
    files: AccessFiles,
    tokens: Mutex<Option<Vec<String>>>,
    tls: Mutex<Option<ServerTls>>,
    origin_policy: OriginPolicy,
}

/// How a connection came in.
#[derive(Clone, Copy, Default)]
pub struct PeerSecurity {
    pub encrypted: bool,
    /// As in [`Tls::authorities`], if it has shown a certificate.
    pub client_ca_hash: Option<u64>,
}

/// One token to a line, with `#` for comments.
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
    /// `names` are those by which browsers may reach the server.
    pub fn load(files: AccessFiles, allowed_hosts: Vec<String>) -> Result<Self> {
        let (tokens, tls) = (files.tokens()?.into(), files.load_tls()?.into());
        Ok(Self { files, tokens, tls, origin_policy: OriginPolicy { allowed_hosts, is_loopback_only: true } })
    }

    pub(super) fn tls(&self) -> Option<ServerTls> {
        lock(&self.tls).clone()
    }

    /// A file that says who may come in, and cannot be read, lets nobody in. It may have been emptied to that end.
    pub(super) fn reload(&self) {
        *lock(&self.tokens) = self.files.tokens().unwrap_or_else(|error| {
            tracing::error!("refusing every token until the file is mended and SIGHUP sent: {error}");
            Some(Vec::new())
        });
        match self.files.load_tls() {
            Ok(tls) => *lock(&self.tls) = tls,
            Err(error) => {
                tracing::error!("keeping the old certificate: {error}");
                let now = self.files.client_ca.as_deref().and_then(|path| tls::authorities(path).ok());
                if lock(&self.tls)
                    .as_mut()
                    .is_some_and(|tls| tls.client_ca_hash.take_if(|old| Some(*old) != now).is_some())
                {
                    tracing::error!("refusing every client certificate until the files are mended and SIGHUP sent");
                }
            }
        }
    }

    /// Whether the authorities have changed since they vouched for it.
    pub(super) fn is_ca_outdated(&self, peer: PeerSecurity) -> bool {
        peer.client_ca_hash.is_some()
            && peer.client_ca_hash != lock(&self.tls).as_ref().and_then(|tls| tls.client_ca_hash)
    }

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

    fn rejection_reason(&self, peer: PeerSecurity, headers: &HeaderMap) -> Option<&'static str> {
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

/// A bearer token, or the password that a browser has asked its user for.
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

/// Gives each request an id for the log, and lets it in or not.
pub async fn authorize(State(access): State<Arc<AccessControl>>, request: Request, next: Next) -> Response {
    let (path, headers) = (request.uri().path(), request.headers());
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let given = headers.get(REQUEST_ID_HEADER).and_then(|id| id.to_str().ok()).filter(is_plain);
    let id = given.map_or_else(|| format!("{:016x}", fastrand::u64(..)), str::to_owned);
    let span = tracing::info_span!("request", id);

    let is_health = path == "/healthz" || path.starts_with("/grpc.health.v1.Health/");
    let (is_grpc, peer) = (is_grpc(headers), request.extensions().get().copied().unwrap_or_default());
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
