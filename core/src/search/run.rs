//! The outer loop of a search: it ranks the queries a pass at a time, and traces back their hits a few megabytes at a
//! time. The caller must take those results before more are made, so a slow reader cannot fill the memory.

mod executor;
mod sizes;

use std::ops::Range;
use std::sync::{Arc, mpsc};

use rayon::prelude::*;

use executor::PrelimChunk;
pub use executor::{EngineTurnFn, InProcessEngine, SearchExecutor};

use super::batch::BatchScreen;
use super::{FrameScore, PrelimHit, PrelimResults, Search, SymmetryCache};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::results::{Hit, RankableHit, ResultChunk, ResultSink, tie_warning};
use crate::sequence::Query;
use crate::threads::SearchControl;
use crate::warning::Warning;

/// A pass whose queries have been ranked, and wait for traceback.
struct RankedPass {
    /// The indices of its queries.
    indices: Range<usize>,
    /// In an iterated search, its queries with the PSSMs of their last round.
    iterated: Option<Vec<Query>>,
    hits: PrelimResults,
}

impl Search {
    /// Searches a range of subjects on an engine of this process, with queries that have passed
    /// [`Self::check_queries`]. Calls for the same range may share `symmetry`, which starts as `None`.
    pub fn run(
        self: &Arc<Self>,
        engine: &dyn Engine,
        queries: &[Query],
        subjects: Range<u32>,
        symmetry: &mut Option<SymmetryCache>,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        control.add_total(self.cells_of_all_rounds(queries, subjects.clone()));
        let rank = &|search: &Arc<Self>, pass: &[Query]| {
            // The earlier rounds search the whole database, so that every shard builds the same PSSM.
            let subjects = if Arc::ptr_eq(search, self) { subjects.clone() } else { search.all_subjects() };
            search.rank(engine, &Vec::from_iter(pass.iter().map(|query| (query, control))), subjects)
        };
        let gpus = self.gpu_capacity(engine);
        let with_engine: &EngineTurnFn =
            &|work| if gpus.is_some() { work(engine) } else { rayon::scope(|_| work(engine)) };
        let executor = SearchExecutor {
            rank,
            traceback: &|search, chunks| search.traceback_all(engine, chunks, control),
            local: Some(InProcessEngine { subjects: &subjects, gpus, with_engine }),
        };
        self.run_with(queries, executor, symmetry, control, sink)
    }

    /// [`Self::traceback`] for several chunks in parallel.
    pub fn traceback_all(
        &self,
        engine: &dyn Engine,
        chunks: &[PrelimChunk],
        control: &SearchControl,
    ) -> Result<Vec<Vec<Hit>>> {
        chunks.par_iter().map(|(query, hits)| self.traceback(engine, query, hits, control)).collect()
    }

    /// [`Self::run`] with the two stages done by an executor, as a server and a cluster need.
    pub fn run_with(
        self: &Arc<Self>,
        queries: &[Query],
        executor: SearchExecutor,
        symmetry: &mut Option<SymmetryCache>,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        // These two go out with the next chunk.
        let mut warnings = self.warnings(queries);
        let mut selected_space = self.selected_space();
        let mut has_warned_of_tie = false;
        let finish_pass = |pass: Result<RankedPass>| {
            let RankedPass { indices, iterated, hits } = pass?;
            let queries = &queries[indices.clone()];
            let mut ties = queries.iter().zip(&hits).filter_map(|(query, hits)| self.tie_warning(query, hits));
            if !has_warned_of_tie && let Some(warning) = ties.next() {
                warnings.push(warning);
                has_warned_of_tie = true;
            }
            self.stream_chunks(iterated.as_deref().unwrap_or(queries), &hits, executor, &mut |chunk| {
                self.database.check_unchanged()?;
                sink(ResultChunk {
                    query: indices.start + chunk.query,
                    warnings: std::mem::take(&mut warnings),
                    selected_space: selected_space.take(),
                    ..chunk
                })
            })
        };
        let gpus = executor.local.and_then(|local| local.gpus);
        let mut passes = self.ranked_passes(queries, executor, symmetry, control);
        if gpus.is_none() || self.next_pass_size(queries, gpus) == queries.len() {
            return passes.try_for_each(finish_pass);
        }
        // The GPUs rank the next pass while the CPU traces back this one.
        std::thread::scope(|threads| {
            let (sender, ranked) = mpsc::sync_channel(0);
            let rank = move || {
                passes.try_for_each(|pass| {
                    let succeeded = pass.is_ok();
                    sender.send(pass).ok().filter(|()| succeeded)
                })
            };
            let ranker = std::thread::Builder::new().spawn_scoped(threads, rank)?;
            let result = ranked.into_iter().try_for_each(finish_pass).inspect_err(|_| control.cancel());
            ranker.join().map_err(|_| Error::internal()).and(result)
        })
    }

