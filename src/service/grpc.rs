//! The gRPC methods of `search.proto`. They hand decoded requests to `runner`, and encode its result chunks as
//! responses.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::find;
use swoop_core::internal::options::{AlignOptions, OptionGroup, SearchOptions};
use swoop_core::internal::profile::PssmInputFormat;
use swoop_core::internal::results::ResultChunk;
use tonic::service::Routes;
use tonic::{Response, Status};

use super::request_context::RequestContext;
use super::status::grpc_status;
use super::{CONTENT_HASH_HEADER, ServerState, grpc_body};
use crate::proto;
use crate::proto::search_service_server::{SearchService, SearchServiceServer};
use crate::wire::{self, ValidatedRequest, WireRequest, hits};

pub const SERVICE_NAME: &str = proto::search_service_server::SERVICE_NAME;

/// The most bytes in a request to the health or reflection service.
pub const MAX_SMALL_MESSAGE: usize = 1 << 10;

/// The routes of the search service and of reflection.
pub fn routes(service: Arc<ServerState>) -> Result<Routes> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let methods = SearchServiceServer::new(GrpcService(service.clone())).max_decoding_message_size(usize::MAX);
    let methods = axum::Router::new().route_service(&format!("/{SERVICE_NAME}/{{*method}}"), methods);
    Ok(Routes::from(methods.route_layer(axum::middleware::from_fn_with_state(service, grpc_body::read_message)))
        .add_service(reflection().build_v1().map_err(Error::unavailable)?.max_decoding_message_size(MAX_SMALL_MESSAGE))
        .add_service(
            reflection().build_v1alpha().map_err(Error::unavailable)?.max_decoding_message_size(MAX_SMALL_MESSAGE),
        ))
}

struct GrpcService(Arc<ServerState>);

type ResponseStream<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

impl GrpcService {
    /// Runs a `Search`, `Align` or `Find` call. `method` is its label in logs and metrics.
    async fn handle<M, T>(
        &self,
        method: &'static str,
        call: tonic::Request<M>,
        wrap: fn(M) -> WireRequest,
    ) -> Result<Response<ResponseStream<T>>>
    where
        T: From<proto::SearchResponse> + Send + 'static,
    {
        let context = call.extensions().get::<Arc<RequestContext>>().cloned().ok_or_else(Error::internal)?;
        let malformed = || Error::usage("grpc-timeout is malformed");
        let timeout = call
            .metadata()
            .get("grpc-timeout")
            .map(|text| parse_timeout(text.to_str().ok()?))
            .map(|time| time.ok_or_else(malformed));
        let timeout = timeout.transpose()?;
        let request = wrap(call.into_inner());
        // A query that comes as a PSSM or an alignment may take its id from that text, which is parsed later.
        let id =
            |query: &proto::Sequence| Some(query.id.clone()).filter(|id| !id.is_empty() || !query.residues.is_empty());
        let ids: Vec<_> = request.queries().iter().take(self.0.limits.queries).map(id).collect();
        let (sender, notes) = tokio::sync::oneshot::channel();
        let read = move || {
            sender.send(request.input_notes()).ok();
            Ok((request, timeout))
        };
        let running = self.0.start_job(method, context, read).await?;
        let mut warnings = notes.await.map_err(|_| Error::internal())?.messages(running.job.query_alphabet());
        if let ValidatedRequest::Align(pairwise) = &*running.job {
            warnings.extend(pairwise.alphabet_warning.clone());
        }
        let job = running.job.clone();
        let hash = running.content_hash();
        let ids = Vec::from_iter(
            ids.into_iter().zip(job.queries()).map(|(id, query)| id.unwrap_or_else(|| query.id().to_owned())),
        );
        let responses = running.flat_map(move |chunk| {
            stream::iter(
                match chunk.map(|chunk| ResultChunk {
                    warnings: [std::mem::take(&mut warnings), chunk.warnings].concat(),
                    ..chunk
                }) {
                    Ok(chunk) => hits::responses(&ids[chunk.query], job.query(chunk.query), chunk)
                        .into_iter()
                        .map(|response| Ok(response.into()))
                        .collect(),
                    Err(error) => vec![Err(grpc_status(error))],
                },
            )
        });
        let mut response = Response::new(Box::pin(responses) as ResponseStream<T>);
        if let Some(hash) = hash.and_then(|hash| hash.parse().ok()) {
            response.metadata_mut().insert(CONTENT_HASH_HEADER, hash);
        }
        Ok(response)
    }
}

/// Parses a `grpc-timeout` header. The protocol gives it at most eight digits and a unit.
fn parse_timeout(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let units = [("H", 3600e9), ("M", 60e9), ("S", 1e9), ("m", 1e6), ("u", 1e3), ("n", 1.0)];
    let nanoseconds: f64 = units.iter().find(|known| known.0 == unit)?.1;
    Duration::from_nanos(nanoseconds as u64).checked_mul(count.parse().ok()?)
}

#[tonic::async_trait]
impl SearchService for GrpcService {
    type SearchStream = ResponseStream<proto::SearchResponse>;
    type AlignStream = ResponseStream<proto::AlignResponse>;
    type FindStream = ResponseStream<proto::FindResponse>;

    async fn search(&self, call: tonic::Request<proto::SearchRequest>) -> Result<Response<Self::SearchStream>, Status> {
        self.handle("search", call, |request| WireRequest::Search(Box::new(request))).await.map_err(grpc_status)
    }

    async fn align(&self, call: tonic::Request<proto::AlignRequest>) -> Result<Response<Self::AlignStream>, Status> {
        self.handle("align", call, |request| WireRequest::Align(Box::new(request))).await.map_err(grpc_status)
    }

    async fn find(&self, call: tonic::Request<proto::FindRequest>) -> Result<Response<Self::FindStream>, Status> {
        self.handle("find", call, WireRequest::Find).await.map_err(grpc_status)
    }

    async fn list_databases(
        &self,
        _: tonic::Request<proto::ListDatabasesRequest>,
    ) -> Result<Response<proto::ListDatabasesResponse>, Status> {
        let databases =
            self.0.catalog.all().into_iter().map(|(name, database)| wire::database(name, database.summary()));
        Ok(Response::new(proto::ListDatabasesResponse {
            databases: databases.collect(),
            search_options: [
                SearchOptions::names(),
                PssmInputFormat::ALL.map(|format| format.name().to_owned()).into(),
            ]
            .concat(),
            align_options: AlignOptions::names(),
            find_options: find::FindOptions::FEATURE_NAMES.map(str::to_owned).into(),
        }))
    }
}
