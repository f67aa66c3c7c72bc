//! Aligns one query with one subject: the traceback stage of a search, and all of `swoop align`.
//!
//! A matrix is a grid of 1,024 × 1,024 tiles, and a tile starts as soon as its two neighbours are done. A tile's lanes
//! hold scores relative to its edges, so 16 bits serve however high the scores are. Under unit costs the tiles are
//! bit-parallel. Traceback keeps the edges of 8 × 8 blocks, and recurses into the blocks that the path crosses.

mod alignment;
mod hsps;
mod input;
mod path;
pub mod reference;
mod scorer;
mod traceback;
mod waterman_eggert;
mod wavefront;
mod window;

use std::sync::Mutex;

pub use alignment::{Alignment, AlignmentCounts, cigar};
pub use hsps::{FoundHsps, HspFinder, ScoredColumns};
pub use input::AlignInput;
use path::AlignOp;
pub use path::AlignmentPath;
pub use scorer::PairScorer;
use swoop_simd::tile::EdgeCell;
use swoop_simd::{GapCosts, ProfileSlice, SimdLevel, edit};
use traceback::PartialTraceback;
use wavefront::{FilledTile, RegionBorder, WavefrontRegion};
pub use window::WordWindow;

use crate::error::Result;
use crate::threads::SearchControl;
use crate::threads::lock;

/// The rows and columns of a tile.
pub const TILE_SIDE: usize = swoop_simd::tile::SIDE;

/// Rounds a column down to the start of its tile. A tie between two gaps can depend on where a tile ends, so every part
/// of a matrix is filled on the grid of the whole, however an engine has split the subject.
fn tile_start(column: usize) -> usize {
    column / TILE_SIDE * TILE_SIDE
}

/// Which parts of two sequences an alignment must cover.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum AlignMode {
    /// The best part of A against the best part of B (Smith-Waterman)
    #[default]
    Local,
    /// All of A against all of B (Needleman-Wunsch)
    Global,
    /// All of A against the best part of B
    Semiglobal,
    /// The Levenshtein distance of all of A and all of B
    Edit,
}

/// Aligns sequences that are not empty, on all threads. [`AlignMode::Edit`] needs the profile and the gap costs of
/// `ScoringScheme::edit_distance`.
pub struct Aligner<'a> {
    pub level: SimdLevel,
    pub gaps: GapCosts,
    pub mode: AlignMode,
    pub control: &'a SearchControl,
    /// Whether filled cells are counted as progress in `control`.
    pub reports_progress: bool,
}

/// An alignment's score, and how many letters of the subject and of the query lie up to its end.
type AlignmentEnd = (i32, usize, usize);

/// A tile that holds the best score so far, and what is needed to fill it again.
struct BestTile {
    origin: (usize, usize),
    corner: i32,
    top: Vec<EdgeCell>,
    left: Vec<EdgeCell>,
}

impl Aligner<'_> {
    fn region<'a>(&self, query: ProfileSlice<'a>, subject: &'a [u8]) -> WavefrontRegion<'a> {
        let (top, left) = match self.mode {
            AlignMode::Local => (RegionBorder::Free, RegionBorder::Free),
            AlignMode::Semiglobal => (RegionBorder::Free, RegionBorder::Gap),
            AlignMode::Global | AlignMode::Edit => (RegionBorder::Gap, RegionBorder::Gap),
        };
        WavefrontRegion { query, subject, corner: 0, top, left, forbidden: &[], origin: (0, 0) }
    }

    /// The optimal score, without traceback.
    pub fn score(&self, query: ProfileSlice, subject: &[u8]) -> Result<i32> {
        Ok(self.find_end(self.region(query, subject))?.0)
    }

    /// An optimal alignment. Of several, it is the one that ends first in the subject, and then in the query.
    pub fn align(&self, query: ProfileSlice, subject: &[u8]) -> Result<AlignmentPath> {
        let region = self.region(query, subject);
        let mut traceback = PartialTraceback::default();
        if self.mode == AlignMode::Local && query.len().max(subject.len()) <= TILE_SIDE {
            // Most hits of a search are this small, and one fill is enough for them.
            self.control.check()?;
            let (score, start) = self.trace_from_best(region, &mut traceback);
            traceback.ops.reverse();
            return Ok(AlignmentPath { score, start, ops: traceback.ops });
        }

        let (score, columns, rows) = self.find_end(region)?;
        // A local alignment starts within `max_span` columns of its end.
        let skipped = query
            .max_span(self.gaps)
            .filter(|_| self.mode == AlignMode::Local)
            .map_or(0, |max_span| tile_start(columns.saturating_sub(max_span)));
        let (mut row, mut column) =
            self.trace(self.region(query.slice(0..rows), &subject[skipped..columns]), &mut traceback)?;
        if self.mode != AlignMode::Local {
            traceback.ops.extend(std::iter::repeat_n(AlignOp::Insertion, std::mem::take(&mut row)));
        }
        if matches!(self.mode, AlignMode::Global | AlignMode::Edit) {
            traceback.ops.extend(std::iter::repeat_n(AlignOp::Deletion, std::mem::take(&mut column)));
        }
        traceback.ops.reverse();
        Ok(AlignmentPath { score, start: (row, skipped + column), ops: traceback.ops })
    }

    fn find_end(&self, region: WavefrontRegion) -> Result<AlignmentEnd> {
        if self.mode == AlignMode::Local {
            return self.find_local_end(region);
        }
        let (rows, columns) = (region.query.len(), region.subject.len());
        let end = Mutex::new((region.left.edges(rows - 1..rows, self.gaps)[0].h, 0));
        // The last row's tiles finish from left to right.
        self.fill(region, edit::SIDE, &|FilledTile { origin: (row, column), bottom, right, .. }| {
            if row + right.len() == rows {
                let mut end = lock(&end);
                for (edge, letters) in bottom.iter().zip(column + 1..) {
                    if if self.mode == AlignMode::Semiglobal { edge.h > end.0 } else { letters == columns } {
                        *end = (edge.h, letters);
                    }
                }
            }
        })?;
        let (score, columns) = *lock(&end);
        Ok((score, columns, rows))
    }

    fn find_local_end(&self, region: WavefrontRegion) -> Result<AlignmentEnd> {
        // Only the leftmost column of tiles that has the best score can hold its first cell.
        let best_so_far = Mutex::new(((0, std::cmp::Reverse(0)), Vec::new()));
        self.fill(region, TILE_SIDE, &|FilledTile { origin, tile, best, bottom, right }| {
            let rank = (best, std::cmp::Reverse(origin.1));
            let mut best_so_far = lock(&best_so_far);
            if rank > best_so_far.0 {
                *best_so_far = (rank, Vec::new());
            }
            if rank == best_so_far.0 && best > 0 {
                let (top, left) =
                    (tile.top.edges(0..bottom.len(), self.gaps), tile.left.edges(0..right.len(), self.gaps));
                best_so_far.1.push(BestTile { origin, corner: tile.corner, top, left });
            }
        })?;
        let ((score, _), best_tiles) = &*lock(&best_so_far);
        let first_cell = |BestTile { origin: (row, column), corner, top, left }: &BestTile| {
            let tile = region.subregion((*row, *column), *corner, top, left);
            self.with_cells(tile, |cells, _| cells.find(*score))
                .map(|(columns, rows)| (*score, column + columns, row + rows + 1))
        };
        Ok(best_tiles.iter().filter_map(first_cell).min().unwrap_or_default())
    }
}

#[cfg(test)]
mod tests;
