//! Exact Smith-Waterman database search.

mod align;
mod blastdb;
mod bundle;
mod database;
mod engine;
mod error;
mod find;
mod options;
mod pair;
mod profile;
mod report;
mod results;
mod scoring;
mod search;
mod sequence;
mod staged_file;
mod taxonomy;
#[cfg(any(test, feature = "testing"))]
mod testing;
mod threads;
mod word;

#[doc(hidden)]
pub mod internal;
