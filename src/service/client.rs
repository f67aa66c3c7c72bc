//! A blocking client for the command line.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use tokio::runtime::Runtime;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Response, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::access::read_tokens;
use super::grpc::BAD_USAGE;
use super::{CONTENT_HASH, KEEPALIVE};
use crate::answer::Sink;
use crate::api::{Request, hits};
use crate::database::catalog;
use crate::error::{About, Error, Kind, Result};
use crate::proto;
use crate::proto::search_service_client::SearchServiceClient;
use crate::report::Searched;
use crate::threads::Control;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Credentials<'a> {
    pub tokens: Option<&'a Path>,
    /// In place of the system's roots.
    pub ca: Option<&'a Path>,
    /// A certificate chain and its key.
    pub identity: Option<(&'a Path, &'a Path)>,
}

pub struct Client {
    url: String,
    database: String,
    token: Option<AsciiMetadataValue>,
    /// Of the database as it was first seen. All answers must come from that.
    content_hash: OnceLock<String>,
    channel: Channel,
    runtime: Runtime,
}

impl Client {
    pub fn connect(url: &str, databases: &[PathBuf], credentials: Credentials) -> Result<Self> {
        let database = match databases {
            [] => String::new(),
            [name] => name.to_string_lossy().into_owned(),
            _ => return Err(Error::usage("a search on a server takes one database")),
        };
        let wants_tls = credentials.ca.is_some() || credentials.identity.is_some();
        let (scheme, place) = url.split_once("://").unwrap_or((if wants_tls { "https" } else { "http" }, url));
        let url = match &*scheme.to_ascii_lowercase() {
            "http" if wants_tls => {
                return Err(Error::usage(format!(
                    "{url} would not be encrypted; with --tls-ca or --tls-cert, use https://"
                )));
            }
            scheme @ ("http" | "https") => format!("{scheme}://{place}"),
            _ => return Err(Error::usage(format!("{url} is neither an http:// nor an https:// URL"))),
        };
        let unreachable = |error: tonic::transport::Error| {
            let cause = std::iter::successors(error.source(), |&cause| cause.source()).last().unwrap_or(&error);
            // What `openssl req -x509` makes by default, and rustls names only by this word.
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
            let read = |path: &Path| std::fs::read(path).about(path.display());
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
            .tokens
            .map(read_tokens)
            .transpose()?
            .and_then(|tokens| format!("Bearer {}", tokens[0]).parse().ok());
        // The connection has its own thread, so it answers probes while the output is blocked.
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let channel = runtime
            .block_on(endpoint.connect_timeout(PATIENCE).http2_keep_alive_interval(KEEPALIVE).connect())
            .map_err(unreachable)?;
        Ok(Self { url, database, token, content_hash: OnceLock::new(), channel, runtime })
    }

    pub fn database(&self) -> &str {
        &self.database
    }

    /// Of the database, once the server has named it.
    pub fn content_hash(&self) -> Option<&str> {
        self.content_hash.get().map(String::as_str)
    }

    pub fn check_health(&self) -> Result<()> {
        let mut call = self.call(HealthCheckRequest::default());
        call.set_timeout(PATIENCE);
        match self.wait(HealthClient::new(self.channel.clone()).check(call))?.into_inner().status() {
            ServingStatus::Serving => Ok(()),
            _ => Err(Error::unavailable("the server is not serving").about(&self.url)),
        }
    }

    fn list(&self) -> Result<proto::ListDatabasesResponse> {
        Ok(self.wait(self.stub().list_databases(self.call(proto::ListDatabasesRequest {})))?.into_inner())
    }

    /// Fails if the server would pass over one of these options. `known` picks the list for the method.
    pub fn require(
        &self,
        mut lacking: Vec<String>,
        known: fn(proto::ListDatabasesResponse) -> Vec<String>,
    ) -> Result<()> {
        if !lacking.is_empty() {
            let known = known(self.list()?);
            lacking.retain(|name| !known.contains(name));
        }
        let too_old = |name| Error::unavailable(format!("the server's swoop is too old for --{name}")).about(&self.url);
        lacking.first().map(too_old).map_or(Ok(()), Err)
    }

    pub fn describe(&self) -> Result<Searched> {
        let databases = self.list()?.databases;
        let named: Vec<_> = databases.into_iter().map(|database| (database.name.clone(), database)).collect();
        let database = catalog::choose(&named, &self.database).about(&self.url)?;
        self.check_same(&database.content_hash).and_then(|()| database.try_into())
    }

    fn check_same(&self, hash: &str) -> Result<()> {
        let replaced =
            "the server's database was replaced during the command, so the output is incomplete; run it again";
        if self.content_hash.get_or_init(|| hash.to_owned()) == hash {
            Ok(())
        } else {
            Err(Error::unavailable(replaced).about(&self.url))
        }
    }

    pub fn ask(&self, request: Request, control: &Control, sink: Sink) -> Result<()> {
        let lengths: Vec<u64> =
            request.queries().iter().map(|query| (query.residues.len() + query.pssm.len()) as u64).collect();
        control.expect(lengths.iter().sum());
        match request {
            Request::Search(request) => self.read(self.stub().search(self.call(*request)), &lengths, control, sink),
            Request::Align(request) => self.read(self.stub().align(self.call(*request)), &lengths, control, sink),
            Request::Find(request) => self.read(self.stub().find(self.call(request)), &lengths, control, sink),
        }
    }

    fn read<T: Into<proto::SearchResponse>>(
        &self,
        call: impl Future<Output = Result<Response<Streaming<T>>, Status>>,
        lengths: &[u64],
        control: &Control,
        sink: Sink,
    ) -> Result<()> {
        let incomplete = || Error::unavailable("the answer is incomplete").about(&self.url);
        let response = self.wait(call)?;
        match response.metadata().get(CONTENT_HASH) {
            Some(hash) => self.check_same(hash.to_str().unwrap_or_default())?,
            // An older server does not say, but it has chosen the database by now.
            None if self.content_hash.get().is_some() => drop(self.describe()?),
            None => {}
        }
        let (mut stream, mut assembler, mut next) = (response.into_inner(), hits::Assembler::default(), 0);
        while let Some(response) = self.wait(stream.message())? {
            let part = assembler.part(response.into());
            let length = lengths.get(next).filter(|_| part.query == next).ok_or_else(incomplete)?;
            if part.last {
                control.advance(*length);
                next += 1;
            }
            sink(part)?;
        }
        if next == lengths.len() { Ok(()) } else { Err(incomplete()) }
    }

    fn stub(&self) -> SearchServiceClient<Channel> {
        SearchServiceClient::new(self.channel.clone())
    }

    fn call<T>(&self, message: T) -> tonic::Request<T> {
        let mut call = tonic::Request::new(message);
        if let Some(token) = &self.token {
            call.metadata_mut().insert("authorization", token.clone());
        }
        call
    }

    fn wait<T>(&self, future: impl Future<Output = Result<T, Status>>) -> Result<T> {
        self.runtime.block_on(future).map_err(|status| {
            let kind = match status.code() {
                Code::InvalidArgument if status.metadata().contains_key(BAD_USAGE) => Kind::Usage,
                Code::InvalidArgument => Kind::Input,
                _ => Kind::Unavailable,
            };
            let message = if status.message().is_empty() { status.code().description() } else { status.message() };
            Error::new(kind, message).about(&self.url)
        })
    }
}
