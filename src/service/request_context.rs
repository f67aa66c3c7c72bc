//! What a request holds, from its head until the last byte of its answer has left, and how long its client has kept it waiting.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use http_body_util::BodyExt;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::{ByteAllowance, lock};
use tokio::sync::Notify;

use super::admission::{QueuePermit, ServerLimits};
use super::memory_budget::{BYTES_PER_CONNECTION, BYTES_PER_INPUT_BYTE, BYTES_PER_REQUEST, MemoryBudget, Reservation};
use super::status::ErrorReply;

/// An upload makes progress only by this much, so that a trickle holds no memory for long.
const MIN_UPLOAD_PROGRESS: usize = 64 << 10;
/// The open requests of one connection that no token or certificate vouches for. They are outside the budget.
const MAX_UNAUTHENTICATED: usize = 32;

pub struct ClientConnection {
    budget: Arc<MemoryBudget>,
    _buffers: Reservation,
    /// When a request last began, or an upload made progress.
    last_received: Mutex<Instant>,
    /// When its client last finished with a chunk or a step of an upload.
    last_progress: Mutex<Instant>,
    requests: Mutex<Vec<Weak<RequestContext>>>,
    closing: Notify,
}

pub struct RequestContext {
    pub reservation: Reservation,
    connection: Arc<ClientConnection>,
    permit: OnceLock<QueuePermit>,
    is_unauthenticated: AtomicBool,
    /// The uploads and chunks that are with the client, and when it last finished with one.
    client_waits: Mutex<(usize, Instant)>,
}

/// The server is waiting for the client for as long as this lives.
struct ClientWait(Arc<RequestContext>);

/// Lives until the connection has written it.
struct TrackedChunk {
    bytes: Bytes,
    _wait: ClientWait,
}

impl ClientConnection {
    pub fn new(budget: &Arc<MemoryBudget>) -> Arc<Self> {
        let ([last_received, last_progress], requests, closing) =
            ([Instant::now(); 2].map(Mutex::new), Mutex::default(), Notify::new());
        Arc::new(Self {
            budget: budget.clone(),
            _buffers: budget.reserve(BYTES_PER_CONNECTION),
            last_received,
            last_progress,
            requests,
            closing,
        })
    }

    fn requests(&self) -> Vec<Arc<RequestContext>> {
        lock(&self.requests).iter().filter_map(Weak::upgrade).collect()
    }

    /// `None` while it has a request that has been admitted.
    pub fn idle_since(&self) -> Option<Instant> {
        self.requests().iter().all(|context| context.permit.get().is_none()).then(|| *lock(&self.last_received))
    }

    /// How long its client has kept the server waiting on all that it could, and on any one request. A client with several
    /// calls may read them in turn.
    pub fn stall_times(&self) -> [Duration; 2] {
        let waits = self.requests().into_iter().map(|context| *lock(&context.client_waits));
        let longest = waits.filter(|&(count, _)| count > 0).map(|(_, since)| since.elapsed()).max().unwrap_or_default();
        [longest.min(lock(&self.last_progress).elapsed()), longest]
    }

    pub fn close(&self) {
        self.closing.notify_one();
    }

    pub async fn closed(&self) {
        self.closing.notified().await;
    }
}

impl RequestContext {
    pub fn keep_permit(&self, permit: QueuePermit) {
        self.permit.get_or_init(|| permit);
    }

    /// For a health check, or a request that is not let in.
    pub fn mark_unauthenticated(&self) {
        self.is_unauthenticated.store(true, Relaxed);
        if self.connection.requests().iter().filter(|other| other.is_unauthenticated.load(Relaxed)).count()
            > MAX_UNAUTHENTICATED
        {
            self.connection.close();
        }
    }

    pub fn allowance(self: &Arc<Self>) -> ByteAllowance {
        let context = self.clone();
        Arc::new(move |bytes| context.reservation.grow(bytes))
    }

    fn begin_wait(self: &Arc<Self>) -> ClientWait {
        let (count, since) = &mut *lock(&self.client_waits);
        (*count, *since) = (*count + 1, if *count == 0 { Instant::now() } else { *since });
        ClientWait(self.clone())
    }

    /// A whole body, with the memory that it will take. `framing` is the bytes of it that the limit does not count.
    pub async fn read_body(self: &Arc<Self>, body: Body, limits: &ServerLimits, framing: usize) -> Result<Bytes> {
        let max_bytes = limits.request_bytes.saturating_add(framing);
        if body.size_hint().lower() > max_bytes as u64 {
            return Err(limits.too_large());
        }
        let (mut chunks, mut bytes, mut _wait) = (body.into_data_stream(), Vec::new(), self.begin_wait());
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| Error::input("the upload was broken off"))?;
            if bytes.len() + chunk.len() > max_bytes {
                return Err(limits.too_large());
            }
            self.reservation.grow(BYTES_PER_INPUT_BYTE * chunk.len())?;
            if (bytes.len() + chunk.len()) / MIN_UPLOAD_PROGRESS > bytes.len() / MIN_UPLOAD_PROGRESS {
                (_wait, *lock(&self.connection.last_received)) = (self.begin_wait(), Instant::now());
            }
            bytes.extend_from_slice(&chunk);
        }
        self.reservation.grow(BYTES_PER_REQUEST).map(|()| bytes.into())
    }
}

impl Drop for ClientWait {
    fn drop(&mut self) {
        let (count, since) = &mut *lock(&self.0.client_waits);
        (*count, *since) = (*count - 1, Instant::now());
        *lock(&self.0.connection.last_progress) = *since;
    }
}

impl AsRef<[u8]> for TrackedChunk {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

/// Gives each request its exchange, and has the answer's bytes keep that.
pub async fn track_request(mut request: Request, next: Next) -> Response {
    let Some(connection) = request.extensions().get::<Arc<ClientConnection>>().cloned() else {
        return ErrorReply(Error::internal()).into_response();
    };
    let (reservation, client_waits) = (connection.budget.reserve(0), Mutex::new((0, Instant::now())));
    let context = RequestContext {
        reservation,
        connection,
        permit: OnceLock::new(),
        is_unauthenticated: false.into(),
        client_waits,
    };
    let (context, is_grpc) = (Arc::new(context), is_grpc(request.headers()));
    *lock(&context.connection.last_received) = Instant::now();
    {
        let mut open = lock(&context.connection.requests);
        open.retain(|other| other.strong_count() > 0);
        open.push(Arc::downgrade(&context));
    }
    request.extensions_mut().insert(context.clone());

    let mut response = next.run(request).await;
    if let Some(length) = response.body().size_hint().exact().filter(|_| !is_grpc) {
        response.headers_mut().entry(header::CONTENT_LENGTH).or_insert(length.into());
    }
    let track_chunk = move |bytes| Bytes::from_owner(TrackedChunk { bytes, _wait: context.begin_wait() });
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(&track_chunk))))
}
