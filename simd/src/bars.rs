//! Pairs of letters that an alignment may not use, because an earlier one has.

use std::ops::Range;

/// Consecutive pairs along a diagonal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub row: usize,
    pub column: usize,
    pub length: usize,
}

impl Run {
    /// Its part within a rectangle, counted from that rectangle's first cell.
    pub fn within(self, rows: &Range<usize>, columns: &Range<usize>) -> Option<Self> {
        let skipped = rows.start.saturating_sub(self.row).max(columns.start.saturating_sub(self.column));
        let end = self.length.min(rows.end.saturating_sub(self.row)).min(columns.end.saturating_sub(self.column));
        (skipped < end).then(|| Self {
            row: self.row + skipped - rows.start,
            column: self.column + skipped - columns.start,
            length: end - skipped,
        })
    }
}

/// A tile's barred pairs by column: each one's row, and the row's place among the lanes of striped vectors.
#[derive(Default)]
pub struct Bars {
    starts: Vec<u32>,
    pairs: Vec<(u16, u16)>,
}

impl Bars {
    #[inline(never)]
    pub fn new(runs: &[Run], columns: usize, lanes: usize, vectors: usize) -> Self {
        if runs.is_empty() {
            return Self::default();
        }
        let mut starts = vec![0_u32; columns + 1];
        for run in runs {
            starts[run.column..][..run.length].iter_mut().for_each(|count| *count += 1);
        }
        for column in 0..columns {
            starts[column + 1] += starts[column];
        }
        // Each column is filled from its end, which leaves its start.
        let places = (0..lanes).flat_map(|lane| (0..vectors).map(move |vector| (vector * lanes + lane) as u16));
        let (rows, mut pairs) = (Vec::from_iter((0..).zip(places)), vec![(0, 0); starts[columns] as usize]);
        for run in runs {
            for (start, &row) in starts[run.column..].iter_mut().zip(&rows[run.row..][..run.length]) {
                *start -= 1;
                pairs[*start as usize] = row;
            }
        }
        Self { starts, pairs }
    }

    #[inline(always)]
    pub fn in_column(&self, column: usize) -> &[(u16, u16)] {
        match self.starts.get(column..column + 2) {
            Some(&[start, end]) => &self.pairs[start as usize..end as usize],
            _ => &[],
        }
    }
}
