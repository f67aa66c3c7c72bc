//! Finds words: the maximal exact matches of at least some length between DNA queries and a subject. Under
//! `--require-word`, ranking and traceback look only around them.
//!
//! A seed is any [`SEED_LENGTH`] consecutive bases, or fewer if words are shorter. Seeds are sampled at every
//! `word_length - seed_length + 1`th position on one side and at every position on the other, so each word holds a seed
//! that is sampled on both.

use std::ops::Range;

use swoop_simd::DiagonalRun;

use crate::sequence::code;

/// The shortest word length that may be asked for.
pub const MIN_LENGTH: u32 = 4;
/// At this length a chance match among a million seeds is rare, and a word of 28 is sampled at every 15th position.
const SEED_LENGTH: usize = 14;
/// Separates the queries, and replaces their letters other than A, C, G and T. It equals no letter.
const SENTINEL: u8 = u8::MAX;
const NO_SEED: u32 = u32::MAX;
/// The filter's bits for each bucket. Few lookups then pass the filter, and it stays in the cache.
const FILTER_BITS: usize = 32;

/// A hash table of the queries' seeds, behind a bit filter that rejects most lookups.
pub struct WordIndex {
    /// The queries, with a sentinel before each and after the last.
    text: Vec<u8>,
    /// Where each query starts in `text`.
    starts: Vec<usize>,
    word_length: usize,
    seed_length: usize,
    /// The distance between sampled seeds in the queries, and in the subject.
    strides: [usize; 2],
    /// Each seed's position in `text`, and the next seed in its bucket.
    seeds: Vec<(u32, u32)>,
    buckets: Vec<u32>,
    filter: Vec<u64>,
}

impl WordIndex {
    /// The queries have under 2³² letters in all. `subject_letters` is about how many will be searched.
    pub fn new(queries: &[Vec<u8>], word_length: usize, subject_letters: usize) -> Self {
        let plain: [u8; 256] = std::array::from_fn(|residue| {
            b"ACGT".map(code).into_iter().find(|&base| usize::from(base) == residue).unwrap_or(SENTINEL)
        });
        let mut text = vec![SENTINEL];
        let mut starts = Vec::new();
        for query in queries {
            starts.push(text.len());
            text.extend(query.iter().map(|&residue| plain[usize::from(residue)]));
            text.push(SENTINEL);
        }
        let seed_length = word_length.min(SEED_LENGTH);
        // Inserting a seed costs as much as several lookups, which decides the side that is sampled sparsely.
        let strides = if subject_letters < 4 * text.len() {
            [word_length - seed_length + 1, 1]
        } else {
            [1, word_length - seed_length + 1]
        };
        let size = (text.len() / strides[0] + 2).next_power_of_two();
        let buckets = vec![NO_SEED; size];
        let filter = vec![0; size * FILTER_BITS / 64];
        let mut index = Self { text, starts, word_length, seed_length, strides, seeds: Vec::new(), buckets, filter };
        for position in (0..index.text.len().saturating_sub(seed_length)).step_by(strides[0]) {
            if !index.text[position..position + seed_length].contains(&SENTINEL) {
                let bit = index.filter_bit(&index.text, position);
                index.filter[bit / 64] |= 1 << (bit % 64);
                let next = std::mem::replace(&mut index.buckets[bit / FILTER_BITS], index.seeds.len() as u32);
                index.seeds.push((position as u32, next));
            }
        }
        index
    }

    /// The index of the filter's bit for the seed at a position.
    #[inline(always)]
    fn filter_bit(&self, letters: &[u8], position: usize) -> usize {
        let padded = || std::array::from_fn(|offset| letters.get(position + offset).copied().unwrap_or(0));
        let seed = u128::from_le_bytes(letters[position..].first_chunk().copied().unwrap_or_else(padded))
            << (128 - 8 * self.seed_length);
        let hash = ((seed as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) ^ (seed >> 64) as u64)
            .wrapping_mul(0xd6e8_feb8_6659_fd93);
        (hash >> (64 - (64 * self.filter.len()).ilog2())) as usize
    }

