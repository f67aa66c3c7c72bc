//! Several alignments of one query with one record, best first, from all its strands and frames.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use super::input::AlignInput;
use super::path::AlignmentPath;
use super::waterman_eggert::{WatermanEggertMatrix, block_side};
use super::{Aligner, WordWindow, tile_start};
use crate::error::Result;

/// The most memory for the edges of one record's blocks.
const EDGE_MEMORY: usize = 128 << 20;
/// The search of one record stops after this many alignments, or at this many cells beyond some
/// fills of its largest matrix. Both count the alignments that are left out too.
const MAX_ALIGNMENTS: usize = 100_000;
const MAX_CELLS: u64 = 1 << 33;
const MAX_FILLS: u64 = 4;
/// What a barred pair adds to filling its tile, in cells.
const FORBIDDEN_CELL_COST: u64 = 32;

/// Some columns of one matchup, and the best score within them.
pub struct ScoredRange {
    pub input: usize,
    pub columns: Range<usize>,
    pub score: i32,
}

enum HspSource {
    Columns(Range<usize>),
    Window(WordWindow),
}

impl HspSource {
    /// Says whether it can give an alignment after this one.
    fn consume_words(&mut self, path: &AlignmentPath) -> bool {
        if let Self::Window(window) = self { window.consume_words(path) } else { true }
    }

    /// From its field to its matchup.
    fn offset_path(&self, path: AlignmentPath) -> AlignmentPath {
        match self {
            Self::Columns(columns) => path.offset_columns(columns.start),
            Self::Window(window) => path.offset_by(window.rows.start, window.columns.start),
        }
    }
}

pub struct HspFinder<'a> {
    pub aligner: &'a Aligner<'a>,
    /// In the order that breaks ties.
    pub inputs: &'a [AlignInput<'a>],
    /// Each matchup's lowest score for an alignment after the first. It is at least 1.
    pub min_scores: &'a [i32],
    pub max_hsps: usize,
    pub split_drop: Option<u32>,
}

pub struct FoundHsps {
    /// Each with its matchup. There is at least one.
    pub paths: Vec<(usize, AlignmentPath)>,
    /// The best score before splitting.
    pub optimum: i32,
    /// Whether the limit was reached while there could be more.
    pub unfinished: bool,
}

