//! An iterated search: the rounds before the one that is reported.
//!
//! They are searches of their own, by a scout. It keeps the hits that may go into a profile, and aligns them.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::{Executor, PrelimHit, Search};
use crate::error::{Error, Result};
use crate::options::{CountLimit, SearchOptions};
use crate::profile::PssmBuilder;
use crate::scoring::KarlinStatistics;
use crate::sequence::Sequence;
use crate::sequence::msa::{AlignedSequence, Msa};
use crate::threads::SearchControl;

pub const MAX_ROUNDS: u32 = 100;
/// The most hits in a profile.
const INCLUDED: NonZeroU32 = NonZeroU32::new(1000).unwrap();

#[derive(Clone)]
pub struct Scout {
    pub search: Arc<Search>,
    profiler: PssmBuilder,
}

impl Scout {
    /// It always corrects for composition. Otherwise a biased region would draw in unrelated sequences, and they
    /// would make the profile more biased with each round.
    pub fn new(search: &Search) -> Result<Self> {
        let needs_statistics = |error: Error| error.context("--iterations needs E-values");
        KarlinStatistics::new(&search.scheme, search.alphabet).map_err(needs_statistics)?;
        let SearchOptions { inclusion_evalue, iterations, min_score, max_hsps, split_drop, .. } =
            SearchOptions::default();
        let mut scout = search.clone();
        scout.options = SearchOptions {
            top: CountLimit::AtMost(INCLUDED),
            evalue: Some(search.options.inclusion_evalue),
            composition: true,
            alignments: true,
            row_scores: false,
            write_pssm: false,
            inclusion_evalue,
            iterations,
            min_score,
            max_hsps,
            split_drop,
            ..scout.options
        };
        (scout.frames.for_ranking.composition, scout.frames.for_traceback.composition) = (true, true);
        Ok(Self { search: Arc::new(scout), profiler: PssmBuilder::new(&search.scheme.matrix)? })
    }

    /// Each query as its last round under these options takes it.
    pub fn last_round(
        &self,
        options: &SearchOptions,
        pass: &[Sequence],
        means: Executor,
        control: &SearchControl,
    ) -> Result<Vec<Sequence>> {
        let (mut queries, mut seen) = (pass.to_vec(), vec![HashSet::new(); pass.len()]);
        let mut open = Vec::from_iter(0..pass.len());
        let cells = |queries: &[Sequence]| self.search.cells(queries, self.search.all_subjects());
        for _ in 1..options.iterations.get() {
            let asked = Vec::from_iter(open.iter().map(|&index| queries[index].clone()));
            control.add_done(cells(pass) - cells(&asked));
            let rankings = if asked.is_empty() { Vec::new() } else { (means.rank)(&self.search, &asked)? };
            for ((index, query), ranked) in std::mem::take(&mut open).into_iter().zip(asked).zip(rankings) {
                if ranked.iter().filter(|hit| seen[index].insert(hit.record)).count() > 0 {
                    let aligned = self.members(&query, &ranked, means)?;
                    queries[index] = self.profiler.build(Msa { query, aligned });
                    open.push(index);
                }
            }
        }
        // Under `composition`, the search that reports corrects them itself.
        let Search { frames, statistics, .. } = &*self.search;
        for (query, seen) in queries.iter_mut().zip(seen).filter(|_| !options.composition) {
            if !seen.is_empty() || statistics.is_some_and(|statistics| frames.is_biased(query, &statistics)) {
                *query = frames.for_traceback.with_pssm(query);
            }
        }
        Ok(queries)
    }

    fn members(&self, query: &Sequence, ranked: &[PrelimHit], means: Executor) -> Result<Vec<AlignedSequence>> {
        let mut members = Vec::new();
        for part in self.search.split(query, ranked) {
            let hits = (means.traceback)(&self.search, &[(query, part)])?.into_iter().flatten();
            members.extend(hits.filter_map(|hit| hit.best.alignment?.to_msa_row()));
        }
        Ok(members)
    }
}
