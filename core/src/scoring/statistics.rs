//! Bit scores and E-values, as `blastp -comp_based_stats 0` and blastn give them, from BLAST's tabulated parameters.
//! Ranking and traceback use them through `Significance`, and reports print the parameters.
//!
//! `libm` makes the results the same to the last bit on every machine.

use std::f64::consts::{LN_2, SQRT_2, TAU};
use std::ops::Range;

use libm::{erfc, exp, log, sqrt};

use super::matrix::MatrixKind;
use super::{GapCosts, ScoringScheme};
use crate::error::{Error, Result};
use crate::sequence::Alphabet;

const PROTEIN_PARAMETERS: &str = include_str!("statistics/protein.txt");
const DNA_PARAMETERS: &str = include_str!("statistics/dna.txt");

/// The number of records and residues that are searched, which E-values are relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatabaseSize {
    pub records: u64,
    pub residues: u64,
}

/// The Karlin-Altschul parameters of one scoring scheme, with BLAST's correction for finite lengths.
#[derive(Clone, Copy, Debug)]
pub struct KarlinStatistics {
    lambda: f64,
    k: f64,
    /// The relative entropy H, in nats for each aligned pair.
    pub entropy: f64,
    /// BLAST's α and β: a chance alignment in a search space of some size has the length α/λ·ln(K·size) + β.
    alpha_beta: [f64; 2],
    correction: FiniteSizeCorrection,
}

/// How the finite lengths of the sequences are allowed for.
#[derive(Clone, Copy, Debug)]
enum FiniteSizeCorrection {
    /// The mean, variance and covariance of an alignment's lengths are linear in its score, and each is given as slope
    /// and intercept. `ungapped` has the slopes of the mean and the variance without gaps.
    Protein { mean: [f64; 2], variance: [f64; 2], covariance: [f64; 2], ungapped: [f64; 2] },
    /// DNA uses BLAST's length adjustment. `even` is set if blastn's parameters hold for even scores only, so that an
    /// odd score is rounded down.
    Dna { even: bool },
}

/// The numbers in each row of a parameter table that starts with `key`. The flag says whether the row is marked `+`,
/// which means that it also holds for all higher gap costs.
fn parameter_rows(table: &'static str, key: &str) -> Vec<(Vec<f64>, bool)> {
    let row = |line: &str| (line.split(' ').filter_map(|word| word.parse().ok()).collect(), line.ends_with('+'));
    table.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix(' ')).map(row).collect()
}

impl KarlinStatistics {
    /// Looks up the statistics of a scheme. If BLAST has none for it, the error says which schemes have some.
    pub fn new(scheme: &ScoringScheme, alphabet: Alphabet) -> Result<Self> {
        let no_evalues = |detail: String| Error::usage(format!("there are no E-values for this scoring: {detail}"));
        match (scheme.matrix.kind(), alphabet) {
            (MatrixKind::BuiltIn(name), Alphabet::Protein) => Self::protein(name, scheme.gaps).map_err(no_evalues),
            (MatrixKind::Uniform { matched, mismatched }, Alphabet::Dna) => {
                Self::dna(matched.into(), mismatched.into(), scheme.gaps).map_err(no_evalues)
            }
            (_, Alphabet::Protein) => Err(no_evalues(
                "proteins need a built-in matrix, such as BLOSUM62 with gap open/extend 11/1".to_owned(),
            )),
            (_, Alphabet::Dna) => Err(no_evalues(
                "DNA needs a match and a mismatch score, such as 2/-3 with gap open/extend 5/2".to_owned(),
            )),
        }
    }

    /// The scheme's statistics, if it has any. Having none is an error only if there is an E-value threshold.
    pub fn for_evalue_threshold(
        scheme: &ScoringScheme,
        alphabet: Alphabet,
        evalue: Option<f64>,
    ) -> Result<Option<Self>> {
        match (evalue, Self::new(scheme, alphabet)) {
            (Some(threshold), _) if threshold.is_nan() || threshold < 0.0 => {
                Err(Error::usage("the E-value threshold must be 0 or more"))
            }
            (Some(_), statistics) => statistics.map(Some),
            (None, statistics) => Ok(statistics.ok()),
        }
    }

    fn protein(name: &str, gaps: GapCosts) -> Result<Self, String> {
        let rows = parameter_rows(PROTEIN_PARAMETERS, name);
        let row = rows.iter().find(|(row, _)| row[..2] == [f64::from(gaps.open), f64::from(gaps.extend)]);
        let Some(&[lambda, k, a, alpha, sigma, ungapped_a, ungapped_alpha, entropy, beta]) =
            row.map(|(row, _)| &row[2..])
        else {
            return Err(format!("with {name}, gap open/extend must be one of {}", list_gap_costs(&rows, 1.0)));
        };
        let line = |slope: f64, ungapped: f64| [slope, 2.0 * f64::from(gaps.first_letter()) * (ungapped - slope)];
        let (mean, variance, covariance) =
            (line(a, ungapped_a), line(alpha, ungapped_alpha), line(sigma, ungapped_alpha));
        let correction =
            FiniteSizeCorrection::Protein { mean, variance, covariance, ungapped: [ungapped_a, ungapped_alpha] };
        Ok(Self { lambda, k, entropy, alpha_beta: [a, beta], correction })
    }

