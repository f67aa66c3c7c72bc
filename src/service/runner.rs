//! Admits a request from gRPC or HTTP, runs it, and streams its result chunks back to the transport.
//!
//! Each request has a thread of its own, which mostly waits: for a turn in a [`ComputeQueue`], or for its client.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use swoop_core::internal::database::catalog::DatabaseCatalog;
use swoop_core::internal::engine::Engine;
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::results::{ResultChunk, ResultSink};
use swoop_core::internal::search::{EngineTurnFn, InProcessEngine, SearchExecutor};
use swoop_core::internal::taxonomy::{self, Taxonomy};
use swoop_core::internal::threads::{SearchControl, ThreadPriority};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::Stream;
use tracing::Span;

use super::admission::{AdmissionQueue, QueuePermit, ServerLimits};
use super::backend::ServerBackend;
use super::compute_queue::ComputeQueue;
use super::memory_budget::MemoryBudget;
use super::metrics::Metrics;
use super::request_context::RequestContext;
use crate::wire::ValidatedRequest;
use crate::wire::WireRequest;

/// A request has quick priority if it costs no more than this many query letters against its database, or no more than
/// [`QUICK_MAX_CELLS`] matrix cells. Any other has bulk priority.
const QUICK_MAX_LETTERS: u64 = 3000;
const QUICK_MAX_CELLS: u64 = 1 << 30;
/// The memory for the pairs of one `Align` turn.
const ALIGN_MEMORY: usize = 128 << 20;

/// The state that all of a server's requests share: its databases, limits, queues and metrics.
pub struct ServerState {
    pub(super) catalog: Arc<DatabaseCatalog>,
    pub(super) limits: ServerLimits,
    pub(super) admission: AdmissionQueue,
    pub(super) budget: Arc<MemoryBudget>,
    pub(super) backend: ServerBackend,
    pub(super) metrics: Metrics,
    taxonomy: Option<Taxonomy>,
    quick_queue: ComputeQueue,
    bulk_queue: ComputeQueue,
}

/// An admitted job, as a stream of its result chunks. Dropping it cancels the job.
pub struct RunningServerJob {
    pub job: Arc<ValidatedRequest>,
    pub control: SearchControl,
    chunks: mpsc::Receiver<ResultChunk>,
    /// How the job ended. It is set before `chunks` closes, unless the request's thread has panicked.
    outcome: Arc<OnceLock<Result<()>>>,
    ended: bool,
}

impl RunningServerJob {
    /// The content hash of the job's database. `Align` has none.
    pub fn content_hash(&self) -> Option<String> {
        self.job.database().map(|database| database.summary().hash_hex())
    }
}

impl Drop for RunningServerJob {
    fn drop(&mut self) {
        self.control.cancel();
    }
}

impl Stream for RunningServerJob {
    type Item = Result<ResultChunk>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<ResultChunk>>> {
        Poll::Ready(match ready!(self.chunks.poll_recv(context)) {
            Some(chunk) => Some(Ok(chunk)),
            None if std::mem::replace(&mut self.ended, true) => None,
            None => self.outcome.get().cloned().unwrap_or(Err(Error::internal())).err().map(Err),
        })
    }
}

impl ServerState {
    pub fn new(
        catalog: Arc<DatabaseCatalog>,
        backend: ServerBackend,
        limits: ServerLimits,
        taxonomy: Option<Taxonomy>,
    ) -> Result<Self> {
        let metrics = Metrics::new(&backend);
        let new_queue = |priority| ComputeQueue::new(priority, metrics.shared_passes.clone());
        let quick_queue = new_queue(ThreadPriority::Quick)?;
        let bulk_queue = new_queue(ThreadPriority::Bulk)?;
        Ok(Self {
            catalog,
            limits,
            admission: AdmissionQueue::default(),
            budget: MemoryBudget::new(limits.memory),
            backend,
            metrics,
            taxonomy,
            quick_queue,
            bulk_queue,
        })
    }

