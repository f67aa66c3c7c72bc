//! A pool of compute threads, and the queue of requests that wait for it. `runner` has one for each priority.
//!
//! Requests take turns, first come first served. A search's turn is one pass. Waiting passes of other requests are
//! batched into that turn if their searches rank alike ([`Search::ranks_like`]). Traceback needs no turn.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use swoop_core::internal::engine::{Engine, GpuCapacity};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::search::{PrelimResults, Search};
use swoop_core::internal::sequence::Query;
use swoop_core::internal::threads::{SearchControl, ThreadPriority, build_pool, lock, run_as_quick};

/// How soon a waiting request notices that it has been cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// One pass of a search, waiting to be ranked.
struct ComputeQueuePass {
    search: Arc<Search>,
    queries: Vec<Query>,
    /// The most queries in this pass's turn, counting those of the passes that are batched into it.
    max_queries: usize,
    control: SearchControl,
}

#[derive(Default)]
struct QueueState {
    /// Whether a turn is running.
    busy: bool,
    last_ticket: u64,
    /// The tickets in order of arrival. Work that is not a pass, and so cannot be batched, has `None`.
    waiting: VecDeque<(u64, Option<ComputeQueuePass>)>,
    /// By ticket, the passes that were batched into another request's turn. Each gets its results when the turn ends.
    batched: HashMap<u64, Option<Result<PrelimResults>>>,
}

/// The threads of one priority, which serve one turn at a time.
pub struct ComputeQueue {
    threads: rayon::ThreadPool,
    priority: ThreadPriority,
    state: Mutex<QueueState>,
    changed: Condvar,
    /// Counts the passes that were batched into another request's turn.
    shared_passes: Counter,
}

/// How the wait for a turn ended.
enum TurnWaitOutcome<'a> {
    /// The caller has the turn, and must rank these passes. Its own pass is the first.
    Turn(TurnGuard<'a>, Vec<ComputeQueuePass>),
    /// Another request has ranked the caller's pass.
    Batched(PrelimResults),
}

/// The current turn. Dropping it frees the queue, and delivers the results of the batched passes.
struct TurnGuard<'a> {
    queue: &'a ComputeQueue,
    batched_results: Vec<(u64, Result<PrelimResults>)>,
}

impl Drop for TurnGuard<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.queue.state);
        for (ticket, result) in self.batched_results.drain(..) {
            state.batched.entry(ticket).and_modify(|slot| *slot = Some(result));
        }
        state.busy = false;
        self.queue.changed.notify_all();
    }
}

impl ComputeQueue {
    pub fn new(priority: ThreadPriority, shared_passes: Counter) -> Result<Self> {
        Ok(Self {
            threads: build_pool(priority)?,
            priority,
            state: Mutex::default(),
            changed: Condvar::new(),
            shared_passes,
        })
    }

    /// Runs `work` on the queue's threads, without waiting for a turn.
    pub fn run_on_pool<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self.priority {
            ThreadPriority::Quick => run_as_quick(|| self.threads.install(work)),
            ThreadPriority::Bulk => self.threads.install(work),
        }
    }

    /// Waits for a turn, and runs `work` on the queue's threads.
    pub fn run_queued<T: Send>(&self, control: &SearchControl, work: impl FnOnce() -> T + Send) -> Result<T> {
        self.run_queued_on(None, control, work)
    }

    /// Like [`Self::run_queued`], but with `gpus`, `work` runs on the calling thread.
    pub fn run_queued_on<T: Send>(
        &self,
        gpus: Option<GpuCapacity>,
        control: &SearchControl,
        work: impl FnOnce() -> T + Send,
    ) -> Result<T> {
        let _turn = self.wait_for_turn(None, control)?;
        Ok(self.dispatch(gpus, work))
    }

    /// [`Search::gpu_capacity`] says why work for GPUs stays on the request's thread.
    fn dispatch<T: Send>(&self, gpus: Option<GpuCapacity>, work: impl FnOnce() -> T + Send) -> T {
        if gpus.is_some() { work() } else { self.run_on_pool(work) }
    }

    /// Ranks one pass, in a turn of its own or batched into another request's.
    pub fn rank(
        &self,
        search: &Arc<Search>,
        engine: &dyn Engine,
        queries: &[Query],
        control: &SearchControl,
    ) -> Result<PrelimResults> {
        let queries = queries.to_vec();
        let gpus = search.gpu_capacity(engine);
        let pass = ComputeQueuePass {
            search: search.clone(),
            queries,
            max_queries: search.pass_size(gpus),
            control: control.clone(),
        };
        let (mut turn, passes) = match self.wait_for_turn(Some(pass), control)? {
            TurnWaitOutcome::Batched(rankings) => return control.check().map(|()| rankings),
            TurnWaitOutcome::Turn(turn, passes) => (turn, passes),
        };
        let all_queries: Vec<_> =
            passes.iter().flat_map(|pass| pass.queries.iter().map(|query| (query, &pass.control))).collect();
        let mut rankings = self.dispatch(gpus, || search.rank(engine, &all_queries, search.all_subjects()));
        for (pass, (_, result)) in passes[1..].iter().zip(&mut turn.batched_results).rev() {
            *result = rankings
                .as_mut()
                .map(|rankings| rankings.split_off(rankings.len() - pass.queries.len()))
                .map_err(|error| error.clone());
        }
        control.check().and(rankings)
    }

    fn wait_for_turn(&self, pass: Option<ComputeQueuePass>, control: &SearchControl) -> Result<TurnWaitOutcome<'_>> {
        let mut state = lock(&self.state);
        state.last_ticket += 1;
        let ticket = state.last_ticket;
        tracing::debug!(ahead = state.waiting.len() + usize::from(state.busy), "in line");
        state.waiting.push_back((ticket, pass));
        while state.busy || state.waiting.front().is_none_or(|&(first, _)| first != ticket) {
            let batched_result = state.batched.get_mut(&ticket).and_then(Option::take);
            if let Some(result) = batched_result.or(control.check().err().map(Err)) {
                state.batched.remove(&ticket);
                state.waiting.retain(|&(other, _)| other != ticket);
                self.changed.notify_all();
                return result.map(TurnWaitOutcome::Batched);
            }
            state = self.changed.wait_timeout(state, POLL_INTERVAL).unwrap_or_else(PoisonError::into_inner).0;
        }

        state.busy = true;
        let mut passes = Vec::from_iter(state.waiting.pop_front().and_then(|(_, pass)| pass));
        let mut batched_results = Vec::new();
        if let Some((search, max_queries, mut queries)) =
            passes.first().map(|pass| (pass.search.clone(), pass.max_queries, pass.queries.len()))
        {
            let QueueState { waiting, batched, .. } = &mut *state;
            waiting.retain_mut(|(ticket, slot)| {
                let fits = |pass: &mut ComputeQueuePass| {
                    queries + pass.queries.len() <= max_queries && search.ranks_like(&pass.search)
                };
                let Some(pass) = slot.take_if(fits) else { return true };
                queries += pass.queries.len();
                passes.push(pass);
                batched.insert(*ticket, None);
                batched_results.push((*ticket, Err(Error::internal())));
                false
            });
        }
        self.shared_passes.inc_by(batched_results.len() as u64);
        Ok(TurnWaitOutcome::Turn(TurnGuard { queue: self, batched_results }, passes))
    }
}
