//! Finds the HSPs of one query with one subject, best first, from all their strands and frames. Traceback calls it when
//! secondary HSPs are wanted.
//!
//! Only a segment whose score reaches the lowest score for a secondary HSP can hold one. The search gets those segments
//! from a second scan of the kept subjects; where that could cover over an eighth of the database, as with a few
//! chromosomes, the pass itself gathers them. Each run of overlapping segments becomes a [`WatermanEggertMatrix`],
//! whose blocks are single tiles unless the edges for one subject would pass 128 MiB. The matrices of all frame pairs
//! wait in one queue, by score.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use super::input::AlignInput;
use super::path::AlignmentPath;
use super::waterman_eggert::{WatermanEggertMatrix, block_side};
use super::{Aligner, WordWindow, tile_start};
use crate::error::Result;

/// The most memory for the edges of one subject's blocks.
const EDGE_MEMORY: usize = 128 << 20;
/// The search of one subject stops after `MAX_ALIGNMENTS` alignments, or after `MAX_CELLS` cells plus `MAX_FILLS` fills
/// of its largest matrix. Alignments that are found but not reported count too.
const MAX_ALIGNMENTS: usize = 100_000;
const MAX_CELLS: u64 = 1 << 33;
const MAX_FILLS: u64 = 4;
/// What a forbidden cell adds to filling its tile, in cells.
const FORBIDDEN_CELL_COST: u64 = 32;

/// Some columns of one of an [`HspFinder`]'s inputs, and the best score within them.
pub struct ScoredColumns {
    pub input: usize,
    pub columns: Range<usize>,
    pub score: i32,
}

/// The part of an input's matrix that one [`WatermanEggertMatrix`] covers.
enum HspSearchRegion {
    Columns(Range<usize>),
    Window(WordWindow),
}

impl HspSearchRegion {
    /// Marks a window's words on this path as used, and returns whether the source can give another alignment.
    fn consume_words(&mut self, path: &AlignmentPath) -> bool {
        if let Self::Window(window) = self { window.consume_words(path) } else { true }
    }

    /// Moves a path from the coordinates of the source's matrix to those of its input.
    fn offset_path(&self, path: AlignmentPath) -> AlignmentPath {
        match self {
            Self::Columns(columns) => path.offset_columns(columns.start),
            Self::Window(window) => path.offset_by(window.rows.start, window.columns.start),
        }
    }
}

/// The inputs and limits of the search for one hit's HSPs.
pub struct HspFinder<'a> {
    pub aligner: &'a Aligner<'a>,
    /// One input for each frame pair, in the order that breaks ties.
    pub inputs: &'a [AlignInput<'a>],
    /// For each input, the lowest score of a secondary HSP. It is at least 1.
    pub min_scores: &'a [i32],
    pub max_hsps: usize,
    /// If set, an alignment is split into fragments where its score falls more than this below its best so far.
    pub split_drop: Option<u32>,
}

/// The HSPs that an [`HspFinder`] reports.
pub struct FoundHsps {
    /// The HSPs, best first, each with the index of its input. There is at least one.
    pub paths: Vec<(usize, AlignmentPath)>,
    /// The best score before splitting.
    pub optimum: i32,
    /// Whether the limit on alignments or cells was reached while there could be more HSPs.
    pub is_truncated: bool,
}

