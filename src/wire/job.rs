//! Validates a request and prepares it to run. A server does so on admission, and a cluster's worker for each task.

use std::sync::Arc;

use swoop_core::internal::align::CheckedAlignRequest;
use swoop_core::internal::database::{Database, TranslationCache};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::find::PatternFinder;
use swoop_core::internal::profile::PssmPositionBudget;
use swoop_core::internal::results::CHUNK_BYTES;
use swoop_core::internal::search::Search;
use swoop_core::internal::sequence::{Alphabet, Query, Sequence};

use super::requests::{WireRequest, query};
use crate::proto;

/// A request with its sequences parsed, its options checked and its database found.
pub enum ValidatedRequest {
    Search(Arc<Search>, Vec<Query>),
    Align(Box<CheckedAlignRequest>),
    Find(PatternFinder),
}

impl ValidatedRequest {
    /// `database` finds a database by its name.
    pub fn new(
        request: &WireRequest,
        database: impl Fn(&str) -> Result<Arc<Database>>,
        translations: &TranslationCache,
    ) -> Result<Self> {
        let parse = |messages: &[proto::Sequence]| messages.iter().map(Sequence::try_from).collect::<Result<Vec<_>>>();
        if request.queries().is_empty() {
            return Err(Error::input("there are no queries"));
        }
        match request {
            WireRequest::Search(request) => {
                let database = database(&request.database)?;
                let options = request.options.as_ref().map_or_else(|| Ok(Default::default()), TryInto::try_into)?;
                let search = Search::new(database, options, translations)?;
                let pssm_budget = &mut PssmPositionBudget::per_request();
                let mut queries: Vec<_> = request
                    .queries
                    .iter()
                    .map(|message| query(message, search.matrix(), pssm_budget))
                    .collect::<Result<_>>()?;
                queries.iter_mut().try_for_each(|query| search.normalize_query(query))?;
                search.check_queries(&queries)?;
                Ok(Self::Search(Arc::new(search), queries))
            }
            WireRequest::Align(request) if request.all_pairs != request.subjects.is_empty() => {
                Err(Error::usage("give either subjects or all_pairs"))
            }
            WireRequest::Align(request) => Ok(Self::Align(Box::new(CheckedAlignRequest::new(
                parse(&request.queries)?,
                parse(&request.subjects)?,
                (&**request).try_into()?,
            )?))),
            WireRequest::Find(request) => Ok(Self::Find(PatternFinder::new(
                database(&request.database)?,
                parse(&request.patterns)?,
                request.try_into()?,
            )?)),
        }
    }

    /// The number of queries, which for `find` are patterns.
    pub fn query_count(&self) -> usize {
        match self {
            Self::Search(_, queries) => queries.len(),
            Self::Align(pairwise) => pairwise.queries.len(),
            Self::Find(finder) => finder.patterns.len(),
        }
    }

    pub fn query(&self, index: usize) -> &Sequence {
        match self {
            Self::Search(_, queries) => &queries[index],
            Self::Align(pairwise) => &pairwise.queries[index],
            Self::Find(finder) => &finder.patterns[index],
        }
    }

    pub fn queries(&self) -> impl Iterator<Item = &Sequence> {
        (0..self.query_count()).map(|index| self.query(index))
    }

    pub fn query_alphabet(&self) -> Alphabet {
        match self {
            Self::Search(search, _) => search.query_alphabet(),
            Self::Align(pairwise) => pairwise.alphabet,
            Self::Find(finder) => finder.database.alphabet(),
        }
    }

    pub fn database(&self) -> Option<&Arc<Database>> {
        match self {
            Self::Search(search, _) => Some(search.database()),
            Self::Align(_) => None,
            Self::Find(finder) => Some(&finder.database),
        }
    }

    /// An estimate of the memory that the job's results take while they are computed and sent. `align_memory` is the
    /// `memory` of [`CheckedAlignRequest::result_chunks`].
    pub fn result_bytes(&self, align_memory: usize) -> usize {
        let letters =
            |sequences: &[Sequence]| sequences.iter().map(|sequence| 100 + sequence.residues.len()).sum::<usize>();
        match self {
            Self::Search(search, queries) => search.result_bytes(queries),
            Self::Align(pairwise) => {
                let CheckedAlignRequest { queries, subjects, .. } = &**pairwise;
                (16 * letters(queries)).saturating_mul(subjects.len().max(queries.len())).min(align_memory)
            }
            // The patterns' automaton, and their occurrences.
            Self::Find(finder) => 64 * letters(&finder.patterns) + 4 * CHUNK_BYTES,
        }
    }

    /// The job's work in matrix cells, for admission, priority and progress.
    pub fn cells(&self) -> u64 {
        match self {
            Self::Search(search, queries) => search.cells_of_all_rounds(queries, search.all_subjects()),
            Self::Align(pairwise) => pairwise.cells(),
            Self::Find(finder) => finder.equivalent_cells(),
        }
    }
}
