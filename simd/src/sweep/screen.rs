//! The screen's recurrence, with which ranking rules out most subjects: an upper bound of the score in 3 + 6/W
//! operations a cell. `docs/screen.md` has the proof.
//!
//! With D the row above shifted right by one, each strip of W columns has one gap state G, and a
//! carry K runs along the row from strip to strip:
//!
//! ```text
//! u = max(D over the strip) - open
//! G = max(max(G, K) - extend, u)      K = max(K - W·extend, u)      H = max(D, G) + s
//! ```
//!
//! G falls by only `extend` a row, so it is clamped from below, and the best is updated, every `SAMPLE_ROWS` rows.
//!
//! Range: bytes are signed and all arithmetic wraps. The score 0 lies just high enough that nothing
//! wraps downwards. An addition can wrap upwards only after a value within the profile's highest
//! score of 127. That value raises the best past a limit, and the lane is then reported as overflowed.

use std::hint::black_box;

use super::recurrence::{Recurrence, SweepScoring};
use super::scores::ScoreSource;
use crate::profile::UniqueRows;
use crate::vector::Simd;

/// The rows between two updates of the best. A query is padded to a multiple of this.
pub const SAMPLE_ROWS: usize = 2;

/// Gap costs are capped at these values, to keep the byte's range for scores. Cheaper gaps only raise the bound.
const MAX_OPEN: i32 = 24;
const MAX_EXTEND: i32 = 3;

/// The screen's constants, for strips of `STRIP` columns.
pub struct ScreenRecurrence<S: Simd, const STRIP: usize> {
    open: S::Vector,
    extend: S::Vector,
    strip_extend: S::Vector,
    /// The value to which G is clamped: high enough that G stays at `zero` or above until the next clamp.
    floor: S::Vector,
    zero: S::Vector,
    /// Turns a best G into a bound.
    offset: i32,
    /// The highest bound that cannot have overflowed.
    limit: i32,
}

/// Whether a profile's scores are small enough for the screen's 8-bit lanes.
pub fn can_screen(unique_rows: &UniqueRows) -> bool {
    unique_rows.max_entry() <= 21 && unique_rows.min_entry() >= -40
}

impl<S: Simd, const STRIP: usize> ScreenRecurrence<S, STRIP> {
    /// Computes one row of a block, and clamps G if `FLOOR` is set. That is a constant because the compiler will not
    /// unroll a loop over the two kinds of row.
    #[inline(always)]
    fn fill_row<T: ScoreSource<S, COLUMNS>, const COLUMNS: usize, const FLOOR: bool>(
        &self,
        simd: S,
        source: T,
        row: T::Row,
        edge: &mut [S::Vector; 2],
        [diagonals, gaps]: &mut [[S::Vector; COLUMNS]; 2],
    ) {
        let row = source.load_row(simd, row);
        let [mut left, mut carry] = *edge;
        for (strip, gap) in gaps[..COLUMNS / STRIP].iter_mut().enumerate() {
            let pairs = diagonals.as_chunks::<STRIP>().0[strip].as_chunks().0;
            let mut highest = simd.max::<i8>(pairs[0][0], pairs[0][1]);
            for &[a, b] in &pairs[1..] {
                highest = simd.max::<i8>(highest, simd.max::<i8>(a, b));
            }
            let opened = simd.sub::<i8>(highest, self.open);
            let mut extended = simd.sub::<i8>(simd.max::<i8>(*gap, carry), self.extend);
            if FLOOR {
                extended = simd.max::<i8>(extended, self.floor);
            }
            *gap = simd.max::<i8>(extended, opened);
            carry = simd.max::<i8>(simd.sub::<i8>(carry, self.strip_extend), opened);
            for (column, diagonal) in (strip * STRIP..).zip(&mut diagonals[strip * STRIP..][..STRIP]) {
                let score = source.score::<i8>(simd, row, column);
                let h = simd.add::<i8>(simd.max::<i8>(*diagonal, *gap), score);
                *diagonal = std::mem::replace(&mut left, h);
            }
        }
        *edge = [left, carry];
    }

