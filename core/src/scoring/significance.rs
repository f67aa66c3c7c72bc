//! Whether a score is significant. Ranking uses this to drop candidates, and traceback to give HSPs their E-values.

use super::{DatabaseSize, KarlinStatistics};

/// A query that could score this much is refused, which keeps every kernel within 32 bits.
pub const MAX_SCORE: u64 = 1 << 30;

/// What turns a query's scores into E-values, with the E-value threshold that hits must pass.
///
/// In the methods, `rows` and `columns` are the lengths of the query and the subject in the frames that are aligned.
#[derive(Clone, Copy)]
pub struct Significance {
    /// `None` if the scoring scheme has no known statistics. There are then no E-values.
    pub statistics: Option<KarlinStatistics>,
    pub space: DatabaseSize,
    pub max_evalue: Option<f64>,
}

impl Significance {
    pub fn evalue(&self, score: u32, rows: usize, columns: usize) -> Option<f64> {
        self.statistics.as_ref().map(|statistics| statistics.evalue(score, rows, columns, self.space))
    }

    /// Whether a score passes the threshold. Without a threshold, every score does.
    #[inline]
    pub fn passes(&self, score: u32, rows: usize, columns: usize) -> bool {
        self.max_evalue
            .is_none_or(|max_evalue| self.evalue(score, rows, columns).is_none_or(|evalue| evalue <= max_evalue))
    }

    /// The lowest score from `cutoff` up that passes the threshold for a subject of any of these lengths.
    pub fn min_score(&self, cutoff: u32, rows: usize, columns: impl Iterator<Item = usize>) -> u32 {
        let Some((max_evalue, statistics)) = self.max_evalue.zip(self.statistics.as_ref()) else { return cutoff };
        statistics.min_score_for_evalue(cutoff..MAX_SCORE as u32, max_evalue, rows, columns, self.space).max(cutoff)
    }
}
