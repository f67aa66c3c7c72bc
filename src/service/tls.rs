//! Loads a server's TLS certificate, and the certificate authorities (CAs) of its clients, for `access`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use swoop_core::internal::error::{Error, ErrorContext, Result};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

/// A server's TLS configuration.
#[derive(Clone)]
pub struct ServerTls {
    pub acceptor: TlsAcceptor,
    /// A hash of the client CAs, by which a reload notices that they have changed. Without it, no client certificate is
    /// valid.
    pub client_ca_hash: Option<u64>,
}

impl ServerTls {
    pub fn load(chain: &Path, key: &Path, client_ca: Option<&Path>) -> Result<Self> {
        Ok(Self {
            client_ca_hash: client_ca.map(hash_ca_file).transpose()?,
            acceptor: acceptor(chain, key, client_ca)?,
        })
    }
}

pub fn hash_ca_file(path: &Path) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    read_certificates(path)?.hash(&mut hasher);
    Ok(hasher.finish())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(Error::input);
    certificates
        .and_then(|certificates| {
            if certificates.is_empty() { Err(Error::input("there is no PEM certificate")) } else { Ok(certificates) }
        })
        .context(path.display())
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
            read_certificates(path)?
                .into_iter()
                .try_for_each(|root| roots.add(root))
                .map_err(Error::input)
                .context(path.display())?;
            // A client without a certificate may connect for health checks. `access::authorize` refuses it the rest.
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).allow_unauthenticated().build();
            builder.with_client_cert_verifier(verifier.map_err(Error::input).context(path.display())?)
        }
    };
    let private = PrivateKeyDer::from_pem_file(key).map_err(Error::input).context(key.display())?;
    let mut config =
        builder.with_single_cert(read_certificates(chain)?, private).map_err(Error::input).context(key.display())?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
