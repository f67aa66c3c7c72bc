//! The messages of `proto/`, to and from the core's values.

pub mod hits;
mod job;
mod requests;

pub use job::Job;
pub use requests::{Request, database};