    /// Calls `on_word` with each word's query and cells, until it returns false. A call finds every word that lies
    /// within `range` of the subject, and calls for adjoining ranges find each word once.
    pub fn find(&self, subject: &[u8], range: Range<usize>, on_word: &mut dyn FnMut(usize, DiagonalRun) -> bool) {
        let stride = self.strides[0] * self.strides[1];
        let end = range.end.min((subject.len() + 1).saturating_sub(self.seed_length));
        for column in (range.start.next_multiple_of(self.strides[1])..end).step_by(self.strides[1]) {
            let bit = self.filter_bit(subject, column);
            if self.filter[bit / 64] >> (bit % 64) & 1 == 0 {
                continue;
            }
            let mut next = self.buckets[bit / FILTER_BITS];
            while let Some(&(position, later)) = self.seeds.get(next as usize) {
                let (text, letters) = (self.text.split_at(position as usize), subject.split_at(column));
                next = later;
                // A word is reported only from its first sampled seed.
                let before =
                    text.0.iter().rev().zip(letters.0.iter().rev()).take(stride).take_while(|(a, b)| a == b).count();
                let after =
                    if before < stride { text.1.iter().zip(letters.1).take_while(|(a, b)| a == b).count() } else { 0 };
                if after >= self.seed_length && before + after >= self.word_length {
                    let query = self.starts.partition_point(|&start| start <= position as usize) - 1;
                    let row = position as usize - before - self.starts[query];
                    if !on_word(query, DiagonalRun { row, column: column - before, length: before + after }) {
                        return;
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CaseGenerator, encode};

    fn reference_words(queries: &[Vec<u8>], subject: &[u8], min_length: usize) -> Vec<[usize; 4]> {
        let mut words = Vec::new();
        for (number, query) in queries.iter().enumerate() {
            let pairs = |row: usize, column: usize| {
                query.get(row).is_some_and(|letter| *letter != code(b'N') && subject.get(column) == Some(letter))
            };
            for (row, column) in (0..query.len()).flat_map(|row| (0..subject.len()).map(move |column| (row, column))) {
                let length = (0..).take_while(|step| pairs(row + step, column + step)).count();
                if length >= min_length && !pairs(row.wrapping_sub(1), column.wrapping_sub(1)) {
                    words.push([number, row, column, length]);
                }
            }
        }
        words
    }

    #[test]
    fn every_word_is_found_once_at_any_length_stride_and_cut() {
        let mut cases = CaseGenerator::new(60);
        let mut total = 0;
        for trial in 0..300 {
            let min_length = cases.pick(&[4, 8, 13, 14, 15, 16, 28, 40]);
            let letters = encode(cases.pick(&["ACGT", "AC", "AAAAAAAAAAAAAN"]));
            let subject = Vec::from_iter((0..cases.rng.usize(1..200)).map(|_| cases.pick(&letters)));
            let queries = [(); 3].map(|()| {
                let start = cases.rng.usize(..subject.len());
                let mut query =
                    subject[start..subject.len().min(start + cases.rng.usize(min_length - 1..3 * min_length))].to_vec();
                let position = cases.rng.usize(..query.len());
                query[position] = cases.pick(&letters);
                query
            });
            let index = WordIndex::new(&queries, min_length, [0, 1 << 30][trial % 2]);
            let cut = cases.rng.usize(..=subject.len());
            let mut words = Vec::new();
            for range in [0..cut, cut..subject.len()] {
                index.find(&subject, range, &mut |query, DiagonalRun { row, column, length }| {
                    words.push([query, row, column, length]);
                    true
                });
            }
            words.sort_unstable();
            assert_eq!(words, reference_words(&queries, &subject, min_length), "trial {trial}");
            total += words.len();
        }
        assert!(total > 1000);
    }
}
