//! A worker: in each lane it draws tickets, and computes one task while it fetches the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_nats::jetstream::Message as Ticket;
use async_nats::jetstream::consumer::PullConsumer;
use futures_util::StreamExt;
use tokio::signal::unix::Signal;
use tokio::sync::{Mutex, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::errand::Errand;
use super::link::{BEAT, Broker, LEASE, Lane, Link, RETRY, failed};
use super::proto::{Hello, Outcome, Task, Welcome};
use super::{VERSION, known_options, task};
use crate::database::Database;
use crate::database::catalog::Catalog;
use crate::engine::Engine;
use crate::error::{Error, Kind, Result};
use crate::search::Engines;
use crate::signals::{Signals, Starting};
use crate::threads::{Control, Priority, ahead_of_bulk, lock, pool};

/// The next ticket is drawn this far into a task. Sooner, it could wait here while another worker idles.
const DRAW_AT: f64 = 0.9;
/// A replaced database is kept until no master has named it for this long. Several masters answer by turns.
const UNWANTED: Duration = Duration::from_secs(60);

struct Worker {
    id: String,
    link: Link,
    catalog: Arc<Catalog>,
    /// The databases that have been replaced, for older requests and a master that has yet to follow. Each has when it was
    /// last wanted.
    retired: std::sync::Mutex<Vec<(Arc<Database>, Instant)>>,
    /// Held while reloading, since each reload takes a copy's memory.
    reloading: std::sync::Mutex<()>,
    engines: Engines,
    /// By lane, and held while computing.
    turns: [Mutex<()>; 2],
    bulk_threads: rayon::ThreadPool,
    /// Whether the broker lets it use the quick queue.
    is_quick: bool,
    /// Since its last task that did not fail.
    failures: AtomicU32,
}

/// Works until SIGTERM or SIGINT, and then finishes the tasks that it holds. Fails if a master turns it away, or if
/// it loses GPUs that it cannot do without.
pub async fn work(broker: Broker, catalog: Arc<Catalog>, engines: Engines, starting: Starting) -> Result<()> {
    let (id, link) = (format!("{:08x}", fastrand::u32(..)), Link::connect(broker).await?);
    link.consumer(Lane::Bulk).await?;
    let is_quick =
        link.consumer(Lane::Quick).await.inspect_err(|error| tracing::warn!("no quick lane: {error}")).is_ok();
    let ((retired, reloading, turns, failures), bulk_threads) = (Default::default(), pool(Priority::Bulk)?);
    let worker =
        Arc::new(Worker { id, link, catalog, retired, reloading, engines, turns, bulk_threads, is_quick, failures });
    let Signals { mut terminate, mut interrupt, hangup } = starting.end();
    tokio::spawn(worker.clone().reload_on(hangup));
    let (welcomed, mut quick, mut bulk) = (watch::Sender::new(false), JoinSet::new(), JoinSet::new());
    tokio::select! {
        refusal = worker.greet(&welcomed) => return Err(refusal),
        () = worker.draw(Lane::Quick, welcomed.subscribe(), &mut quick), if is_quick => {}
        () = worker.draw(Lane::Bulk, welcomed.subscribe(), &mut bulk) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("draining");
    tokio::select! {
        _ = async { (quick.join_all().await, bulk.join_all().await) } => drop(worker.hello(true).await),
        _ = interrupt.recv() => {}
    }
    worker.engines.check()
}

impl Worker {
    async fn hello(&self, leaving: bool) -> Result<Welcome> {
        let content_hashes = self.databases().iter().map(|database| database.summary().hash_text()).collect();
        self.link
            .request(
                self.link.hello_subject(),
                &Hello {
                    worker: self.id.clone(),
                    version: VERSION.to_owned(),
                    content_hashes,
                    leaving,
                    options: known_options(),
                    is_quick: self.is_quick,
                },
            )
            .await
    }

    /// Reports to the masters until one turns it away.
    async fn greet(self: &Arc<Self>, welcomed: &watch::Sender<bool>) -> Error {
        let mut reloaded = false;
        tracing::info!(worker = self.id, "looking for a master");
        loop {
            match self.hello(false).await {
                Ok(Welcome { refusal, content_hashes }) if refusal.is_empty() => {
                    self.keep_only(&content_hashes);
                    if !welcomed.send_replace(true) {
                        tracing::info!("taking tasks");
                    }
                    reloaded = false;
                    sleep(BEAT).await;
                }
                Ok(Welcome { refusal, .. }) if reloaded => return Error::input(format!("turned away: {refusal}")),
                // The master may have swapped in a database whose file is here too.
                Ok(_) => {
                    let worker = self.clone();
                    reloaded = tokio::task::spawn_blocking(move || worker.reload()).await.is_ok();
                }
                Err(error) => {
                    if welcomed.send_replace(false) {
                        tracing::warn!("looking for a master: {error}");
                    }
                    sleep(RETRY).await;
                }
            }
        }
    }

    async fn draw(self: &Arc<Self>, lane: Lane, mut welcomed: watch::Receiver<bool>, tasks: &mut JoinSet<()>) {
        let mut consumer = None;
        while self.engines.check().is_ok() && welcomed.wait_for(|&welcomed| welcomed).await.is_ok() {
            while tasks.try_join_next().is_some() {}
            // A worker that fails is quick to do so, and would otherwise take every task from those that work.
            if let Some(doublings) = self.failures.load(Relaxed).checked_sub(1) {
                sleep(RETRY * (1 << doublings.min(5))).await;
            }
            let Some(ticket) = self.next_ticket(lane, &mut consumer).await else { continue };
            let (control, (computing, mut computed)) = (Control::default(), oneshot::channel::<()>());
            tasks.spawn(self.clone().hold(lane, ticket, control.clone(), computing));
            let drawn = Instant::now();
            while control.fraction() < DRAW_AT {
                let pause = (drawn.elapsed() / 20).clamp(Duration::from_millis(1), RETRY);
                if tokio::time::timeout(pause, &mut computed).await.is_ok() {
                    break;
                }
            }
        }
    }

    /// After an empty draw the consumer is looked up again, in case a restart of the broker has lost it.
    async fn next_ticket(&self, lane: Lane, known: &mut Option<PullConsumer>) -> Option<Ticket> {
        let draw = async {
            let consumer = match known.take() {
                Some(consumer) => consumer,
                None => self.link.consumer(lane).await?,
            };
            let ticket = consumer
                .batch()
                .max_messages(1)
                .expires(BEAT)
                .messages()
                .await
                .map_err(failed)?
                .next()
                .await
                .transpose()
                .map_err(failed)?;
            *known = ticket.is_some().then_some(consumer);
            Ok::<_, Error>(ticket)
        };
        match tokio::time::timeout(LEASE, draw).await.map_err(failed).and_then(|drawn| drawn) {
            Ok(ticket) => ticket,
            Err(error) => {
                tracing::debug!("no ticket: {error}");
                sleep(RETRY).await;
                None
            }
        }
    }

    /// Sees a ticket through. It is acknowledged however that ends, since a master that still wants the task issues another.
    async fn hold(self: Arc<Self>, lane: Lane, ticket: Ticket, control: Control, computing: oneshot::Sender<()>) {
        if let Some((master, task)) = Link::read_ticket(&ticket.subject) {
            let errand = Errand { link: &self.link, master: self.link.master_subject(master), task };
            let run = async {
                let ((fetched, claim), worker, control) = (errand.fetch().await?, self.clone(), control.clone());
                tracing::debug!(task, ?lane, "task taken");
                let compute = move || {
                    let (_turn, _computing) = (worker.turns[lane as usize].blocking_lock(), computing);
                    worker.compute(lane, fetched, &control)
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
                errand.put(claim, &outcome.unwrap_or_else(failure)).await
            };
            let result = tokio::select! {
                result = run => result,
                error = errand.keep_lease(&ticket) => Err(error),
            };
            control.cancel();
            match result {
                Ok(()) => tracing::debug!(task, "task done"),
                Err(error) => tracing::info!(task, "task dropped: {error}"),
            }
        }
        ticket.ack().await.ok();
    }

    fn compute(&self, lane: Lane, task: Task, control: &Control) -> Result<Outcome> {
        if lane == Lane::Quick {
            control.hurry();
        }
        let engine = self.engines.session()?;
        let perform = || task::perform(task, |hash| self.database(hash), &self.catalog.translations, &engine, control);
        let outcome = match lane {
            // A search on GPUs must not be on a thread of a pool.
            _ if engine.cards().is_some() => perform(),
            Lane::Bulk => self.bulk_threads.install(perform),
            Lane::Quick => ahead_of_bulk(perform),
        };
        match &outcome {
            Ok(_) => self.failures.store(0, Relaxed),
            Err(error) if is_permanent(error) || error.kind == Kind::Cancelled => {}
            Err(_) => drop(self.failures.fetch_add(1, Relaxed)),
        }
        outcome
    }

    async fn reload_on(self: Arc<Self>, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            let worker = self.clone();
            tokio::task::spawn_blocking(move || worker.reload()).await.ok();
            tracing::info!("reloaded");
        }
    }

    fn reload(&self) {
        self.reload_unless(|| false);
    }

    /// Another reload may have done what was wanted meanwhile.
    fn reload_unless(&self, is_done: impl Fn() -> bool) {
        let _reloading = lock(&self.reloading);
        if is_done() {
            return;
        }
        let before = self.catalog.all().into_iter().map(|(_, database)| database);
        self.catalog.reload();
        let replaced = before.zip(self.catalog.all()).filter(|(old, new)| old.summary() != new.1.summary());
        lock(&self.retired).extend(replaced.map(|(old, _)| (old, Instant::now())));
    }

    /// An older master does not say which databases it has.
    fn keep_only(&self, wanted: &[String]) {
        lock(&self.retired).retain_mut(|(database, last)| {
            if wanted.is_empty() || wanted.contains(&database.summary().hash_text()) {
                *last = Instant::now();
            }
            last.elapsed() < UNWANTED && database.check_unchanged().is_ok()
        });
    }

    fn databases(&self) -> Vec<Arc<Database>> {
        let retired = lock(&self.retired).clone().into_iter().map(|(database, _)| database);
        self.catalog.all().into_iter().map(|(_, database)| database).chain(retired).collect()
    }

    fn database(&self, hash: &str) -> Result<Arc<Database>> {
        let find = || {
            self.databases()
                .into_iter()
                .find(|database| database.summary().hash_text() == hash && database.check_unchanged().is_ok())
        };
        let again = || {
            self.reload_unless(|| find().is_some());
            find()
        };
        find().or_else(again).ok_or_else(|| {
            Error::unavailable(format!("worker {} has no database with the content hash {hash}", self.id))
        })
    }
}

/// Whether the fault lies in the request.
fn is_permanent(error: &Error) -> bool {
    matches!(error.kind, Kind::Usage | Kind::Input | Kind::Limit)
}
