//! Builds the query profile for a query in one frame, when a search prepares the query for ranking or traceback. Also
//! tests a query for the search's warnings, and formats its scores for `--write-pssm`.

use std::borrow::Cow;
use std::fmt::Write;

use swoop_simd::QueryProfile;

use super::score_distribution::ScoreDistribution;
use super::score_rows::{UNKNOWN, amino_acid_scores, expand_row};
use super::{composition, dust, seg};
use crate::scoring::{KarlinStatistics, ScoreMatrix};
use crate::sequence::pssm::{self, Pssm, PssmPosition, PssmRowScores};
use crate::sequence::{Alphabet, Query, Sequence, code};

/// A PSSM is off scale if its λ is below this fraction of the matrix's. A PSSM in thirds of a bit, such as one made
/// with BLOSUM45, has 0.72 of BLOSUM62's λ.
const MIN_LAMBDA_RATIO: f64 = 0.8;

/// Which letters of a query `--mask` masks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum MaskSource {
    /// The low-complexity regions that SEG finds in proteins, and DUST in DNA
    LowComplexity,
    /// The letters that the query's file has in lower case
    Lowercase,
    /// Both low-complexity regions and lower-case letters
    Both,
}

/// A query in one frame, as [`ProfileBuilder`] reads it: the borrowed fields of a [`Query`], or of its translation.
#[derive(Clone, Copy, Default)]
pub struct QueryLetters<'a> {
    pub residues: &'a [u8],
    pub lowercase: &'a [bool],
    pub pssm: Option<&'a [PssmPosition]>,
    /// Whether the PSSM has already been corrected for composition.
    pub is_corrected: bool,
}

impl<'a> From<&'a Sequence> for QueryLetters<'a> {
    fn from(sequence: &'a Sequence) -> Self {
        Self { residues: &sequence.residues, lowercase: &sequence.lowercase, ..Self::default() }
    }
}

impl<'a> From<&'a Query> for QueryLetters<'a> {
    fn from(query: &'a Query) -> Self {
        Self { pssm: query.positions(), is_corrected: query.is_composition_corrected(), ..(&query.sequence).into() }
    }
}

/// The settings that turn a query into its query profile: the matrix, the mask and the correction for composition.
#[derive(Clone)]
pub struct ProfileBuilder {
    pub matrix: ScoreMatrix,
    /// The alphabet of the aligned letters, which is protein in a translated search. Only proteins have PSSMs and the
    /// correction for composition.
    pub alphabet: Alphabet,
    pub mask: Option<MaskSource>,
    /// Whether to correct the scores for the query's local composition.
    pub composition: bool,
}

