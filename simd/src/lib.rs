//! swoop's CPU kernels. [`sweep`] scores or screens many subjects at once, for ranking. [`tile`] and [`edit`] fill the
//! matrix of one pair, for traceback and pairwise alignment. This crate is internal, and its interface may change in
//! any release.
//!
//! Each kernel is compiled for every instruction set and lane width, which takes minutes. No entry point is generic or
//! inlined, so none of that is repeated when the crates that call it change. The tests of `swoop-core` cover this
//! crate.

pub mod edit;
mod forbidden;
mod level;
mod profile;
pub mod sweep;
pub mod tile;
mod vector;

pub use forbidden::DiagonalRun;
pub use level::SimdLevel;
pub use profile::{CODES, GapCosts, LETTERS, MAX_UNIQUE_ROWS, PAD, ProfileSlice, QueryProfile, UniqueRows};
pub use vector::VectorScratch;