    /// Fails, with the reason, if the server is draining or can no longer compute.
    pub(super) fn check_health(&self) -> Result<()> {
        match &self.backend {
            _ if self.admission.load().closed => Err(Error::unavailable("draining")),
            backend => backend.check(),
        }
    }

    /// Whether memory or the admission queue is so full that stalled clients may soon keep others out.
    pub(super) fn is_under_load(&self) -> bool {
        self.budget.is_half_used() || 4 * self.admission.load().requests > 3 * self.limits.queue_requests
    }

    /// Logs and counts a request that was refused before it got a thread.
    pub(super) fn record_rejection(&self, method: &'static str, error: &Error) {
        self.record_outcome(method, Instant::now(), Err(error));
    }

    /// Starts a thread for a request, and returns once the request has been admitted or refused.
    ///
    /// `read` parses the request and gives it with its timeout. It runs on the new thread, so it may block.
    pub(super) async fn start_job(
        self: &Arc<Self>,
        method: &'static str,
        context: Arc<RequestContext>,
        read: impl FnOnce() -> Result<(WireRequest, Option<Duration>)> + Send + 'static,
    ) -> Result<RunningServerJob> {
        let permit =
            self.admission.try_acquire(&self.limits).inspect_err(|error| self.record_rejection(method, error))?;
        let service = self.clone();
        let span = Span::current();
        let start = Instant::now();

        let (admitted, admission) = oneshot::channel();
        let runtime = tokio::runtime::Handle::current();
        let outcome = Arc::new(OnceLock::new());
        let control = SearchControl::default();
        let body = move || {
            let _span = span.entered();
            let admit = |(mut request, timeout)| Ok((service.admit(&mut request, permit, &context)?, request, timeout));
            let (job, request, timeout) = match read().and_then(admit) {
                Ok((job, request, timeout)) => (Arc::new(job), request, timeout),
                Err(error) => {
                    service.record_outcome(method, start, Err(&error));
                    return drop(admitted.send(Err(error)));
                }
            };
            tracing::info!(method, queries = job.query_count(), cells = job.cells(), "admitted");
            let (sender, chunks) = mpsc::channel(1);
            drop(admitted.send(Ok(RunningServerJob {
                job: job.clone(),
                control: control.clone(),
                chunks,
                outcome: outcome.clone(),
                ended: false,
            })));
            let deadline_timer = timeout.map(|timeout| {
                runtime.spawn(cancel_after(timeout.saturating_sub(start.elapsed()), outcome.clone(), control.clone()))
            });

            let wants_names = matches!(&*job, ValidatedRequest::Search(search, _) if search.options().taxon_names);
            let mut name_taxa = taxonomy::taxon_annotator(service.taxonomy.as_ref(), wants_names);
            let sink = &mut |chunk| runtime.block_on(send_chunk(&sender, name_taxa(chunk)?, &control));
            let result = service.execute(&request, &job, &control, sink);
            deadline_timer.inspect(|timer| timer.abort());
            service.record_outcome(method, start, outcome.get_or_init(|| result).as_ref().map(|()| &*job));
            // The queue permit and the memory must be free before the client sees the end of the stream.
            drop(context);
        };
        std::thread::Builder::new().name("request".to_owned()).spawn(body)?;
        admission.await.unwrap_or(Err(Error::internal()))
    }

    /// Validates a request, checks it against the limits, and reserves its cells and the memory for its results.
    fn admit(
        &self,
        request: &mut WireRequest,
        mut permit: QueuePermit,
        context: &RequestContext,
    ) -> Result<ValidatedRequest> {
        self.limits.check_sequence_count(request.queries().len())?;
        if let (Some(taxonomy), WireRequest::Search(search)) = (&self.taxonomy, &mut *request) {
            let database = self.catalog.get(&search.database)?;
            let options = search.options.iter_mut();
            let lists = options.flat_map(|options| options.include.iter_mut().chain(&mut options.exclude));
            for list in lists {
                taxonomy.expand(&mut list.taxa, Some(&database))?;
            }
        }
        let job = ValidatedRequest::new(request, |name| self.catalog.get(name), &self.catalog.translations)?;
        self.limits.check_job(&job)?;
        permit.reserve_cells(job.cells(), &self.limits)?;
        context.reservation.grow(job.result_bytes(ALIGN_MEMORY))?;
        context.keep_permit(permit);
        Ok(job)
    }

