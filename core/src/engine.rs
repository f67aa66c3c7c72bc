//! The [`Engine`] trait, through which a search gets scores and their upper bounds from the CPU or from GPUs. Ranking
//! calls [`Engine::scan`] with tasks, each of which is one query profile against some subjects.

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

/// The subjects of a task: a range of whole subjects by number, or a list of segments.
#[derive(Clone, Debug)]
pub enum SubjectList {
    Range(Range<u32>),
    List(Vec<Segment>),
}

/// One query profile against some subjects, none of which is empty.
#[derive(Clone, Debug)]
pub struct ScanTask<'a> {
    pub query: ProfileSlice<'a>,
    pub subjects: SubjectList,
    /// The lowest score or bound to report.
    pub min_score: u32,
    pub precision: ScanPrecision,
}

/// Whether a task needs exact scores, or only upper bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanPrecision {
    Exact,
    /// Exact, and the scores are expected to be too high for the narrowest kernel.
    ExactHigh,
    /// Any upper bound of the score will do. The engine may leave out the ends of the query and of
    /// a subject, as far as each could add at most `slack` to a score, and then adds `slack`.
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
        if let ScanPrecision::Bound { slack, .. } = self.precision { slack } else { 0 }
    }

    /// The query without the last rows that the slack covers. At least one row remains.
    pub fn required_rows(&self) -> ProfileSlice<'a> {
        let query = self.query;
        let ScanPrecision::Bound { mut slack, .. } = self.precision else { return query };
        let fits = |row_id: &&u16| {
            slack.checked_sub(query.unique_rows.best_in_row(**row_id).into()).map(|rest| slack = rest).is_some()
        };
        query.slice(0..query.len() - query.row_ids[1..].iter().rev().take_while(fits).count())
    }
}

/// Whether a query profile can be screened against bundles.
pub fn can_screen_bundles(query: ProfileSlice) -> bool {
    swoop_simd::sweep::can_screen(query.unique_rows)
}

/// A size for one call of [`Engine::scan`]: enough to keep the CPU busy, or the most that GPUs should be given.
#[derive(Clone, Copy)]
pub struct ScanLimits {
    pub cells: usize,
    /// Pairs of a query and a subject.
    pub pairs: usize,
}

/// The size of an engine's GPUs. They are fully used only while several scans are under way, and their screen has only
/// one strip width.
#[derive(Clone, Copy)]
pub struct GpuCapacity {
    pub count: usize,
    /// The pairs of a query and a subject that the GPUs work on at one time.
    pub concurrent_pairs: usize,
    /// The fewest cells for which a scan is worth its latency.
    pub min_cells: usize,
    /// The GPU memory for subjects that stay there from one scan to the next.
    pub cache_bytes: usize,
}

/// A segment with its score, or with an upper bound if the task asked for no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScoredSegment {
    pub segment: Segment,
    pub score: u32,
}

/// Computes local alignment scores for many pairs at once. All engines give the same exact scores.
pub trait Engine: Send + Sync {
    /// The hardware in use, for messages.
    fn describe(&self) -> String;

    fn scan_limits(&self) -> ScanLimits;

    /// Whether [`Self::scan`] accepts a sequence set that holds bundles.
    fn supports_bundles(&self) -> bool;

    /// `None` for the CPU.
    fn gpu_capacity(&self) -> Option<GpuCapacity>;

    /// The CPU's instruction set, for the work that no GPU does, such as traceback.
    fn level(&self) -> SimdLevel;

    /// For each task, the segments whose score or bound reaches its `min_score`, in order. The engine may split long
    /// subjects anywhere, provided that every local alignment lies whole in one segment. Bundles have bounds only, and
    /// need profiles for which [`can_screen_bundles`] holds.
    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>>;

    /// For each subject, the highest H in each row of its matrix.
    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>>;
}

#[cfg(test)]
mod tests;