impl HspFinder<'_> {
    /// The stretches must hold an alignment, and each that reaches its floor must lie whole in one of them.
    /// How else they are cut changes nothing, not even where the limit is reached.
    pub fn find(&self, ranges: Vec<ScoredRange>) -> Result<FoundHsps> {
        let source = |ScoredRange { input, columns, score }| (input, HspSource::Columns(columns), Some(score));
        self.search(merge_ranges(ranges).into_iter().map(source).collect())
    }

    /// In windows, each with its matchup, whose best score is known. An alignment after the first must use a word that none before it has.
    pub fn find_in_windows(&self, windows: Vec<(usize, WordWindow)>, best: i32) -> Result<FoundHsps> {
        let known = (windows.len() == 1).then_some(best);
        self.search(windows.into_iter().map(|(input, window)| (input, HspSource::Window(window), known)).collect())
    }

    /// Each source has its matchup, and its best score if that is known.
    fn search(&self, mut sources: Vec<(usize, HspSource, Option<i32>)>) -> Result<FoundHsps> {
        let largest = |length: fn(&AlignInput) -> usize| self.inputs.iter().map(length).fold(0, usize::max);
        let (rows, columns) = (largest(|input| input.profile.len()), largest(|input| input.subject.len()));
        let side = block_side(rows, columns, EDGE_MEMORY / self.inputs.len());
        let mut budget = MAX_CELLS + MAX_FILLS * (rows * columns) as u64;

        // A source waits with its exact score, or after it has given an alignment, with that one's as a bound.
        let entry = |(index, &(.., score)): (usize, &(_, _, Option<i32>))| {
            (score.unwrap_or(i32::MAX), Reverse(index), score.is_some())
        };
        let mut waiting: BinaryHeap<_> = sources.iter().enumerate().map(entry).collect();
        let mut matrices: Vec<Option<WatermanEggertMatrix>> = sources.iter().map(|_| None).collect();
        let (mut taken, mut queue) = (ExtentIndex::default(), HspQueue::default());
        let (mut optimum, mut unfinished) = (0, false);
        while let Some((score, Reverse(index), exact)) = waiting.pop() {
            if queue.report_down_to(score, self) {
                break;
            }
            let ((input_index, source, _), slot) = (&mut sources[index], &mut matrices[index]);
            let input = &self.inputs[*input_index];
            if optimum > 0 && score < self.min_scores[*input_index] {
                *slot = None;
                continue;
            }
            let matrix = slot.get_or_insert_with(|| match source {
                HspSource::Columns(columns) => {
                    WatermanEggertMatrix::new(self.aligner, input.profile, input.letters(columns.clone()), side)
                }
                HspSource::Window(window) => window.matrix(self.aligner, input),
            });
            if !exact {
                waiting.push((matrix.best_score()?, Reverse(index), true));
                continue;
            }
            if budget == 0 || taken.count() == MAX_ALIGNMENTS {
                unfinished = true;
                break;
            }
            // A gap that is spread over the letters before it would take those from their piece.
            let path = matrix.next_alignment(self.split_drop.is_some() && self.aligner.gaps.open == 0)?;
            optimum = optimum.max(path.score);
            let split = |drop| path.split(matrix.query, &matrix.subject, self.aligner.gaps, drop);
            for fragment in self.split_drop.map_or_else(|| vec![path.clone()], split) {
                let fragment = source.offset_path(fragment);
                let is_allowed =
                    !matches!(source, HspSource::Window(window) if window.unused_words_on(&fragment).is_empty());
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
        Ok(FoundHsps { paths: queue.reported, optimum, unfinished })
    }

    /// Notes an alignment as taken, and gives about the most cells that it changes, in whole blocks and
    /// with the bars among them. This is reckoned from the alignments alone, so every engine has the same.
    fn charge_cells(&self, input: &AlignInput, path: &AlignmentPath, side: usize, taken: &mut ExtentIndex) -> u64 {
        // A score falls by at least the cost of extending a gap with each cell that it spreads.
        let spread = path.score.checked_div(self.aligner.gaps.extend).map_or(usize::MAX, |cells| cells as usize);
        let grown = |span: &Range<usize>, whole: usize| (span.len() + side).saturating_add(spread).min(whole) as u64;
        let [rows, columns] = path.spans();
        let cells = grown(&rows, input.profile.len()) * grown(&columns, input.subject.len());
        let extent = HspExtent::of(input, path);
        let forbidden: u64 =
            taken.near(&extent, side).filter(|other| other.is_near(&extent, side)).map(HspExtent::max_pairs).sum();
        taken.add(extent);
        cells + FORBIDDEN_CELL_COST * forbidden.min(cells)
    }
}

/// Sorts stretches, puts them on the grid, and joins those that overlap.
fn merge_ranges(mut ranges: Vec<ScoredRange>) -> Vec<ScoredRange> {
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

/// The alignments or their pieces, each waiting until no better one can come.
#[derive(Default)]
struct HspQueue {
    /// By falling score, and then in the order that they came: each with its matchup, and whether it may follow the first.
    waiting: BTreeMap<(Reverse<i32>, usize), (usize, AlignmentPath, bool)>,
    added: usize,
    reported: Vec<(usize, AlignmentPath)>,
    extents: ExtentIndex,
    is_full: bool,
}

impl HspQueue {
    fn add(&mut self, input: usize, path: AlignmentPath, is_allowed: bool) {
        self.waiting.insert((Reverse(path.score), self.added), (input, path, is_allowed));
        self.added += 1;
    }

    /// Says whether no more can be reported.
    fn report_down_to(&mut self, score: i32, finder: &HspFinder) -> bool {
        while !self.is_full
            && let Some(entry) = self.waiting.first_entry().filter(|entry| entry.get().1.score >= score)
        {
            let (input_index, path, is_allowed) = entry.remove();
            let (input, passes) =
                (&finder.inputs[input_index], is_allowed && path.score >= finder.min_scores[input_index]);
            let extent = HspExtent::of(input, &path);
            if self.reported.is_empty()
                || (passes && !self.extents.near(&extent, 0).any(|other| other.contains(&extent)))
            {
                self.reported.push((input_index, path));
                self.is_full = self.reported.len() == finder.max_hsps
                    || extent.contains(&HspExtent(input.lengths.map(|end| 0..end)));
                self.extents.add(extent);
            }
        }
        self.is_full
    }
}

/// What an alignment covers of the query and of the subject themselves, whatever its strands and frames.
struct HspExtent([Range<usize>; 2]);

impl HspExtent {
    fn of(input: &AlignInput, path: &AlignmentPath) -> Self {
        Self(input.coordinates(path).map(|(a, b)| (a.min(b) as usize).saturating_sub(1)..a.max(b) as usize))
    }

    fn contains(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(own, other)| own.start <= other.start && other.end <= own.end)
    }

    fn is_near(&self, other: &Self, margin: usize) -> bool {
        self.0.iter().zip(&other.0).all(|(own, other)| own.start < other.end + margin && other.start < own.end + margin)
    }

    /// At least as many as it aligns.
    fn max_pairs(&self) -> u64 {
        self.0[0].len().min(self.0[1].len()) as u64
    }
}

/// Areas by their start in the subject.
#[derive(Default)]
struct ExtentIndex {
    by_start: BTreeMap<(usize, usize), HspExtent>,
    longest: usize,
}

impl ExtentIndex {
    fn count(&self) -> usize {
        self.by_start.len()
    }

    fn add(&mut self, extent: HspExtent) {
        self.longest = self.longest.max(extent.0[1].len());
        self.by_start.insert((extent.0[1].start, self.count()), extent);
    }

    /// At least those that come within a margin of an area in the subject.
    fn near(&self, HspExtent([_, subject]): &HspExtent, margin: usize) -> impl Iterator<Item = &HspExtent> {
        let starts = (subject.start.saturating_sub(self.longest + margin), 0)..(subject.end + margin, 0);
        self.by_start.range(starts).map(|(_, extent)| extent)
    }
}

#[cfg(test)]
mod tests;
