//! The results of `search`, `align` and `find`: hits with their HSPs, streamed in chunks. Traceback makes them, and
//! `report` or the server's protocol code writes them out.

mod chunk;
mod hit;
mod hsp_builder;
mod top_hits;

pub use chunk::{CHUNK_BYTES, ResultChunk, ResultSink};
pub use hit::{Hit, Hsp, NamedTaxon};
pub use hsp_builder::HspBuilder;
pub use top_hits::{RankableHit, TopHits, tie_warning};
