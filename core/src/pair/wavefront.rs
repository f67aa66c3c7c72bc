//! Fills one matrix on all threads, as a grid of tiles, for pairwise alignment and traceback.
//!
//! Each tile starts as soon as the one above it and the one to its left are done. Of the five schedules that
//! `benches/strategies.rs` compares, this one was the most efficient on the largest pair, and it never spins or blocks
//! a thread that could take other work.

use std::cell::RefCell;
use std::sync::Mutex;

use swoop_simd::tile::{EdgeCell, Tile, TileOutputMode};
use swoop_simd::{DiagonalRun, GapCosts, ProfileSlice, VectorScratch, edit};

use super::{AlignMode, Aligner, TILE_SIDE};
use crate::error::Result;
use crate::threads::lock;

thread_local! {
    static SCRATCH: RefCell<VectorScratch> = RefCell::default();
}

/// The row above a region, or the column to its left.
#[derive(Clone, Copy)]
pub enum RegionBorder<'a> {
    /// An alignment may start anywhere along the border.
    Free,
    /// The border scores as one gap from the matrix's corner.
    Gap,
    /// Cells that an earlier fill has computed.
    Saved(&'a [EdgeCell]),
}

impl RegionBorder<'_> {
    /// The border's cells at these positions.
    pub fn edges(self, positions: std::ops::Range<usize>, gaps: GapCosts) -> Vec<EdgeCell> {
        let edge = |h: i32| EdgeCell { h, gap: h - gaps.open };
        match self {
            Self::Free => vec![edge(0); positions.len()],
            Self::Gap => positions.map(|position| edge(-gaps.open - (position as i32 + 1) * gaps.extend)).collect(),
            Self::Saved(edges) => edges[positions].to_vec(),
        }
    }
}

/// A rectangle of a matrix, with the borders that are needed to fill it.
#[derive(Clone, Copy)]
pub struct WavefrontRegion<'a> {
    pub query: ProfileSlice<'a>,
    pub subject: &'a [u8],
    /// H above and to the left of the first cell.
    pub corner: i32,
    pub top: RegionBorder<'a>,
    pub left: RegionBorder<'a>,
    /// The cells in which no alignment may pair letters.
    pub forbidden: &'a [DiagonalRun],
    /// The region's first cell, in the coordinates of `forbidden`.
    pub origin: (usize, usize),
}

impl<'a> WavefrontRegion<'a> {
    /// The part that starts at a cell and has these edges.
    pub fn subregion(
        self,
        (row, column): (usize, usize),
        corner: i32,
        top: &'a [EdgeCell],
        left: &'a [EdgeCell],
    ) -> Self {
        Self {
            query: self.query.slice(row..row + left.len()),
            subject: &self.subject[column..column + top.len()],
            corner,
            top: RegionBorder::Saved(top),
            left: RegionBorder::Saved(left),
            forbidden: self.forbidden,
            origin: (self.origin.0 + row, self.origin.1 + column),
        }
    }

    /// The forbidden cells within the region, counted from its first cell.
    pub fn local_forbidden(self) -> Vec<DiagonalRun> {
        let (row, column) = self.origin;
        let (rows, columns) = (row..row + self.query.len(), column..column + self.subject.len());
        self.forbidden.iter().filter_map(|run| run.clip(&rows, &columns)).collect()
    }
}

/// A tile that has just been filled.
pub struct FilledTile<'a> {
    /// Its first row and column in the region.
    pub origin: (usize, usize),
    /// The tile as a region, to fill it again.
    pub tile: WavefrontRegion<'a>,
    pub best: i32,
    pub bottom: &'a [EdgeCell],
    pub right: &'a [EdgeCell],
}

