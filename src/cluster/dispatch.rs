//! Runs an admitted request on a cluster: cuts it into tasks, and merges their outcomes. It runs on the master, on the
//! request's thread.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::mpsc;
use std::time::Duration;

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::results::{Hit, ResultChunk, ResultSink, TopHits};
use swoop_core::internal::search::{PrelimHit, PrelimResults, Search, SearchExecutor};
use swoop_core::internal::sequence::Query;
use swoop_core::internal::threads::SearchControl;
use swoop_core::internal::warning::{Warning, WarningKind};

use super::master::Master;
use super::proto::{self, Outcome, Task, task::Step};
use super::ranges::ranges;
use super::task;
use crate::wire::ValidatedRequest;
use crate::wire::{WireRequest, hits::WireHitDecoder};

/// With more hits than this for each query, ranking and traceback are separate tasks, which bounds an outcome's size.
const MAX_UNSPLIT_HITS: usize = 1000;
/// How soon a request notices that it has been cancelled, or that workers have come.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The order in which [`Master::gather`] delivers outcomes, which also sets how far ahead it submits tasks.
#[derive(Clone, Copy, PartialEq)]
enum TaskOutcomeOrder {
    /// The order of the tasks. Each worker has a task to run and one to fetch. Only a bounded number of outcomes may
    /// wait behind a slow task.
    Submission,
    /// The order of arrival. No task is submitted ahead until as many have ended as there are workers, so that later
    /// tasks can start from the cutoffs in those outcomes.
    Completion,
}

/// The submitted tasks of one request whose outcomes have not been delivered, in order. Dropping it withdraws them.
struct SubmittedClusterTasks<'a> {
    master: &'a Master,
    /// Each task's number, its cells, and its outcome.
    tasks: VecDeque<(u64, u64, Option<Outcome>)>,
}

impl Drop for SubmittedClusterTasks<'_> {
    fn drop(&mut self) {
        self.tasks.iter().for_each(|&(task, ..)| self.master.withdraw(task));
    }
}

impl Master {
    /// Runs a job on the workers, and passes its result chunks to `sink`. `max_hits` limits a pattern's hits in `Find`.
    pub fn run(
        &self,
        request: &WireRequest,
        job: &ValidatedRequest,
        max_hits: usize,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        control.add_total(job.cells());
        let content_hash = job.database().map(|database| database.summary().hash_hex()).unwrap_or_default();
        let task = |request: WireRequest, step| Task {
            request: Some(request.into()),
            content_hash: content_hash.clone(),
            step,
            max_hits: max_hits as u64,
            cutoffs: Vec::new(),
        };
        let ValidatedRequest::Search(search, queries) = job else {
            let mut only_task = Some((task(request.clone(), None), job.cells()));
            return self.gather_chunks(job.query_count(), None, control, |_| only_task.take(), sink);
        };
        let task =
            |search: &Search, queries: &[Query], step| task(WireRequest::search("", queries, search.options()), step);

        // With few queries or many hits, the workers share each pass. Otherwise each task is a group of whole queries.
        if queries.len() < 2 * self.wait_for_workers(control)? || search.max_hits() > MAX_UNSPLIT_HITS {
            let executor = SearchExecutor {
                rank: &|search, pass| self.rank(search, pass, control, |step| task(search, pass, step)),
                traceback: &|search, hit_groups| {
                    let traceback = |&(query, prelim_hits)| {
                        self.traceback(prelim_hits, control, |step| task(search, std::slice::from_ref(query), step))
                    };
                    hit_groups.iter().map(traceback).collect()
                },
                local: None,
            };
            return search.run_with(queries, executor, &mut None, control, sink);
        }
        // Tasks shrink towards the end, so that the workers finish together.
        let mut rest = &queries[..];
        let mut letters = queries.iter().map(|query| query.residues.len()).sum::<usize>();
        let next = |workers: usize| {
            let share = letters / (2 * workers);
            let before = letters;
            let mut count = 0;
            while count < rest.len().min(search.pass_size(None)) && (count == 0 || before - letters < share) {
                letters -= rest[count].residues.len();
                count += 1;
            }
            let pass = rest.split_off(..count).filter(|pass| !pass.is_empty())?;
            Some((task(search, pass, None), search.cells_of_all_rounds(pass, search.all_subjects())))
        };
        self.gather_chunks(queries.len(), Some(search.warnings(queries)), control, next, sink)
    }

