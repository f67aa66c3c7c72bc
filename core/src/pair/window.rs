//! The parts of a DNA matrix that lie around words, which are exact matches.
//!
//! A word's reach holds a best alignment through it. On each side, that scores no less than going on without a gap, so its gaps
//! cost no more than a perfect match would add to this. Reaches that overlap are joined into a box, and a band of its diagonals.
//! Where both are large the box is thinned, to the tiles that hold a word, those with a strong alignment of their own that are
//! linked to these, and the neighbours of both.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use swoop_simd::DiagonalRun;

use super::waterman_eggert::{RowColumn, WatermanEggertMatrix, block_side};
use super::{AlignInput, Aligner, AlignmentPath, TILE_SIDE};
use crate::error::Result;

/// The side of a band's blocks. They take twice as long for each cell as tiles do.
const BAND_SIDE: usize = 256;
/// Going on without a gap ends after this many pairs, or this many matches below its best. That only widens a reach.
const MAX_UNGAPPED_LENGTH: usize = 16 << 10;
const X_DROP_MATCHES: i32 = 20;
/// More are thinned.
const MAX_DENSE_CELLS: usize = 64 << 20;
/// A strong alignment scores as this many matches. By chance, one tile in 10⁵ has one under blastn's scores.
const STRONG_MATCHES: i32 = 20;
const EDGE_MEMORY: usize = 256 << 20;

pub struct WordWindow {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// Unless it is the whole box: the side of its blocks, and their places from its first cell.
    blocks: Option<(usize, BTreeSet<RowColumn>)>,
    /// The first row of each word that no alignment has used, by diagonal and end row.
    words: BTreeMap<(isize, usize), usize>,
}

fn diagonal(run: &DiagonalRun) -> isize {
    run.column as isize - run.row as isize
}

struct WordBox {
    word: DiagonalRun,
    /// Rows and columns.
    spans: [Range<usize>; 2],
    /// The most letters in the gaps on either side.
    max_gap: usize,
}

