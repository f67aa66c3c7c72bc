//! The public API. Every later release must keep it working, so its types wrap the internal ones and hide their fields.
//!
//! The `swoop` command goes through these types too. What it needs beyond the public methods, such as GPUs and shards,
//! is in `impl` blocks that are hidden from the documentation, and is no part of the promise.

mod align;
mod database;
mod hit;
mod options;
mod search;
mod sequence;

pub use align::{PairResult, align};
pub use database::{Database, DatabaseBuilder};
pub use hit::{Alignment, Hit, Hsp};
pub use options::{AlignOptions, SearchOptions};
pub use search::{CancelToken, QueryResult, Searcher};
pub use sequence::{Sequence, SequenceReader};
