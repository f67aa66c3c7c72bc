//! The blocking gRPC client through which the command line runs its jobs on a server (`--server`).

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use swoop_core::internal::database::catalog;
use swoop_core::internal::error::{Error, ErrorContext, ErrorKind, Result};
use swoop_core::internal::report::DatabaseInfo;
use swoop_core::internal::results::ResultSink;
use swoop_core::internal::threads::SearchControl;
use tokio::runtime::Runtime;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Response, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::access::read_tokens;
use super::status::BAD_USAGE_HEADER;
use super::{CONTENT_HASH_HEADER, KEEPALIVE};
use crate::proto;
use crate::proto::search_service_client::SearchServiceClient;
use crate::wire::{WireRequest, hits};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The files with which a client authenticates itself and the server.
#[derive(Default)]
pub struct ClientCredentials<'a> {
    pub token_file: Option<&'a Path>,
    /// The certificate authority to trust, in place of the system's roots.
    pub ca: Option<&'a Path>,
    /// A certificate chain and its key.
    pub identity: Option<(&'a Path, &'a Path)>,
}

/// A connection to a server, for jobs on one of its databases.
pub struct Client {
    url: String,
    database: String,
    token: Option<AsciiMetadataValue>,
    /// The content hash of the database when the server first named it. All results must come from that database.
    content_hash: OnceLock<String>,
    channel: Channel,
    runtime: Runtime,
}

impl Client {
    pub fn connect(url: &str, databases: &[PathBuf], credentials: ClientCredentials) -> Result<Self> {
        let database = match databases {
            [] => String::new(),
            [name] => name.to_string_lossy().into_owned(),
            _ => return Err(Error::usage("a search on a server takes one database")),
        };
        let wants_tls = credentials.ca.is_some() || credentials.identity.is_some();
        let (scheme, address) = url.split_once("://").unwrap_or((if wants_tls { "https" } else { "http" }, url));
        let url = match &*scheme.to_ascii_lowercase() {
            "http" if wants_tls => {
                return Err(Error::usage(format!(
                    "{url} would not be encrypted; with --tls-ca or --tls-cert, use https://"
                )));
            }
            scheme @ ("http" | "https") => format!("{scheme}://{address}"),
            _ => return Err(Error::usage(format!("{url} is neither an http:// nor an https:// URL"))),
        };
        let unreachable = |error: tonic::transport::Error| {
            let cause = std::iter::successors(error.source(), |&cause| cause.source()).last().unwrap_or(&error);
            // `openssl req -x509` makes a CA's certificate by default, and rustls reports that only by this word.
            let cause = match cause.to_string() {
                cause if cause.contains("CaUsedAsEndEntity") => {
                    "its certificate is an authority's; a self-signed one needs basicConstraints=CA:FALSE".to_owned()
                }
                cause => cause,
            };
            Error::unavailable(format!("cannot reach {url}: {cause}"))
        };
        let mut endpoint =
            Endpoint::from_shared(url.clone()).map_err(|_| Error::usage(format!("{url} is not a URL")))?;
        if url.starts_with("https://") {
            let read = |path: &Path| std::fs::read(path).context(path.display());
            let mut tls = match credentials.ca {
                Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
                None => ClientTlsConfig::new().with_native_roots(),
            };
            if let Some((chain, key)) = credentials.identity {
                tls = tls.identity(Identity::from_pem(read(chain)?, read(key)?));
            }
            endpoint = endpoint.tls_config(tls).map_err(unreachable)?;
        }
        let token = credentials
            .token_file
            .map(read_tokens)
            .transpose()?
            .and_then(|tokens| format!("Bearer {}", tokens[0]).parse().ok());
        // The connection has its own thread, so that it answers the server's pings while the output is blocked.
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let channel = runtime
            .block_on(endpoint.connect_timeout(CONNECT_TIMEOUT).http2_keep_alive_interval(KEEPALIVE).connect())
            .map_err(unreachable)?;
        Ok(Self { url, database, token, content_hash: OnceLock::new(), channel, runtime })
    }

    pub fn database(&self) -> &str {
        &self.database
    }

    /// The content hash of the database, once the server has sent it.
    pub fn content_hash(&self) -> Option<&str> {
        self.content_hash.get().map(String::as_str)
    }

    pub fn check_health(&self) -> Result<()> {
        let mut call = self.new_request(HealthCheckRequest::default());
        call.set_timeout(CONNECT_TIMEOUT);
        match self.block_on(HealthClient::new(self.channel.clone()).check(call))?.into_inner().status() {
            ServingStatus::Serving => Ok(()),
            _ => Err(Error::unavailable("the server is not serving").context(&self.url)),
        }
    }

