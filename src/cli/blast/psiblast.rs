//! psiblast prints every round, so each is a request of its own, with the profile of the one before as its query.

use std::collections::HashSet;

use swoop_core::internal::profile::{ProfileBuilder, PssmBuilder};
use swoop_core::internal::report::RoundInfo;
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::scoring::KarlinStatistics;
use swoop_core::internal::sequence::msa::Msa;
use swoop_core::internal::sequence::{Sequence, pssm};

use super::super::output::Output;
use super::printer::BlastPrinter;
use super::session::BlastSession;
use super::{AtStage, BlastFailure, FailureStage};
use crate::blast::{BlastPlan, BlastQuery, HitFilter, PsiblastOptions};

/// The output goes by query, so the rounds of this many are held.
const QUERIES_AT_ONCE: usize = 32;

pub struct PsiblastRunner<'a> {
    rounds: &'a PsiblastOptions,
    pssm_builder: PssmBuilder,
    profile_builder: &'a ProfileBuilder,
    statistics: KarlinStatistics,
    pssm_output: Option<Output>,
}

struct PsiblastQuery {
    /// As the next round takes it.
    query: Sequence,
    /// The records in its profile, and in any so far.
    included: HashSet<u32>,
    seen: HashSet<u32>,
    /// Each round's answer, and the records in the profile that gave it.
    round_results: Vec<(ResultChunk, HashSet<u32>)>,
    is_active: bool,
    has_converged: bool,
}

impl<'a> PsiblastRunner<'a> {
    pub fn new(
        plan: &BlastPlan,
        rounds: &'a PsiblastOptions,
        hit_filter: &'a HitFilter,
        pssm_output: Option<Output>,
    ) -> Result<Self, BlastFailure> {
        let pssm_builder = PssmBuilder::new(&hit_filter.profile_builder.matrix).at(FailureStage::Options)?;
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
            let start = |query: &BlastQuery| {
                let (query, (included, seen, round_results)) = (query.sequence.clone(), Default::default());
                PsiblastQuery { query, included, seen, round_results, is_active: true, has_converged: false }
            };
            let mut states = Vec::from_iter(queries.iter().map(start));
            while states.iter().any(|state| state.is_active) {
                let mut active = Vec::from_iter(states.iter_mut().filter(|state| state.is_active));
                let sequences = Vec::from_iter(active.iter().map(|state| state.query.clone()));
                session.search(&sequences, &mut |index, results| self.advance(active[index], results))?;
            }
            queries.iter().zip(states).try_for_each(|(query, state)| self.print(query, state, printer))?;
        }
        Ok(())
    }

    fn advance(&self, state: &mut PsiblastQuery, results: ResultChunk) -> Result<(), BlastFailure> {
        let is_included = |evalue: f64| evalue <= self.rounds.inclusion_evalue;
        let included_hits = Vec::from_iter(results.hits.iter().filter(|hit| hit.best.evalue.is_some_and(is_included)));
        let (included, number) =
            (HashSet::from_iter(included_hits.iter().map(|hit| hit.record)), state.round_results.len() as u32 + 1);
        state.has_converged = number > 1 && included.is_subset(&state.seen);
        state.is_active = number < self.rounds.max_rounds && !included_hits.is_empty() && !state.has_converged;
        if state.is_active || (self.rounds.saves_last_round && !included_hits.is_empty()) {
            pssm::check_length(&state.query).at(FailureStage::Engine)?;
            let rows = included_hits.iter().filter_map(|hit| hit.best.alignment.as_ref()?.to_msa_row()).collect();
            state.query = self.pssm_builder.build(Msa { query: state.query.clone(), aligned: rows });
        }
        state.seen.extend(&included);
        state.round_results.push((results, std::mem::replace(&mut state.included, included)));
        Ok(())
    }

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
            // As in psiblast, a query that never had a profile has no table.
            Some(pssm_output) if state.query.pssm.is_some() => {
                // Readers expect the profile itself, without the masks and the correction of this search.
                let plain = ProfileBuilder { mask: None, composition: false, ..self.profile_builder.clone() };
                pssm_output
                    .write(|out| out.write_all(plain.format_pssm(&state.query, Some(self.statistics)).as_bytes()))
                    .at(FailureStage::Output)
            }
            _ => Ok(()),
        }
    }
}
