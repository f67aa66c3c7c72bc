//! The sets of letters that a bundle's codes stand for, and how much each loosens the screen's bound. They are used to
//! choose bundles and to encode them.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use swoop_simd::{CODES, LETTERS};

use crate::profile::BACKGROUND;
use crate::scoring::ScoreMatrix;
use crate::sequence::code;
use crate::sequence::pssm::AMINO_ACIDS;

/// The set that each code stands for, with a bit for each letter. A rare letter goes with the letter that it usually
/// scores as, and the code for padding has the empty set.
pub const LETTER_SETS: [u32; CODES] = {
    let names = b"A CU D E F G H I K L M N P Q R S T V W Y XO* IV ILMVJ AST DEB KR EKQRZ  DGNS FWY AGS";
    let (mut sets, mut set, mut at) = ([0; CODES], 0, 0);
    while at < names.len() {
        if names[at] == b' ' {
            set += 1
        } else {
            sets[set] |= 1 << code(names[at])
        }
        at += 1;
    }
    sets[CODES - 1] = (1 << LETTERS) - 1;
    sets
};

/// Roughly the Karlin-Altschul λ of BLOSUM62, for alignments without gaps.
const LAMBDA: f64 = 0.3;
const CACHE_SLOTS: usize = 1 << 16;

/// Chooses covers. A column's cover is two of [`LETTER_SETS`] that together hold all its letters.
pub struct LetterSetCovers {
    /// The score that a column with these two sets adds to a chance alignment, which is about 0 for one letter.
    excess_scores: [[f32; CODES]; CODES],
    /// A direct-mapped cache of covers. An entry has the letters in its high bits, and the two codes in its low 16.
    cache: Vec<AtomicU64>,
}

/// The instance that all threads share.
pub fn covers() -> &'static LetterSetCovers {
    static COVERS: LazyLock<LetterSetCovers> = LazyLock::new(LetterSetCovers::new);
    &COVERS
}

impl LetterSetCovers {
    fn new() -> Self {
        let matrix = ScoreMatrix::named("BLOSUM62").expect("it is built in");
        let profile = matrix.query_profile(&AMINO_ACIDS).as_slice().for_letter_sets(&LETTER_SETS);
        let excess_score = |first: usize, second: usize| {
            let score = |row: usize| {
                profile.as_slice().score(row, first as u8).max(profile.as_slice().score(row, second as u8))
            };
            let odds = BACKGROUND
                .iter()
                .enumerate()
                .map(|(row, &frequency)| frequency * libm::exp(LAMBDA * f64::from(score(row))));
            (libm::log(odds.sum::<f64>()) / LAMBDA) as f32
        };
        let excess_scores = std::array::from_fn(|first| std::array::from_fn(|second| excess_score(first, second)));
        Self { excess_scores, cache: std::iter::repeat_with(AtomicU64::default).take(CACHE_SLOTS).collect() }
    }

    /// The cover of these letters that has the lowest excess score.
    #[inline]
    pub fn best_cover(&self, letters: u32) -> [u8; 2] {
        let slot = &self.cache[(letters.wrapping_mul(0x9e37_79b1) >> (u32::BITS - CACHE_SLOTS.ilog2())) as usize];
        let mut entry = slot.load(Relaxed);
        if entry >> 16 != u64::from(letters) {
            entry = u64::from(letters) << 16 | u64::from(u16::from_le_bytes(self.find_cover(letters)));
            slot.store(entry, Relaxed);
        }
        (entry as u16).to_le_bytes()
    }

    fn find_cover(&self, letters: u32) -> [u8; 2] {
        let (mut best, mut min_excess) = ([CODES - 1; 2], f32::INFINITY);
        for first in (0..CODES).filter(|&first| LETTER_SETS[first] & letters != 0) {
            for second in (0..CODES).filter(|&second| letters & !(LETTER_SETS[first] | LETTER_SETS[second]) == 0) {
                if self.excess_scores[first][second] < min_excess {
                    (best, min_excess) = ([first, second], self.excess_scores[first][second]);
                }
            }
        }
        best.map(|code| code as u8)
    }

    /// The score that a column with these letters adds to a chance alignment, under its best cover.
    #[inline]
    pub fn excess_score(&self, letters: u32) -> f32 {
        let [first, second] = self.best_cover(letters).map(|code| usize::from(code) % CODES);
        self.excess_scores[first][second]
    }
}