impl HspFinder<'_> {
    /// Finds the HSPs in ranges of columns. The ranges must hold an alignment, and each alignment that reaches its
    /// input's `min_score` must lie whole in one range. How else they are cut changes nothing, not even where the limit
    /// is reached.
    pub fn find(&self, ranges: Vec<ScoredColumns>) -> Result<FoundHsps> {
        let source = |ScoredColumns { input, columns, score }| (input, HspSearchRegion::Columns(columns), Some(score));
        self.search(merge_ranges(ranges).into_iter().map(source).collect())
    }

    /// Finds the HSPs in windows around words, each given with the index of its input. `best` is the best score in any
    /// window. A secondary HSP must use a word that no earlier alignment has used.
    pub fn find_in_windows(&self, windows: Vec<(usize, WordWindow)>, best: i32) -> Result<FoundHsps> {
        let known = (windows.len() == 1).then_some(best);
        self.search(
            windows.into_iter().map(|(input, window)| (input, HspSearchRegion::Window(window), known)).collect(),
        )
    }

    /// Each source comes with the index of its input, and with its best score if that is known.
    fn search(&self, mut sources: Vec<(usize, HspSearchRegion, Option<i32>)>) -> Result<FoundHsps> {
        let largest = |length: fn(&AlignInput) -> usize| self.inputs.iter().map(length).fold(0, usize::max);
        let (rows, columns) = (largest(|input| input.profile.len()), largest(|input| input.subject.len()));
        let side = block_side(rows, columns, EDGE_MEMORY / self.inputs.len());
        let mut budget = MAX_CELLS + MAX_FILLS * (rows * columns) as u64;

        // A source's key is its exact best score, or else an upper bound such as the score of its last alignment.
        let entry = |(index, &(.., score)): (usize, &(_, _, Option<i32>))| {
            (score.unwrap_or(i32::MAX), Reverse(index), score.is_some())
        };
        let mut waiting: BinaryHeap<_> = sources.iter().enumerate().map(entry).collect();
        let mut matrices: Vec<Option<WatermanEggertMatrix>> = sources.iter().map(|_| None).collect();
        let mut taken = HspRangesIndex::default();
        let mut queue = HspQueue::default();
        let mut optimum = 0;
        let mut is_truncated = false;
        while let Some((score, Reverse(index), exact)) = waiting.pop() {
            if queue.report_down_to(score, self) {
                break;
            }
            let (input_index, source, _) = &mut sources[index];
            let slot = &mut matrices[index];
            let input = &self.inputs[*input_index];
            if optimum > 0 && score < self.min_scores[*input_index] {
                *slot = None;
                continue;
            }
            let matrix = slot.get_or_insert_with(|| match source {
                HspSearchRegion::Columns(columns) => {
                    WatermanEggertMatrix::new(self.aligner, input.profile, input.letters(columns.clone()), side)
                }
                HspSearchRegion::Window(window) => window.matrix(self.aligner, input),
            });
            if !exact {
                waiting.push((matrix.best_score()?, Reverse(index), true));
                continue;
            }
            if budget == 0 || taken.count() == MAX_ALIGNMENTS {
                is_truncated = true;
                break;
            }
            // Gaps are joined before splitting: a gap that is spread over the letters before it would take them from
            // their fragment.
            let path = matrix.next_alignment(self.split_drop.is_some() && self.aligner.gaps.open == 0)?;
            optimum = optimum.max(path.score);
            let split = |drop| path.split(matrix.query, &matrix.subject, self.aligner.gaps, drop);
            for fragment in self.split_drop.map_or_else(|| vec![path.clone()], split) {
                let fragment = source.offset_path(fragment);
                let is_allowed =
                    !matches!(source, HspSearchRegion::Window(window) if window.unused_words_on(&fragment).is_empty());
                queue.add(*input_index, fragment, is_allowed);
            }
            let path = source.offset_path(path);
            budget = budget.saturating_sub(self.charge_cells(input, &path, matrix.side, &mut taken));
            if source.consume_words(&path) {
                waiting.push((path.score, Reverse(index), false));
            } else {
                *slot = None;
            }
        }
        queue.report_down_to(0, self);
        Ok(FoundHsps { paths: queue.reported, optimum, is_truncated })
    }

    /// Adds an alignment to `taken`, and estimates the most cells that must be filled again because of it: whole
    /// blocks, and the forbidden cells in them. The estimate depends only on the alignments, so it is the same on every
    /// engine.
    fn charge_cells(&self, input: &AlignInput, path: &AlignmentPath, side: usize, taken: &mut HspRangesIndex) -> u64 {
        // A score falls by at least the cost of extending a gap with each cell that it spreads.
        let spread = path.score.checked_div(self.aligner.gaps.extend).map_or(usize::MAX, |cells| cells as usize);
        let grown = |span: &Range<usize>, whole: usize| (span.len() + side).saturating_add(spread).min(whole) as u64;
        let [rows, columns] = path.spans();
        let cells = grown(&rows, input.profile.len()) * grown(&columns, input.subject.len());
        let extent = HspRanges::of(input, path);
        let forbidden: u64 =
            taken.near(&extent, side).filter(|other| other.is_near(&extent, side)).map(HspRanges::max_pairs).sum();
        taken.add(extent);
        cells + FORBIDDEN_CELL_COST * forbidden.min(cells)
    }
}

