//! The unit in which results stream from `search`, `align` and `find` to a report or a client.

use super::hit::Hit;
use crate::error::Result;
use crate::scoring::DatabaseSize;
use crate::sequence::Sequence;
use crate::warning::{Warning, WarningKind};

/// Roughly the most memory that one result chunk takes.
pub const CHUNK_BYTES: usize = 4 << 20;

/// The next hits of a query. Every query has at least one chunk, even if it has no hits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ResultChunk {
    /// The query's index in the request.
    pub query: usize,
    pub hits: Vec<Hit>,
    /// The number of hits in all of the query's chunks.
    pub total_hits: usize,
    /// Whether this is the query's last chunk.
    pub is_last: bool,
    /// Warnings for the user, which may be about any query. Those that are known from the start come in the request's
    /// first chunk.
    pub warnings: Vec<Warning>,
    /// The records and residues that the lists of ids and taxa leave to search, if there are lists. It comes in the
    /// request's first chunk.
    pub selected_space: Option<DatabaseSize>,
    /// The next lines of the query's PSSM as text, if `write_pssm` asked for it.
    pub pssm: String,
}

impl ResultChunk {
    /// The warning to give if any hit in this chunk may lack secondary HSPs.
    pub fn truncation_warning(&self, query: &Sequence) -> Option<Warning> {
        let mut truncated = self.hits.iter().filter(|hit| hit.hsps_truncated);
        let first = truncated.next()?;
        let others = Some(truncated.count()).filter(|&count| count > 0).map(|count| format!(" and {count} more"));
        Some(Warning::new(
            WarningKind::TruncatedHsps,
            format!(
                "query {:.80} against {:.80}{}: the search for secondary HSPs stopped at its limit, \
                 so weaker ones may be missing",
                query.id(),
                first.id(),
                others.unwrap_or_default()
            ),
        ))
    }
}

/// A callback that takes results chunk by chunk. If it returns an error, the work stops.
pub type ResultSink<'a> = &'a mut dyn FnMut(ResultChunk) -> Result<()>;
