//! Traceback in linear space: recovers an alignment's path from its last cell, for [`Aligner::align`] and for secondary
//! HSPs.
//!
//! A region is filled once, keeping only the edges between at most 8 × 8 blocks. The path crosses
//! few of those, and each is traced in the same way, down to single tiles, whose cells are kept.
//!
//! Where paths tie, a pair of letters comes before a gap, a shorter gap before a longer one, and a
//! gap in the query before one in the subject. A gap's length counts only as far as its tile's edge.

use std::cell::RefCell;
use std::sync::Mutex;

use swoop_simd::tile::{EdgeCell, TileCells, TileOutputMode};

use super::path::AlignOp;
use super::wavefront::{FilledTile, WavefrontRegion};
use super::{AlignMode, Aligner, TILE_SIDE};
use crate::error::Result;
use crate::threads::lock;

const BLOCKS_PER_SIDE: usize = 8;

thread_local! {
    static CELLS: RefCell<TileCells> = RefCell::default();
}

/// The saved edge of each row of blocks, or of each column of blocks.
type BlockEdges = Vec<Vec<EdgeCell>>;

/// A traceback in progress, which is carried from one tile to the next.
#[derive(Default)]
pub struct PartialTraceback {
    /// The operations found so far, last first.
    pub ops: Vec<AlignOp>,
    /// Set if the path has reached a tile's edge within a gap: the gap's operation, and the score there.
    open_gap: Option<(AlignOp, i32)>,
    /// Whether a local alignment's start has been reached.
    pub ended: bool,
}

