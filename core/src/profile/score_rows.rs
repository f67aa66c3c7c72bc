//! Rows of scores against the twenty amino acids, and the way to a kernel's, which have every letter.

use swoop_simd::LETTERS;

use crate::scoring::ScoreMatrix;
use crate::sequence::code;
use crate::sequence::pssm::{AMINO_ACIDS, PssmScores};

pub const UNKNOWN: u8 = code(b'X');

pub type AminoAcidFrequencies = [f64; AMINO_ACIDS.len()];

/// Robinson and Robinson's (1991).
pub const BACKGROUND: AminoAcidFrequencies = [
    0.07805, 0.05129, 0.04487, 0.05364, 0.01925, 0.04264, 0.06295, 0.07377, 0.02199, 0.05142, 0.09019, 0.05744,
    0.02243, 0.03856, 0.05203, 0.07120, 0.05841, 0.01330, 0.03216, 0.06441,
];

pub fn expected_score(frequencies: &AminoAcidFrequencies, scores: &PssmScores) -> f64 {
    frequencies.iter().zip(scores).map(|(frequency, &score)| frequency * f64::from(score)).sum()
}

/// A letter's place among [`AMINO_ACIDS`].
#[inline]
pub fn acid(residue: u8) -> Option<usize> {
    const INDICES: [u8; 256] = {
        let (mut indices, mut index) = ([u8::MAX; 256], 0);
        while index < AMINO_ACIDS.len() {
            indices[AMINO_ACIDS[index] as usize] = index as u8;
            index += 1;
        }
        indices
    };
    Some(INDICES[usize::from(residue)].into()).filter(|&index| index < AMINO_ACIDS.len())
}

pub fn amino_acid_scores(matrix: &ScoreMatrix, letter: u8) -> PssmScores {
    AMINO_ACIDS.map(|acid| matrix.score(letter, acid) as i8)
}

pub fn clamp_score(score: i32) -> i8 {
    score.clamp(-127, 127) as i8
}

/// A rare letter scores as in the matrix, moved by as much as the amino acids that it stands for. A row that has X's
/// scores and not its own letter's was masked, and is X's for the rare letters too.
pub fn expand_row(matrix: &ScoreMatrix, letter: u8, scores: &PssmScores) -> [i8; LETTERS] {
    let matrix_scores = amino_acid_scores(matrix, letter);
    let is_masked = *scores != matrix_scores && *scores == amino_acid_scores(matrix, UNKNOWN);
    let (letter, baseline) = if is_masked { (UNKNOWN, *scores) } else { (letter, matrix_scores) };
    let mean_shift = |acids: &[u8]| {
        let indices = acids.iter().filter_map(|&letter| acid(code(letter)));
        indices
            .map(|index| i32::from(scores[index]) - i32::from(baseline[index]))
            .sum::<i32>()
            .div_euclid(acids.len() as i32)
    };
    // Nothing is known of these, so a run of them must never score higher than under the matrix.
    let unknown =
        ((expected_score(&BACKGROUND, scores) - expected_score(&BACKGROUND, &baseline)).round() as i32).min(0);
    let mut row = std::array::from_fn(|other| clamp_score(matrix.score(letter, other as u8) + unknown));
    for (rare, acids) in [(b'B', &b"DN"[..]), (b'Z', b"EQ"), (b'J', b"IL"), (b'U', b"C")] {
        row[usize::from(code(rare))] = clamp_score(matrix.score(letter, code(rare)) + mean_shift(acids));
    }
    AMINO_ACIDS.iter().zip(scores).for_each(|(&acid, &score)| row[usize::from(acid)] = score);
    row
}