    /// Ranks one pass, with a task for each range of the database. Traceback waits for the merge, so that no hit is
    /// aligned and then dropped.
    fn rank(
        &self,
        search: &Search,
        pass: &[Query],
        control: &SearchControl,
        task: impl Fn(Option<Step>) -> Task,
    ) -> Result<PrelimResults> {
        let mut remaining_ranges = ranges(search, pass, self.wait_for_workers(control)?).into_iter();
        // Later ranges start from the cutoffs that the finished ones have reached.
        let cutoffs = RefCell::new(Vec::new());
        let next = |_| {
            let range = remaining_ranges.next()?;
            let step = Step::Rank(proto::Scope { start: range.start, end: range.end });
            Some((Task { cutoffs: cutoffs.borrow().clone(), ..task(Some(step)) }, search.cells(pass, range)))
        };
        let mut merged = Vec::from_iter(pass.iter().map(|_| TopHits::new(search.max_hits())));
        self.gather(TaskOutcomeOrder::Completion, control, next, |outcome| {
            if outcome.rankings.len() != pass.len() {
                return Err(mismatched_outcome());
            }
            let mut cutoffs = cutoffs.borrow_mut();
            cutoffs.resize(pass.len(), 0);
            for ((best, cutoff), ranking) in merged.iter_mut().zip(&mut *cutoffs).zip(outcome.rankings) {
                *cutoff = ranking.cutoff.max(*cutoff);
                best.hits.extend(task::decode_ranking(ranking, search)?);
                *cutoff = best.truncate().map_or(0, |lowest| lowest as u32).max(*cutoff);
            }
            Ok(())
        })?;
        Ok(merged.into_iter().map(TopHits::into_marked).collect())
    }

    /// Traces back the hits of one query, shared out among the workers.
    fn traceback(
        &self,
        prelim_hits: &[PrelimHit],
        control: &SearchControl,
        task: impl Fn(Option<Step>) -> Task,
    ) -> Result<Vec<Hit>> {
        let mut shares = prelim_hits.chunks(prelim_hits.len().div_ceil(self.wait_for_workers(control)?).max(4));
        let mut hits = Vec::new();
        let mut assembler = WireHitDecoder::default();
        self.gather(
            TaskOutcomeOrder::Submission,
            control,
            |_| shares.next().map(|share| (task(Some(Step::Detail(task::encode_ranking(share)))), 0)),
            |outcome| {
                hits.extend(outcome.responses.into_iter().flat_map(|response| assembler.decode_chunk(response).hits));
                Ok(())
            },
        )?;
        if hits.len() == prelim_hits.len() { Ok(hits) } else { Err(mismatched_outcome()) }
    }