    fn list_databases(&self) -> Result<proto::ListDatabasesResponse> {
        Ok(self.block_on(self.stub().list_databases(self.new_request(proto::ListDatabasesRequest {})))?.into_inner())
    }

    /// Fails if the server does not know one of the `required` options, which it would silently ignore. `supported`
    /// picks the method's list of options from the server's response.
    pub fn require_features(
        &self,
        mut required: Vec<String>,
        supported: fn(proto::ListDatabasesResponse) -> Vec<String>,
    ) -> Result<()> {
        if !required.is_empty() {
            let supported = supported(self.list_databases()?);
            required.retain(|name| !supported.contains(name));
        }
        let too_old =
            |name| Error::unavailable(format!("the server's swoop is too old for --{name}")).context(&self.url);
        required.first().map(too_old).map_or(Ok(()), Err)
    }

    pub fn describe_database(&self) -> Result<DatabaseInfo> {
        let databases = self.list_databases()?.databases;
        let named: Vec<_> = databases.into_iter().map(|database| (database.name.clone(), database)).collect();
        let database = catalog::find_by_name(&named, &self.database).context(&self.url)?;
        self.check_content_hash(&database.content_hash).and_then(|()| database.try_into())
    }

    fn check_content_hash(&self, hash: &str) -> Result<()> {
        let replaced =
            "the server's database was replaced during the command, so the output is incomplete; run it again";
        if self.content_hash.get_or_init(|| hash.to_owned()) == hash {
            Ok(())
        } else {
            Err(Error::unavailable(replaced).context(&self.url))
        }
    }

    /// Sends a request, and passes its result chunks to `sink`.
    pub fn run(&self, request: WireRequest, control: &SearchControl, sink: ResultSink) -> Result<()> {
        let lengths: Vec<u64> =
            request.queries().iter().map(|query| (query.residues.len() + query.pssm.len()) as u64).collect();
        control.add_total(lengths.iter().sum());
        match request {
            WireRequest::Search(request) => {
                self.read_results(self.stub().search(self.new_request(*request)), &lengths, control, sink)
            }
            WireRequest::Align(request) => {
                self.read_results(self.stub().align(self.new_request(*request)), &lengths, control, sink)
            }
            WireRequest::Find(request) => {
                self.read_results(self.stub().find(self.new_request(request)), &lengths, control, sink)
            }
        }
    }

    /// Reads a call's responses, and checks that every query is complete and in order. `lengths` weighs the queries for
    /// the progress display.
    fn read_results<T: Into<proto::SearchResponse>>(
        &self,
        call: impl Future<Output = Result<Response<Streaming<T>>, Status>>,
        lengths: &[u64],
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        let incomplete = || Error::unavailable("the results are incomplete").context(&self.url);
        let response = self.block_on(call)?;
        match response.metadata().get(CONTENT_HASH_HEADER) {
            Some(hash) => self.check_content_hash(hash.to_str().unwrap_or_default())?,
            // An older server sends no hash. It has chosen the database by now, so a look at its list will do.
            None if self.content_hash.get().is_some() => drop(self.describe_database()?),
            None => {}
        }
        let mut stream = response.into_inner();
        let mut assembler = hits::WireHitDecoder::default();
        let mut next = 0;
        while let Some(response) = self.block_on(stream.message())? {
            let chunk = assembler.decode_chunk(response.into());
            let length = lengths.get(next).filter(|_| chunk.query == next).ok_or_else(incomplete)?;
            if chunk.is_last {
                control.add_done(*length);
                next += 1;
            }
            sink(chunk)?;
        }
        if next == lengths.len() { Ok(()) } else { Err(incomplete()) }
    }

    fn stub(&self) -> SearchServiceClient<Channel> {
        SearchServiceClient::new(self.channel.clone())
    }

    fn new_request<T>(&self, message: T) -> tonic::Request<T> {
        let mut call = tonic::Request::new(message);
        if let Some(token) = &self.token {
            call.metadata_mut().insert("authorization", token.clone());
        }
        call
    }

    /// Waits for a call, and turns a gRPC status into an error.
    fn block_on<T>(&self, future: impl Future<Output = Result<T, Status>>) -> Result<T> {
        self.runtime.block_on(future).map_err(|status| {
            let kind = match status.code() {
                Code::InvalidArgument if status.metadata().contains_key(BAD_USAGE_HEADER) => ErrorKind::Usage,
                Code::InvalidArgument => ErrorKind::Input,
                _ => ErrorKind::Unavailable,
            };
            let message = if status.message().is_empty() { status.code().description() } else { status.message() };
            Error::new(kind, message).context(&self.url)
        })
    }
}
