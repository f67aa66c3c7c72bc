//! The interface between a sweep's outer loops and its two recurrences, the screen's and the exact one.

use super::scores::ScoreSource;
use crate::profile::GapCosts;
use crate::vector::{Lane, Simd};

/// The gap costs, and the range of the scores in all of a sweep's query profiles.
#[derive(Clone, Copy)]
pub struct SweepScoring {
    pub gaps: GapCosts,
    pub max_entry: i32,
    pub min_entry: i32,
}

/// The inner loop of a sweep, which computes one block of `COLUMNS` subject columns.
pub trait Recurrence<S: Simd, const COLUMNS: usize> {
    type Lane: Lane;
    /// The columns that the recurrence needs past a subject's last.
    const EXTRA_COLUMNS: usize = 0;
    /// The columns that share a gap state.
    const STRIP: usize = 1;

    fn new(simd: S, scoring: SweepScoring) -> Self;
    /// The score 0, which every border and state starts from.
    fn zero(&self) -> S::Vector;
    /// Moves a block down the rows, and returns `best` raised to the block's scores. `edges` carries each row's values
    /// from one block to the next, and `state` each column's from one row to the next.
    fn fill<T: ScoreSource<S, COLUMNS>>(
        &self,
        simd: S,
        source: T,
        rows: &[T::Row],
        edges: &mut [[S::Vector; 2]],
        state: &mut [[S::Vector; COLUMNS]; 2],
        best: S::Vector,
    ) -> S::Vector;
    /// The score or bound that a lane of `best` stands for. `None` if the lane has overflowed.
    fn score(&self, best: i32) -> Option<u32>;
}
