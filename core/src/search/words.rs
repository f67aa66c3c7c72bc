//! What ranking and traceback share under `--require-word`: finding a query's words in a subject, and the windows
//! around them. A word is an exact match of at least the required length. Only the windows are aligned.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use swoop_simd::DiagonalRun;

use super::Search;
use crate::database::Segment;
use crate::error::Result;
use crate::pair::{AlignInput, Aligner, WordWindow};
use crate::sequence::{Frame, Query, reverse_complement};
use crate::threads::SearchControl;
use crate::word::WordIndex;

/// The subject letters that one thread looks through at a time.
const BLOCK_LETTERS: usize = 1 << 20;

/// A word, after the index of the query strand that has it.
pub type StrandWord = (usize, DiagonalRun);

/// A query's masked letters for each frame pair, turned so that they match the stored strand of the subjects.
pub fn strands(search: &Search, query: &Query) -> Vec<Vec<u8>> {
    let masked = search.frames.for_ranking.masked_residues(query.into());
    let strand = |frame| if frame == Frame::REVERSE { reverse_complement(&masked) } else { masked.clone() };
    search.frames.pairs.iter().map(|pair| strand(pair.subject)).collect()
}

pub fn index(search: &Search, strands: &[Vec<u8>], subject_letters: usize) -> WordIndex {
    WordIndex::new(strands, search.options.require_word.unwrap_or(u32::MAX) as usize, subject_letters)
}

/// The words in a segment, sorted by strand and position. Gives `None` if there are more than the limit.
pub fn find(
    search: &Search,
    index: &WordIndex,
    segment: Segment,
    control: &SearchControl,
) -> Result<Option<Vec<StrandWord>>> {
    let subject = search.database.sequences().residues(segment.subject)?;
    let max_words = search.thresholds.max_words;
    let count = AtomicUsize::new(0);
    let find_in_block = |start: usize| {
        let mut words = Vec::new();
        if count.load(Relaxed) <= max_words && control.check().is_ok() {
            index.find(subject, start..(start + BLOCK_LETTERS).min(segment.end as usize), &mut |strand, word| {
                words.push((strand, word));
                count.fetch_add(1, Relaxed) < max_words
            });
        }
        words
    };
    let positions = segment.start as usize..segment.end as usize;
    let mut words = match segment.len() {
        ..=BLOCK_LETTERS => find_in_block(positions.start),
        _ => positions.into_par_iter().step_by(BLOCK_LETTERS).flat_map_iter(find_in_block).collect(),
    };
    control.check()?;
    words.sort_unstable_by_key(|&(strand, word)| (strand, word.column, word.row));
    Ok((words.len() <= max_words).then_some(words))
}

/// The windows around words of one frame pair. The words have their positions on the subject's stored strand.
pub fn windows(aligner: &Aligner, input: &AlignInput, words: &[StrandWord]) -> Result<Vec<WordWindow>> {
    let in_frame = |&(_, DiagonalRun { row, column, length }): &StrandWord| match input.frame_pair.subject {
        Frame::REVERSE => DiagonalRun {
            row: input.profile.len() - row - length,
            column: input.subject.len() - column - length,
            length,
        },
        _ => DiagonalRun { row, column, length },
    };
    aligner.word_windows(input, words.iter().map(in_frame).collect())
}
