//! Windows: the parts of a DNA matrix that lie around words, which are exact matches. Under `--require-word`, ranking
//! scores only the windows, and traceback takes its alignments from them.
//!
//! A word's box holds a best alignment through the word. On each side, that alignment scores no less than the ungapped
//! extension, so its gaps cost no more than a perfect match would add to the extension's score. Boxes that overlap are
//! joined into a window, of which only a band of diagonals is computed if that is much smaller. Where both the window
//! and the band are large, only some tiles are kept: those that hold a word, those with a strong alignment of their own
//! that are linked to these, and the neighbours of both.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use swoop_simd::DiagonalRun;

use super::waterman_eggert::{RowColumn, WatermanEggertMatrix, block_side};
use super::{AlignInput, Aligner, AlignmentPath, TILE_SIDE};
use crate::error::Result;

/// The side of a band's blocks. They take twice as long for each cell as tiles do.
const BAND_SIDE: usize = 256;
/// An ungapped extension stops after this many pairs, or at `X_DROP_MATCHES` matches below its best score. Stopping
/// early only widens a word's box.
const MAX_UNGAPPED_LENGTH: usize = 16 << 10;
const X_DROP_MATCHES: i32 = 20;
/// The most cells of a window or band that is computed in full. In a larger one, tiles are selected.
const MAX_DENSE_CELLS: usize = 64 << 20;
/// A strong alignment scores as this many matches. By chance, one tile in 10⁵ has one under blastn's scores.
const STRONG_MATCHES: i32 = 20;
/// The most memory for the edges of one window's blocks.
const EDGE_MEMORY: usize = 256 << 20;

/// A rectangle of the matrix around one or more words.
pub struct WordWindow {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// The side of the blocks to compute, and their positions from the window's first cell. `None` for the whole
    /// rectangle.
    blocks: Option<(usize, BTreeSet<RowColumn>)>,
    /// The first row of each word that no alignment has used, by diagonal and end row.
    words: BTreeMap<(isize, usize), usize>,
}

fn diagonal(run: &DiagonalRun) -> isize {
    run.column as isize - run.row as isize
}

/// The rectangle that holds a best alignment through one word.
struct WordBox {
    word: DiagonalRun,
    /// Rows and columns.
    spans: [Range<usize>; 2],
    /// The most letters in the gaps on either side.
    max_gap: usize,
}