impl ProfileBuilder {
    /// Whether each position is masked. An empty slice means that none is.
    pub fn mask<'a>(&self, query: QueryLetters<'a>) -> Cow<'a, [bool]> {
        let mut mask = match (self.mask, self.alphabet) {
            (None, _) => return Cow::Borrowed(&[]),
            (Some(MaskSource::Lowercase), _) => return Cow::Borrowed(query.lowercase),
            (_, Alphabet::Protein) => seg::mask(query.residues),
            (_, Alphabet::Dna) => dust::mask(query.residues),
        };
        if self.mask == Some(MaskSource::Both) {
            mask.iter_mut().zip(query.lowercase).for_each(|(masked, is_lower)| *masked |= is_lower);
        }
        mask.into()
    }

    fn apply_mask(&self, residues: &[u8], mask: &[bool]) -> Vec<u8> {
        let mut letters = residues.to_vec();
        let unknown = if self.alphabet == Alphabet::Dna { code(b'N') } else { UNKNOWN };
        letters.iter_mut().zip(mask).filter(|(_, masked)| **masked).for_each(|(letter, _)| *letter = unknown);
        letters
    }

    /// The letters with X or N for those that are masked.
    pub fn masked_residues(&self, query: QueryLetters) -> Vec<u8> {
        self.apply_mask(query.residues, &self.mask(query))
    }

    /// A protein's letters as [`Self::masked_residues`] gives them, and the scores of each position after the mask and
    /// the correction.
    fn score_rows(&self, query: QueryLetters) -> (Vec<u8>, Vec<PssmRowScores>) {
        let mask = self.mask(query);
        let letters = self.apply_mask(query.residues, &mask);
        let row = |(index, &letter): (usize, &u8)| match query.pssm {
            Some(positions) if mask.get(index) != Some(&true) => positions[index].scores,
            _ => amino_acid_scores(&self.matrix, letter),
        };
        let mut rows = Vec::from_iter(letters.iter().enumerate().map(row));
        if self.composition && !query.is_corrected {
            composition::correct(&mut rows, &letters, query.pssm);
        }
        (letters, rows)
    }

    pub fn build(&self, query: QueryLetters) -> QueryProfile {
        if query.pssm.is_none() && !self.composition {
            return self.matrix.query_profile(&self.masked_residues(query));
        }
        let (letters, rows) = self.score_rows(query);
        let expanded = letters.iter().zip(&rows).map(|(&letter, scores)| expand_row(&self.matrix, letter, scores));
        QueryProfile::from_rows(expanded)
            .expect("a PSSM has a limit on its positions, and the correction has few distinct rows")
    }

    /// Whether the query's composition is so biased that unrelated subjects with the same bias would get small
    /// E-values.
    pub fn is_biased(&self, query: QueryLetters, statistics: &KarlinStatistics) -> bool {
        let [_, lambda] = statistics.k_and_lambda();
        match self.alphabet {
            _ if query.is_corrected => false,
            Alphabet::Protein => composition::is_biased(&self.score_rows(query).1, query.residues, query.pssm, lambda),
            Alphabet::Dna => dust::is_biased(query.residues),
        }
    }

    /// Whether the query is masked from end to end.
    pub fn masks_all(&self, query: QueryLetters) -> bool {
        if (self.mask, self.alphabet) == (Some(MaskSource::LowComplexity), Alphabet::Dna)
            && !dust::masks_start(query.residues)
        {
            return false;
        }
        let mask = self.mask(query);
        !mask.is_empty() && !mask.contains(&false)
    }

    /// Whether the query has a PSSM that scores so high by chance that the matrix's E-values would be far too small.
    pub fn is_off_scale(&self, query: &Query) -> bool {
        query.pssm.is_some() && {
            let [of_matrix, of_pssm] =
                self.score_distributions(query).map(|distribution| distribution.lambda().unwrap_or(0.0));
            let has_positive =
                query.positions().into_iter().flatten().any(|position| position.scores.iter().any(|&score| score > 0));
            has_positive
                && of_pssm
                    < MIN_LAMBDA_RATIO
                        * ScoreDistribution::of_matrix(&self.matrix).lambda().unwrap_or(0.0).min(of_matrix)
        }
    }

    /// The score distributions of a query under the matrix, and under its PSSM.
    fn score_distributions(&self, query: &Query) -> [ScoreDistribution; 2] {
        let positions = query.positions().unwrap_or_default();
        [
            ScoreDistribution::new(query.residues.iter().map(|&letter| (1.0, amino_acid_scores(&self.matrix, letter)))),
            ScoreDistribution::new(positions.iter().map(|position| (1.0, position.scores))),
        ]
    }

    /// A copy of a protein query whose PSSM holds the scores after the mask and the correction.
    pub fn with_pssm(&self, query: &Query) -> Query {
        let described = |index: usize| query.positions().map(|positions| positions[index]).unwrap_or_default();
        let rows = self.score_rows(query.into()).1.into_iter().enumerate();
        let pssm = Pssm {
            positions: rows.map(|(index, scores)| PssmPosition { scores, ..described(index) }).collect(),
            is_composition_corrected: query.is_composition_corrected() || self.composition,
        };
        Query { sequence: query.sequence.clone(), pssm: Some(pssm) }
    }

    /// A protein query's scores in the layout of psiblast's `-out_ascii_pssm`. The gapped K and λ are those of
    /// `statistics`, from which the query's E-values come.
    pub fn format_pssm(&self, query: &Query, statistics: Option<KarlinStatistics>) -> String {
        // A masked position is written with its original letter, since `expand_row` can tell from its scores that it
        // was masked. That fails if the letter has the same scores as X, so X is written then.
        let shown = |(&original, masked): (&u8, u8)| {
            if amino_acid_scores(&self.matrix, original) == amino_acid_scores(&self.matrix, masked) {
                masked
            } else {
                original
            }
        };
        let residues = query.residues.iter().zip(self.masked_residues(query.into())).map(shown).collect();
        let query = Query { sequence: Sequence::new(query.title.clone(), residues), ..self.with_pssm(query) };
        let mut text = pssm::write(&query);
        let [of_matrix, of_pssm] = self.score_distributions(&query);
        let gapped = statistics.map(|statistics| statistics.k_and_lambda());
        text += "\n                      K         Lambda\n";
        for (name, parameters) in [
            ("Standard Ungapped", of_matrix.karlin_parameters().map(|[k, lambda, _]| [k, lambda])),
            ("Standard Gapped", gapped),
            ("PSI Ungapped", of_pssm.karlin_parameters().map(|[k, lambda, _]| [k, lambda])),
            ("PSI Gapped", gapped),
        ] {
            // BLAST prints -1 for a parameter that does not exist.
            let [k, lambda] = parameters.unwrap_or([-1.0; 2]);
            writeln!(text, "{name:20} {k:.4}     {lambda:.4}").ok();
        }
        text
    }
}