impl Aligner<'_> {
    /// In order of column. No two overlap.
    pub fn word_windows(&self, input: &AlignInput, words: Vec<DiagonalRun>) -> Result<Vec<WordWindow>> {
        let word_box = |word| self.control.check().map(|()| self.word_box(input, word));
        let mut boxes: Vec<WordBox> = words.into_iter().map(word_box).collect::<Result<_>>()?;
        let (mut open, mut word_windows) = (vec![(&mut boxes[..], 1, false)], Vec::new());
        // A group that no gap cuts in either direction is a window.
        while let Some((group, axis, is_whole)) = open.pop().filter(|(group, ..)| !group.is_empty()) {
            group.sort_unstable_by_key(|word_box| word_box.spans[axis].start);
            let (mut rest, count) = (group, open.len());
            while !rest.is_empty() {
                let mut end = rest[0].spans[axis].end;
                let overlaps = |WordBox { spans, .. }: &&WordBox| {
                    let overlaps = spans[axis].start < end;
                    end = end.max(spans[axis].end);
                    overlaps
                };
                let (first, later) = rest.split_at_mut(rest.iter().take_while(overlaps).count());
                if is_whole && later.is_empty() && open.len() == count {
                    word_windows.push(self.build_window(input, first)?);
                } else {
                    open.push((first, 1 - axis, true));
                }
                rest = later;
            }
        }
        word_windows.sort_unstable_by_key(|build_window| (build_window.columns.start, build_window.rows.start));
        Ok(word_windows)
    }

    fn word_box(&self, input: &AlignInput, word: DiagonalRun) -> WordBox {
        let (DiagonalRun { row, column, length }, rows) = (word, input.profile);
        let (highest, sizes) = (rows.unique_rows.max_entry(), [rows.len(), input.subject.len()]);
        // A detour from within the word must beat the rest of the word, which under a matrix may score below the highest.
        let own = |row: usize| (highest - rows.score(row, input.query[row])) as usize;
        let (shortfall, letter): (usize, _) = ((row..row + length).map(own).sum(), input.letter_reader());
        // From the word's first or last pair.
        let gap = |pairs: usize, (mut row, mut column): (usize, usize), step: isize| {
            let (mut score, mut best) = (0, 0);
            for _ in 0..pairs.min(MAX_UNGAPPED_LENGTH) {
                (row, column) = (row.wrapping_add_signed(step), column.wrapping_add_signed(step));
                score += rows.score(row, letter(column));
                best = score.max(best);
                if score < best - X_DROP_MATCHES * highest {
                    break;
                }
            }
            let budget = (pairs * highest as usize - best as usize + shortfall).saturating_sub(self.gaps.open as usize);
            budget.checked_div(self.gaps.extend as usize).unwrap_or(usize::MAX).min(sizes[0] + sizes[1])
        };
        let (before, after) = (row.min(column), (sizes[0] - row).min(sizes[1] - column) - length);
        let (left, right) = (gap(before, (row, column), -1), gap(after, (row + length - 1, column + length - 1), 1));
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
        let (rows, columns, words) = (hull(0), hull(1), word_boxes.iter().map(|word_box| word_box.word));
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
        let part = |index: usize, span: &Range<usize>| {
            span.start + index * TILE_SIDE..span.end.min(span.start + (index + 1) * TILE_SIDE)
        };
        let mut strong = Vec::from_iter(tiles.iter().copied());
        while !strong.is_empty() {
            let around = |(row, column)| {
                near(row, spans[0]).flat_map(move |row| near(column, spans[1]).map(move |column| (row, column)))
            };
            let new = Vec::from_iter(strong.into_iter().flat_map(around).filter(|&position| tiles.insert(position)));
            let if_strong = |(row, column): RowColumn| {
                let score =
                    self.score(input.profile.slice(part(row, spans[0])), &input.letters(part(column, spans[1])));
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

/// The blocks of a box that hold the diagonals of all reaches, unless those have more cells than `most`.
fn band_blocks(
    word_boxes: &[WordBox],
    rows: &Range<usize>,
    columns: &Range<usize>,
    max_cells: usize,
) -> Option<BTreeSet<RowColumn>> {
    let own = |word_box: &WordBox| diagonal(&word_box.word) + rows.start as isize - columns.start as isize;
    let low = word_boxes.iter().map(|word_box| own(word_box) - word_box.max_gap as isize).min()?;
    let high = word_boxes.iter().map(|word_box| own(word_box) + word_box.max_gap as isize).max()?;
    let blocks = |row: usize| {
        let (first, last) =
            ((row * BAND_SIDE) as isize + low, (rows.len().min((row + 1) * BAND_SIDE) - 1) as isize + high);
        let across = first.div_euclid(BAND_SIDE as isize).max(0)
            ..=last.min(columns.len() as isize - 1).div_euclid(BAND_SIDE as isize);
        across.map(move |column| (row, column as usize))
    };
    let (positions, max_blocks) =
        ((0..rows.len().div_ceil(BAND_SIDE)).flat_map(blocks), max_cells / (BAND_SIDE * BAND_SIDE));
    positions.clone().nth(max_blocks).is_none().then(|| positions.collect())
}

impl WordWindow {
    /// Where the edges of its tiles would take too much memory, larger blocks take in some cells around them.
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

    pub fn score(&self, aligner: &Aligner, input: &AlignInput) -> Result<i32> {
        match self.blocks {
            Some(_) => self.matrix(aligner, input).best_score(),
            None => aligner.score(input.profile.slice(self.rows.clone()), &input.letters(self.columns.clone())),
        }
    }

    /// The unused words that share a pair with a path through the matchup.
    pub(super) fn unused_words_on(&self, path: &AlignmentPath) -> Vec<(isize, usize)> {
        let on_run = |run: DiagonalRun| {
            let later = self.words.range((diagonal(&run), run.row + 1)..(diagonal(&run) + 1, 0));
            later.take_while(move |&(_, &start)| start < run.row + run.length).map(|(&key, _)| key)
        };
        path.diagonal_runs().flat_map(on_run).collect()
    }

    /// Says whether any word is left.
    pub(super) fn consume_words(&mut self, path: &AlignmentPath) -> bool {
        for key in self.unused_words_on(path) {
            self.words.remove(&key);
        }
        !self.words.is_empty()
    }
}
