//! The process behind `swoop worker`. From each work queue it pulls tickets, and computes one task while it fetches the
//! next. It also sends heartbeats to the masters, and follows their reloads of databases.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_nats::jetstream::Message as Ticket;
use async_nats::jetstream::consumer::PullConsumer;
use futures_util::StreamExt;
use swoop_core::internal::database::Database;
use swoop_core::internal::database::catalog::DatabaseCatalog;
use swoop_core::internal::engine::Engine;
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::threads::{SearchControl, ThreadPriority, build_pool, lock, run_as_quick};
use tokio::signal::unix::Signal;
use tokio::sync::{Mutex, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::connection::{
    BrokerConfig, BrokerConnection, HEARTBEAT_INTERVAL, LEASE_TIMEOUT, RETRY_DELAY, TicketQueue, nats_error,
};
use super::lease::TaskLease;
use super::proto::{Hello, Outcome, Task, Welcome};
use super::{VERSION, known_options, task};
use crate::engine_selector::EngineSelector;
use crate::signals::{DaemonSignals, StartupSignalGuard};

/// The fraction of a task that is done when the next ticket is pulled. Any sooner, that ticket could wait here while
/// another worker idles.
const PREFETCH_AT: f64 = 0.9;
/// A replaced database is kept until no master has named it for this long. One reply is not enough to go by, since any
/// of several masters may answer a heartbeat.
const RETIRED_TTL: Duration = Duration::from_secs(60);

/// The state that a worker's loops and tasks share.
struct Worker {
    id: String,
    connection: BrokerConnection,
    catalog: Arc<DatabaseCatalog>,
    /// The databases that a reload has replaced, each with the time when a master last named it. They serve older
    /// requests, and a master that has not reloaded yet.
    retired_databases: std::sync::Mutex<Vec<(Arc<Database>, Instant)>>,
    /// Held while reloading, since each concurrent reload would take the memory of another copy of the databases.
    reloading: std::sync::Mutex<()>,
    engines: EngineSelector,
    /// One lock for each [`TicketQueue`], held while one of its tasks computes.
    compute_locks: [Mutex<()>; 2],
    bulk_threads: rayon::ThreadPool,
    /// Whether the broker lets this worker use the quick queue.
    takes_quick: bool,
    /// The failed tasks since the last success, not counting faulty requests and cancellations.
    consecutive_failures: AtomicU32,
}

/// Works until SIGTERM or SIGINT, and then finishes the tasks that it holds. Fails if a master turns the worker away,
/// or if the worker loses GPUs that it cannot do without.
pub async fn run_worker(
    broker: BrokerConfig,
    catalog: Arc<DatabaseCatalog>,
    engines: EngineSelector,
    startup: StartupSignalGuard,
) -> Result<()> {
    let id = format!("{:08x}", fastrand::u32(..));
    let connection = BrokerConnection::connect(broker).await?;
    connection.consumer(TicketQueue::Bulk).await?;
    let takes_quick = connection
        .consumer(TicketQueue::Quick)
        .await
        .inspect_err(|error| tracing::warn!("cannot use the quick queue: {error}"))
        .is_ok();
    let bulk_threads = build_pool(ThreadPriority::Bulk)?;
    let worker = Arc::new(Worker {
        id,
        connection,
        catalog,
        retired_databases: Default::default(),
        reloading: Default::default(),
        engines,
        compute_locks: Default::default(),
        bulk_threads,
        takes_quick,
        consecutive_failures: AtomicU32::new(0),
    });
    let DaemonSignals { mut terminate, mut interrupt, hangup } = startup.into_signals();
    tokio::spawn(worker.clone().reload_on_sighup(hangup));
    let welcomed = watch::Sender::new(false);
    let mut quick = JoinSet::new();
    let mut bulk = JoinSet::new();
    tokio::select! {
        refusal = worker.heartbeat_loop(&welcomed) => return Err(refusal),
        () = worker.pull_loop(TicketQueue::Quick, welcomed.subscribe(), &mut quick), if takes_quick => {}
        () = worker.pull_loop(TicketQueue::Bulk, welcomed.subscribe(), &mut bulk) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("draining");
    tokio::select! {
        _ = async { (quick.join_all().await, bulk.join_all().await) } => drop(worker.send_hello(true).await),
        _ = interrupt.recv() => {}
    }
    worker.engines.check()
}

impl Worker {
    async fn send_hello(&self, leaving: bool) -> Result<Welcome> {
        let content_hashes = self.databases().iter().map(|database| database.summary().hash_hex()).collect();
        self.connection
            .request(
                self.connection.hello_subject(),
                &Hello {
                    worker: self.id.clone(),
                    version: VERSION.to_owned(),
                    content_hashes,
                    leaving,
                    options: known_options(),
                    is_quick: self.takes_quick,
                },
            )
            .await
    }

    /// Sends heartbeats until a master turns the worker away. `welcomed` says whether the last one was accepted.
    async fn heartbeat_loop(self: &Arc<Self>, welcomed: &watch::Sender<bool>) -> Error {
        let mut reloaded = false;
        tracing::info!(worker = self.id, "looking for a master");
        loop {
            match self.send_hello(false).await {
                Ok(Welcome { refusal, content_hashes }) if refusal.is_empty() => {
                    self.prune_retired(&content_hashes);
                    if !welcomed.send_replace(true) {
                        tracing::info!("taking tasks");
                    }
                    reloaded = false;
                    sleep(HEARTBEAT_INTERVAL).await;
                }
                Ok(Welcome { refusal, .. }) if reloaded => return Error::input(format!("turned away: {refusal}")),
                // The master may have reloaded a database whose new file is here too, so reload once and try again.
                Ok(_) => {
                    let worker = self.clone();
                    reloaded = tokio::task::spawn_blocking(move || worker.reload()).await.is_ok();
                }
                Err(error) => {
                    if welcomed.send_replace(false) {
                        tracing::warn!("looking for a master: {error}");
                    }
                    sleep(RETRY_DELAY).await;
                }
            }
        }
    }

    /// Pulls tickets from one queue while a master accepts the worker, and spawns each into `tasks`.
    async fn pull_loop(
        self: &Arc<Self>,
        queue: TicketQueue,
        mut welcomed: watch::Receiver<bool>,
        tasks: &mut JoinSet<()>,
    ) {
        let mut consumer = None;
        while self.engines.check().is_ok() && welcomed.wait_for(|&welcomed| welcomed).await.is_ok() {
            while tasks.try_join_next().is_some() {}
            // Back off: a broken worker fails fast, and would otherwise take every task from the healthy ones.
            if let Some(doublings) = self.consecutive_failures.load(Relaxed).checked_sub(1) {
                sleep(RETRY_DELAY * (1 << doublings.min(5))).await;
            }
            let Some(ticket) = self.next_ticket(queue, &mut consumer).await else { continue };
            let control = SearchControl::default();
            let (computing, mut computed) = oneshot::channel::<()>();
            tasks.spawn(self.clone().process_ticket(queue, ticket, control.clone(), computing));
            let pulled = Instant::now();
            while control.fraction_done() < PREFETCH_AT {
                let pause = (pulled.elapsed() / 20).clamp(Duration::from_millis(1), RETRY_DELAY);
                if tokio::time::timeout(pause, &mut computed).await.is_ok() {
                    break;
                }
            }
        }
    }

    /// Waits briefly for a ticket. If none comes, the next call looks the consumer up again, in case a restart of the
    /// broker has lost it.
    async fn next_ticket(&self, queue: TicketQueue, cached_consumer: &mut Option<PullConsumer>) -> Option<Ticket> {
        let pull = async {
            let consumer = match cached_consumer.take() {
                Some(consumer) => consumer,
                None => self.connection.consumer(queue).await?,
            };
            let ticket = consumer
                .batch()
                .max_messages(1)
                .expires(HEARTBEAT_INTERVAL)
                .messages()
                .await
                .map_err(nats_error)?
                .next()
                .await
                .transpose()
                .map_err(nats_error)?;
            *cached_consumer = ticket.is_some().then_some(consumer);
            Ok::<_, Error>(ticket)
        };
        match tokio::time::timeout(LEASE_TIMEOUT, pull).await.map_err(nats_error).and_then(|pulled| pulled) {
            Ok(ticket) => ticket,
            Err(error) => {
                tracing::debug!("no ticket: {error}");
                sleep(RETRY_DELAY).await;
                None
            }
        }
    }

    /// Fetches a ticket's task, computes it, and uploads the outcome. `computing` is dropped when the computing ends.
    ///
    /// The ticket is acknowledged whatever happens, since a master that still wants the task publishes another.
    async fn process_ticket(
        self: Arc<Self>,
        queue: TicketQueue,
        ticket: Ticket,
        control: SearchControl,
        computing: oneshot::Sender<()>,
    ) {
        if let Some((master, task)) = BrokerConnection::parse_ticket(&ticket.subject) {
            let lease = TaskLease {
                connection: &self.connection,
                master_subject: self.connection.master_subject(master),
                task,
            };
            let run = async {
                let (fetched, claim) = lease.fetch_task().await?;
                let worker = self.clone();
                let control = control.clone();
                tracing::debug!(task, lane = ?queue, "task taken");
                let compute = move || {
                    let _compute_lock = worker.compute_locks[queue as usize].blocking_lock();
                    let _computing = computing;
                    worker.compute(queue, fetched, &control)
                };
                let outcome = tokio::task::spawn_blocking(compute).await.unwrap_or(Err(Error::internal()));
                let failure = |error: Error| {
                    tracing::warn!(task, "task failed: {error}");
                    Outcome {
                        failure: error.to_string(),
                        permanent: is_permanent(&error),
                        worker: self.id.clone(),
                        ..Outcome::default()
                    }
                };
                lease.put_outcome(claim, &outcome.unwrap_or_else(failure)).await
            };
            let result = tokio::select! {
                result = run => result,
                error = lease.keep_alive(&ticket) => Err(error),
            };
            control.cancel();
            match result {
                Ok(()) => tracing::debug!(task, "task done"),
                Err(error) => tracing::info!(task, "task dropped: {error}"),
            }
        }
        ticket.ack().await.ok();
    }

    fn compute(&self, queue: TicketQueue, task: Task, control: &SearchControl) -> Result<Outcome> {
        if queue == TicketQueue::Quick {
            control.set_urgent();
        }
        let engine = self.engines.request_engine()?;
        let execute =
            || task::execute(task, |hash| self.find_database(hash), &self.catalog.translations, &engine, control);
        let outcome = match queue {
            // A search on GPUs must not be on a thread of a pool.
            _ if engine.gpu_capacity().is_some() => execute(),
            TicketQueue::Bulk => self.bulk_threads.install(execute),
            TicketQueue::Quick => run_as_quick(execute),
        };
        match &outcome {
            Ok(_) => self.consecutive_failures.store(0, Relaxed),
            Err(error) if is_permanent(error) || error.kind() == ErrorKind::Cancelled => {}
            Err(_) => drop(self.consecutive_failures.fetch_add(1, Relaxed)),
        }
        outcome
    }

    async fn reload_on_sighup(self: Arc<Self>, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            let worker = self.clone();
            tokio::task::spawn_blocking(move || worker.reload()).await.ok();
            tracing::info!("reloaded");
        }
    }

    fn reload(&self) {
        self.reload_unless(|| false);
    }

    /// Reloads the databases, and retires those that were replaced. `is_done` is asked under the lock, since a
    /// concurrent reload may have made this one needless.
    fn reload_unless(&self, is_done: impl Fn() -> bool) {
        let _reloading = lock(&self.reloading);
        if is_done() {
            return;
        }
        let before = self.catalog.all().into_iter().map(|(_, database)| database);
        self.catalog.reload();
        let replaced = before.zip(self.catalog.all()).filter(|(old, new)| old.summary() != new.1.summary());
        lock(&self.retired_databases).extend(replaced.map(|(old, _)| (old, Instant::now())));
    }

    /// Drops the retired databases that have expired or whose files have changed. `wanted` has the content hashes that
    /// a master uses. An older master sends none, which counts as wanting all.
    fn prune_retired(&self, wanted: &[String]) {
        lock(&self.retired_databases).retain_mut(|(database, last_wanted)| {
            if wanted.is_empty() || wanted.contains(&database.summary().hash_hex()) {
                *last_wanted = Instant::now();
            }
            last_wanted.elapsed() < RETIRED_TTL && database.check_unchanged().is_ok()
        });
    }

    /// The current databases, and then the retired ones.
    fn databases(&self) -> Vec<Arc<Database>> {
        let retired = lock(&self.retired_databases).clone().into_iter().map(|(database, _)| database);
        self.catalog.all().into_iter().map(|(_, database)| database).chain(retired).collect()
    }

    /// Finds a database by its content hash, with a reload if there is none.
    fn find_database(&self, hash: &str) -> Result<Arc<Database>> {
        let find = || {
            self.databases()
                .into_iter()
                .find(|database| database.summary().hash_hex() == hash && database.check_unchanged().is_ok())
        };
        let reload_and_find = || {
            self.reload_unless(|| find().is_some());
            find()
        };
        find().or_else(reload_and_find).ok_or_else(|| {
            Error::unavailable(format!("worker {} has no database with the content hash {hash}", self.id))
        })
    }
}

/// Whether the fault lies in the request, so that no other worker would do better.
fn is_permanent(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Usage | ErrorKind::Input | ErrorKind::Limit)
}
