//! Converts between the protobuf messages of `proto/` and the core's types: requests before a search, and hits after
//! it. The server, its client, the cluster and shard files all use these conversions.

pub mod hits;
mod job;
mod options;
mod requests;

pub use job::ValidatedRequest;
pub use requests::{WireRequest, database};
