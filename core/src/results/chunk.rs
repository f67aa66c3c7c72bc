//! An answer as it streams.

use super::hit::Hit;
use crate::error::Result;
use crate::scoring::SearchSpace;
use crate::sequence::Sequence;
use crate::warning::{Warning, WarningKind};

/// About the most memory that one part of an answer takes.
pub const CHUNK_BYTES: usize = 4 << 20;

/// The next hits of a query. Every query has at least one part.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ResultChunk {
    pub query: usize,
    pub hits: Vec<Hit>,
    /// The hits in all of the query's parts.
    pub total_hits: usize,
    pub is_last: bool,
    /// About the whole request, in its first part.
    pub warnings: Vec<Warning>,
    /// Likewise: what the lists of ids and taxa leave to search, if there are any.
    pub selected_space: Option<SearchSpace>,
    /// If it was asked for, the next lines of the query's table.
    pub pssm: String,
}

impl ResultChunk {
    /// What to tell the user if any of its hits may lack further alignments.
    pub fn truncation_warning(&self, query: &Sequence) -> Option<Warning> {
        let mut truncated = self.hits.iter().filter(|hit| hit.hsps_truncated);
        let first = truncated.next()?;
        let others = Some(truncated.count()).filter(|&count| count > 0).map(|count| format!(" and {count} more"));
        Some(Warning::new(
            WarningKind::TruncatedHsps,
            format!(
                "query {:.80} against {:.80}{}: the search for further alignments stopped at its limit, so weaker ones may be missing",
                query.id(),
                first.id(),
                others.unwrap_or_default()
            ),
        ))
    }
}

/// Takes an answer part by part. An error stops the work.
pub type ResultSink<'a> = &'a mut dyn FnMut(ResultChunk) -> Result<()>;
