//! How an alignment is scored: a substitution matrix and affine gap costs, and the statistics that turn a score into an
//! E-value. `search` and `align` resolve their options to a [`ScoringScheme`] before they start.

mod matrix;
mod significance;
mod statistics;

pub use matrix::{MAX_MATRIX_FILE, MatrixKind, ScoreMatrix};
pub use significance::{MAX_SCORE, Significance};
pub use statistics::{DatabaseSize, KarlinStatistics};
pub use swoop_simd::GapCosts;

use crate::error::{Error, Result};
use crate::sequence::Alphabet;

/// The highest cost of opening or extending a gap.
pub const MAX_GAP_COST: u32 = 1_000_000;

/// Where substitution scores come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MatrixChoice {
    /// The name of a built-in matrix.
    Named(String),
    /// A matrix in NCBI's format.
    Text(String),
    /// A match and a mismatch score. They default to 2 and -3.
    Uniform { matched: Option<i32>, mismatched: Option<i32> },
}

/// The scoring as the user asked for it. [`ScoringScheme::new`] fills in the defaults, which depend on the alphabet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ScoringChoice {
    pub substitution: Option<MatrixChoice>,
    pub gap_open: Option<u32>,
    pub gap_extend: Option<u32>,
}

/// The matrix and the gap costs that alignments are scored with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScoringScheme {
    pub matrix: ScoreMatrix,
    pub gaps: GapCosts,
}

impl ScoringScheme {
    pub fn new(choice: &ScoringChoice, alphabet: Alphabet) -> Result<Self> {
        let matrix = match (&choice.substitution, alphabet) {
            (None, Alphabet::Protein) => ScoreMatrix::named("BLOSUM62")?,
            (None, Alphabet::Dna) => ScoreMatrix::uniform(2, -3, alphabet)?,
            (Some(MatrixChoice::Named(name)), Alphabet::Protein) => ScoreMatrix::named(name)?,
            (Some(MatrixChoice::Named(name)), Alphabet::Dna) => {
                ScoreMatrix::named(name)?;
                return Err(Error::usage(format!(
                    "{name} is a protein matrix, but the sequences are DNA; \
                     if they are proteins, say --alphabet protein"
                )));
            }
            (Some(MatrixChoice::Text(text)), _) => ScoreMatrix::parse(text, alphabet)?,
            (Some(MatrixChoice::Uniform { matched, mismatched }), _) => {
                ScoreMatrix::uniform(matched.unwrap_or(2), mismatched.unwrap_or(-3), alphabet)?
            }
        };
        let fallback = matrix.default_gaps(alphabet);
        let cost = |name: &str, given: Option<u32>, fallback: i32| match given {
            None => Ok(fallback),
            Some(cost @ ..=MAX_GAP_COST) => Ok(cost as i32),
            Some(cost) => Err(Error::usage(format!("the gap {name} cost {cost} is over the limit of {MAX_GAP_COST}"))),
        };
        let open = cost("open", choice.gap_open, fallback.open)?;
        let extend = cost("extend", choice.gap_extend, fallback.extend)?;
        Ok(Self { matrix, gaps: GapCosts { open, extend } })
    }

    /// The scheme in which every change costs 1, so that a global score is the edit distance negated.
    pub fn edit_distance() -> Self {
        Self { matrix: ScoreMatrix::identity(), gaps: GapCosts { open: 0, extend: 1 } }
    }
}
