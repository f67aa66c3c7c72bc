//! Runs psiblast's rounds. psiblast prints the hits of every round, so each round is a separate search through the
//! [`BlastSession`], whose query is the PSSM built from the previous round's hits.

use std::collections::HashSet;

use swoop_core::internal::profile::{ProfileBuilder, PssmBuilder};
use swoop_core::internal::report::RoundInfo;
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::scoring::KarlinStatistics;
use swoop_core::internal::search::IteratedQuery;
use swoop_core::internal::sequence::pssm;

use super::super::output::Output;
use super::printer::BlastPrinter;
use super::session::BlastSession;
use super::{BlastFailure, BlastFailureStage, IntoBlastFailure};
use crate::blast::{BlastHitFilter, BlastPlan, BlastQuery, PsiblastOptions};

/// The number of queries that go through the rounds together. The output is ordered by query, so the results of all
/// their rounds are held in memory.
const QUERIES_AT_ONCE: usize = 32;

/// Iterates the search of each query, and prints its rounds and its last PSSM.
pub struct PsiblastRunner<'a> {
    rounds: &'a PsiblastOptions,
    pssm_builder: PssmBuilder,
    profile_builder: &'a ProfileBuilder,
    statistics: KarlinStatistics,
    pssm_output: Option<Output>,
}

/// One query's progress through psiblast's rounds.
struct PsiblastQuery {
    iteration: IteratedQuery,
    /// The records in the query's present PSSM.
    in_pssm: HashSet<u32>,
    /// Each round's results, with the records in the PSSM that gave them.
    round_results: Vec<(ResultChunk, HashSet<u32>)>,
    /// Whether the query needs another round.
    is_active: bool,
    has_converged: bool,
}

impl<'a> PsiblastRunner<'a> {
    pub fn new(
        plan: &BlastPlan,
        rounds: &'a PsiblastOptions,
        hit_filter: &'a BlastHitFilter,
        pssm_output: Option<Output>,
    ) -> Result<Self, BlastFailure> {
        let pssm_builder = PssmBuilder::new(&hit_filter.profile_builder.matrix).at(BlastFailureStage::Options)?;
        Ok(Self {
            rounds,
            pssm_builder,
            profile_builder: &hit_filter.profile_builder,
            statistics: plan.statistics,
            pssm_output,
        })
    }

    pub fn run(
        &mut self,
        queries: &[BlastQuery],
        session: &mut BlastSession,
        printer: &mut BlastPrinter,
    ) -> Result<(), BlastFailure> {
        for queries in queries.chunks(QUERIES_AT_ONCE) {
            let start = |query: &BlastQuery| PsiblastQuery {
                iteration: IteratedQuery::new(query.sequence.clone()),
                in_pssm: HashSet::new(),
                round_results: Vec::new(),
                is_active: true,
                has_converged: false,
            };
            let mut states = Vec::from_iter(queries.iter().map(start));
            while states.iter().any(|state| state.is_active) {
                let mut active = Vec::from_iter(states.iter_mut().filter(|state| state.is_active));
                let sequences = Vec::from_iter(active.iter().map(|state| state.iteration.query.clone()));
                session.search(&sequences, &mut |index, results| self.advance(active[index], results))?;
            }
            queries.iter().zip(states).try_for_each(|(query, state)| self.print(query, state, printer))?;
        }
        Ok(())
    }

    /// Takes a round's results, and prepares the next round if there is one.
    fn advance(&self, state: &mut PsiblastQuery, results: ResultChunk) -> Result<(), BlastFailure> {
        let is_included = |evalue: f64| evalue <= self.rounds.inclusion_evalue;
        let included = Vec::from_iter(results.hits.iter().filter(|hit| hit.best.evalue.is_some_and(is_included)));
        let records = HashSet::from_iter(included.iter().map(|hit| hit.record));
        let round = state.round_results.len() as u32 + 1;
        let has_new_hits = state.iteration.include(records.iter().copied());
        state.has_converged = round > 1 && !has_new_hits;
        state.is_active = round < self.rounds.max_rounds && has_new_hits;
        if state.is_active || (self.rounds.saves_last_round && !included.is_empty()) {
            pssm::check_length(&state.iteration.query).at(BlastFailureStage::Engine)?;
            state
                .iteration
                .update_pssm(&self.pssm_builder, included.into_iter().filter_map(IteratedQuery::msa_row).collect());
        }
        state.round_results.push((results, std::mem::replace(&mut state.in_pssm, records)));
        Ok(())
    }

    /// Prints all the rounds of one query, and writes its PSSM for `-out_ascii_pssm`.
    fn print(
        &mut self,
        query: &BlastQuery,
        state: PsiblastQuery,
        printer: &mut BlastPrinter,
    ) -> Result<(), BlastFailure> {
        let count = state.round_results.len() as u32;
        for ((results, included), number) in state.round_results.into_iter().zip(1..) {
            let has_converged = state.has_converged && number == count;
            printer.print(query, results, Some(RoundInfo { number, included: &included, has_converged }))?;
        }
        match &mut self.pssm_output {
            // As in psiblast, nothing is written for a query that never had a PSSM.
            Some(pssm_output) if state.iteration.query.pssm.is_some() => {
                // Programs that read the file expect the plain PSSM, without this search's masks and composition
                // correction.
                let plain = ProfileBuilder { mask: None, composition: false, ..self.profile_builder.clone() };
                pssm_output
                    .write(|out| {
                        out.write_all(plain.format_pssm(&state.iteration.query, Some(self.statistics)).as_bytes())
                    })
                    .at(BlastFailureStage::Output)
            }
            _ => Ok(()),
        }
    }
}
