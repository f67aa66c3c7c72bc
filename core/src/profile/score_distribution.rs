//! The ungapped statistics of rows of scores against random proteins (Karlin and Altschul, 1990). They serve to scale
//! and check PSSMs, and reports print them. E-values come from `scoring` instead.

use libm::exp;

use super::score_rows::{BACKGROUND, UNKNOWN, amino_acid_scores};
use crate::scoring::ScoreMatrix;
use crate::sequence::pssm::{AMINO_ACIDS, PssmRowScores};

/// The probability of each score when a random row meets an amino acid drawn from the background frequencies.
pub struct ScoreDistribution {
    lowest_score: i32,
    /// One for each score, from `lowest_score` up.
    probabilities: Vec<f64>,
}

impl ScoreDistribution {
    /// The distribution for rows that are each drawn with the weight beside them.
    pub fn new(rows: impl Iterator<Item = (f64, PssmRowScores)>) -> Self {
        let mut sums = [0.0; 256];
        let mut total = 0.0;
        for (weight, scores) in rows {
            for (score, frequency) in scores.into_iter().zip(BACKGROUND) {
                sums[(i32::from(score) + 128) as usize] += weight * frequency;
            }
            total += weight;
        }
        let first = sums.iter().position(|&sum| sum > 0.0).unwrap_or(0);
        let last = sums.iter().rposition(|&sum| sum > 0.0).unwrap_or(0);
        Self {
            lowest_score: first as i32 - 128,
            probabilities: sums[first..=last].iter().map(|sum| sum / total).collect(),
        }
    }

    /// The distribution for a query whose letters have the background frequencies.
    pub fn of_matrix(matrix: &ScoreMatrix) -> Self {
        Self::new(BACKGROUND.into_iter().zip(AMINO_ACIDS.map(|acid| amino_acid_scores(matrix, acid))))
    }

    /// The distribution for a query with these letters, leaving out X.
    pub fn of_letters(matrix: &ScoreMatrix, residues: &[u8]) -> Self {
        let mut counts = [0.0; 256];
        residues.iter().filter(|&&residue| residue != UNKNOWN).for_each(|&residue| counts[usize::from(residue)] += 1.0);
        let present = (0..=u8::MAX).zip(counts).filter(|&(_, count)| count > 0.0);
        Self::new(present.map(|(residue, count)| (count, amino_acid_scores(matrix, residue))))
    }

    fn expectation(&self, value: impl Fn(f64) -> f64) -> f64 {
        (self.lowest_score..)
            .zip(&self.probabilities)
            .map(|(score, probability)| probability * value(score.into()))
            .sum()
    }

    /// The λ above 0 for which the mean of exp(λ·score) is 1. Gives `None` unless the mean score is negative and λ is
    /// below 4, which needs a positive score.
    pub fn lambda(&self) -> Option<f64> {
        let (mut low, mut high) = (0.0, 4.0);
        if !(self.expectation(|score| score) < 0.0 && self.expectation(|score| exp(high * score)) > 1.0) {
            return None;
        }
        for _ in 0..30 {
            let middle = f64::midpoint(low, high);
            if self.expectation(|score| exp(middle * score)) > 1.0 { high = middle } else { low = middle }
        }
        Some(high)
    }

    /// K, λ and the entropy H for alignments without gaps. The formula for K assumes that the scores have no common
    /// divisor.
    pub fn karlin_parameters(&self) -> Option<[f64; 3]> {
        // The series ends where BLAST ends it.
        const MAX_TERMS: i32 = 100;
        const MIN_TERM: f64 = 1e-4;
        let lambda = self.lambda()?;
        let mut sums = vec![1.0];
        let mut series = 0.0;
        for terms in 1..=MAX_TERMS {
            let mut next = vec![0.0; sums.len() + self.probabilities.len() - 1];
            for (index, sum) in sums.iter().enumerate() {
                next[index..]
                    .iter_mut()
                    .zip(&self.probabilities)
                    .for_each(|(next, probability)| *next += sum * probability);
            }
            sums = next;
            let term = |(sum, probability): (i32, &f64)| probability * exp(lambda * f64::from(sum.min(0)));
            let term = (terms * self.lowest_score..).zip(&sums).map(term).sum::<f64>() / f64::from(terms);
            series += term;
            if term <= MIN_TERM {
                break;
            }
        }
        let entropy = self.expectation(|score| lambda * score * exp(lambda * score));
        Some([lambda * exp(-2.0 * series) / (entropy * (1.0 - exp(-lambda))), lambda, entropy])
    }
}