    /// Chooses the job's priority, and runs the job on the cluster or in that priority's compute queue.
    fn execute(
        &self,
        request: &WireRequest,
        job: &ValidatedRequest,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        let letters = job.database().map_or(0, |database| database.summary().subject_residues);
        if job.cells() <= QUICK_MAX_CELLS.max(QUICK_MAX_LETTERS * letters) {
            control.set_urgent();
        }
        let engine = match &self.backend {
            ServerBackend::Cluster(master) => return master.run(request, job, self.limits.hits, control, sink),
            ServerBackend::Local(engines) => engines.request_engine()?,
        };
        let queue = if control.is_urgent() { &self.quick_queue } else { &self.bulk_queue };
        let mut run_chunks = |chunks: &mut (dyn Iterator<Item = Result<ResultChunk>> + Send)| {
            while let Some(chunk) = queue.run_queued(control, || chunks.next())? {
                sink(chunk?)?;
            }
            Ok(())
        };
        match job {
            ValidatedRequest::Align(pairwise) => {
                run_chunks(&mut pairwise.result_chunks(engine.level(), ALIGN_MEMORY, control))
            }
            ValidatedRequest::Find(finder) => run_chunks(&mut finder.result_chunks(self.limits.hits, control)),
            ValidatedRequest::Search(search, queries) => {
                control.add_total(job.cells());
                let gpus = search.gpu_capacity(&engine);
                let run_queued: &EngineTurnFn = &|work| queue.run_queued_on(gpus, control, || work(&engine))?;
                let executor = SearchExecutor {
                    rank: &|search, pass| queue.rank(search, &engine, pass, control),
                    traceback: &|search, chunks| queue.run_on_pool(|| search.traceback_all(&engine, chunks, control)),
                    local: Some(InProcessEngine { subjects: &search.all_subjects(), gpus, with_engine: run_queued }),
                };
                let result = search.run_with(queries, executor, &mut None, control, sink);
                self.metrics.fallbacks.inc_by(engine.has_fallen_back().into());
                result
            }
        }
    }

    /// Logs and counts a request that has ended. No residue is logged.
    fn record_outcome(&self, method: &'static str, start: Instant, result: Result<&ValidatedRequest, &Error>) {
        let seconds = start.elapsed().as_secs_f64();
        match result {
            Ok(job) => tracing::info!(method, queries = job.query_count(), cells = job.cells(), seconds, "done"),
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unavailable) => {
                tracing::warn!(method, error = error.to_string(), seconds, "failed")
            }
            Err(error) => tracing::info!(method, error = error.to_string(), seconds, "not done"),
        }
        self.metrics.record(method, seconds, result.map(ValidatedRequest::cells).map_err(|error| error.kind()));
    }
}

async fn cancel_after(timeout: Duration, outcome: Arc<OnceLock<Result<()>>>, control: SearchControl) {
    tokio::time::sleep(timeout).await;
    outcome.get_or_init(|| Err(Error::new(ErrorKind::Deadline, "the deadline has passed")));
    control.cancel();
}

/// Waits until the transport takes the chunk, or the job is cancelled. A client that stalls loses its connection, which
/// also ends the wait.
async fn send_chunk(sender: &mpsc::Sender<ResultChunk>, chunk: ResultChunk, control: &SearchControl) -> Result<()> {
    loop {
        control.check()?;
        if let Ok(permit) = tokio::time::timeout(Duration::from_millis(100), sender.reserve()).await {
            return permit.map(|permit| permit.send(chunk)).map_err(|_| Error::cancelled());
        }
    }
}
