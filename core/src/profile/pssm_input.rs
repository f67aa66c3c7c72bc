//! The files that stand in place of a query's letters.

use super::pssm_builder::PssmBuilder;
use crate::error::{Error, Result};
use crate::scoring::ScoreMatrix;
use crate::sequence::{Query, Sequence, msa, pssm};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PssmInputFormat {
    Pssm,
    Msa,
}

impl PssmInputFormat {
    pub const ALL: [Self; 2] = [Self::Pssm, Self::Msa];

    /// That of its flag, its HTTP parameter and its field.
    pub fn name(self) -> &'static str {
        if self == Self::Pssm { "pssm" } else { "msa" }
    }

    pub fn read(self, text: &str, matrix: &ScoreMatrix, budget: &mut PssmBudget) -> Result<Vec<Query>> {
        if self == Self::Pssm {
            let queries = pssm::read(text)?;
            return queries.iter().try_for_each(|query| budget.charge(query)).map(|()| queries);
        }
        let (builder, alignments) = (PssmBuilder::new(matrix)?, msa::read(text)?);
        alignments.iter().try_for_each(|alignment| budget.charge(&alignment.query))?;
        Ok(alignments.into_iter().map(|alignment| builder.build(alignment)).collect())
    }
}

/// The positions that profiles may still have. An alignment of one sequence grows 170-fold on its way to a worker.
pub struct PssmBudget(usize);

impl PssmBudget {
    const MAX_PER_REQUEST: usize = 1_000_000;
    /// What the shortest profile counts for.
    const MIN_CHARGE: usize = 100;

    pub fn unlimited() -> Self {
        Self(usize::MAX)
    }

    pub fn per_request() -> Self {
        Self(Self::MAX_PER_REQUEST)
    }

    fn charge(&mut self, query: &Sequence) -> Result<()> {
        let full =
            || Error::limit(format!("a request's profiles are over the limit of {} positions", Self::MAX_PER_REQUEST));
        self.0 = self.0.checked_sub(query.residues.len().max(Self::MIN_CHARGE)).ok_or_else(full)?;
        Ok(())
    }
}
