//! Exact Smith-Waterman database search on SIMD and CUDA.
//!
//! The supported interfaces are the `swoop` command and its network API. This library exports
//! the command's entry point and nothing else.

mod align;
mod api;
mod blast;
mod blastdb;
mod bundle;
mod cli;
mod cluster;
mod database;
mod engine;
mod error;
mod find;
mod options;
mod pair;
mod profile;
mod proto;
mod report;
mod results;
mod scoring;
mod search;
mod sequence;
mod service;
mod signals;
mod taxonomy;
#[cfg(test)]
mod testing;
mod threads;
mod word;

pub use cli::run;
