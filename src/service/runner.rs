//! From a request of any transport to a stream of parts.
//!
//! Each request has a thread of its own that only waits: for its turn in a lane, or for its reader.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use tokio_stream::Stream;
use tracing::Span;

use super::admission::{Limits, Place, Queue};
use super::backend::Backend;
use super::budget::Budget;
use super::exchange::Exchange;
use super::lane::Lane;
use super::metrics::Metrics;
use crate::answer::{Part, Sink};
use crate::api::Job;
use crate::api::Request;
use crate::database::catalog::Catalog;
use crate::engine::Engine;
use crate::error::{Error, Kind, Result};
use crate::search::{Here, Lend, Means};
use crate::taxonomy::{self, Taxonomy};
use crate::threads::{Control, Priority};

/// A request of up to this many query letters against a database, or this many cells, goes in the quick lane.
const QUICK_LETTERS: u64 = 3000;
const QUICK_CELLS: u64 = 1 << 30;
/// The memory for the pairs of one `Align` turn.
const ALIGN_MEMORY: usize = 128 << 20;

pub struct Service {
    pub(super) catalog: Arc<Catalog>,
    pub(super) limits: Limits,
    pub(super) queue: Queue,
    pub(super) budget: Arc<Budget>,
    pub(super) backend: Backend,
    pub(super) metrics: Metrics,
    taxonomy: Option<Taxonomy>,
    quick: Lane,
    bulk: Lane,
}

/// An admitted request's answer. Dropping it stops the work.
pub struct Running {
    pub job: Arc<Job>,
    pub control: Control,
    parts: mpsc::Receiver<Part>,
    /// Set before the channel closes. If it is not, the request's thread has panicked.
    outcome: Arc<OnceLock<Result<()>>>,
    ended: bool,
}

impl Running {
    pub fn content_hash(&self) -> Option<String> {
        self.job.database().map(|database| database.summary().hash_text())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.control.cancel();
    }
}

impl Stream for Running {
    type Item = Result<Part>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<Part>>> {
        Poll::Ready(match ready!(self.parts.poll_recv(context)) {
            Some(part) => Some(Ok(part)),
            None if std::mem::replace(&mut self.ended, true) => None,
            None => self.outcome.get().cloned().unwrap_or(Err(Error::internal())).err().map(Err),
        })
    }
}

impl Service {
    pub fn new(catalog: Arc<Catalog>, backend: Backend, limits: Limits, taxonomy: Option<Taxonomy>) -> Result<Self> {
        let metrics = Metrics::new(&backend);
        let lane = |priority| Lane::new(priority, metrics.shared_passes.clone());
        let (quick, bulk) = (lane(Priority::Quick)?, lane(Priority::Bulk)?);
        Ok(Self {
            catalog,
            limits,
            queue: Queue::default(),
            budget: Budget::new(limits.memory),
            backend,
            metrics,
            taxonomy,
            quick,
            bulk,
        })
    }

    /// Why no request can be served now, if that is so.
    pub(super) fn health(&self) -> Result<()> {
        match &self.backend {
            _ if self.queue.load().closed => Err(Error::unavailable("draining")),
            backend => backend.check(),
        }
    }

    /// Whether clients that stall may soon keep others out.
    pub(super) fn is_crowded(&self) -> bool {
        self.budget.is_half_used() || 4 * self.queue.load().requests > 3 * self.limits.queue_requests
    }

    /// Logs and counts a request that does not get as far as [`Self::start`].
    pub(super) fn refuse(&self, method: &'static str, error: &Error) {
        self.conclude(method, Instant::now(), Err(error));
    }

    /// Admits the request that `read` gives with its timeout, or refuses it. `read` may block.
    pub(super) async fn start(
        self: &Arc<Self>,
        method: &'static str,
        exchange: Arc<Exchange>,
        read: impl FnOnce() -> Result<(Request, Option<Duration>)> + Send + 'static,
    ) -> Result<Running> {
        let place = self.queue.enter(&self.limits).inspect_err(|error| self.refuse(method, error))?;
        let (service, span, start) = (self.clone(), Span::current(), Instant::now());

        let (admitted, admission) = oneshot::channel();
        let (runtime, outcome, control) =
            (tokio::runtime::Handle::current(), Arc::new(OnceLock::new()), Control::default());
        let body = move || {
            let _span = span.entered();
            let admit = |(mut request, timeout)| Ok((service.admit(&mut request, place, &exchange)?, request, timeout));
            let (job, request, timeout) = match read().and_then(admit) {
                Ok((job, request, timeout)) => (Arc::new(job), request, timeout),
                Err(error) => {
                    service.conclude(method, start, Err(&error));
                    return drop(admitted.send(Err(error)));
                }
            };
            tracing::info!(method, queries = job.queries().len(), cells = job.cells(), "admitted");
            let (sender, parts) = mpsc::channel(1);
            drop(admitted.send(Ok(Running {
                job: job.clone(),
                control: control.clone(),
                parts,
                outcome: outcome.clone(),
                ended: false,
            })));
            let alarm = timeout.map(|timeout| {
                runtime.spawn(alarm(timeout.saturating_sub(start.elapsed()), outcome.clone(), control.clone()))
            });

            let wants_names = matches!(&*job, Job::Search(search, _) if search.options().taxon_names);
            let mut name = taxonomy::namer(service.taxonomy.as_ref(), wants_names);
            let sink = &mut |part| runtime.block_on(send(&sender, name(part)?, &control));
            let result = service.execute(&request, &job, &control, sink);
            alarm.inspect(|alarm| alarm.abort());
            service.conclude(method, start, outcome.get_or_init(|| result).as_ref().map(|()| &*job));
            // By the time that the client sees the end, its place must be free.
            drop(exchange);
        };
        std::thread::Builder::new().name("request".to_owned()).spawn(body)?;
        admission.await.unwrap_or(Err(Error::internal()))
    }

