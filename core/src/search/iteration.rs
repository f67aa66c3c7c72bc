//! Iterated search, as in PSI-BLAST: the hits of each round make the PSSM with which the next round searches.
//!
//! [`IteratedQuery`] is the rule for one query. `swoop search --iterations` applies it here, to the rounds before the
//! one that it reports. `psiblast` prints every round, so it runs each as a search of its own, and applies the same
//! rule.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::{PrelimHit, Search, SearchExecutor};
use crate::error::{ErrorContext, Result};
use crate::options::{CountLimit, SearchOptions};
use crate::profile::PssmBuilder;
use crate::results::Hit;
use crate::scoring::KarlinStatistics;
use crate::sequence::Query;
use crate::sequence::msa::{AlignedSequence, Msa};
use crate::threads::SearchControl;

pub const MAX_ROUNDS: u32 = 100;
/// The most hits that go into a PSSM under `--iterations`.
const MAX_INCLUDED: NonZeroU32 = NonZeroU32::new(1000).unwrap();

/// The state of one query between the rounds of an iterated search.
pub struct IteratedQuery {
    /// The query as the next round takes it.
    pub query: Query,
    /// The records that any round has included.
    included: HashSet<u32>,
}

impl IteratedQuery {
    pub fn new(query: Query) -> Self {
        Self { query, included: HashSet::new() }
    }

    /// Notes the records that passed the inclusion threshold in a round. Gives whether any is new: if none is, the
    /// search has converged.
    pub fn include(&mut self, records: impl Iterator<Item = u32>) -> bool {
        let before = self.included.len();
        self.included.extend(records);
        self.included.len() > before
    }

    /// The row that a hit adds to the multiple alignment behind a PSSM: its best HSP.
    pub fn msa_row(hit: &Hit) -> Option<AlignedSequence> {
        hit.best.alignment.as_ref()?.to_msa_row()
    }

    /// Replaces the query's PSSM by one from the rows of a round's included hits.
    pub fn update_pssm(&mut self, builder: &PssmBuilder, aligned: Vec<AlignedSequence>) {
        self.query = builder.build(Msa { query: std::mem::take(&mut self.query.sequence), aligned });
    }
}

/// The search that runs the earlier rounds of `--iterations`, to find the hits that go into each PSSM.
///
/// It always corrects for composition. Otherwise a biased region would draw in unrelated sequences, and they would
/// make the PSSM more biased with each round.
#[derive(Clone)]
pub struct EarlierRoundSearch {
    pub search: Arc<Search>,
    pssm_builder: PssmBuilder,
}

impl EarlierRoundSearch {
    /// `reported` is the search of the last round.
    pub fn new(reported: &Search) -> Result<Self> {
        KarlinStatistics::new(&reported.scheme, reported.alphabet).context("--iterations needs E-values")?;
        let SearchOptions { inclusion_evalue, iterations, min_score, max_hsps, split_drop, .. } =
            SearchOptions::default();
        let mut search = reported.clone();
        search.options = SearchOptions {
            top: CountLimit::AtMost(MAX_INCLUDED),
            evalue: Some(reported.options.inclusion_evalue),
            composition: true,
            alignments: true,
            row_scores: false,
            write_pssm: false,
            inclusion_evalue,
            iterations,
            min_score,
            max_hsps,
            split_drop,
            ..search.options
        };
        search.significance.max_evalue = search.options.evalue;
        search.frames.for_ranking.composition = true;
        search.frames.for_traceback.composition = true;
        Ok(Self { search: Arc::new(search), pssm_builder: PssmBuilder::new(&reported.scheme.matrix)? })
    }

    /// Runs every round but the last. Gives each query as the last round takes it, which has these `options`.
    pub fn run_earlier_rounds(
        &self,
        options: &SearchOptions,
        queries: &[Query],
        executor: SearchExecutor,
        control: &SearchControl,
    ) -> Result<Vec<Query>> {
        let mut iterated_queries = Vec::from_iter(queries.iter().cloned().map(IteratedQuery::new));
        // The indices of the queries that have not converged.
        let mut active = Vec::from_iter(0..queries.len());
        let cells = |queries: &[Query]| self.search.cells(queries, self.search.all_subjects());
        for _ in 1..options.iterations.get() {
            let searched = Vec::from_iter(active.iter().map(|&index| iterated_queries[index].query.clone()));
            control.add_done(cells(queries) - cells(&searched));
            let results = if searched.is_empty() { Vec::new() } else { (executor.rank)(&self.search, &searched)? };
            for (index, hits) in std::mem::take(&mut active).into_iter().zip(results) {
                let iterated = &mut iterated_queries[index];
                if iterated.include(hits.iter().map(|hit| hit.record)) {
                    iterated.update_pssm(&self.pssm_builder, self.msa_rows(&iterated.query, &hits, executor)?);
                    active.push(index);
                }
            }
        }
        // The last round needs the correction too, if its query is a PSSM from hits or is biased. With
        // `--composition`, that round applies the correction itself.
        let Search { frames, significance, .. } = &*self.search;
        let is_biased = |query: &Query| significance.statistics.is_some_and(|known| frames.is_biased(query, &known));
        let last_query = |IteratedQuery { query, included }| {
            let needs_correction = !options.composition && (!included.is_empty() || is_biased(&query));
            if needs_correction { frames.for_traceback.with_pssm(&query) } else { query }
        };
        Ok(iterated_queries.into_iter().map(last_query).collect())
    }

    fn msa_rows(
        &self,
        query: &Query,
        prelim_hits: &[PrelimHit],
        executor: SearchExecutor,
    ) -> Result<Vec<AlignedSequence>> {
        let mut rows = Vec::new();
        for chunk in self.search.split_into_chunks(query, prelim_hits) {
            let hits = (executor.traceback)(&self.search, &[(query, chunk)])?;
            rows.extend(hits.iter().flatten().filter_map(IteratedQuery::msa_row));
        }
        Ok(rows)
    }
}