    fn tie_warning(&self, query: &Query, hits: &[PrelimHit]) -> Option<Warning> {
        let FrameScore { score, frame_pair, segment } = hits.iter().find(|hit| hit.is_tied)?.best;
        let rows = frame_pair.query.framed_length(query.residues.len());
        let columns = self.sequences(frame_pair.subject).length(segment.subject);
        tie_warning(query, self.significance.evalue(score, rows, columns))
    }

    /// Ranks each pass only when the iterator is asked for it.
    fn ranked_passes<'a>(
        self: &'a Arc<Self>,
        queries: &'a [Query],
        executor: SearchExecutor<'a>,
        symmetry: &'a mut Option<SymmetryCache>,
        control: &'a SearchControl,
    ) -> impl Iterator<Item = Result<RankedPass>> + Send {
        let mut batch =
            executor.local.and_then(|local| BatchScreen::new(self, queries, local.subjects.clone(), symmetry));
        let gpus = executor.local.and_then(|local| local.gpus);
        let pass_from = move |first: usize| {
            (first < queries.len()).then(|| first..first + self.next_pass_size(&queries[first..], gpus))
        };
        std::iter::successors(pass_from(0), move |previous| pass_from(previous.end)).map(move |indices| {
            control.check()?;
            let pass = &queries[indices.clone()];
            let earlier = self.earlier_rounds.as_ref();
            let iterated = earlier
                .map(|earlier| earlier.run_earlier_rounds(&self.options, pass, executor, control))
                .transpose()?;
            let hits = match batch.as_mut().filter(|batch| batch.has_any(indices.clone())).zip(executor.local) {
                Some((batch, local)) => {
                    (local.with_engine)(&mut |engine| batch.rank(engine, indices.clone(), control))?
                }
                None => (executor.rank)(self, iterated.as_deref().unwrap_or(pass))?,
            };
            Ok(RankedPass { indices, iterated, hits })
        })
    }

    /// Traces back the hits of one pass, and gives them to the sink in order. A chunk's `query` counts within the pass.
    fn stream_chunks(
        &self,
        pass: &[Query],
        ranked: &PrelimResults,
        executor: SearchExecutor,
        sink: ResultSink,
    ) -> Result<()> {
        let by_query = Vec::from_iter(pass.iter().zip(ranked).map(|(query, hits)| self.split_into_chunks(query, hits)));
        let all =
            pass.iter().zip(&by_query).flat_map(|(query, chunks)| chunks.iter().map(move |&chunk| (query, chunk)));
        let all = Vec::from_iter(all);
        let mut untraced = &all[..];
        let mut traced = Vec::new().into_iter();
        for (index, (query, (prelim_hits, chunks))) in pass.iter().zip(ranked.iter().zip(&by_query)).enumerate() {
            let format_pssm = || self.frames.for_traceback.format_pssm(query, self.significance.statistics);
            let mut pssm = self.options.write_pssm.then(format_pssm);
            // `--split-drop` can lower a hit's score below that of hits in later chunks. Such a hit is held back until
            // it outranks all that are still to come.
            let mut held_back = Vec::new();
            let mut done = 0;
            for chunk in chunks {
                if traced.len() == 0 {
                    let (next, later) = untraced.split_at(self.next_traceback_size(untraced));
                    traced = (executor.traceback)(self, next)?.into_iter();
                    untraced = later;
                }
                let mut hits = traced.next().unwrap_or_default();
                if self.options.split_drop.is_some() {
                    hits.append(&mut held_back);
                    hits.sort_unstable_by_key(Hit::output_key);
                }
                done += chunk.len();
                let next_key = prelim_hits.get(done).map(PrelimHit::output_key);
                held_back =
                    hits.split_off(hits.partition_point(|hit| next_key.is_none_or(|next| hit.output_key() < next)));
                sink(ResultChunk {
                    query: index,
                    hits,
                    total_hits: prelim_hits.len(),
                    is_last: done == prelim_hits.len(),
                    pssm: pssm.take().unwrap_or_default(),
                    ..ResultChunk::default()
                })?;
            }
        }
        Ok(())
    }
}
