//! The source of secondary HSPs in traceback: a local alignment matrix that yields its alignments best first, each
//! sharing no aligned pair with those before (Waterman and Eggert 1987).
//!
//! The matrix is kept as blocks, each with its edges and its best score. Taking an alignment forbids the cells of its
//! aligned pairs. Only the blocks that hold those cells are filled again, and their neighbours as far as the edges
//! change. A sparse matrix lacks some blocks, and no alignment enters those.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;
use swoop_simd::tile::EdgeCell;
use swoop_simd::{DiagonalRun, ProfileSlice};

use super::path::AlignmentPath;
use super::traceback::PartialTraceback;
use super::wavefront::{FilledTile, RegionBorder, WavefrontRegion};
use super::{Aligner, TILE_SIDE};
use crate::error::Result;
use crate::threads::lock;

/// A row and a column, of cells or of blocks.
pub type RowColumn = (usize, usize);

/// A square of the matrix, with all that is needed to fill it again.
#[derive(Default)]
struct WatermanEggertBlock {
    corner: i32,
    /// The row above. Like `left`, it is empty at the matrix's border, and next to a block that a sparse matrix lacks.
    top: Vec<EdgeCell>,
    left: Vec<EdgeCell>,
    forbidden: Vec<DiagonalRun>,
    best: i32,
}

/// The matrix of a query and a subject, without the alignments that have been taken from it.
pub struct WatermanEggertMatrix<'a> {
    aligner: &'a Aligner<'a>,
    pub query: ProfileSlice<'a>,
    pub subject: Cow<'a, [u8]>,
    /// The rows and columns of a block.
    pub side: usize,
    blocks: BTreeMap<RowColumn, WatermanEggertBlock>,
    /// Each block's best score, its column and its row.
    by_score: BTreeSet<(Reverse<i32>, usize, usize)>,
    /// The blocks to fill again, by antidiagonal and row.
    stale: BTreeSet<(usize, usize)>,
}

/// The smallest side for blocks whose edges fit `memory`.
pub fn block_side(rows: usize, columns: usize, memory: usize) -> usize {
    let edges = |side: usize| rows * (columns / side) + columns * (rows / side);
    (0..)
        .map(|doublings| TILE_SIDE << doublings)
        .find(|&side| edges(side) <= memory / size_of::<EdgeCell>())
        .unwrap_or(TILE_SIDE)
}

impl<'a> WatermanEggertMatrix<'a> {
    /// A matrix with all its blocks. None is filled yet.
    pub fn new(aligner: &'a Aligner, query: ProfileSlice<'a>, subject: Cow<'a, [u8]>, side: usize) -> Self {
        let (down, across) = (query.len().div_ceil(side), subject.len().div_ceil(side));
        let positions = (0..down).flat_map(|row| (0..across).map(move |column| (row, column)));
        Self::from_blocks(aligner, query, subject, side, positions.collect())
    }

    /// A matrix with only the blocks at `positions`. `side` is a multiple of 64, and is doubled until the edges fit
    /// `memory`; the larger blocks then cover more cells.
    pub fn sparse(
        aligner: &'a Aligner,
        query: ProfileSlice<'a>,
        subject: Cow<'a, [u8]>,
        mut side: usize,
        mut positions: BTreeSet<RowColumn>,
        memory: usize,
    ) -> Self {
        while positions.len() > 1 && positions.len() * 2 * side * size_of::<EdgeCell>() > memory {
            (side, positions) = (2 * side, positions.into_iter().map(|(row, column)| (row / 2, column / 2)).collect());
        }
        Self::from_blocks(aligner, query, subject, side, positions)
    }

    fn from_blocks(
        aligner: &'a Aligner,
        query: ProfileSlice<'a>,
        subject: Cow<'a, [u8]>,
        side: usize,
        positions: BTreeSet<RowColumn>,
    ) -> Self {
        let stale = positions.iter().map(|&(row, column)| (row + column, row)).collect();
        let blocks = positions.into_iter().map(|position| (position, WatermanEggertBlock::default())).collect();
        Self { aligner, query, subject, side, blocks, by_score: BTreeSet::new(), stale }
    }

    /// The block at a position, which the matrix must have.
    fn block_mut(&mut self, position: RowColumn) -> &mut WatermanEggertBlock {
        self.blocks.entry(position).or_default()
    }

    fn block_spans(&self, (row, column): RowColumn) -> [Range<usize>; 2] {
        let span = |index: usize, length: usize| index * self.side..length.min((index + 1) * self.side);
        [span(row, self.query.len()), span(column, self.subject.len())]
    }

