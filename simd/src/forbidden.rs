//! Cells in which an alignment may not pair two letters, because an earlier alignment has. Traceback passes them to the
//! tile kernel when it looks for secondary HSPs.

use std::ops::Range;

/// Consecutive cells along a diagonal: an ungapped part of an alignment, or an exact match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiagonalRun {
    pub row: usize,
    pub column: usize,
    pub length: usize,
}

impl DiagonalRun {
    /// The part of the run within a rectangle, counted from that rectangle's first cell.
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

/// A tile's forbidden cells, grouped by column.
#[derive(Default)]
pub struct ForbiddenCells {
    /// Where each column's entries start in `cells`.
    starts: Vec<u32>,
    /// Each cell's row, and that row's index among the lanes of a column's striped vectors.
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
        // `starts` holds each column's end here. Filling the columns backwards turns the ends into starts.
        let striped_indices =
            (0..lanes).flat_map(|lane| (0..vectors).map(move |vector| (vector * lanes + lane) as u16));
        let rows = Vec::from_iter((0..).zip(striped_indices));
        let mut cells = vec![(0, 0); starts[columns] as usize];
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