    /// A multiple of a tabulated scheme has that scheme's statistics, with λ and α divided by the multiplier.
    fn dna(matched: i32, mismatched: i32, gaps: GapCosts) -> Result<Self, String> {
        let divisor = (1..=matched).rfind(|divisor| matched % divisor == 0 && mismatched % divisor == 0).unwrap_or(1);
        let reduced = (matched / divisor, mismatched / divisor);
        let scale = f64::from(divisor);
        let rows = parameter_rows(DNA_PARAMETERS, &format!("{} {}", reduced.0, reduced.1));
        if rows.is_empty() {
            let known = "1/-1 1/-2 1/-3 1/-4 1/-5 2/-3 2/-5 2/-7 3/-2 3/-4 4/-5 5/-4";
            return Err(format!("match/mismatch must be one of {known}, or a multiple"));
        }
        let (open, extend) = (f64::from(gaps.open) / scale, f64::from(gaps.extend) / scale);
        let row = rows
            .iter()
            .find(|(row, and_above)| row[..2] == [open, extend] || (*and_above && open >= row[0] && extend >= row[1]));
        let Some(&[lambda, k, alpha, beta, entropy]) = row.map(|(row, _)| &row[2..]) else {
            return Err(format!(
                "with {matched}/{mismatched}, gap open/extend must be one of {}",
                list_gap_costs(&rows, scale)
            ));
        };
        let even = matches!(reduced, (2, _) | (3, -4));
        Ok(Self {
            lambda: lambda / scale,
            k,
            entropy,
            alpha_beta: [alpha / scale, beta],
            correction: FiniteSizeCorrection::Dna { even },
        })
    }

    /// The statistics for the same DNA scheme with every score divided by `factor`.
    pub fn for_divided_scores(self, factor: u32) -> Self {
        let factor = f64::from(factor);
        let [alpha, beta] = self.alpha_beta;
        Self { lambda: self.lambda * factor, alpha_beta: [alpha * factor, beta], ..self }
    }

    /// For proteins, the slopes that BLAST's pairwise report prints: a and α without gaps, and a, α and σ with gaps.
    pub fn finite_size_slopes(&self) -> Option<([f64; 2], [f64; 3])> {
        let FiniteSizeCorrection::Protein { mean, variance, covariance, ungapped } = self.correction else {
            return None;
        };
        Some((ungapped, [mean[0], variance[0], covariance[0]]))
    }

    /// BLAST's length adjustment and effective search space, for a query of this length. The adjustment is the longest
    /// whole length that a chance alignment is expected to reach, as long as enough of the search space remains. The
    /// E-values of proteins depend on neither.
    pub fn effective_space(&self, query: usize, space: DatabaseSize) -> (f64, f64) {
        let (m, residues) = (query as f64, space.residues as f64);
        let [alpha, beta] = self.alpha_beta;
        let area = |ell: f64| (m - ell) * (residues - space.records as f64 * ell);
        let fits = |&ell: &f64| {
            ell < m
                && self.k * area(ell) >= m.max(residues)
                && ell <= alpha / self.lambda * log(self.k * area(ell)) + beta
        };
        let ell = (1..).map(f64::from).take_while(fits).last().unwrap_or(0.0);
        (ell, area(ell))
    }

    /// The E-value of a score in an effective search space of this size.
    pub fn evalue_for_size(&self, score: u32, size: f64) -> f64 {
        let score = if let FiniteSizeCorrection::Dna { even: true } = self.correction { score & !1 } else { score };
        self.k * size * exp(-self.lambda * f64::from(score))
    }

    pub fn k_and_lambda(&self) -> [f64; 2] {
        [self.k, self.lambda]
    }

    pub fn bit_score(&self, score: u32) -> f64 {
        (self.lambda * f64::from(score) - log(self.k)) / LN_2
    }

    /// The lowest score in `scores` whose E-value is at most `max_evalue` for a subject of any of these lengths, or
    /// `scores.end` if there is no such score. `query` is the query's length.
    pub fn min_score_for_evalue(
        &self,
        scores: Range<u32>,
        max_evalue: f64,
        query: usize,
        subjects: impl Iterator<Item = usize>,
        space: DatabaseSize,
    ) -> u32 {
        let mut high = scores.end;
        let mut skippable = 0..0;
        for subject in subjects {
            if skippable.contains(&subject) {
                continue;
            }
            // Most lengths do not lower `high`, so the binary search first tries the score just below it.
            let mut low = scores.start;
            let mut middle = high.saturating_sub(1);
            let mut failing_evalue = max_evalue;
            while low < high {
                match self.evalue(middle, query, subject, space) {
                    evalue if evalue <= max_evalue => high = middle,
                    evalue => (low, failing_evalue) = (middle + 1, evalue),
                }
                middle = low.midpoint(high);
            }
            // An E-value times the subject's length never falls as that length grows. So the score below `high` also
            // fails for subjects up to `factor` times as long, and they can be skipped. Near underflow this no longer
            // holds.
            let factor = if max_evalue > 1e-280 { 0.999 * failing_evalue / max_evalue } else { 1.0 };
            skippable = subject..(subject + 1).max((factor * subject as f64) as usize);
        }
        high
    }

