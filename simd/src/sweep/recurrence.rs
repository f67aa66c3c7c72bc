//! What a sweep asks of a recurrence.

use super::scores::ScoreSource;
use crate::profile::GapCosts;
use crate::vector::{Lane, Simd};

/// The gap costs, and the range of the scores in all of a sweep's tables.
#[derive(Clone, Copy)]
pub struct SweepScoring {
    pub gaps: GapCosts,
    pub max_entry: i32,
    pub min_entry: i32,
}

pub trait Recurrence<S: Simd, const COLUMNS: usize> {
    type Lane: Lane;
    /// The columns that it needs past a subject's last.
    const EXTRA_COLUMNS: usize = 0;
    /// The columns that share a gap state.
    const STRIP: usize = 1;

    fn new(simd: S, scoring: SweepScoring) -> Self;
    /// The score 0, which every border and state starts from.
    fn zero(&self) -> S::Vector;
    /// Moves a block down the rows, and raises `best`.
    fn fill<T: ScoreSource<S, COLUMNS>>(
        &self,
        simd: S,
        source: T,
        rows: &[T::Row],
        edges: &mut [[S::Vector; 2]],
        state: &mut [[S::Vector; COLUMNS]; 2],
        best: S::Vector,
    ) -> S::Vector;
    /// What a lane of `best` stands for, unless it has overflowed.
    fn score(&self, best: i32) -> Option<u32>;
}
