//! Rows of scores against the twenty amino acids, in which PSSMs are built and corrected, and their expansion to the
//! rows of a query profile, which have a score for every letter.

use swoop_simd::LETTERS;

use crate::scoring::ScoreMatrix;
use crate::sequence::code;
use crate::sequence::pssm::{AMINO_ACIDS, PssmRowScores};

pub const UNKNOWN: u8 = code(b'X');

/// A number for each amino acid, in the order of [`AMINO_ACIDS`]: a frequency, a weighted count or an unrounded score.
pub type AminoAcidFrequencies = [f64; AMINO_ACIDS.len()];

/// The frequencies of the amino acids in proteins (Robinson and Robinson, 1991).
pub const BACKGROUND: AminoAcidFrequencies = [
    0.07805, 0.05129, 0.04487, 0.05364, 0.01925, 0.04264, 0.06295, 0.07377, 0.02199, 0.05142, 0.09019, 0.05744,
    0.02243, 0.03856, 0.05203, 0.07120, 0.05841, 0.01330, 0.03216, 0.06441,
];

pub fn expected_score(frequencies: &AminoAcidFrequencies, scores: &PssmRowScores) -> f64 {
    frequencies.iter().zip(scores).map(|(frequency, &score)| frequency * f64::from(score)).sum()
}

/// A letter's index in [`AMINO_ACIDS`], or `None` if it is not one of the twenty.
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

/// The matrix's scores for a query letter against the twenty amino acids.
pub fn amino_acid_scores(matrix: &ScoreMatrix, letter: u8) -> PssmRowScores {
    AMINO_ACIDS.map(|acid| matrix.score(letter, acid) as i8)
}

pub fn clamp_score(score: i32) -> i8 {
    score.clamp(-127, 127) as i8
}

/// Extends the scores of a query position, which has this `letter`, from the twenty amino acids to every subject
/// letter.
///
/// B, Z, J and U score as in the matrix, plus the mean shift from the matrix of the amino acids that they stand for. A
/// row that equals the matrix's row for X, and not that for `letter`, was masked: it gets X's score for every letter.
pub fn expand_row(matrix: &ScoreMatrix, letter: u8, scores: &PssmRowScores) -> [i8; LETTERS] {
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
    // The shift for X, O and `*`. Nothing is known of these letters, so a run of them must never score higher than
    // under the matrix.
    let unknown =
        ((expected_score(&BACKGROUND, scores) - expected_score(&BACKGROUND, &baseline)).round() as i32).min(0);
    let mut row = std::array::from_fn(|other| clamp_score(matrix.score(letter, other as u8) + unknown));
    for (rare, acids) in [(b'B', &b"DN"[..]), (b'Z', b"EQ"), (b'J', b"IL"), (b'U', b"C")] {
        row[usize::from(code(rare))] = clamp_score(matrix.score(letter, code(rare)) + mean_shift(acids));
    }
    AMINO_ACIDS.iter().zip(scores).for_each(|(&acid, &score)| row[usize::from(acid)] = score);
    row
}
