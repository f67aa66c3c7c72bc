//! What `search`, `align` and `find` answer with.

mod chunk;
mod hit;
mod hsp_builder;
mod top_hits;

pub use chunk::{CHUNK_BYTES, ResultChunk, ResultSink};
pub use hit::{Hit, Hsp, Taxon};
pub use hsp_builder::HspBuilder;
pub use top_hits::{Ranked, TopHits, tie_warning};