    fn admit(&self, request: &mut Request, mut place: Place, exchange: &Exchange) -> Result<Job> {
        self.limits.check_count(request.queries().len())?;
        if let (Some(taxonomy), Request::Search(search)) = (&self.taxonomy, &mut *request) {
            let (database, options) = (self.catalog.get(&search.database)?, search.options.iter_mut());
            let lists = options.flat_map(|options| options.include.iter_mut().chain(&mut options.exclude));
            for list in lists.filter(|list| !list.taxa.is_empty()) {
                // A kingdom has a million descendants, and each of a cluster's tasks carries the list.
                let present = database.taxa()?;
                taxonomy.widen(&mut list.taxa, |taxon| present.contains(&taxon))?;
            }
        }
        let job = Job::new(request, |name| self.catalog.get(name), &self.catalog.translations)?;
        self.limits.check(&job)?;
        place.weigh(job.cells(), &self.limits)?;
        exchange.claim.grow(job.bytes_to_answer(ALIGN_MEMORY))?;
        exchange.keep(place);
        Ok(job)
    }

    fn execute(&self, request: &Request, job: &Job, control: &Control, sink: Sink) -> Result<()> {
        let letters = job.database().map_or(0, |database| database.summary().subject_residues);
        if job.cells() <= QUICK_CELLS.max(QUICK_LETTERS * letters) {
            control.hurry();
        }
        let engine = match &self.backend {
            Backend::Cluster(master) => return master.run(request, job, self.limits.hits, control, sink),
            Backend::Local(engines) => engines.session()?,
        };
        let lane = if control.is_urgent() { &self.quick } else { &self.bulk };
        let mut in_turns = |parts: &mut (dyn Iterator<Item = Result<Part>> + Send)| {
            while let Some(part) = lane.in_turn(control, || parts.next())? {
                sink(part?)?;
            }
            Ok(())
        };
        match job {
            Job::Align(comparison) => in_turns(&mut comparison.parts(engine.level(), ALIGN_MEMORY, control)),
            Job::Find(finder) => in_turns(&mut finder.parts(self.limits.hits, control)),
            Job::Search(search, queries) => {
                control.expect(job.cells());
                let cards = search.cards(&engine);
                let lend: &Lend = &|work| lane.in_turn_on(cards, control, || work(&engine))?;
                let means = Means {
                    rank: &|search, pass| lane.rank(search, &engine, pass, control),
                    detail: &|search, parts| lane.compute(|| search.detail_all(&engine, parts, control)),
                    here: Some(Here { scope: &search.everything(), cards, lend }),
                };
                let result = search.answer(queries, means, &mut None, control, sink);
                self.metrics.fallbacks.inc_by(engine.has_fallen_back().into());
                result
            }
        }
    }

    /// Logs and counts a request. No residue is logged.
    fn conclude(&self, method: &'static str, start: Instant, result: Result<&Job, &Error>) {
        let seconds = start.elapsed().as_secs_f64();
        match result {
            Ok(job) => tracing::info!(method, queries = job.queries().len(), cells = job.cells(), seconds, "done"),
            Err(error) if matches!(error.kind, Kind::Io | Kind::Unavailable) => {
                tracing::warn!(method, error = error.to_string(), seconds, "failed")
            }
            Err(error) => tracing::info!(method, error = error.to_string(), seconds, "not done"),
        }
        self.metrics.record(method, seconds, result.map(Job::cells).map_err(|error| error.kind));
    }
}

async fn alarm(timeout: Duration, outcome: Arc<OnceLock<Result<()>>>, control: Control) {
    tokio::time::sleep(timeout).await;
    outcome.get_or_init(|| Err(Error::new(Kind::Deadline, "the deadline has passed")));
    control.cancel();
}

/// A client that stalls loses its connection, which ends this.
async fn send(sender: &mpsc::Sender<Part>, part: Part, control: &Control) -> Result<()> {
    loop {
        control.check()?;
        if let Ok(permit) = tokio::time::timeout(Duration::from_millis(100), sender.reserve()).await {
            return permit.map(|permit| permit.send(part)).map_err(|_| Error::cancelled());
        }
    }
}
