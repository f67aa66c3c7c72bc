//! Tracks what each request holds, from its headers until the last byte of its response has been written, and how long
//! its client keeps the server waiting. `listener` closes stalled and idle connections by these times.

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
use swoop_core::internal::threads::{ReserveBytesFn, lock};
use tokio::sync::Notify;

use super::admission::{QueuePermit, ServerLimits};
use super::memory_budget::{
    BYTES_PER_CONNECTION, BYTES_PER_INPUT_BYTE, BYTES_PER_REQUEST, MemoryBudget, MemoryReservation,
};
use super::status::ErrorReply;

/// An upload counts as making progress once for each this many bytes, so a very slow one cannot hold memory for long.
const MIN_UPLOAD_PROGRESS: usize = 64 << 10;
/// A connection is closed if it has more open health checks and rejected requests than this. They reserve no memory, so
/// the budget does not limit them.
const MAX_UNAUTHENTICATED: usize = 32;

/// One client's connection: its open requests, and when it was last active.
pub struct AcceptedConnection {
    budget: Arc<MemoryBudget>,
    _buffers: MemoryReservation,
    /// When a request last began, or an upload made progress.
    last_received: Mutex<Instant>,
    /// When the client last took a chunk of a response, or an upload made progress or ended.
    last_progress: Mutex<Instant>,
    requests: Mutex<Vec<Weak<RequestContext>>>,
    closing: Notify,
}

/// The memory and the queue permit of one request. They are released when its job and its response have both ended.
pub struct RequestContext {
    pub reservation: MemoryReservation,
    connection: Arc<AcceptedConnection>,
    permit: OnceLock<QueuePermit>,
    is_unauthenticated: AtomicBool,
    /// The number of live [`ClientWait`]s, and since when the client has completed none of them.
    client_waits: Mutex<(usize, Instant)>,
}

/// A guard that marks the server as waiting for the client to send or read.
struct ClientWait(Arc<RequestContext>);

/// A chunk of a response body, which counts as a wait for the client until the connection has written and dropped it.
struct UnsentBodyChunk {
    bytes: Bytes,
    _wait: ClientWait,
}

impl AcceptedConnection {
    pub fn new(budget: &Arc<MemoryBudget>) -> Arc<Self> {
        let [last_received, last_progress] = [Instant::now(); 2].map(Mutex::new);
        Arc::new(Self {
            budget: budget.clone(),
            _buffers: budget.reserve(BYTES_PER_CONNECTION),
            last_received,
            last_progress,
            requests: Mutex::default(),
            closing: Notify::new(),
        })
    }

    fn requests(&self) -> Vec<Arc<RequestContext>> {
        lock(&self.requests).iter().filter_map(Weak::upgrade).collect()
    }

    /// Since when the connection has been idle, or `None` while it has an admitted request.
    pub fn idle_since(&self) -> Option<Instant> {
        self.requests().iter().all(|context| context.permit.get().is_none()).then(|| *lock(&self.last_received))
    }

    /// How long the server has waited with no progress on any of the connection's requests, and the longest wait of a
    /// single request. The two differ if a client reads several calls in turn.
    pub fn stall_times(&self) -> [Duration; 2] {
        let waits = self.requests().into_iter().map(|context| *lock(&context.client_waits));
        let longest = waits.filter(|&(count, _)| count > 0).map(|(_, since)| since.elapsed()).max().unwrap_or_default();
        [longest.min(lock(&self.last_progress).elapsed()), longest]
    }

    /// Asks the listener to drop the connection.
    pub fn close(&self) {
        self.closing.notify_one();
    }

    /// Waits for a call of [`Self::close`].
    pub async fn closed(&self) {
        self.closing.notified().await;
    }
}

impl RequestContext {
    /// Holds the permit for as long as the request lives, which also marks the request as admitted.
    pub fn keep_permit(&self, permit: QueuePermit) {
        self.permit.get_or_init(|| permit);
    }

    /// Counts a health check or a rejected request towards [`MAX_UNAUTHENTICATED`].
    pub fn mark_unauthenticated(&self) {
        self.is_unauthenticated.store(true, Relaxed);
        if self.connection.requests().iter().filter(|other| other.is_unauthenticated.load(Relaxed)).count()
            > MAX_UNAUTHENTICATED
        {
            self.connection.close();
        }
    }

    /// A callback that grows this request's reservation. It keeps the context alive.
    pub fn allowance(self: &Arc<Self>) -> ReserveBytesFn {
        let context = self.clone();
        Arc::new(move |bytes| context.reservation.grow(bytes))
    }

    fn begin_wait(self: &Arc<Self>) -> ClientWait {
        let (count, since) = &mut *lock(&self.client_waits);
        (*count, *since) = (*count + 1, if *count == 0 { Instant::now() } else { *since });
        ClientWait(self.clone())
    }

    /// Reads a whole body, and reserves the memory that the request will take. The first `framing` bytes do not count
    /// towards the limit.
    pub async fn read_body(self: &Arc<Self>, body: Body, limits: &ServerLimits, framing: usize) -> Result<Bytes> {
        let max_bytes = limits.request_bytes.saturating_add(framing);
        if body.size_hint().lower() > max_bytes as u64 {
            return Err(limits.too_large());
        }
        let mut chunks = body.into_data_stream();
        let mut bytes = Vec::new();
        let mut _wait = self.begin_wait();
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

impl AsRef<[u8]> for UnsentBodyChunk {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|content_type| content_type.as_bytes().starts_with(b"application/grpc"))
}

/// Middleware that gives each request its [`RequestContext`], which the chunks of the response then keep alive.
pub async fn track_request(mut request: Request, next: Next) -> Response {
    let Some(connection) = request.extensions().get::<Arc<AcceptedConnection>>().cloned() else {
        return ErrorReply(Error::internal()).into_response();
    };
    let reservation = connection.budget.reserve(0);
    let client_waits = Mutex::new((0, Instant::now()));
    let context = RequestContext {
        reservation,
        connection,
        permit: OnceLock::new(),
        is_unauthenticated: false.into(),
        client_waits,
    };
    let context = Arc::new(context);
    let is_grpc = is_grpc(request.headers());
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
    let track_chunk = move |bytes| Bytes::from_owner(UnsentBodyChunk { bytes, _wait: context.begin_wait() });
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(&track_chunk))))
}
