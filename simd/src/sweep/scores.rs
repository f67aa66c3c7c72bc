//! Where a sweep's recurrence gets the scores of a block's cells.
//!
//! A lookup of one row's scores against one column takes two shuffles. If a sweep's query profiles have few distinct
//! rows, each is looked up once for each block and stored in a *score profile*. Otherwise every cell has its own
//! lookup.
//!
//! A *paired* column, which is a bundle's, has two codes, one after the other, and scores as the better of them.

use std::cell::Cell;

use crate::profile::{CODES, LETTERS, ProfileSlice};
use crate::vector::{self, Lane, Simd};

/// The most rows in a score profile. They take up to 576 KiB, and the common ones stay in the first-level cache.
const MAX_SCORE_PROFILE_ROWS: usize = 511;
const HASH_SLOTS: usize = 1024;

/// One row of a query profile: its score against each subject code.
pub type ScoreRow = [i8; CODES];

/// The scores against the columns of one block.
pub trait ScoreSource<S: Simd, const COLUMNS: usize>: Copy {
    type Row: Copy;
    type LoadedRow: Copy;
    /// Whether this source leaves idle the execution port that shuffles run on.
    const SHUFFLE_PORT_IDLE: bool;

    fn load_row(self, simd: S, row: Self::Row) -> Self::LoadedRow;
    fn score<L: Lane>(self, simd: S, row: Self::LoadedRow, column: usize) -> S::Vector;
}

/// A row's scores against the columns of a block.
pub type ScoreProfileRow<'a, S, const COLUMNS: usize> = &'a [Cell<<S as Simd>::Vector>; COLUMNS];

/// Reads scores from the block's score profile. Each row points to its scores, so the source holds no data.
#[derive(Clone, Copy, Default)]
pub struct ScoreProfileReader<'a>(std::marker::PhantomData<&'a ()>);

impl<'a, S: Simd, const COLUMNS: usize> ScoreSource<S, COLUMNS> for ScoreProfileReader<'a> {
    type Row = ScoreProfileRow<'a, S, COLUMNS>;
    type LoadedRow = Self::Row;
    const SHUFFLE_PORT_IDLE: bool = true;

    #[inline(always)]
    fn load_row(self, _: S, row: Self::Row) -> Self::Row {
        row
    }

    #[inline(always)]
    fn score<L: Lane>(self, _: S, row: Self::Row, column: usize) -> S::Vector {
        row[column].get()
    }
}

/// Looks up each cell's score from the block's letter codes.
#[derive(Clone, Copy)]
pub struct LookupScores<'a, C, const COLUMNS: usize>(pub &'a [C; COLUMNS]);

impl<'a, S: Simd, const COLUMNS: usize> ScoreSource<S, COLUMNS> for LookupScores<'a, S::Codes, COLUMNS> {
    type Row = &'a ScoreRow;
    type LoadedRow = [S::Vector; 2];
    const SHUFFLE_PORT_IDLE: bool = false;

    #[inline(always)]
    fn load_row(self, simd: S, row: &ScoreRow) -> [S::Vector; 2] {
        vector::table(simd, row)
    }

    #[inline(always)]
    fn score<L: Lane>(self, simd: S, row: [S::Vector; 2], column: usize) -> S::Vector {
        simd.high_byte::<L>(simd.lookup(row, self.0[column]))
    }
}

/// Looks up each cell's score twice, from the first and the second codes of a block's paired columns.
#[derive(Clone, Copy)]
pub struct PairedLookupScores<'a, C, const COLUMNS: usize>(pub &'a [[C; COLUMNS]; 2]);

impl<'a, S: Simd, const COLUMNS: usize> ScoreSource<S, COLUMNS> for PairedLookupScores<'a, S::Codes, COLUMNS> {
    type Row = &'a ScoreRow;
    type LoadedRow = [S::Vector; 2];
    const SHUFFLE_PORT_IDLE: bool = false;

    #[inline(always)]
    fn load_row(self, simd: S, row: &ScoreRow) -> [S::Vector; 2] {
        vector::table(simd, row)
    }

    #[inline(always)]
    fn score<L: Lane>(self, simd: S, row: [S::Vector; 2], column: usize) -> S::Vector {
        simd.max::<i8>(simd.lookup(row, self.0[0][column]), simd.lookup(row, self.0[1][column]))
    }
}

/// The lookup codes of every `step`th vector.
#[inline(always)]
pub fn codes<S: Simd, const COUNT: usize>(simd: S, vectors: &[S::Vector], step: usize) -> [S::Codes; COUNT] {
    let mut codes = [simd.codes(vectors[0]); COUNT];
    for column in 1..COUNT {
        codes[column] = simd.codes(vectors[column * step]);
    }
    codes
}

/// A row's scores in the form that a lookup takes, and the row of the score profile that they fill.
pub type ScoreProfileInput<'a, S, const COLUMNS: usize> = ([<S as Simd>::Vector; 2], ScoreProfileRow<'a, S, COLUMNS>);

