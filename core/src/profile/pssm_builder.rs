//! Builds a query's PSSM from the sequences that are aligned with it, after Altschul et al. (1997) and Schäffer et al.
//! (2001). It runs when `--msa` is read, and between the rounds of an iterated search.

use libm::{exp, log, log2};

use super::score_distribution::ScoreDistribution;
use super::score_rows::{AminoAcidFrequencies, BACKGROUND, acid, amino_acid_scores, clamp_score};
use crate::error::{Error, Result};
use crate::scoring::ScoreMatrix;
use crate::sequence::Query;
use crate::sequence::msa::{AlignedSequence, Msa};
use crate::sequence::pssm::{AMINO_ACIDS, Pssm, PssmPosition, PssmRowScores};

/// An aligned sequence is dropped as a near copy if this percentage of its letters equal those of an earlier sequence.
const PURGE_IDENTITY_PERCENT: usize = 94;
/// Each aligned sequence is compared with the query, and with this many of the sequences last kept.
const PURGE_WINDOW: usize = 256;
/// A sequence's weight at a position depends on this many of its letters on each side.
const WEIGHT_RADIUS: usize = 30;
/// The weight of the pseudocounts, in independent sequences. On SCOP domains, 10 and 28 each found 1 to 2% fewer
/// homologs.
const PSEUDOCOUNTS: f64 = 16.0;

/// Turns multiple alignments into PSSMs on the scale of one substitution matrix.
#[derive(Clone)]
pub struct PssmBuilder {
    matrix: ScoreMatrix,
    /// The matrix's ungapped λ.
    lambda: f64,
    /// For each amino acid, the frequencies of those that replace it, as the matrix implies them.
    substitution_frequencies: [AminoAcidFrequencies; AMINO_ACIDS.len()],
}

impl PssmBuilder {
    pub fn new(matrix: &ScoreMatrix) -> Result<Self> {
        let rows = AMINO_ACIDS.map(|acid| amino_acid_scores(matrix, acid));
        let lambda = ScoreDistribution::of_matrix(matrix).lambda().ok_or_else(|| {
            Error::usage("a PSSM needs a matrix with a positive score, under which random letters score below 0")
        })?;
        let substitution_frequencies = rows.map(|scores| {
            let odds: AminoAcidFrequencies =
                std::array::from_fn(|acid| BACKGROUND[acid] * exp(lambda * f64::from(scores[acid])));
            odds.map(|value| value / odds.iter().sum::<f64>())
        });
        Ok(Self { matrix: matrix.clone(), lambda, substitution_frequencies })
    }

    /// The alignment's query, with the PSSM built from the alignment.
    pub fn build(&self, Msa { query, aligned }: Msa) -> Query {
        let query_row = AlignedSequence { start: 0, letters: query.residues.clone() };
        let kept = purge_near_copies(&query_row, &aligned);
        let observed = weighted_counts(&kept, query.residues.len());
        let position = |(&letter, observed): (&u8, &Option<AminoAcidFrequencies>)| match observed {
            Some(observed) => self.build_position(observed),
            None => (PssmPosition::default(), amino_acid_scores(&self.matrix, letter).map(f64::from)),
        };
        let (mut positions, exact): (Vec<_>, Vec<_>) = query.residues.iter().zip(&observed).map(position).unzip();
        let factor = if kept.len() > 1 { self.scale_factor(&exact) } else { 1.0 };
        positions.iter_mut().zip(&exact).for_each(|(position, exact)| position.scores = round_scores(exact, factor));
        Query { sequence: query, pssm: Some(Pssm { positions: positions.into(), is_composition_corrected: false }) }
    }

    /// Mixes the observed counts of one position with pseudocounts. Gives the position without scores, and beside it
    /// the scores before they are scaled and rounded.
    fn build_position(&self, observed: &AminoAcidFrequencies) -> (PssmPosition, AminoAcidFrequencies) {
        let total: f64 = observed.iter().sum();
        let frequencies = observed.map(|count| count / total);
        let weight = (total - 1.0).max(0.0) / PSEUDOCOUNTS;
        let targets: AminoAcidFrequencies = std::array::from_fn(|acid| {
            let prior: f64 = frequencies
                .iter()
                .zip(&self.substitution_frequencies)
                .map(|(frequency, others)| frequency * others[acid])
                .sum();
            (weight * frequencies[acid] + prior) / (weight + 1.0)
        });
        let odds: AminoAcidFrequencies =
            std::array::from_fn(|acid| (targets[acid] / BACKGROUND[acid]).max(f64::MIN_POSITIVE));
        let position = PssmPosition {
            percentages: frequencies.map(|frequency| (100.0 * frequency + 1e-6) as u8),
            information: targets.iter().zip(odds).map(|(target, odds)| target * log2(odds)).sum::<f64>().abs() as f32,
            weight: weight as f32,
            ..PssmPosition::default()
        };
        (position, odds.map(|odds| log(odds) / self.lambda))
    }

