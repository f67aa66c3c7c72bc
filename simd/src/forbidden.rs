//! Pairs of letters that an alignment may not use, because an earlier one has.

use std::ops::Range;

/// Consecutive pairs along a diagonal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiagonalRun {
    pub row: usize,
    pub column: usize,
    pub length: usize,
}

impl DiagonalRun {
    /// Its part within a rectangle, counted from that rectangle's first cell.
    pub fn clip(self, rows: &Range<usize>, columns: &Range<usize>) -> Option<Self> {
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
pub struct ForbiddenCells {
    starts: Vec<u32>,
    cells: Vec<(u16, u16)>,
}

impl ForbiddenCells {
    #[inline(never)]
    pub fn new(runs: &[DiagonalRun], columns: usize, lanes: usize, vectors: usize) -> Self {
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
        let striped_indices =
            (0..lanes).flat_map(|lane| (0..vectors).map(move |vector| (vector * lanes + lane) as u16));
        let (rows, mut cells) = (Vec::from_iter((0..).zip(striped_indices)), vec![(0, 0); starts[columns] as usize]);
        for run in runs {
            for (start, &row) in starts[run.column..].iter_mut().zip(&rows[run.row..][..run.length]) {
                *start -= 1;
                cells[*start as usize] = row;
            }
        }
        Self { starts, cells }
    }

    #[inline(always)]
    pub fn in_column(&self, column: usize) -> &[(u16, u16)] {
        match self.starts.get(column..column + 2) {
            Some(&[start, end]) => &self.cells[start as usize..end as usize],
            _ => &[],
        }
    }
}