    fn region(&self, position: RowColumn) -> WavefrontRegion<'_> {
        let WatermanEggertBlock { corner, top, left, forbidden, .. } = &self.blocks[&position];
        let [top, left] =
            [top, left].map(|edges| if edges.is_empty() { RegionBorder::Free } else { RegionBorder::Saved(edges) });
        let [rows, columns] = self.block_spans(position);
        let origin = (rows.start, columns.start);
        WavefrontRegion {
            query: self.query.slice(rows),
            subject: &self.subject[columns],
            corner: *corner,
            top,
            left,
            forbidden,
            origin,
        }
    }

    /// Fills a block, and returns its best score, its last row and its last column.
    fn fill_block(&self, position: RowColumn) -> Result<(i32, Vec<EdgeCell>, Vec<EdgeCell>)> {
        let region = self.region(position);
        let (rows, columns) = (region.query.len(), region.subject.len());
        let blank = EdgeCell { h: 0, gap: 0 };
        let ends = Mutex::new((0, vec![blank; columns], vec![blank; rows]));
        self.aligner.fill(region, TILE_SIDE, &|tile| {
            let FilledTile { origin: (row, column), best, bottom, right, .. } = tile;
            let mut ends = lock(&ends);
            ends.0 = ends.0.max(best);
            if row + right.len() == rows {
                ends.1[column..][..bottom.len()].copy_from_slice(bottom);
            }
            if column + bottom.len() == columns {
                ends.2[row..][..right.len()].copy_from_slice(right);
            }
        })?;
        Ok(std::mem::take(&mut lock(&ends)))
    }

    /// Fills the stale blocks, and returns the score of the next alignment, or 0.
    pub fn best_score(&mut self) -> Result<i32> {
        while let Some(&(antidiagonal, _)) = self.stale.first() {
            let ready = self.stale.extract_if(..(antidiagonal + 1, 0), |_| true);
            let positions: Vec<RowColumn> = ready.map(|(_, row)| (row, antidiagonal - row)).collect();
            let filled: Vec<_> =
                positions.par_iter().map(|&position| self.fill_block(position)).collect::<Result<_>>()?;
            for ((row, column), (best, bottom, right)) in positions.into_iter().zip(filled) {
                let before = std::mem::replace(&mut self.block_mut((row, column)).best, best);
                self.by_score.remove(&(Reverse(before), column, row));
                self.by_score.insert((Reverse(best), column, row));
                self.update_edge((row + 1, column + 1), |block| &mut block.corner, bottom[bottom.len() - 1].h);
                self.update_edge((row + 1, column), |block| &mut block.top, bottom);
                self.update_edge((row, column + 1), |block| &mut block.left, right);
            }
        }
        Ok(self.by_score.first().map_or(0, |&(Reverse(best), ..)| best))
    }

    /// Replaces a block's edge and marks the block as stale, if it exists and the edge has changed.
    fn update_edge<T: PartialEq>(
        &mut self,
        (row, column): RowColumn,
        edge: fn(&mut WatermanEggertBlock) -> &mut T,
        new: T,
    ) {
        if self.blocks.contains_key(&(row, column)) && *edge(self.block_mut((row, column))) != new {
            *edge(self.block_mut((row, column))) = new;
            self.stale.insert((row + column, row));
        }
    }

    /// Takes the best alignment that is left, and forbids its cells. Ties go as in [`Aligner::align`], before any gaps
    /// are joined.
    pub fn next_alignment(&mut self, joins_gaps: bool) -> Result<AlignmentPath> {
        let mut traceback = PartialTraceback::default();
        let (score, (mut row, mut column)) = self.find_end(&mut traceback)?;
        while row > 0 && column > 0 && !traceback.ended {
            let position = ((row - 1) / self.side, (column - 1) / self.side);
            if !self.blocks.contains_key(&position) {
                break;
            }
            let block = self.region(position);
            let (query, subject) =
                (block.query.slice(0..row - block.origin.0), &block.subject[..column - block.origin.1]);
            let (rows, columns) = self.aligner.trace(WavefrontRegion { query, subject, ..block }, &mut traceback)?;
            (row, column) = (block.origin.0 + rows, block.origin.1 + columns);
        }
        traceback.ops.reverse();
        let mut path = AlignmentPath { score, start: (row, column), ops: traceback.ops };
        if joins_gaps {
            path.join_gaps(self.query, &self.subject, |row, column| self.is_allowed(row, column));
        }
        path.diagonal_runs().for_each(|run| self.forbid(run));
        Ok(path)
    }

    /// The best score, and the cell from which to trace. If the end can lie in only one tile, the fill that finds it
    /// also traces through that tile.
    fn find_end(&mut self, traceback: &mut PartialTraceback) -> Result<(i32, RowColumn)> {
        let mut best_blocks = Vec::from_iter(self.blocks.keys().take(1).copied());
        if self.blocks.len() > 1 {
            // Only the leftmost column of blocks that has the best score can hold its first cell.
            self.best_score()?;
            let first = self.by_score.first().map(|&(best, column, _)| (best, column));
            let tied = self.by_score.iter().take_while(|&&(best, column, _)| Some((best, column)) == first);
            best_blocks = tied.map(|&(_, column, row)| (row, column)).collect();
        }
        let mut ends = Vec::new();
        for block in best_blocks.iter().map(|&position| self.region(position)) {
            let (row, column) = block.origin;
            if best_blocks.len() == 1 && block.query.len().max(block.subject.len()) <= TILE_SIDE {
                let (score, (rows, columns)) = self.aligner.trace_from_best(block, traceback);
                return Ok((score, (row + rows, column + columns)));
            }
            let (score, columns, rows) = self.aligner.find_local_end(block)?;
            ends.push((score, column + columns, row + rows));
        }
        let (score, column, row) = ends.into_iter().min().unwrap_or_default();
        Ok((score, (row, column)))
    }

    fn is_allowed(&self, row: usize, column: usize) -> bool {
        let contains = |run: &DiagonalRun| run.clip(&(row..row + 1), &(column..column + 1)).is_some();
        self.blocks
            .get(&(row / self.side, column / self.side))
            .is_some_and(|block| !block.forbidden.iter().any(contains))
    }

    fn forbid(&mut self, mut run: DiagonalRun) {
        while run.length > 0 {
            let (row, column) = (run.row / self.side, run.column / self.side);
            let length = run.length.min(self.side - (run.row % self.side).max(run.column % self.side));
            self.block_mut((row, column)).forbidden.push(DiagonalRun { length, ..run });
            self.stale.insert((row + column, row));
            run = DiagonalRun { row: run.row + length, column: run.column + length, length: run.length - length };
        }
    }
}
