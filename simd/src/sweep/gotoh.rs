//! Gotoh's recurrence, with which a sweep computes exact scores, in nine operations a cell.
//!
//! ```text
//! H = max(H[i-1][j-1] + s, E, F)      o = max(H - open - extend, 0)
//! E = max(E - extend, o)              F = max(F - extend, o)
//! ```
//!
//! Range: o keeps E and F, and so H, at 0 or above. The addition is a wrapping one, but cannot wrap while every H so
//! far is at most `L::HIGHEST` less the profile's highest score. A lane whose best passes that has overflowed.

use std::marker::PhantomData;

use bytemuck::Zeroable;

use super::recurrence::{Recurrence, SweepScoring};
use super::scores::ScoreSource;
use crate::vector::{Lane, Simd};

/// The exact recurrence's constants, for lanes of type `L`.
pub struct GotohRecurrence<S: Simd, L> {
    /// The cost of a gap's first letter.
    first: S::Vector,
    extend: S::Vector,
    /// The highest score that cannot have overflowed.
    limit: i32,
    lane: PhantomData<L>,
}

impl<S: Simd, L: Lane, const COLUMNS: usize> Recurrence<S, COLUMNS> for GotohRecurrence<S, L> {
    type Lane = L;

    #[inline(always)]
    fn new(simd: S, scoring: SweepScoring) -> Self {
        Self {
            first: simd.splat(L::narrow(scoring.gaps.first_letter().min(L::HIGHEST))),
            extend: simd.splat(L::narrow(scoring.gaps.extend.min(L::HIGHEST))),
            limit: L::HIGHEST - scoring.max_entry,
            lane: PhantomData,
        }
    }

    #[inline(always)]
    fn zero(&self) -> S::Vector {
        Zeroable::zeroed()
    }

    #[inline(always)]
    fn fill<T: ScoreSource<S, COLUMNS>>(
        &self,
        simd: S,
        source: T,
        rows: &[T::Row],
        edges: &mut [[S::Vector; 2]],
        state: &mut [[S::Vector; COLUMNS]; 2],
        mut best: S::Vector,
    ) -> S::Vector {
        let [diagonals, fs] = state;
        for (&row, edge) in rows.iter().zip(edges) {
            let row = source.load_row(simd, row);
            let [mut h, mut e] = *edge;
            let mut paired = simd.add::<L>(diagonals[0], source.score::<L>(simd, row, 0));
            diagonals[0] = h;
            for column in 0..COLUMNS {
                // Moving every max to the other port would make `best` the longest dependency chain.
                best = if T::SHUFFLE_PORT_IDLE && column % 2 == 0 {
                    simd.max_on_other_port::<L>(best, paired)
                } else {
                    simd.max::<L>(best, paired)
                };
                let without_e = simd.max::<L>(paired, fs[column]);
                // Using the next diagonal first frees its register for this H.
                if column + 1 < COLUMNS {
                    paired = simd.add::<L>(diagonals[column + 1], source.score::<L>(simd, row, column + 1));
                }
                h = simd.max::<L>(without_e, e);
                if column + 1 < COLUMNS {
                    diagonals[column + 1] = h;
                }
                let opened = simd.sub_floor::<L>(h, self.first);
                e = simd.max::<L>(simd.sub::<L>(e, self.extend), opened);
                fs[column] = simd.max::<L>(simd.sub::<L>(fs[column], self.extend), opened);
            }
            *edge = [h, e];
        }

        best
    }

    #[inline(always)]
    fn score(&self, best: i32) -> Option<u32> {
        (best <= self.limit).then_some(best as u32)
    }
}