    /// The E-value of a score between a query and a subject of these lengths. It never rises with the score, and for
    /// proteins it never falls as the query gets longer.
    pub fn evalue(&self, score: u32, query: usize, subject: usize, space: DatabaseSize) -> f64 {
        let (m, n) = (query as f64, subject as f64);
        let residues = space.residues as f64;
        match self.correction {
            FiniteSizeCorrection::Protein { mean, variance, covariance, .. } => {
                let y = f64::from(score);
                let at_least = |[slope, intercept]: [f64; 2]| (slope * y + intercept).max(2.0 * slope / self.lambda);
                let deviation = sqrt(at_least(variance));
                // The probability that the alignment fits in a sequence, and the length that is expected to remain.
                let fit = |length: f64| {
                    let remaining = length - (mean[0] * y + mean[1]);
                    let z = remaining / deviation;
                    let probability = erfc(-z / SQRT_2) / 2.0;
                    (probability, remaining * probability + deviation * exp(-z * z / 2.0) / sqrt(TAU))
                };
                let (query, subject) = (fit(m), fit(n));
                let area = query.1 * subject.1 + at_least(covariance) * query.0 * subject.0;
                (area * self.k * exp(-self.lambda * y) * residues / n).max(0.0)
            }
            FiniteSizeCorrection::Dna { .. } => self.evalue_for_size(score, self.effective_space(query, space).1),
        }
    }
}

/// The gap costs of these parameter rows, times `scale`, as text for an error message.
fn list_gap_costs(rows: &[(Vec<f64>, bool)], scale: f64) -> String {
    let integral = rows.iter().filter(|(row, _)| (row[1] * scale).fract() == 0.0);
    let pair = |(row, and_above): &(Vec<f64>, bool)| {
        format!("{}/{}{}", row[0] * scale, row[1] * scale, if *and_above { " and above" } else { "" })
    };
    integral.map(pair).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CaseGenerator, scheme};

    #[test]
    fn evalues_fall_as_scores_rise_under_every_protein_scheme() {
        for line in PROTEIN_PARAMETERS.lines().filter(|line| !line.starts_with('#')) {
            let words: Vec<&str> = line.split(' ').collect();
            let scheme = scheme(words[0], words[1].parse().unwrap(), words[2].parse().unwrap());
            let statistics = KarlinStatistics::new(&scheme, Alphabet::Protein).unwrap();
            for (query, subject) in [(1, 1), (3, 500), (20, 20), (100, 7), (400, 35_000)] {
                let evalue =
                    |score| statistics.evalue(score, query, subject, DatabaseSize { records: 1000, residues: 400_000 });
                assert!((0..900).all(|score| evalue(score + 1) <= evalue(score)), "{line}: {query} against {subject}");
            }
        }
    }

    #[test]
    fn the_min_score_for_many_lengths_is_the_lowest_for_any_and_rises_with_the_querys_length() {
        let mut cases = CaseGenerator::new(49);
        let space = DatabaseSize { records: 1000, residues: 400_000 };
        for line in PROTEIN_PARAMETERS.lines().filter(|line| !line.starts_with('#')) {
            let words: Vec<&str> = line.split(' ').collect();
            let scheme = scheme(words[0], words[1].parse().unwrap(), words[2].parse().unwrap());
            let statistics = KarlinStatistics::new(&scheme, Alphabet::Protein).unwrap();
            let max_evalue = cases.pick(&[0.0, 1e-100, 1e-5, 10.0]);
            let query = cases.rng.usize(1..500);
            let first = cases.pick(&[1, 30, 300]);
            let min_score = |query, lengths: Range<usize>| {
                statistics.min_score_for_evalue(0..1 << 30, max_evalue, query, lengths, space)
            };
            let each = (first..first + 150).map(|length| min_score(query, length..length + 1));
            assert_eq!(Some(min_score(query, first..first + 150)), each.min(), "{line}");
            assert!((1..100).map(|query| min_score(query * query / 9 + 1, first..first + 1)).is_sorted(), "{line}");
        }
    }

    #[test]
    fn an_unsupported_scheme_lists_the_supported_ones() {
        let error = KarlinStatistics::new(&scheme("BLOSUM62", 5, 5), Alphabet::Protein).unwrap_err().to_string();
        assert!(error.contains("11/2, 10/2") && error.contains("11/1"), "{error}");
        assert!(KarlinStatistics::dna(4, -6, GapCosts { open: 1, extend: 1 }).unwrap_err().contains("10/4"));
    }
}
