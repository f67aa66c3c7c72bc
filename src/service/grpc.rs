//! The gRPC methods.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use tonic::metadata::MetadataValue;
use tonic::service::Routes;
use tonic::{Code, Response, Status};

use super::exchange::Exchange;
use super::{CONTENT_HASH, Service, intake};
use crate::answer::Part;
use crate::api::{self, Job, Request, hits};
use crate::error::{Error, Kind, Result};
use crate::find;
use crate::options::{AlignOptions, Declared, SearchOptions};
use crate::profile::Format;
use crate::proto;
use crate::proto::search_service_server::{SearchService, SearchServiceServer};

pub const NAME: &str = proto::search_service_server::SERVICE_NAME;

/// Marks an INVALID_ARGUMENT whose fault lies in the options, for the command line's exit status.
pub const BAD_USAGE: &str = "swoop-bad-usage";

/// The most bytes of a question about health or reflection.
pub const SMALL_MESSAGE: usize = 1 << 10;

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let code = match error.kind {
            Kind::Usage | Kind::Input | Kind::Limit => Code::InvalidArgument,
            Kind::TooLarge | Kind::Busy => Code::ResourceExhausted,
            Kind::NotFound => Code::NotFound,
            Kind::Unavailable => Code::Unavailable,
            Kind::Io => Code::Internal,
            Kind::Deadline => Code::DeadlineExceeded,
            Kind::Cancelled => Code::Cancelled,
        };
        // The message travels in a header, and stock clients take only 8 KiB of those.
        let mut status = Self::new(code, format!("{:.600}", error.to_string()));
        if error.kind == Kind::Usage {
            status.metadata_mut().insert(BAD_USAGE, MetadataValue::from_static("true"));
        }
        status
    }
}

/// The search service and reflection.
pub fn routes(service: Arc<Service>) -> Result<Routes> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let methods = SearchServiceServer::new(Methods(service.clone())).max_decoding_message_size(usize::MAX);
    let methods = axum::Router::new().route_service(&format!("/{NAME}/{{*method}}"), methods);
    Ok(Routes::from(methods.route_layer(axum::middleware::from_fn_with_state(service, intake::read)))
        .add_service(reflection().build_v1().map_err(Error::unavailable)?.max_decoding_message_size(SMALL_MESSAGE))
        .add_service(
            reflection().build_v1alpha().map_err(Error::unavailable)?.max_decoding_message_size(SMALL_MESSAGE),
        ))
}

struct Methods(Arc<Service>);

type Responses<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

impl Methods {
    async fn answer<M, T>(
        &self,
        method: &'static str,
        call: tonic::Request<M>,
        wrap: fn(M) -> Request,
    ) -> Result<Response<Responses<T>>, Status>
    where
        T: From<proto::SearchResponse> + Send + 'static,
    {
        let exchange = call.extensions().get::<Arc<Exchange>>().cloned().ok_or_else(Error::internal)?;
        let malformed = || Error::usage("grpc-timeout is malformed");
        let timeout = call
            .metadata()
            .get("grpc-timeout")
            .map(|text| timeout(text.to_str().ok()?))
            .map(|time| time.ok_or_else(malformed));
        let (timeout, request) = (timeout.transpose()?, wrap(call.into_inner()));
        // A table or an alignment may bring its own name.
        let id =
            |query: &proto::Sequence| Some(query.id.clone()).filter(|id| !id.is_empty() || !query.residues.is_empty());
        let ids: Vec<_> = request.queries().iter().take(self.0.limits.queries).map(id).collect();
        let (sender, notes) = tokio::sync::oneshot::channel();
        let read = move || {
            sender.send(request.notes()).ok();
            Ok((request, timeout))
        };
        let running = self.0.start(method, exchange, read).await?;
        let mut warnings = notes.await.map_err(|_| Error::internal())?.warnings(running.job.query_alphabet());
        if let Job::Align(comparison) = &*running.job {
            warnings.extend(comparison.doubt.clone());
        }
        let (job, hash) = (running.job.clone(), running.content_hash());
        let ids = Vec::from_iter(
            ids.into_iter().zip(job.queries()).map(|(id, query)| id.unwrap_or_else(|| query.id().to_owned())),
        );
        let responses = running.flat_map(move |part| {
            stream::iter(
                match part
                    .map(|part| Part { warnings: [std::mem::take(&mut warnings), part.warnings].concat(), ..part })
                {
                    Ok(part) => hits::responses(&ids[part.query], &job.queries()[part.query], part)
                        .into_iter()
                        .map(|response| Ok(response.into()))
                        .collect(),
                    Err(error) => vec![Err(error.into())],
                },
            )
        });
        let mut response = Response::new(Box::pin(responses) as Responses<T>);
        if let Some(hash) = hash.and_then(|hash| hash.parse().ok()) {
            response.metadata_mut().insert(CONTENT_HASH, hash);
        }
        Ok(response)
    }
}

/// At most eight digits and a unit, by gRPC's protocol.
fn timeout(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let units = [("H", 3600e9), ("M", 60e9), ("S", 1e9), ("m", 1e6), ("u", 1e3), ("n", 1.0)];
    let nanoseconds: f64 = units.iter().find(|known| known.0 == unit)?.1;
    Duration::from_nanos(nanoseconds as u64).checked_mul(count.parse().ok()?)
}

#[tonic::async_trait]
impl SearchService for Methods {
    type SearchStream = Responses<proto::SearchResponse>;
    type AlignStream = Responses<proto::AlignResponse>;
    type FindStream = Responses<proto::FindResponse>;

    async fn search(&self, call: tonic::Request<proto::SearchRequest>) -> Result<Response<Self::SearchStream>, Status> {
        self.answer("search", call, |request| Request::Search(Box::new(request))).await
    }

    async fn align(&self, call: tonic::Request<proto::AlignRequest>) -> Result<Response<Self::AlignStream>, Status> {
        self.answer("align", call, |request| Request::Align(Box::new(request))).await
    }

    async fn find(&self, call: tonic::Request<proto::FindRequest>) -> Result<Response<Self::FindStream>, Status> {
        self.answer("find", call, Request::Find).await
    }

    async fn list_databases(
        &self,
        _: tonic::Request<proto::ListDatabasesRequest>,
    ) -> Result<Response<proto::ListDatabasesResponse>, Status> {
        let databases =
            self.0.catalog.all().into_iter().map(|(name, database)| api::database(name, database.summary()));
        Ok(Response::new(proto::ListDatabasesResponse {
            databases: databases.collect(),
            search_options: [SearchOptions::names(), Format::ALL.map(|format| format.name().to_owned()).into()]
                .concat(),
            align_options: AlignOptions::names(),
            find_options: find::Options::NAMES.map(str::to_owned).into(),
        }))
    }
}