impl Aligner<'_> {
    /// Fills a region of one tile, and gives its best score, its last row and its last column.
    pub(super) fn fill_tile(
        &self,
        region: WavefrontRegion,
        output: TileOutputMode,
    ) -> (i32, Vec<EdgeCell>, Vec<EdgeCell>) {
        let WavefrontRegion { query, subject, corner, .. } = region;
        let mut top = region.top.edges(0..subject.len(), self.gaps);
        let mut left = region.left.edges(0..query.len(), self.gaps);
        if self.reports_progress {
            self.control.add_done((query.len() * subject.len()) as u64);
        }
        if self.mode == AlignMode::Edit && matches!(output, TileOutputMode::Best) {
            let query = &Vec::from_iter(query.row_ids.iter().map(|&letter| letter as u8));
            edit::EditTile { query, subject, corner, top: &mut top, left: &mut left }.fill(self.level);
            return (0, top, left);
        }
        let best = SCRATCH.with_borrow_mut(|scratch| {
            let gaps = self.gaps;
            let local = self.mode == AlignMode::Local;
            let forbidden = &region.local_forbidden();
            let (top, left) = (&mut top, &mut left);
            Tile { gaps, local, query, subject, forbidden, corner, top, left, output, scratch }.fill(self.level)
        });
        (best, top, left)
    }

    /// Fills a region on all threads, and calls `observe` with each tile. Tiles end at each multiple of `boundary`,
    /// which is a power of two from [`TILE_SIDE`] up.
    pub(super) fn fill(
        &self,
        region: WavefrontRegion,
        boundary: usize,
        observe: &(dyn Fn(FilledTile) + Sync),
    ) -> Result<()> {
        let side = if self.mode == AlignMode::Edit { edit::SIDE.min(boundary) } else { TILE_SIDE };
        let (rows, columns) = (region.query.len().div_ceil(side), region.subject.len().div_ceil(side));
        let front =
            Mutex::new(WavefrontEdges { done: vec![0; rows], bottoms: vec![None; columns], rights: vec![None; rows] });
        let wavefront = Wavefront { aligner: self, region, side, front, observe };
        rayon::in_place_scope(|scope| wavefront.run(scope, 0, 0));
        self.control.check()
    }
}

/// The edges that finished tiles leave for their neighbours. Each is allocated, and so first touched, by the thread
/// that fills it.
struct WavefrontEdges {
    /// How many tiles are finished in each row of tiles.
    done: Vec<usize>,
    /// For each column of tiles, the last row of its latest tile.
    bottoms: Vec<Option<Vec<EdgeCell>>>,
    /// For each row of tiles, the last column of its latest tile, with the corner above that column.
    rights: Vec<Option<(i32, Vec<EdgeCell>)>>,
}

/// One fill of a region, which its threads share.
struct Wavefront<'a> {
    aligner: &'a Aligner<'a>,
    region: WavefrontRegion<'a>,
    side: usize,
    front: Mutex<WavefrontEdges>,
    observe: &'a (dyn Fn(FilledTile) + Sync),
}

impl Wavefront<'_> {
    /// Goes along a row of tiles while the next is ready, and spawns a job for each tile that becomes ready below.
    fn run<'s>(&'s self, scope: &rayon::Scope<'s>, mut row: usize, mut column: usize) {
        while self.aligner.control.check().is_ok() {
            match self.fill_one(row, column) {
                (true, below) => {
                    if below {
                        scope.spawn(move |scope| self.run(scope, row + 1, column));
                    }
                    column += 1;
                }
                (false, true) => row += 1,
                (false, false) => return,
            }
        }
    }

    /// Fills a tile, and says whether those to its right and below it have become ready.
    fn fill_one(&self, row: usize, column: usize) -> (bool, bool) {
        let region = self.region;
        let gaps = self.aligner.gaps;
        let span = |index: usize, length: usize| index * self.side..length.min((index + 1) * self.side);
        let (rows, columns) = (span(row, region.query.len()), span(column, region.subject.len()));
        let (top, left) = {
            let mut front = lock(&self.front);
            (front.bottoms[column].take(), front.rights[row].take())
        };
        let top = top.unwrap_or_else(|| region.top.edges(columns.clone(), gaps));
        let (corner, left) = left.unwrap_or_else(|| {
            let corner =
                if row == 0 { region.corner } else { region.left.edges(rows.start - 1..rows.start, gaps)[0].h };
            (corner, region.left.edges(rows.clone(), gaps))
        });

        let origin = (rows.start, columns.start);
        let tile = region.subregion(origin, corner, &top, &left);
        let (best, bottom, right) = self.aligner.fill_tile(tile, TileOutputMode::Best);
        (self.observe)(FilledTile { origin, tile, best, bottom: &bottom, right: &right });

        let mut front = lock(&self.front);
        front.bottoms[column] = Some(bottom);
        front.rights[row] = Some((top[top.len() - 1].h, right));
        front.done[row] += 1;
        let above = if row == 0 { front.bottoms.len() } else { front.done[row - 1] };
        (above > column + 1, front.done.get(row + 1) == Some(&column))
    }
}