impl Aligner<'_> {
    /// The windows around some words, in order of column. No two overlap.
    pub fn word_windows(&self, input: &AlignInput, words: Vec<DiagonalRun>) -> Result<Vec<WordWindow>> {
        let word_box = |word| self.control.check().map(|()| self.word_box(input, word));
        let mut boxes: Vec<WordBox> = words.into_iter().map(word_box).collect::<Result<_>>()?;
        let mut pending = vec![(&mut boxes[..], 1, false)];
        let mut word_windows = Vec::new();
        // Groups of boxes are split by columns and by rows in turn. A group that splits neither way is a window.
        while let Some((group, axis, was_split)) = pending.pop().filter(|(group, ..)| !group.is_empty()) {
            group.sort_unstable_by_key(|word_box| word_box.spans[axis].start);
            let mut rest = group;
            let count = pending.len();
            while !rest.is_empty() {
                let mut end = rest[0].spans[axis].end;
                let overlaps = |WordBox { spans, .. }: &&WordBox| {
                    let overlaps = spans[axis].start < end;
                    end = end.max(spans[axis].end);
                    overlaps
                };
                let (first, later) = rest.split_at_mut(rest.iter().take_while(overlaps).count());
                if was_split && later.is_empty() && pending.len() == count {
                    word_windows.push(self.build_window(input, first)?);
                } else {
                    pending.push((first, 1 - axis, true));
                }
                rest = later;
            }
        }
        word_windows.sort_unstable_by_key(|window| (window.columns.start, window.rows.start));
        Ok(word_windows)
    }

    fn word_box(&self, input: &AlignInput, word: DiagonalRun) -> WordBox {
        let DiagonalRun { row, column, length } = word;
        let rows = input.profile;
        let highest = rows.unique_rows.max_entry();
        let sizes = [rows.len(), input.subject.len()];
        // An alignment that leaves the word midway must beat the rest of the word, which under a matrix may score below
        // `highest` for each pair.
        let loss = |row: usize| (highest - rows.score(row, input.query[row])) as usize;
        let word_loss: usize = (row..row + length).map(loss).sum();
        let letter = input.letter_reader();
        // The most gap letters on one side, going out from the word's first or last pair.
        let max_gap = |pairs: usize, (mut row, mut column): (usize, usize), step: isize| {
            let (mut score, mut best) = (0, 0);
            for _ in 0..pairs.min(MAX_UNGAPPED_LENGTH) {
                (row, column) = (row.wrapping_add_signed(step), column.wrapping_add_signed(step));
                score += rows.score(row, letter(column));
                best = score.max(best);
                if score < best - X_DROP_MATCHES * highest {
                    break;
                }
            }
            let budget = (pairs * highest as usize - best as usize + word_loss).saturating_sub(self.gaps.open as usize);
            budget.checked_div(self.gaps.extend as usize).unwrap_or(usize::MAX).min(sizes[0] + sizes[1])
        };
        let (before, after) = (row.min(column), (sizes[0] - row).min(sizes[1] - column) - length);
        let (left, right) =
            (max_gap(before, (row, column), -1), max_gap(after, (row + length - 1, column + length - 1), 1));
        let span = |(start, size): (usize, usize)| {
            start.saturating_sub(before + left)..size.min(start + length + after + right)
        };
        WordBox { word, spans: [(row, sizes[0]), (column, sizes[1])].map(span), max_gap: left.max(right) }
    }

    fn build_window(&self, input: &AlignInput, word_boxes: &[WordBox]) -> Result<WordWindow> {
        let hull = |axis: usize| {
            let spans = word_boxes.iter().map(|word_box| word_box.spans[axis].clone());
            spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
        };
        let (rows, columns) = (hull(0), hull(1));
        let words = word_boxes.iter().map(|word_box| word_box.word);
        let inside = words.clone().filter_map(|word| word.clip(&rows, &columns));
        let cells = rows.len() * columns.len();
        let blocks = match band_blocks(word_boxes, &rows, &columns, (cells / 2).min(MAX_DENSE_CELLS)) {
            Some(band_blocks) => Some((BAND_SIDE, band_blocks)),
            None if cells > MAX_DENSE_CELLS => Some((TILE_SIDE, self.select_tiles(input, [&rows, &columns], inside)?)),
            None => None,
        };
        let words = words.map(|word| ((diagonal(&word), word.row + word.length), word.row)).collect();
        Ok(WordWindow { rows, columns, blocks, words })
    }

    /// The tiles to compute in a large window. From the tiles that hold words, the selection spreads to all neighbours,
    /// and on from each neighbour that has a strong alignment.
    fn select_tiles(
        &self,
        input: &AlignInput,
        spans: [&Range<usize>; 2],
        words: impl Iterator<Item = DiagonalRun>,
    ) -> Result<BTreeSet<RowColumn>> {
        let mut tiles = BTreeSet::new();
        for DiagonalRun { row, column, length } in words {
            let mut step = 0;
            while step < length {
                tiles.insert(((row + step) / TILE_SIDE, (column + step) / TILE_SIDE));
                step += TILE_SIDE - ((row + step) % TILE_SIDE).max((column + step) % TILE_SIDE);
            }
        }
        let near =
            |index: usize, span: &Range<usize>| index.saturating_sub(1)..span.len().div_ceil(TILE_SIDE).min(index + 2);
        let tile_span = |index: usize, span: &Range<usize>| {
            span.start + index * TILE_SIDE..span.end.min(span.start + (index + 1) * TILE_SIDE)
        };
        let mut strong = Vec::from_iter(tiles.iter().copied());
        while !strong.is_empty() {
            let around = |(row, column)| {
                near(row, spans[0]).flat_map(move |row| near(column, spans[1]).map(move |column| (row, column)))
            };
            let new = Vec::from_iter(strong.into_iter().flat_map(around).filter(|&position| tiles.insert(position)));
            let if_strong = |(row, column): RowColumn| {
                let score = self
                    .score(input.profile.slice(tile_span(row, spans[0])), &input.letters(tile_span(column, spans[1])));
                score
                    .map(|score| {
                        (score >= STRONG_MATCHES * input.profile.unique_rows.max_entry()).then_some((row, column))
                    })
                    .transpose()
            };
            strong = new.into_par_iter().filter_map(if_strong).collect::<Result<_>>()?;
        }
        Ok(tiles)
    }
}

