//! The correction for a query's local composition, an idea from MMseqs2. `ProfileBuilder` applies it under
//! `--composition`, and uses the same measure to tell whether a query is biased.
//!
//! A row's *excess* is its mean score against the query's letters near it, less its mean score against random letters.
//! A biased region would gain that much a letter against any subject with the same bias, so the correction subtracts
//! it.

use super::score_rows::{BACKGROUND, UNKNOWN, acid, clamp_score, expected_score};
use crate::sequence::pssm::{AMINO_ACIDS, PssmPosition, PssmRowScores};

/// The positions on each side that count as near.
const WINDOW_RADIUS: usize = 20;
/// Frequencies are fixed-point numbers, and those of one position add up to this.
const FREQUENCY_SCALE: i32 = 10_000;
/// A query is biased if the excesses of some region, each less `TOLERATED_EXCESS`, add up to more than this. Both
/// constants are in units of 1/λ. They mark a quarter of 500 UniProt proteins, and nine in ten of those that hit a
/// decoy at E ≤ 0.001.
const BIAS_THRESHOLD: f64 = 8.0;
const TOLERATED_EXCESS: f64 = 0.027;

/// The frequency of each amino acid at a query position. With a PSSM these are the frequencies observed in its
/// alignment, so that a bias is seen even if it comes from the hits and not from the query.
fn frequencies(letter: u8, position: Option<&PssmPosition>) -> [i32; AMINO_ACIDS.len()] {
    let seen = position.map(|position| position.percentages.map(i32::from)).unwrap_or_default();
    match (acid(letter), seen.iter().sum::<i32>()) {
        (None, _) => BACKGROUND.map(|frequency| (frequency * f64::from(FREQUENCY_SCALE)) as i32),
        (Some(query_acid), 0) => std::array::from_fn(|acid| if acid == query_acid { FREQUENCY_SCALE } else { 0 }),
        (Some(_), total) => seen.map(|frequency| frequency * FREQUENCY_SCALE / total),
    }
}

/// The excess of each row.
fn excess_scores(rows: &[PssmRowScores], letters: &[u8], pssm: Option<&[PssmPosition]>) -> impl Iterator<Item = f64> {
    let mut window_sums = [0; AMINO_ACIDS.len()];
    let mut window = 0..0;
    let frequencies = move |index: usize| frequencies(letters[index], pssm.map(|pssm| &pssm[index]));
    rows.iter().enumerate().map(move |(row, scores)| {
        let next = row.saturating_sub(WINDOW_RADIUS)..letters.len().min(row + WINDOW_RADIUS + 1);
        for (indices, sign) in [(window.end..next.end, 1), (window.start..next.start, -1)] {
            indices.for_each(|index| {
                window_sums.iter_mut().zip(frequencies(index)).for_each(|(sum, frequency)| *sum += sign * frequency)
            });
        }
        window = next;
        let others = window_sums.iter().zip(frequencies(row)).map(|(sum, at_row)| sum - at_row);
        let total: i32 = others.zip(scores).map(|(frequency, &score)| frequency * i32::from(score)).sum();
        f64::from(total) / f64::from(FREQUENCY_SCALE) / window.len() as f64 - expected_score(&BACKGROUND, scores)
    })
}

/// Subtracts each row's rounded excess from all its scores. Shifting whole rows keeps the distinct rows few for a query
/// without a PSSM. The rows of X are not shifted.
pub fn correct(rows: &mut [PssmRowScores], letters: &[u8], pssm: Option<&[PssmPosition]>) {
    let shifts = Vec::from_iter(excess_scores(rows, letters, pssm).map(|excess| excess.round() as i32));
    for ((scores, shift), _) in rows.iter_mut().zip(shifts).zip(letters).filter(|(_, letter)| **letter != UNKNOWN) {
        *scores = scores.map(|score| clamp_score(i32::from(score) - shift));
    }
}

/// Whether some region of the query passes `BIAS_THRESHOLD`.
pub fn is_biased(rows: &[PssmRowScores], letters: &[u8], pssm: Option<&[PssmPosition]>, lambda: f64) -> bool {
    let mut running_excess = 0.0;
    excess_scores(rows, letters, pssm).any(|excess| {
        running_excess = (running_excess + lambda * excess - TOLERATED_EXCESS).max(0.0);
        running_excess > BIAS_THRESHOLD
    })
}
