//! What a search takes as a query. The command line and the servers make a query from a sequence, a PSSM or a multiple
//! alignment.

use std::ops::{Deref, DerefMut};

use super::pssm::{Pssm, PssmPosition};
use super::{Alphabet, Sequence};
use crate::error::{Error, Result};

/// A query of a search: a sequence, and a PSSM if it has scores of its own. It dereferences to the sequence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub sequence: Sequence,
    /// Without a PSSM, the query is scored with the substitution matrix.
    pub pssm: Option<Pssm>,
}

impl Query {
    /// The PSSM's positions, one for each letter.
    pub fn positions(&self) -> Option<&[PssmPosition]> {
        self.pssm.as_ref().map(|pssm| &pssm.positions[..])
    }

    /// Whether the query has a PSSM whose scores are already corrected for composition.
    pub fn is_composition_corrected(&self) -> bool {
        self.pssm.as_ref().is_some_and(|pssm| pssm.is_composition_corrected)
    }

    /// [`Sequence::validate_and_normalize`], which also refuses a PSSM where DNA is needed.
    pub fn validate_and_normalize(&mut self, alphabet: Alphabet) -> Result<()> {
        if self.pssm.is_some() && alphabet == Alphabet::Dna {
            return Err(Error::input(format!("query {:.80} is a PSSM, which only proteins have", self.id())));
        }
        self.sequence.validate_and_normalize(alphabet)
    }
}

impl From<Sequence> for Query {
    fn from(sequence: Sequence) -> Self {
        Self { sequence, pssm: None }
    }
}

impl Deref for Query {
    type Target = Sequence;

    #[inline]
    fn deref(&self) -> &Sequence {
        &self.sequence
    }
}

impl DerefMut for Query {
    fn deref_mut(&mut self) -> &mut Sequence {
        &mut self.sequence
    }
}
