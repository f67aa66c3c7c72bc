//! Reads queries that come as a PSSM or a multiple alignment, for `--pssm`, `--msa` and the server's equivalents.

use super::pssm_builder::PssmBuilder;
use crate::error::{Error, Result};
use crate::scoring::ScoreMatrix;
use crate::sequence::{Query, Sequence, msa, pssm};

/// The two kinds of text that give a query a PSSM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PssmInputFormat {
    /// PSSMs in psiblast's text layout.
    Pssm,
    /// Multiple alignments, from which PSSMs are built.
    Msa,
}

impl PssmInputFormat {
    pub const ALL: [Self; 2] = [Self::Pssm, Self::Msa];

    /// The name of the format's flag, HTTP parameter and protobuf field.
    pub fn name(self) -> &'static str {
        if self == Self::Pssm { "pssm" } else { "msa" }
    }

    /// The queries in a text, each with its PSSM. Their positions are charged to `budget`.
    pub fn read(self, text: &str, matrix: &ScoreMatrix, budget: &mut PssmPositionBudget) -> Result<Vec<Query>> {
        if self == Self::Pssm {
            let queries = pssm::read(text)?;
            return queries.iter().try_for_each(|query| budget.charge(query)).map(|()| queries);
        }
        let builder = PssmBuilder::new(matrix)?;
        let alignments = msa::read(text)?;
        alignments.iter().try_for_each(|alignment| budget.charge(&alignment.query))?;
        Ok(alignments.into_iter().map(|alignment| builder.build(alignment)).collect())
    }
}

/// How many more PSSM positions a request may have. The size of a request does not bound its memory well: an alignment
/// of one sequence grows 170-fold as it becomes a PSSM and is sent to a worker.
pub struct PssmPositionBudget(usize);

impl PssmPositionBudget {
    const MAX_PER_REQUEST: usize = 1_000_000;
    /// A shorter PSSM is charged this many positions.
    const MIN_CHARGE: usize = 100;

    pub fn unlimited() -> Self {
        Self(usize::MAX)
    }

    pub fn per_request() -> Self {
        Self(Self::MAX_PER_REQUEST)
    }

    fn charge(&mut self, query: &Sequence) -> Result<()> {
        let over_limit =
            || Error::limit(format!("a request's PSSMs are over the limit of {} positions", Self::MAX_PER_REQUEST));
        self.0 = self.0.checked_sub(query.residues.len().max(Self::MIN_CHARGE)).ok_or_else(over_limit)?;
        Ok(())
    }
}
