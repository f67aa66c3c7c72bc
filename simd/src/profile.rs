//! The query profile, which is all that the kernels know of a query in ranking and traceback: a row of scores for each
//! query position, with one score for each subject letter.
//!
//! A profile stores each distinct row once, and a row id for each position. Under a substitution matrix the unique rows
//! are the matrix, and the row ids are the query's letters.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// Subject letters have the codes below this.
pub const LETTERS: usize = 27;
/// The letter code that fills unused lanes and rows in the kernels. It never raises a score.
pub const PAD: u8 = LETTERS as u8;
/// The size of a row that any code can index.
pub const CODES: usize = 32;
/// The most unique rows in a profile. One more, for padding, still has a 16-bit id.
pub const MAX_UNIQUE_ROWS: usize = u16::MAX as usize;

/// A gap of k letters costs `open + k * extend`, as in BLAST.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GapCosts {
    pub open: i32,
    pub extend: i32,
}

impl GapCosts {
    /// The cost of a gap's first letter.
    pub fn first_letter(self) -> i32 {
        self.open + self.extend
    }
}

/// The distinct rows of a query profile, indexed by row id. Queries under one matrix share them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UniqueRows {
    rows: Vec<[i8; CODES]>,
    best_in_rows: Vec<u8>,
    best_in_columns: [i8; CODES],
    /// The transpose of `rows`: each subject letter's scores by row id, and then at least one padding score. Each
    /// letter has at least [`CODES`] entries.
    columns: Vec<i8>,
    max_entry: i8,
    min_entry: i8,
}

impl UniqueRows {
    pub fn new(scores: &[[i8; LETTERS]]) -> Self {
        let lowest = scores.iter().flatten().copied().fold(-1, i8::min);
        let pad = |row: &[i8; LETTERS]| std::array::from_fn(|code| row.get(code).copied().unwrap_or(lowest));
        Self::from_padded(scores.iter().map(pad).collect(), lowest)
    }

    fn from_padded(rows: Vec<[i8; CODES]>, min_entry: i8) -> Self {
        let best_in_rows = rows.iter().map(|&row| row.into_iter().fold(0, i8::max) as u8).collect();
        let best_in_columns = std::array::from_fn(|code| rows.iter().map(|row| row[code]).fold(0, i8::max));
        let height = CODES.max(rows.len() + 1);
        let mut columns = vec![min_entry; LETTERS * height];
        for (row_id, row) in rows.iter().enumerate() {
            columns[row_id..].iter_mut().step_by(height).zip(row).for_each(|(entry, &score)| *entry = score);
        }
        let max_entry = best_in_columns.into_iter().fold(0, i8::max);
        Self { rows, best_in_rows, best_in_columns, columns, max_entry, min_entry }
    }

    /// The rows by id. Padding scores as [`Self::min_entry`].
    #[inline]
    pub fn rows(&self) -> &[[i8; CODES]] {
        &self.rows
    }

    /// One subject letter's scores by row id, followed by padding.
    #[inline]
    pub(crate) fn column(&self, letter: usize) -> &[i8] {
        let height = self.columns.len() / LETTERS;
        &self.columns[letter * height..][..height]
    }

    /// The most that a row can score, or 0.
    #[inline]
    pub fn best_in_row(&self, row_id: u16) -> u8 {
        self.best_in_rows[usize::from(row_id)]
    }

    /// The most that each subject letter can score, or 0.
    pub fn best_in_columns(&self) -> &[i8; CODES] {
        &self.best_in_columns
    }

    /// The highest score, or 0.
    pub fn max_entry(&self) -> i32 {
        self.max_entry.into()
    }

    /// The lowest score, and -1 at most.
    pub fn min_entry(&self) -> i32 {
        self.min_entry.into()
    }
}

/// A query's scores: one row for each position.
#[derive(Clone, Debug)]
pub struct QueryProfile {
    unique_rows: Arc<UniqueRows>,
    row_ids: Vec<u16>,
}

impl QueryProfile {
    pub fn new(unique_rows: &Arc<UniqueRows>, row_ids: &[u8]) -> Self {
        Self { unique_rows: unique_rows.clone(), row_ids: row_ids.iter().copied().map(u16::from).collect() }
    }

    /// A profile of arbitrary rows, such as a PSSM's. `None` if over [`MAX_UNIQUE_ROWS`] of them are distinct.
    pub fn from_rows(rows: impl IntoIterator<Item = [i8; LETTERS]>) -> Option<Self> {
        let mut distinct = Vec::new();
        let mut ids = HashMap::new();
        let row_id = |row: [i8; LETTERS]| {
            let id = *ids.entry(row).or_insert(distinct.len());
            distinct.extend((id == distinct.len()).then_some(row));
            (id < MAX_UNIQUE_ROWS).then_some(id as u16)
        };
        let row_ids = rows.into_iter().map(row_id).collect::<Option<_>>()?;
        Some(Self { unique_rows: Arc::new(UniqueRows::new(&distinct)), row_ids })
    }

    /// A profile from rows that have a score for every code, which is the form that a GPU is given.
    pub fn from_padded_rows(unique_rows: Vec<[i8; CODES]>, lowest: i8, row_ids: Vec<u16>) -> Self {
        Self { unique_rows: Arc::new(UniqueRows::from_padded(unique_rows, lowest)), row_ids }
    }

    pub fn as_slice(&self) -> ProfileSlice<'_> {
        ProfileSlice { unique_rows: &self.unique_rows, row_ids: &self.row_ids }
    }
}

/// Consecutive rows of a [`QueryProfile`].
#[derive(Clone, Copy, Debug)]
pub struct ProfileSlice<'a> {
    pub unique_rows: &'a UniqueRows,
    pub row_ids: &'a [u16],
}

impl ProfileSlice<'_> {
    #[inline]
    pub fn len(self) -> usize {
        self.row_ids.len()
    }

    pub fn is_empty(self) -> bool {
        self.row_ids.is_empty()
    }

    #[inline]
    pub fn slice(self, rows: Range<usize>) -> Self {
        Self { row_ids: &self.row_ids[rows], ..self }
    }

    #[inline]
    pub fn score(self, row: usize, subject: u8) -> i32 {
        self.unique_rows.rows[usize::from(self.row_ids[row])][usize::from(subject) % CODES].into()
    }

    /// The profile for bundles, whose codes stand for sets of letters. `sets` has a bit for each letter, and a set
    /// scores as its best letter.
    pub fn for_letter_sets(self, sets: &[u32; CODES]) -> QueryProfile {
        let lowest = self.unique_rows.min_entry;
        let best = |row: &[i8; CODES], mut set: u32| {
            let mut best = lowest;
            while set != 0 {
                best = best.max(row[set.trailing_zeros() as usize]);
                set &= set - 1;
            }
            best
        };
        let rows = self.unique_rows.rows.iter().map(|row| sets.map(|set| best(row, set))).collect();
        QueryProfile { unique_rows: Arc::new(UniqueRows::from_padded(rows, lowest)), row_ids: self.row_ids.to_vec() }
    }

    /// The most that these rows can add to any alignment.
    pub fn max_score(self) -> u64 {
        self.row_ids.iter().map(|&row_id| u64::from(self.unique_rows.best_in_row(row_id))).sum()
    }

    /// The most subject letters that a local alignment with these rows can span. `None` if extending a gap is free.
    pub fn max_span(self, gaps: GapCosts) -> Option<usize> {
        let gap_letters = self.max_score().checked_div(gaps.extend as u64)?;
        Some(self.len() + gap_letters as usize)
    }
}
