//! Cuts a request into tasks, and puts their outcomes together.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::mpsc;
use std::time::Duration;

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::results::{Hit, ResultChunk, ResultSink, TopHits};
use swoop_core::internal::search::{Executor, PrelimHit, PrelimResults, Search};
use swoop_core::internal::sequence::Query;
use swoop_core::internal::threads::SearchControl;
use swoop_core::internal::warning::{Warning, WarningKind};

use super::master::Master;
use super::proto::{self, Outcome, Task, task::Step};
use super::ranges::ranges;
use super::task;
use crate::wire::ValidatedJob;
use crate::wire::{WireRequest, hits::HitAssembler};

/// With more hits than this for each query, ranking and detail are separate tasks, which bounds their outcomes.
const MAX_UNSPLIT_HITS: usize = 1000;
/// How soon a request notices that it has been cancelled, or that workers have come.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq)]
enum OutcomeOrder {
    /// Each worker has a task to run and one to fetch, with a bounded backlog behind a slow one.
    Submission,
    /// Until as many tasks have ended as there are workers, none is made ahead, so that it can use their outcomes.
    Completion,
}

/// The tasks of one request that have not been handed on, in order. Dropping it withdraws them.
struct TaskWindow<'a> {
    master: &'a Master,
    /// Each task's number, its cells, and its outcome.
    tasks: VecDeque<(u64, u64, Option<Outcome>)>,
}

impl Drop for TaskWindow<'_> {
    fn drop(&mut self) {
        self.tasks.iter().for_each(|&(task, ..)| self.master.withdraw(task));
    }
}

impl Master {
    pub fn run(
        &self,
        request: &WireRequest,
        job: &ValidatedJob,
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
        let ValidatedJob::Search(search, queries) = job else {
            let mut only_task = Some((task(request.clone(), None), job.cells()));
            return self.gather_chunks(job.query_count(), None, control, |_| only_task.take(), sink);
        };
        let task =
            |search: &Search, queries: &[Query], step| task(WireRequest::search("", queries, search.options()), step);

        if queries.len() < 2 * self.wait_for_workers(control)? || search.max_hits() > MAX_UNSPLIT_HITS {
            let executor = Executor {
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
        let (mut rest, mut letters) = (&queries[..], queries.iter().map(|query| query.residues.len()).sum::<usize>());
        let next = |workers: usize| {
            let (share, before) = (letters / (2 * workers), letters);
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

    /// Ranks on ranges of the database. Nothing is traced back until the merge has dropped what it will.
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
        self.gather(OutcomeOrder::Completion, control, next, |outcome| {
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

    fn traceback(
        &self,
        prelim_hits: &[PrelimHit],
        control: &SearchControl,
        task: impl Fn(Option<Step>) -> Task,
    ) -> Result<Vec<Hit>> {
        let mut shares = prelim_hits.chunks(prelim_hits.len().div_ceil(self.wait_for_workers(control)?).max(4));
        let (mut hits, mut assembler) = (Vec::new(), HitAssembler::default());
        self.gather(
            OutcomeOrder::Submission,
            control,
            |_| shares.next().map(|share| (task(Some(Step::Detail(task::encode_ranking(share)))), 0)),
            |outcome| {
                hits.extend(outcome.responses.into_iter().flat_map(|response| assembler.decode_chunk(response).hits));
                Ok(())
            },
        )?;
        if hits.len() == prelim_hits.len() { Ok(hits) } else { Err(mismatched_outcome()) }
    }

    /// For tasks that each answer the next queries in full. A search brings its warnings.
    fn gather_chunks(
        &self,
        queries: usize,
        warnings: Option<Vec<Warning>>,
        control: &SearchControl,
        next_task: impl FnMut(usize) -> Option<(Task, u64)>,
        sink: ResultSink,
    ) -> Result<()> {
        let (mut query, mut assembler) = (0, HitAssembler::default());
        let (is_search, mut warnings) = (warnings.is_some(), warnings.unwrap_or_default());
        self.gather(OutcomeOrder::Submission, control, next_task, |outcome| {
            let first = query;
            for response in outcome.responses {
                let chunk = assembler.decode_chunk(response);
                if first + chunk.query != query || query == queries {
                    return Err(mismatched_outcome());
                }
                // A worker repeats what is said of the whole request.
                let own =
                    chunk.warnings.iter().filter(|own| !is_search || own.kind() == WarningKind::TiedHits).cloned();
                let chunk = ResultChunk { query, warnings: warnings.drain(..).chain(own).collect(), ..chunk };
                query += usize::from(chunk.is_last);
                sink(chunk)?;
            }
            Ok(())
        })?;
        if query == queries { Ok(()) } else { Err(mismatched_outcome()) }
    }

    /// Runs the tasks that `next` makes for a number of workers, each with its cells, and gives their outcomes to `take`.
    fn gather(
        &self,
        order: OutcomeOrder,
        control: &SearchControl,
        mut next_task: impl FnMut(usize) -> Option<(Task, u64)>,
        mut on_outcome: impl FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let (mut window, (outcome_sender, outcomes)) =
            (TaskWindow { master: self, tasks: VecDeque::new() }, mpsc::channel());
        let (mut unfinished, mut finished, mut exhausted, mut warned) = (0, 0, false, false);
        loop {
            while !exhausted {
                let workers = self.counts().0.max(1);
                let ahead = match order {
                    OutcomeOrder::Submission => workers + 1,
                    OutcomeOrder::Completion if finished < workers => 0,
                    OutcomeOrder::Completion => workers,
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
            let is_due = |&(index, _): &(usize, _)| index == 0 || order == OutcomeOrder::Completion;
            while let Some((index, _)) =
                window.tasks.iter().map(|task| task.2.is_some()).enumerate().take_while(is_due).find(|task| task.1)
            {
                window.tasks.remove(index).and_then(|task| task.2).map_or(Ok(()), &mut on_outcome)?;
            }
        }
    }

    /// Waits until there is one.
    fn wait_for_workers(&self, control: &SearchControl) -> Result<usize> {
        let mut warned = false;
        loop {
            match self.poll_workers(control, &mut warned)? {
                0 => std::thread::sleep(POLL_INTERVAL),
                workers => return Ok(workers),
            }
        }
    }

    /// The live workers, with one warning each time that there come to be none.
    fn poll_workers(&self, control: &SearchControl, warned: &mut bool) -> Result<usize> {
        let workers = self.counts().0;
        if !std::mem::replace(warned, workers == 0) && workers == 0 {
            tracing::warn!("no worker is alive, so the request waits");
        }
        control.check().map(|()| workers)
    }
}

fn mismatched_outcome() -> Error {
    Error::unavailable("a worker's answer does not fit its task")
}