    /// Runs tasks that each give the full results of the next queries, and passes their chunks to `sink` in order.
    ///
    /// For a search, `warnings` has those about the whole request. Other jobs pass on the workers' warnings.
    fn gather_chunks(
        &self,
        queries: usize,
        warnings: Option<Vec<Warning>>,
        control: &SearchControl,
        next_task: impl FnMut(usize) -> Option<(Task, u64)>,
        sink: ResultSink,
    ) -> Result<()> {
        let mut query = 0;
        let mut assembler = WireHitDecoder::default();
        let is_search = warnings.is_some();
        let mut warnings = warnings.unwrap_or_default();
        self.gather(TaskOutcomeOrder::Submission, control, next_task, |outcome| {
            let first = query;
            for response in outcome.responses {
                let chunk = assembler.decode_chunk(response);
                if first + chunk.query != query || query == queries {
                    return Err(mismatched_outcome());
                }
                // Each task of a search repeats the warnings about the whole request, so only those about ties are
                // kept.
                let from_worker = chunk
                    .warnings
                    .iter()
                    .filter(|warning| !is_search || warning.kind() == WarningKind::TiedHits)
                    .cloned();
                let chunk = ResultChunk { query, warnings: warnings.drain(..).chain(from_worker).collect(), ..chunk };
                query += usize::from(chunk.is_last);
                sink(chunk)?;
            }
            Ok(())
        })?;
        if query == queries { Ok(()) } else { Err(mismatched_outcome()) }
    }

    /// Submits tasks until `next_task` has no more, and passes their outcomes to `on_outcome`. `next_task` is given the
    /// number of live workers, and returns a task with its cells.
    fn gather(
        &self,
        order: TaskOutcomeOrder,
        control: &SearchControl,
        mut next_task: impl FnMut(usize) -> Option<(Task, u64)>,
        mut on_outcome: impl FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let mut window = SubmittedClusterTasks { master: self, tasks: VecDeque::new() };
        let (outcome_sender, outcomes) = mpsc::channel();
        let mut unfinished = 0;
        let mut finished = 0;
        let mut exhausted = false;
        let mut warned = false;
        loop {
            while !exhausted {
                let workers = self.counts().0.max(1);
                let ahead = match order {
                    TaskOutcomeOrder::Submission => workers + 1,
                    TaskOutcomeOrder::Completion if finished < workers => 0,
                    TaskOutcomeOrder::Completion => workers,
                };
                if unfinished >= workers + ahead || window.tasks.len() > 8 * workers {
                    break;
                }
                match next_task(workers) {
                    Some((task, cells)) => window.tasks.push_back((
                        self.submit(&task, control.is_urgent(), outcome_sender.clone()),
                        cells,
                        None,
                    )),
                    None => exhausted = true,
                }
                unfinished += usize::from(!exhausted);
            }
            control.check()?;
            if window.tasks.is_empty() {
                return Ok(());
            }
            match outcomes.recv_timeout(POLL_INTERVAL) {
                Err(_) => drop(self.poll_workers(control, &mut warned)?),
                Ok((task, result)) => {
                    let index = window.tasks.partition_point(|&(other, ..)| other < task);
                    window.tasks[index].2 = Some(result?);
                    control.add_done(window.tasks[index].1);
                    (unfinished, finished) = (unfinished - 1, finished + 1);
                }
            }
            let may_deliver = |&(index, _): &(usize, _)| index == 0 || order == TaskOutcomeOrder::Completion;
            while let Some((index, _)) =
                window.tasks.iter().map(|task| task.2.is_some()).enumerate().take_while(may_deliver).find(|task| task.1)
            {
                window.tasks.remove(index).and_then(|task| task.2).map_or(Ok(()), &mut on_outcome)?;
            }
        }
    }

    /// Waits until a worker is alive, and returns how many are.
    fn wait_for_workers(&self, control: &SearchControl) -> Result<usize> {
        let mut warned = false;
        loop {
            match self.poll_workers(control, &mut warned)? {
                0 => std::thread::sleep(POLL_INTERVAL),
                workers => return Ok(workers),
            }
        }
    }

    /// The number of live workers. Logs a warning each time that it falls to zero.
    fn poll_workers(&self, control: &SearchControl, warned: &mut bool) -> Result<usize> {
        let workers = self.counts().0;
        if !std::mem::replace(warned, workers == 0) && workers == 0 {
            tracing::warn!("no worker is alive, so the request waits");
        }
        control.check().map(|()| workers)
    }
}

fn mismatched_outcome() -> Error {
    Error::unavailable("a worker's outcome does not fit its task")
}
