//! The `swoop` command, with its CUDA engine, its server and its cluster.
//!
//! This crate exports only the command's entry point. To search from a Rust program, use the `swoop-core` crate.

mod blast;
mod cli;
mod cluster;
mod cuda;
mod engine_selector;
mod proto;
mod service;
mod signals;
#[cfg(test)]
mod simulator;
mod wire;

pub use cli::run;