impl Aligner<'_> {
    /// Follows the path back from the region's last cell to the alignment's start or to the region's edge. Returns how
    /// many rows and columns lie before that point.
    pub(super) fn trace(&self, region: WavefrontRegion, traceback: &mut PartialTraceback) -> Result<(usize, usize)> {
        let (mut row, mut column) = (region.query.len(), region.subject.len());
        if row == 0 || column == 0 {
            return Ok((row, column));
        }
        if row.max(column) <= TILE_SIDE {
            return Ok(self.with_cells(region, |cells, _| self.trace_tile(region, cells, (row, column), traceback)));
        }
        let [height, width] =
            [row, column].map(|length| length.div_ceil(BLOCKS_PER_SIDE).next_power_of_two().max(TILE_SIDE));
        let (tops, lefts) = self.block_edges(region, height, width)?;
        while row > 0 && column > 0 && !traceback.ended {
            let (down, across) = ((row - 1) / height, (column - 1) / width);
            let (first_row, first_column) = (down * height, across * width);
            let corner = match (first_row, first_column) {
                (0, 0) => region.corner,
                (_, 0) => lefts[0][first_row - 1].h,
                _ => tops[down][first_column - 1].h,
            };
            let (top, left) = (&tops[down][first_column..column], &lefts[across][first_row..row]);
            let block = region.subregion((first_row, first_column), corner, top, left);
            let (rows, columns) = self.trace(block, traceback)?;
            (row, column) = (first_row + rows, first_column + columns);
        }
        Ok((row, column))
    }

    /// The row above each row of blocks, and the column to the left of each column of blocks.
    fn block_edges(&self, region: WavefrontRegion, height: usize, width: usize) -> Result<(BlockEdges, BlockEdges)> {
        let (rows, columns) = (region.query.len(), region.subject.len());
        let gaps = self.gaps;
        let tops = vec![region.top.edges(0..columns, gaps); rows.div_ceil(height)];
        let edges = Mutex::new((tops, vec![region.left.edges(0..rows, gaps); columns.div_ceil(width)]));
        self.fill(region, height.min(width), &|FilledTile { origin: (row, column), bottom, right, .. }| {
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

    /// Fills one tile, and calls `read` with its cells and its best score.
    pub(super) fn with_cells<T>(&self, tile: WavefrontRegion, read: impl FnOnce(&TileCells, i32) -> T) -> T {
        CELLS.with_borrow_mut(|cells| {
            let (best, ..) = self.fill_tile(tile, TileOutputMode::Cells(cells));
            read(cells, best)
        })
    }

    /// Fills one tile of a local alignment, and traces back from its first best cell. Returns the score, and the cell
    /// at which the trace stopped.
    pub(super) fn trace_from_best(
        &self,
        tile: WavefrontRegion,
        traceback: &mut PartialTraceback,
    ) -> (i32, (usize, usize)) {
        self.with_cells(tile, |cells, best| {
            let end = cells.find(best).filter(|_| best > 0).map_or((0, 0), |(column, row)| (row + 1, column));
            (best, self.trace_tile(tile, cells, end, traceback))
        })
    }

    /// [`Self::trace`] within one tile, from any cell. H alone is enough: a gap's length is found by looking for its
    /// start.
    fn trace_tile(
        &self,
        tile: WavefrontRegion,
        cells: &TileCells,
        (mut row, mut column): (usize, usize),
        traceback: &mut PartialTraceback,
    ) -> (usize, usize) {
        let gaps = self.gaps;
        let (top, left) = (tile.top.edges(0..column, gaps), tile.left.edges(0..row, gaps));
        let h = |row: usize, column: usize| match (row, column) {
            (0, 0) => tile.corner,
            (0, _) => top[column - 1].h,
            _ => cells.h(row - 1, column),
        };
        // Runs are sorted by diagonal and share no cell, so only the last that starts at or before a cell can hold it.
        let mut forbidden = tile.local_forbidden();
        let diagonal_key = |row: usize, column: usize| (column.wrapping_sub(row), row);
        forbidden.sort_unstable_by_key(|run| diagonal_key(run.row, run.column));
        let is_forbidden = |row: usize, column: usize| {
            let before = &forbidden
                [..forbidden.partition_point(|run| diagonal_key(run.row, run.column) <= diagonal_key(row, column))];
            before.last().is_some_and(|run| run.clip(&(row..row + 1), &(column..column + 1)).is_some())
        };
        while row > 0 && column > 0 {
            let resumed = traceback.open_gap.take();
            let score = resumed.map_or(h(row, column), |(_, score)| score);
            if resumed.is_none() {
                if self.mode == AlignMode::Local && score == 0 {
                    traceback.ended = true;
                    break;
                }
                if score == h(row - 1, column - 1) + tile.query.score(row - 1, tile.subject[column - 1])
                    && !is_forbidden(row - 1, column - 1)
                {
                    traceback.ops.push(AlignOp::Pair);
                    (row, column) = (row - 1, column - 1);
                    continue;
                }
            }
            // The score with a gap open, this many letters back.
            let before = |op: AlignOp, length: usize| match op {
                AlignOp::Deletion if length == column => Some(left[row - 1].gap),
                AlignOp::Deletion => column.checked_sub(length).map(|column| h(row, column) - gaps.open),
                _ if length == row => Some(top[column - 1].gap),
                _ => row.checked_sub(length).map(|row| h(row, column) - gaps.open),
            };
            let lengths = usize::from(resumed.is_none())..=row.max(column);
            let mut tries = lengths.flat_map(|length| [(AlignOp::Deletion, length), (AlignOp::Insertion, length)]);
            let (op, length, earlier) = tries
                .find_map(|(op, length)| {
                    let earlier = before(op, length).filter(|_| resumed.is_none_or(|(open, _)| open == op))?;
                    (i64::from(earlier) - length as i64 * i64::from(gaps.extend) == i64::from(score))
                        .then_some((op, length, earlier))
                })
                .expect("every cell's score comes from a pair or a gap");
            traceback.ops.extend(std::iter::repeat_n(op, length));
            *(if op == AlignOp::Deletion { &mut column } else { &mut row }) -= length;
            traceback.open_gap = (row == 0 || column == 0).then_some((op, earlier));
        }
        (row, column)
    }
}
