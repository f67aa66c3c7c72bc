//! The messages of `proto/`, to and from the core's values.

pub mod hits;
mod job;
mod options;
mod requests;

pub use job::ValidatedJob;
pub use requests::{WireRequest, database};
