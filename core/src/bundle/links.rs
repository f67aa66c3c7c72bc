//! The first step of bundling: finds pairs of sequences that are alike without gaps, in time linear in their number.
//!
//! Each sequence has a MinHash sketch of 16 words: the word with the lowest hash in each of 16 classes of hashes. For
//! each class the sequences are sorted by their word, and neighbours with the same word are compared at that word's
//! offset.

use rayon::prelude::*;

use super::MAX_SPAN;

const WORD_LENGTH: usize = 8;
const SKETCH_SIZE: usize = 16;
const NO_POSITION: u16 = MAX_SPAN as u16 - 1;
/// Beyond this many differences in a thousand columns, no bundle pays.
const MAX_DISTANCE: usize = 450;

/// Two sequences that are alike at some offset, and so may be worth bundling.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SimilarityLink {
    /// Differences in a thousand overlapping columns, plus a penalty for the ends that do not overlap.
    pub distance: u16,
    pub first: u32,
    pub second: u32,
    /// Where the first sequence starts, counted from the start of the second.
    pub offset: i16,
}

/// The hash and the position of a sequence's chosen word in each class.
struct MinHashSketch {
    hashes: [u32; SKETCH_SIZE],
    positions: [u16; SKETCH_SIZE],
}

fn sketch(letters: &[u8]) -> MinHashSketch {
    // A word's position takes the lowest bits of its hash.
    let mut min_hashes = [u64::MAX; SKETCH_SIZE];
    for (position, word) in
        if letters.len() <= MAX_SPAN { letters } else { &[] }.array_windows::<WORD_LENGTH>().enumerate()
    {
        let mixed = u64::from_le_bytes(*word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
        let min_hash = &mut min_hashes[(hash >> 48) as usize % SKETCH_SIZE];
        *min_hash = (hash & !u64::from(NO_POSITION) | position as u64).min(*min_hash);
    }
    MinHashSketch {
        hashes: min_hashes.map(|min_hash| (min_hash >> 16) as u32),
        positions: min_hashes.map(|min_hash| min_hash as u16 & NO_POSITION),
    }
}

/// The links among the sequences, without duplicates.
pub fn find(sequences: &[&[u8]]) -> Vec<SimilarityLink> {
    let sketches: Vec<_> = sequences.par_iter().map(|letters| sketch(letters)).collect();
    let mut links = Vec::new();
    let mut keys = Vec::new();
    for class in 0..SKETCH_SIZE {
        // Among sequences with the same word, sorting by the next two classes' words makes the closest neighbours.
        let key = |(sequence, MinHashSketch { hashes, positions }): (usize, &MinHashSketch)| {
            let next = |step: usize| u64::from(hashes[(class + step) % SKETCH_SIZE] >> 16);
            (u64::from(hashes[class]) << 32 | next(1) << 16 | next(2), sequence as u32, positions[class])
        };
        keys.clear();
        keys.extend(sketches.iter().enumerate().map(key).filter(|key| key.2 != NO_POSITION));
        keys.par_sort_unstable_by_key(|key| u128::from(key.0) << 32 | u128::from(key.1));
        links.extend(keys.array_windows().filter(|[a, b]| a.0 >> 32 == b.0 >> 32).map(|[a, b]| {
            let (a, b) = if a.1 < b.1 { (a, b) } else { (b, a) };
            SimilarityLink { distance: 0, first: a.1, second: b.1, offset: b.2 as i16 - a.2 as i16 }
        }));
        if (class + 1) % (SKETCH_SIZE / 2) == 0 {
            links.par_sort_unstable_by_key(|link| (u64::from(link.first) << 32 | u64::from(link.second), link.offset));
            links.dedup();
        }
    }
    links.par_iter_mut().for_each(|link| link.distance = distance(sequences, link).min(MAX_DISTANCE + 1) as u16);
    links.retain(|link| usize::from(link.distance) <= MAX_DISTANCE);
    links
}

fn distance(sequences: &[&[u8]], link: &SimilarityLink) -> usize {
    let (first, second) = (sequences[link.first as usize], sequences[link.second as usize]);
    let (a, b) = (&first[(-link.offset).max(0) as usize..], &second[link.offset.max(0) as usize..]);
    let overlap = a.len().min(b.len());
    let differences = a.iter().zip(b).fold(0_u16, |count, (a, b)| count.wrapping_add(u16::from(a != b)));
    // Ends that do not overlap count a little, so that sequences of like length merge first.
    (1000 * usize::from(differences) + 100 * (first.len() + second.len() - 2 * overlap)) / overlap
}
