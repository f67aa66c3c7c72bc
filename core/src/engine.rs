//! What computes scores: the CPU's vector units, or GPUs.

pub mod cpu;
pub mod selftest;

use std::ops::Range;

pub use swoop_simd::sweep::StripWidth;
use swoop_simd::{GapCosts, ProfileSlice, SimdLevel};

use crate::database::{Segment, SequenceSet};
use crate::error::Result;
use crate::threads::SearchControl;

/// What all the tasks of one scan share.
#[derive(Clone, Copy)]
pub struct ScanContext<'a> {
    pub sequences: SequenceSet<'a>,
    pub gaps: GapCosts,
    pub control: &'a SearchControl,
}

#[derive(Clone, Debug)]
pub enum SubjectList {
    Range(Range<u32>),
    List(Vec<Segment>),
}

/// One table against some subjects, none of which is empty.
#[derive(Clone, Debug)]
pub struct ScanTask<'a> {
    pub query: ProfileSlice<'a>,
    pub subjects: SubjectList,
    /// The lowest score wanted.
    pub min_score: u32,
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Exact,
    /// Exact, and the scores are expected to be too high for the narrowest kernel.
    ExactHigh,
    /// Any upper bound of the score will do. The engine may leave out the ends of the query and of
    /// a subject, as far as each could add at most `spare` to a score, and then adds `spare`.
    Bound {
        slack: u32,
        strip_width: StripWidth,
    },
}

/// The bound of a subject whose lane overflowed.
pub const UNBOUNDED: u32 = u32::MAX;

impl<'a> ScanTask<'a> {
    #[inline]
    pub fn slack(&self) -> u32 {
        if let Precision::Bound { slack, .. } = self.precision { slack } else { 0 }
    }

    /// The rows that must be computed. There is at least one.
    pub fn required_rows(&self) -> ProfileSlice<'a> {
        let (Precision::Bound { mut slack, .. }, query) = (self.precision, self.query) else { return self.query };
        let fits = |row_id: &&u16| {
            slack.checked_sub(query.unique_rows.best_in_row(**row_id).into()).map(|rest| slack = rest).is_some()
        };
        query.slice(0..query.len() - query.row_ids[1..].iter().rev().take_while(fits).count())
    }
}

/// Whether a table can be screened against bundles.
pub fn can_screen_bundles(query: ProfileSlice) -> bool {
    swoop_simd::sweep::screen_suits(query.unique_rows)
}

/// How much one call of [`Engine::scan`] needs to keep the CPU busy, or the most that GPUs should be given.
#[derive(Clone, Copy)]
pub struct ScanLimits {
    pub cells: usize,
    pub pairs: usize,
}

/// An engine's GPUs, which are full only while several scans are under way. They have one grain.
#[derive(Clone, Copy)]
pub struct GpuCapacity {
    pub count: usize,
    /// The pairs that they work on at one time.
    pub concurrent_pairs: usize,
    /// A smaller scan is not worth its wait.
    pub min_cells: usize,
    /// The room for subjects that stay from one scan to the next.
    pub cache_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScoredSegment {
    pub segment: Segment,
    pub score: u32,
}

pub trait Engine: Send + Sync {
    fn describe(&self) -> String;

    fn scan_limits(&self) -> ScanLimits;

    /// Whether it takes banks that are paired.
    fn supports_bundles(&self) -> bool;

    /// `None` for the CPU.
    fn gpu_capacity(&self) -> Option<GpuCapacity>;

    /// The CPU's instructions for the work that no GPU does, such as traceback.
    fn level(&self) -> SimdLevel;

    /// For each task, the pieces whose score or bound reaches its floor, in order. The engine cuts long
    /// subjects as it likes, and every local alignment lies whole in one of its pieces. A paired bank has bounds only, and
    /// needs tables that [`can_bundle`].
    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>>;

    /// For each subject, the highest H in each row of its matrix.
    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>>;
}

#[cfg(test)]
mod tests;