/// Sorts ranges, extends each back to the start of a tile, and joins those that overlap.
fn merge_ranges(mut ranges: Vec<ScoredColumns>) -> Vec<ScoredColumns> {
    ranges.iter_mut().for_each(|range| range.columns.start = tile_start(range.columns.start));
    ranges.sort_unstable_by_key(|range| (range.input, range.columns.start));
    ranges.dedup_by(|next, kept| {
        let overlaps = next.input == kept.input && next.columns.start < kept.columns.end;
        if overlaps {
            (kept.columns.end, kept.score) = (kept.columns.end.max(next.columns.end), kept.score.max(next.score));
        }
        overlaps
    });
    ranges
}

/// Holds alignments, or their fragments, until no better one can come, and then reports those that qualify.
#[derive(Default)]
struct HspQueue {
    /// By falling score, and then in order of arrival: each path with the index of its input, and whether it may be a
    /// secondary HSP.
    waiting: BTreeMap<(Reverse<i32>, usize), (usize, AlignmentPath, bool)>,
    added: usize,
    reported: Vec<(usize, AlignmentPath)>,
    extents: HspRangesIndex,
    is_full: bool,
}

impl HspQueue {
    fn add(&mut self, input: usize, path: AlignmentPath, is_allowed: bool) {
        self.waiting.insert((Reverse(path.score), self.added), (input, path, is_allowed));
        self.added += 1;
    }

    /// Takes the waiting paths with at least this score. Reports the first, and later ones that pass and lie within no
    /// reported HSP's extent. Returns whether no more can be reported.
    fn report_down_to(&mut self, score: i32, finder: &HspFinder) -> bool {
        while !self.is_full
            && let Some(entry) = self.waiting.first_entry().filter(|entry| entry.get().1.score >= score)
        {
            let (input_index, path, is_allowed) = entry.remove();
            let input = &finder.inputs[input_index];
            let passes = is_allowed && path.score >= finder.min_scores[input_index];
            let extent = HspRanges::of(input, &path);
            if self.reported.is_empty()
                || (passes && !self.extents.near(&extent, 0).any(|other| other.contains(&extent)))
            {
                self.reported.push((input_index, path));
                self.is_full = self.reported.len() == finder.max_hsps
                    || extent.contains(&HspRanges(input.lengths.map(|end| 0..end)));
                self.extents.add(extent);
            }
        }
        self.is_full
    }
}

/// The ranges that an alignment covers in the query and in the subject as stored, whatever its strands and frames.
struct HspRanges([Range<usize>; 2]);

impl HspRanges {
    fn of(input: &AlignInput, path: &AlignmentPath) -> Self {
        Self(input.coordinates(path).map(|(a, b)| (a.min(b) as usize).saturating_sub(1)..a.max(b) as usize))
    }

    fn contains(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(this, other)| this.start <= other.start && other.end <= this.end)
    }

    fn is_near(&self, other: &Self, margin: usize) -> bool {
        self.0
            .iter()
            .zip(&other.0)
            .all(|(this, other)| this.start < other.end + margin && other.start < this.end + margin)
    }

    /// An upper bound of the alignment's aligned pairs.
    fn max_pairs(&self) -> u64 {
        self.0[0].len().min(self.0[1].len()) as u64
    }
}

/// Extents, ordered by their start in the subject.
#[derive(Default)]
struct HspRangesIndex {
    by_start: BTreeMap<(usize, usize), HspRanges>,
    longest: usize,
}

impl HspRangesIndex {
    fn count(&self) -> usize {
        self.by_start.len()
    }

    fn add(&mut self, extent: HspRanges) {
        self.longest = self.longest.max(extent.0[1].len());
        self.by_start.insert((extent.0[1].start, self.count()), extent);
    }

    /// A superset of the extents that come within `margin` of this one in the subject.
    fn near(&self, HspRanges([_, subject]): &HspRanges, margin: usize) -> impl Iterator<Item = &HspRanges> {
        let starts = (subject.start.saturating_sub(self.longest + margin), 0)..(subject.end + margin, 0);
        self.by_start.range(starts).map(|(_, extent)| extent)
    }
}

#[cfg(test)]
mod tests;
