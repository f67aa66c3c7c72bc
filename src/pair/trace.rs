//! Traceback in linear space.
//!
//! A region is filled once, keeping only the edges between at most 8 × 8 blocks. The path crosses
//! few of those, and each is traced in the same way, down to single tiles, whose cells are kept.
//!
//! Where paths tie, a pair of letters comes before a gap, a shorter gap before a longer one, and a
//! gap in the query before one in the subject. A gap's length counts only as far as its tile's edge.

use std::cell::RefCell;
use std::sync::Mutex;

use swoop_simd::tile::{Cells, Edge, Keep};

use super::grid::{Filled, Region};
use super::path::Step;
use super::{Aligner, Mode, TILE};
use crate::error::Result;
use crate::threads::lock;

const BLOCKS: usize = 8;

thread_local! {
    static CELLS: RefCell<Cells> = RefCell::default();
}

type Lines = Vec<Vec<Edge>>;

/// The way back so far.
#[derive(Default)]
pub struct Trail {
    /// Last first.
    pub steps: Vec<Step>,
    /// Set at an edge in the middle of a gap, with the score there.
    gap: Option<(Step, i32)>,
    pub ended: bool,
}

impl Aligner<'_> {
    /// Follows the path from the region's last cell to its start or to an edge, and gives the rows and columns before that place.
    pub(super) fn trace(&self, region: Region, trail: &mut Trail) -> Result<(usize, usize)> {
        let (mut row, mut column) = (region.query.len(), region.subject.len());
        if row == 0 || column == 0 {
            return Ok((row, column));
        }
        if row.max(column) <= TILE {
            return Ok(self.with_cells(region, |cells, _| self.walk(region, cells, (row, column), trail)));
        }
        let [height, width] = [row, column].map(|length| length.div_ceil(BLOCKS).next_power_of_two().max(TILE));
        let (tops, lefts) = self.block_edges(region, height, width)?;
        while row > 0 && column > 0 && !trail.ended {
            let (down, across) = ((row - 1) / height, (column - 1) / width);
            let (first_row, first_column) = (down * height, across * width);
            let corner = match (first_row, first_column) {
                (0, 0) => region.corner,
                (_, 0) => lefts[0][first_row - 1].h,
                _ => tops[down][first_column - 1].h,
            };
            let (top, left) = (&tops[down][first_column..column], &lefts[across][first_row..row]);
            let block = region.part((first_row, first_column), corner, top, left);
            let (rows, columns) = self.trace(block, trail)?;
            (row, column) = (first_row + rows, first_column + columns);
        }
        Ok((row, column))
    }

    /// The row above each row of blocks, and the column to the left of each column of blocks.
    fn block_edges(&self, region: Region, height: usize, width: usize) -> Result<(Lines, Lines)> {
        let (rows, columns, gaps) = (region.query.len(), region.subject.len(), self.gaps);
        let tops = vec![region.top.edges(0..columns, gaps); rows.div_ceil(height)];
        let edges = Mutex::new((tops, vec![region.left.edges(0..rows, gaps); columns.div_ceil(width)]));
        self.fill(region, height.min(width), &|Filled { origin: (row, column), bottom, right, .. }| {
            let (end_row, end_column) = (row + right.len(), column + bottom.len());
            if end_row % height == 0 && end_row < rows {
                lock(&edges).0[end_row / height][column..end_column].copy_from_slice(bottom);
            }
            if end_column % width == 0 && end_column < columns {
                lock(&edges).1[end_column / width][row..end_row].copy_from_slice(right);
            }
        })?;
        Ok(std::mem::take(&mut lock(&edges)))
    }

    /// Fills one tile, and lends out its cells and its best score.
    pub(super) fn with_cells<T>(&self, tile: Region, borrower: impl FnOnce(&Cells, i32) -> T) -> T {
        CELLS.with_borrow_mut(|cells| {
            let (best, ..) = self.fill_tile(tile, Keep::Cells(cells));
            borrower(cells, best)
        })
    }

    /// Fills one tile of a local alignment, and walks from its first best cell. Gives the score, and where the walk ended.
    pub(super) fn walk_from_best(&self, tile: Region, trail: &mut Trail) -> (i32, (usize, usize)) {
        self.with_cells(tile, |cells, best| {
            let end = cells.find(best).filter(|_| best > 0).map_or((0, 0), |(column, row)| (row + 1, column));
            (best, self.walk(tile, cells, end, trail))
        })
    }

    /// [`Self::trace`] within one tile, from any cell. H alone is enough: a gap's length is found by looking for its start.
    fn walk(
        &self,
        tile: Region,
        cells: &Cells,
        (mut row, mut column): (usize, usize),
        trail: &mut Trail,
    ) -> (usize, usize) {
        let gaps = self.gaps;
        let (top, left) = (tile.top.edges(0..column, gaps), tile.left.edges(0..row, gaps));
        let h = |row: usize, column: usize| match (row, column) {
            (0, 0) => tile.corner,
            (0, _) => top[column - 1].h,
            _ => cells.h(row - 1, column),
        };
        // By diagonal. Runs share no pair, so only the last that starts by a cell can hold it.
        let mut bars = tile.own_bars();
        let place = |row: usize, column: usize| (column.wrapping_sub(row), row);
        bars.sort_unstable_by_key(|run| place(run.row, run.column));
        let is_barred = |row: usize, column: usize| {
            let before = &bars[..bars.partition_point(|run| place(run.row, run.column) <= place(row, column))];
            before.last().is_some_and(|run| run.within(&(row..row + 1), &(column..column + 1)).is_some())
        };
        while row > 0 && column > 0 {
            let resumed = trail.gap.take();
            let score = resumed.map_or(h(row, column), |(_, score)| score);
            if resumed.is_none() {
                if self.mode == Mode::Local && score == 0 {
                    trail.ended = true;
                    break;
                }
                if score == h(row - 1, column - 1) + tile.query.score(row - 1, tile.subject[column - 1])
                    && !is_barred(row - 1, column - 1)
                {
                    trail.steps.push(Step::Pair);
                    (row, column) = (row - 1, column - 1);
                    continue;
                }
            }
            // The score with a gap open, this many letters back.
            let before = |step: Step, length: usize| match step {
                Step::Deletion if length == column => Some(left[row - 1].gap),
                Step::Deletion => column.checked_sub(length).map(|column| h(row, column) - gaps.open),
                _ if length == row => Some(top[column - 1].gap),
                _ => row.checked_sub(length).map(|row| h(row, column) - gaps.open),
            };
            let lengths = usize::from(resumed.is_none())..=row.max(column);
            let mut tries = lengths.flat_map(|length| [(Step::Deletion, length), (Step::Insertion, length)]);
            let (step, length, earlier) = tries
                .find_map(|(step, length)| {
                    let earlier = before(step, length).filter(|_| resumed.is_none_or(|(open, _)| open == step))?;
                    (i64::from(earlier) - length as i64 * i64::from(gaps.extend) == i64::from(score))
                        .then_some((step, length, earlier))
                })
                .expect("every cell's score comes from a pair or a gap");
            trail.steps.extend(std::iter::repeat_n(step, length));
            *(if step == Step::Deletion { &mut column } else { &mut row }) -= length;
            trail.gap = (row == 0 || column == 0).then_some((step, earlier));
        }
        (row, column)
    }
}