/// Fills the score profile for one block of subject columns.
#[inline(always)]
pub fn build_score_profile<S: Simd, L: Lane, const COLUMNS: usize>(
    simd: S,
    entries: &[ScoreProfileInput<S, COLUMNS>],
    block: &[S::Vector],
) {
    const { assert!(COLUMNS.is_multiple_of(4) || COLUMNS.is_multiple_of(6)) };
    if const { COLUMNS.is_multiple_of(4) } {
        build_in_groups::<S, L, COLUMNS, 4>(simd, entries, block)
    } else {
        build_in_groups::<S, L, COLUMNS, 6>(simd, entries, block)
    }
}

/// Builds `GROUP` columns at a time, for which the lookups' masks stay in registers.
#[inline(always)]
fn build_in_groups<S: Simd, L: Lane, const COLUMNS: usize, const GROUP: usize>(
    simd: S,
    entries: &[ScoreProfileInput<S, COLUMNS>],
    block: &[S::Vector],
) {
    for first in (0..COLUMNS).step_by(GROUP) {
        let columns = codes::<S, GROUP>(simd, &block[first..], 1);
        for &(table, scores) in entries {
            for (score, column) in scores[first..][..GROUP].iter().zip(columns) {
                score.set(simd.high_byte::<L>(simd.lookup(table, column)));
            }
        }
    }
}

/// [`build_score_profile`] for paired columns.
#[inline(always)]
pub fn build_paired_score_profile<S: Simd, const COLUMNS: usize>(
    simd: S,
    entries: &[ScoreProfileInput<S, COLUMNS>],
    block: &[S::Vector],
) {
    for first in (0..COLUMNS).step_by(2) {
        let [a, b, c, d] = codes(simd, &block[2 * first..], 1);
        for &(table, scores) in entries {
            scores[first].set(simd.max::<i8>(simd.lookup(table, a), simd.lookup(table, b)));
            scores[first + 1].set(simd.max::<i8>(simd.lookup(table, c), simd.lookup(table, d)));
        }
    }
}

/// The distinct rows of a sweep's query profiles, and the index of each in the score profile.
#[derive(Default)]
pub struct ScoreProfileIndex<'a> {
    /// The rows with indices 1 and up. Index 0 is for padding.
    pub rows: Vec<&'a ScoreRow>,
    /// The index for each row id of each query. Consecutive queries with equal unique rows share their entries.
    pub indices: Vec<u16>,
    /// Where each query's entries start in `indices`.
    pub query_starts: Vec<usize>,
}

impl<'a> ScoreProfileIndex<'a> {
    /// `None` if a score profile would not pay. Building one of its rows costs about what lookups add to two query
    /// rows.
    pub fn build(profiles: impl Iterator<Item = ProfileSlice<'a>> + Clone) -> Option<Self> {
        let max_rows =
            (profiles.clone().map(ProfileSlice::len).sum::<usize>() / 2).clamp(LETTERS, MAX_SCORE_PROFILE_ROWS);
        if profiles.clone().any(|profile| profile.unique_rows.rows().len() > max_rows) {
            return None;
        }
        let mut index = Self::default();
        let mut previous = &[][..];
        let mut slots = [0; HASH_SLOTS];
        for ProfileSlice { unique_rows, row_ids } in profiles {
            let rows = unique_rows.rows();
            if !std::ptr::eq(previous, rows) && previous != rows {
                index.indices.resize(index.indices.len() + rows.len(), 0);
                previous = rows;
            }
            let first = index.indices.len() - rows.len();
            for row_id in row_ids.iter().copied().map(usize::from) {
                if index.indices[first + row_id] == 0 {
                    index.indices[first + row_id] = index.intern(&rows[row_id], &mut slots, max_rows)?;
                }
            }
            index.query_starts.push(first);
        }
        Some(index)
    }

    /// Returns a row's index, and adds the row if it is new; `None` past `max_rows`. `slots` is a hash table of
    /// indices: this runs for every vector of subjects, where a `HashMap` would be measurably slower.
    fn intern(&mut self, row: &'a ScoreRow, slots: &mut [u16; HASH_SLOTS], max_rows: usize) -> Option<u16> {
        let words = row.as_chunks().0.iter().map(|&word| bytemuck::cast::<[i8; 8], u64>(word));
        let hash = words.fold(0, |hash: u64, word| (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut slot = (hash >> (u64::BITS - HASH_SLOTS.ilog2())) as usize;
        while slots[slot] != 0 && self.rows[usize::from(slots[slot]) - 1] != row {
            slot = (slot + 1) % HASH_SLOTS;
        }
        if slots[slot] == 0 {
            self.rows.push(row);
            slots[slot] = self.rows.len() as u16;
        }
        (self.rows.len() <= max_rows).then_some(slots[slot])
    }
}
