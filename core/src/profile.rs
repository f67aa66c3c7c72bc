//! What chooses a query's table: masks, the correction for composition, and profiles of related sequences.

mod builder;
mod composition;
mod dust;
mod pssm_builder;
mod pssm_input;
mod score_distribution;
mod score_rows;
mod seg;

pub use builder::{MaskMode, ProfileBuilder, QueryLetters};
pub use pssm_builder::PssmBuilder;
pub use pssm_input::{PssmBudget, PssmInputFormat};
pub use score_distribution::ScoreDistribution;
pub use score_rows::BACKGROUND;
#[cfg(test)]
mod tests;
