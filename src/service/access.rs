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
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tracing::Instrument;

use crate::error::{About, Error, Result};
use crate::threads::lock;

const REQUEST_ID: &str = "x-request-id";

#[derive(Default)]
pub struct AccessFiles {
    pub tokens: Option<PathBuf>,
    /// The server's certificate chain and key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub client_ca: Option<PathBuf>,
}

pub struct Access {
    files: AccessFiles,
    tokens: Mutex<Option<Vec<String>>>,
    tls: Option<TlsAcceptor>,
}

/// How a connection came in.
#[derive(Clone, Copy, Default)]
pub struct Peer {
    pub encrypted: bool,
    pub certified: bool,
}

/// One token to a line, with `#` for comments.
pub fn read_tokens(path: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(path).about(path.display())?;
    let lines = text
        .trim_start_matches('\u{feff}')
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let tokens: Vec<String> = lines.map(str::to_owned).collect();
    if tokens.is_empty() || !tokens.iter().all(|token| token.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err(Error::input("expected tokens of visible ASCII characters, one to a line").about(path.display()));
    }
    Ok(tokens)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(Error::input);
    all.and_then(|all| if all.is_empty() { Err(Error::input("there is no PEM certificate")) } else { Ok(all) })
        .about(path.display())
}

fn acceptor(chain: &Path, key: &Path, client_ca: Option<&Path>) -> Result<TlsAcceptor> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in seconds with any C compiler")]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(Error::unavailable)?;
    let builder = match client_ca {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let mut roots = RootCertStore::empty();
            certificates(path)?
                .into_iter()
                .try_for_each(|root| roots.add(root))
                .map_err(Error::input)
                .about(path.display())?;
            // A client without a certificate gets as far as `guard`, which leaves it the health checks.
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).allow_unauthenticated().build();
            builder.with_client_cert_verifier(verifier.map_err(Error::input).about(path.display())?)
        }
    };
    let private = PrivateKeyDer::from_pem_file(key).map_err(Error::input).about(key.display())?;
    let mut config =
        builder.with_single_cert(certificates(chain)?, private).map_err(Error::input).about(key.display())?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

impl Access {
    pub fn load(files: AccessFiles) -> Result<Self> {
        let tokens = files.tokens.as_deref().map(read_tokens).transpose()?;
        let tls =
            files.identity.as_ref().map(|(chain, key)| acceptor(chain, key, files.client_ca.as_deref())).transpose()?;
        Ok(Self { files, tokens: Mutex::new(tokens), tls })
    }

    pub(super) fn tls(&self) -> Option<TlsAcceptor> {
        self.tls.clone()
    }

    pub(super) fn reload(&self) {
        match self.files.tokens.as_deref().map(read_tokens).transpose() {
            Ok(tokens) => *lock(&self.tokens) = tokens,
            Err(error) => tracing::error!("keeping the old tokens: {error}"),
        }
    }

    pub(super) fn warn_if_open(&self, address: SocketAddr) {
        if self.files.tokens.is_none() && self.files.client_ca.is_none() {
            tracing::warn!(
                "anyone who can reach {address} may search: there is no authentication (--token-file, --tls-client-ca)"
            );
        } else if self.tls.is_none() {
            tracing::warn!("tokens travel unencrypted to {address} (--tls-cert)");
        }
    }

    fn refusal(&self, peer: Peer, headers: &HeaderMap) -> Option<&'static str> {
        let is_known = |tokens: &Vec<String>| {
            offered_token(headers).is_some_and(|offered| {
                tokens.iter().fold(false, |any, token| any | bool::from(token.as_bytes().ct_eq(&offered)))
            })
        };
        if self.tls.is_some() && !peer.encrypted {
            Some("this server takes only TLS; use https://")
        } else if self.files.client_ca.is_some() && !peer.certified {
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
pub async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let (path, headers) = (request.uri().path(), request.headers());
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let given = headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
    let id = given.map_or_else(|| format!("{:016x}", fastrand::u64(..)), str::to_owned);
    let span = tracing::info_span!("request", id);

    let is_health = path == "/healthz" || path.starts_with("/grpc.health.v1.Health/");
    let is_grpc =
        headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    let peer = request.extensions().get().copied().unwrap_or_default();
    let mut response = match access.refusal(peer, headers).filter(|_| !is_health) {
        None => next.run(request).instrument(span).await,
        Some(reason) => {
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
        .extend(HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static(REQUEST_ID), id)));
    response
}