    /// [`Self::fill_row`] reordered for 16 registers, of which the state takes up to 14. The gap states come first, and
    /// then the columns from right to left, each into the register that the column before has freed.
    #[inline(always)]
    fn fill_row_16_registers<T: ScoreSource<S, COLUMNS>, const COLUMNS: usize, const FLOOR: bool>(
        &self,
        simd: S,
        source: T,
        row: T::Row,
        edge: &mut [S::Vector; 2],
        [diagonals, gaps]: &mut [[S::Vector; COLUMNS]; 2],
    ) {
        // A second chain of maxima shortens the wait for a gap state, if a register is free for it.
        let chain = if COLUMNS + COLUMNS / STRIP < 14 { STRIP / 2 } else { STRIP };
        let row = source.load_row(simd, row);
        let mut carry = edge[1];
        for (gap, strip) in gaps.iter_mut().zip(diagonals.as_chunks::<STRIP>().0) {
            *gap = simd.pin(simd.sub::<i8>(simd.max::<i8>(*gap, carry), self.extend));
            carry = simd.pin(simd.sub::<i8>(carry, self.strip_extend));
            if FLOOR {
                *gap = simd.pin(simd.max::<i8>(*gap, self.floor));
            }
            let mut highest = [strip[STRIP - 1], strip[STRIP - 1 - chain % STRIP]];
            for step in 1..chain {
                for (highest, start) in highest.iter_mut().zip([0, chain]).take(STRIP / chain) {
                    *highest = simd.pin(simd.max::<i8>(*highest, strip[STRIP - 1 - start - step]));
                }
            }
            let highest = if chain < STRIP { simd.max::<i8>(highest[0], highest[1]) } else { highest[0] };
            let opened = simd.sub::<i8>(highest, self.open);
            *gap = simd.pin(simd.max::<i8>(*gap, opened));
            carry = simd.pin(simd.max::<i8>(carry, opened));
        }
        edge[1] = carry;
        let left = simd.pin(edge[0]);
        for column in (0..COLUMNS).rev() {
            let start = simd.max::<i8>(diagonals[column], gaps[column / STRIP]);
            let h = simd.pin(simd.add::<i8>(start, source.score::<i8>(simd, row, column)));
            *diagonals.get_mut(column + 1).unwrap_or(&mut edge[0]) = h;
        }
        diagonals[0] = left;
    }
}

impl<S: Simd, const STRIP: usize, const COLUMNS: usize> Recurrence<S, COLUMNS> for ScreenRecurrence<S, STRIP> {
    type Lane = i8;
    /// A column's H reaches the best only as the next column's diagonal.
    const EXTRA_COLUMNS: usize = 1;
    const STRIP: usize = STRIP;

    #[inline(always)]
    fn new(simd: S, scoring: SweepScoring) -> Self {
        const { assert!(STRIP.is_multiple_of(2) && COLUMNS.is_multiple_of(STRIP)) };
        let (open, extend) = (scoring.gaps.open.min(MAX_OPEN), scoring.gaps.extend.min(MAX_EXTEND));
        let strip_extend = STRIP as i32 * extend;
        let gap_decay = (SAMPLE_ROWS as i32 - 1) * extend;
        let zero = i32::from(i8::MIN) - scoring.min_entry + open + strip_extend;
        Self {
            open: simd.splat(open as i8),
            extend: simd.splat(extend as i8),
            strip_extend: simd.splat(strip_extend as i8),
            floor: simd.splat((zero + gap_decay) as i8),
            zero: simd.splat(zero as i8),
            offset: open + gap_decay - zero,
            limit: i32::from(i8::MAX) - scoring.max_entry - zero,
        }
    }

    #[inline(always)]
    fn zero(&self) -> S::Vector {
        self.zero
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
        let pairs = rows.as_chunks::<SAMPLE_ROWS>().0.iter().zip(edges.as_chunks_mut().0);
        if const { S::REGISTERS < 32 } {
            // The costs and the best stay in memory, where no row waits for them.
            let mut stored = best;
            let (this, stored) = (black_box(self), black_box(&mut stored));
            for (&[even, odd], [above, below]) in pairs {
                this.fill_row_16_registers::<T, COLUMNS, true>(simd, source, even, above, state);
                this.fill_row_16_registers::<T, COLUMNS, false>(simd, source, odd, below, state);
                for &gap in &state[1][..COLUMNS / STRIP] {
                    *stored = simd.max::<i8>(*stored, gap);
                }
            }
            best = *stored;
        } else {
            for (&[even, odd], [above, below]) in pairs {
                self.fill_row::<T, COLUMNS, true>(simd, source, even, above, state);
                self.fill_row::<T, COLUMNS, false>(simd, source, odd, below, state);
                for &gap in &state[1][..COLUMNS / STRIP] {
                    best = if T::SHUFFLE_PORT_IDLE {
                        simd.max_on_other_port::<i8>(best, gap)
                    } else {
                        simd.max::<i8>(best, gap)
                    };
                }
            }
        }
        // The last row's H reaches no gap state, so it is compared with the best here.
        let mut last = state[0][0];
        for &diagonal in &state[0][1..] {
            last = simd.max::<i8>(last, diagonal);
        }
        simd.max::<i8>(best, simd.sub::<i8>(last, self.open))
    }

    #[inline(always)]
    fn score(&self, best: i32) -> Option<u32> {
        Some(best + self.offset).filter(|&bound| bound <= self.limit).map(|bound| bound as u32)
    }
}