    /// The factor to scale the scores by so that, once rounded, they have the matrix's λ, and so its statistics.
    fn scale_factor(&self, exact: &[AminoAcidFrequencies]) -> f64 {
        let (mut low, mut high) = (0.8, 1.25);
        for _ in 0..10 {
            let middle = f64::midpoint(low, high);
            match ScoreDistribution::new(exact.iter().map(|exact| (1.0, round_scores(exact, middle)))).lambda() {
                Some(lambda) if lambda > self.lambda => low = middle,
                Some(_) => high = middle,
                None => return 1.0,
            }
        }
        low
    }
}

fn round_scores(exact: &AminoAcidFrequencies, factor: f64) -> PssmRowScores {
    exact.map(|score| clamp_score((score * factor).round() as i32))
}

/// The query, followed by the aligned sequences that are not near copies of an earlier one.
fn purge_near_copies<'a>(query: &'a AlignedSequence, sequences: &'a [AlignedSequence]) -> Vec<&'a AlignedSequence> {
    let mut kept = vec![query];
    for sequence in sequences {
        if !kept[1..].iter().rev().take(PURGE_WINDOW).chain([&query]).any(|other| is_near_copy(sequence, other)) {
            kept.push(sequence);
        }
    }
    kept
}

fn is_near_copy(sequence: &AlignedSequence, other: &AlignedSequence) -> bool {
    let start = sequence.start.max(other.start);
    let [letters, other_letters] =
        [sequence, other].map(|row| row.letters.get(start - row.start..).unwrap_or_default());
    let uncovered = sequence.letters.len() - letters.len().min(other_letters.len());
    let allowed = (sequence.letters.len() * (100 - PURGE_IDENTITY_PERCENT) / 100).checked_sub(uncovered);
    let differences = |(chunk, other_chunk): (&[u8], &[u8])| {
        chunk.iter().zip(other_chunk).fold(0, |sum, (a, b)| sum + u8::from(a != b))
    };
    let mut chunks = letters.chunks(64).zip(other_letters.chunks(64)).map(differences);
    allowed.and_then(|allowed| chunks.try_fold(allowed, |left, more| left.checked_sub(more.into()))).is_some()
}

/// The weighted count of each amino acid at each position, or `None` where no sequence but the first, which is the
/// query, has an amino acid.
///
/// A letter that n sequences share counts 1/n, and a sequence's weight is the mean of that over its letters nearby. So
/// a position's weights add up to the mean number of distinct letters near it, which estimates the number of
/// independent sequences there.
fn weighted_counts(sequences: &[&AlignedSequence], length: usize) -> Vec<Option<AminoAcidFrequencies>> {
    let acids = |sequence: &AlignedSequence| {
        Vec::from_iter(
            (sequence.start..).zip(&sequence.letters).filter_map(|(position, &letter)| Some((position, acid(letter)?))),
        )
    };
    let mut counts = vec![[0_u32; AMINO_ACIDS.len()]; length];
    sequences.iter().flat_map(|sequence| acids(sequence)).for_each(|(position, acid)| counts[position][acid] += 1);
    let mut observed = vec![AminoAcidFrequencies::default(); length];
    let mut is_covered = vec![false; length];
    for (index, sequence) in sequences.iter().enumerate() {
        let acids = acids(sequence);
        let mut sums = vec![0.0];
        for &(position, acid) in &acids {
            sums.push(sums[sums.len() - 1] + 1.0 / f64::from(counts[position][acid]));
        }
        for (rank, &(position, acid)) in acids.iter().enumerate() {
            let window = rank.saturating_sub(WEIGHT_RADIUS)..acids.len().min(rank + WEIGHT_RADIUS + 1);
            observed[position][acid] += (sums[window.end] - sums[window.start]) / window.len() as f64;
            is_covered[position] |= index > 0;
        }
    }
    observed.into_iter().zip(is_covered).map(|(observed, is_covered)| is_covered.then_some(observed)).collect()
}