/// The blocks of a window that hold every diagonal within `max_gap` of a word. `None` if they have over `max_cells`
/// cells.
fn band_blocks(
    word_boxes: &[WordBox],
    rows: &Range<usize>,
    columns: &Range<usize>,
    max_cells: usize,
) -> Option<BTreeSet<RowColumn>> {
    let window_diagonal = |word_box: &WordBox| diagonal(&word_box.word) + rows.start as isize - columns.start as isize;
    let low = word_boxes.iter().map(|word_box| window_diagonal(word_box) - word_box.max_gap as isize).min()?;
    let high = word_boxes.iter().map(|word_box| window_diagonal(word_box) + word_box.max_gap as isize).max()?;
    let blocks = |row: usize| {
        let (first, last) =
            ((row * BAND_SIDE) as isize + low, (rows.len().min((row + 1) * BAND_SIDE) - 1) as isize + high);
        let across = first.div_euclid(BAND_SIDE as isize).max(0)
            ..=last.min(columns.len() as isize - 1).div_euclid(BAND_SIDE as isize);
        across.map(move |column| (row, column as usize))
    };
    let positions = (0..rows.len().div_ceil(BAND_SIDE)).flat_map(blocks);
    let max_blocks = max_cells / (BAND_SIDE * BAND_SIDE);
    positions.clone().nth(max_blocks).is_none().then(|| positions.collect())
}

impl WordWindow {
    /// The window as a matrix. Where its blocks' edges would take too much memory, larger blocks take in some cells
    /// around them.
    pub(super) fn matrix<'a>(&self, aligner: &'a Aligner, input: &AlignInput<'a>) -> WatermanEggertMatrix<'a> {
        let (query, subject) = (input.profile.slice(self.rows.clone()), input.letters(self.columns.clone()));
        match &self.blocks {
            Some((side, positions)) => {
                WatermanEggertMatrix::sparse(aligner, query, subject, *side, positions.clone(), EDGE_MEMORY)
            }
            None => WatermanEggertMatrix::new(
                aligner,
                query,
                subject,
                block_side(self.rows.len(), self.columns.len(), EDGE_MEMORY),
            ),
        }
    }

    /// The best local score within the window.
    pub fn score(&self, aligner: &Aligner, input: &AlignInput) -> Result<i32> {
        match self.blocks {
            Some(_) => self.matrix(aligner, input).best_score(),
            None => aligner.score(input.profile.slice(self.rows.clone()), &input.letters(self.columns.clone())),
        }
    }

    /// The keys of the unused words that share an aligned pair with a path. The path is in the input's coordinates.
    pub(super) fn unused_words_on(&self, path: &AlignmentPath) -> Vec<(isize, usize)> {
        let on_run = |run: DiagonalRun| {
            let later = self.words.range((diagonal(&run), run.row + 1)..(diagonal(&run) + 1, 0));
            later.take_while(move |&(_, &start)| start < run.row + run.length).map(|(&key, _)| key)
        };
        path.diagonal_runs().flat_map(on_run).collect()
    }

    /// Marks the words on a path as used, and returns whether any word is left.
    pub(super) fn consume_words(&mut self, path: &AlignmentPath) -> bool {
        for key in self.unused_words_on(path) {
            self.words.remove(&key);
        }
        !self.words.is_empty()
    }
}
