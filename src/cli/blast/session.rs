//! Searches a BLAST program's queries through a [`SearchRunner`], joins each query's result chunks, and applies the
//! [`BlastHitFilter`]. If the cuts leave too few hits, it searches that query again for all records.

use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::options::{CountLimit, SearchOptions};
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::scoring::DatabaseSize;
use swoop_core::internal::sequence::Query;
use swoop_core::internal::taxonomy::Taxonomy;
use swoop_core::internal::threads::SearchControl;

use super::super::search_runner::{CliSearchBackend, SearchRunner};
use super::{BlastFailure, BlastFailureStage};
use crate::blast::{BlastHitFilter, BlastPlan};

/// Takes a query's index in the searched slice, and all of its filtered results.
type BlastResultCallback<'a> = &'a mut dyn FnMut(usize, ResultChunk) -> Result<(), BlastFailure>;

/// The searches of one run of a BLAST program.
pub struct BlastSession<'a> {
    plan: &'a BlastPlan,
    backend: &'a CliSearchBackend,
    taxonomy: Option<&'a Taxonomy>,
    hit_filter: &'a BlastHitFilter<'a>,
    search_space: DatabaseSize,
    runner: SearchRunner<'a>,
    /// A runner with no limit on hits, made on first use, for a query whose best hits the cuts have dropped.
    unlimited_runner: Option<SearchRunner<'a>>,
}

fn to_failure(backend: &CliSearchBackend, error: Error) -> BlastFailure {
    let stage = match (error.kind(), backend) {
        (ErrorKind::Usage, _) => BlastFailureStage::Options,
        (ErrorKind::Input | ErrorKind::NotFound, _) => BlastFailureStage::Database,
        (ErrorKind::Unavailable, CliSearchBackend::Remote(_)) => BlastFailureStage::Network,
        _ => BlastFailureStage::Engine,
    };
    BlastFailure(stage, error)
}

/// Whether any query of the run may carry a PSSM.
fn has_pssms(plan: &BlastPlan) -> bool {
    plan.rounds.as_ref().is_some_and(|rounds| rounds.max_rounds > 1 || rounds.msa_path.is_some())
}

/// Adds a chunk to `merged`. On a query's last chunk, gives all of that query's hits as one chunk.
fn merge_chunk(merged: &mut ResultChunk, chunk: ResultChunk) -> Option<ResultChunk> {
    merged.hits.extend(chunk.hits);
    merged.selected_space = merged.selected_space.or(chunk.selected_space);
    chunk.is_last.then(|| ResultChunk {
        query: chunk.query,
        hits: std::mem::take(&mut merged.hits),
        selected_space: merged.selected_space,
        is_last: true,
        ..ResultChunk::default()
    })
}

impl<'a> BlastSession<'a> {
    pub fn new(
        plan: &'a BlastPlan,
        backend: &'a CliSearchBackend,
        taxonomy: Option<&'a Taxonomy>,
        hit_filter: &'a BlastHitFilter,
        search_space: DatabaseSize,
    ) -> Result<Self, BlastFailure> {
        let runner = SearchRunner::new(backend, &plan.options, taxonomy, has_pssms(plan))
            .map_err(|error| to_failure(backend, error))?;
        Ok(Self { plan, backend, taxonomy, hit_filter, search_space, runner, unlimited_runner: None })
    }

    /// Calls `on_results` once for each query, in order. An empty query is not searched, and has no hits.
    pub fn search(&mut self, queries: &[Query], on_results: BlastResultCallback) -> Result<(), BlastFailure> {
        let mut first = 0;
        for group in queries.chunk_by(|a, b| !a.residues.is_empty() && !b.residues.is_empty()) {
            match group[0].residues[..] {
                [] => on_results(first, ResultChunk { is_last: true, ..ResultChunk::default() })?,
                _ => self.search_nonempty(group, &mut |index, chunk| on_results(first + index, chunk))?,
            }
            first += group.len();
        }
        Ok(())
    }

    fn search_nonempty(&mut self, queries: &[Query], on_results: BlastResultCallback) -> Result<(), BlastFailure> {
        let Self { plan, backend, taxonomy, hit_filter, search_space, runner, unlimited_runner } = self;
        let control = SearchControl::default();
        let mut merged = ResultChunk::default();
        let mut callback_failure = None;
        let mut all_hits = |query: &Query| {
            let options = SearchOptions { top: CountLimit::All, ..plan.options.clone() };
            let runner = match unlimited_runner {
                Some(runner) => runner,
                None => unlimited_runner.insert(SearchRunner::new(backend, &options, *taxonomy, has_pssms(plan))?),
            };
            let mut hits = Vec::new();
            let sink = &mut |chunk: ResultChunk| {
                hits.extend(chunk.hits);
                Ok(())
            };
            runner.run(std::slice::from_ref(query), &control, sink).map(|()| hits)
        };
        let result = runner.run(queries, &control, &mut |chunk| {
            let Some(chunk) = merge_chunk(&mut merged, chunk) else { return Ok(()) };
            let query = &queries[chunk.query];
            let search_space = chunk.selected_space.unwrap_or(*search_space);
            if search_space.records == 0 && !plan.options.lists.include.taxa.is_empty() {
                return Err(Error::input("Taxonomy ID(s) not found. For the taxa below them, set SWOOP_TAXONOMY."));
            }
            let hits = match hit_filter.filter(query, chunk.hits, search_space) {
                (_, true) => hit_filter.filter(query, all_hits(query)?, search_space).0,
                (hits, false) => hits,
            };
            callback_failure = on_results(chunk.query, ResultChunk { hits, ..chunk }).err();
            if callback_failure.is_some() { Err(Error::cancelled()) } else { Ok(()) }
        });
        callback_failure.map_or_else(|| result.map_err(|error| to_failure(backend, error)), Err)
    }
}
