//! Makes a query's profile, the rows of scores that the kernels read, before ranking and again before traceback.
//!
//! [`ProfileBuilder`] starts from the matrix or the query's PSSM, and applies masks and the correction for composition.
//! [`PssmBuilder`] makes a PSSM from a multiple alignment, for `--msa` and between the rounds of an iterated search.

mod builder;
mod composition;
mod dust;
mod pssm_builder;
mod pssm_input;
mod score_distribution;
mod score_rows;
mod seg;

pub use builder::{MaskSource, ProfileBuilder, QueryLetters};
pub use pssm_builder::PssmBuilder;
pub use pssm_input::{PssmInputFormat, PssmPositionBudget};
pub use score_distribution::ScoreDistribution;
pub use score_rows::BACKGROUND;
#[cfg(test)]
mod tests;
