//! What a report says beside the hits.

use std::collections::HashSet;
use std::fmt;

use super::naming::NamingRules;
use super::{BlastProgram, one_line};
use crate::database::{BlastOrigin, DatabaseSummary};
use crate::error::Result;
use crate::options::SearchOptions;
use crate::profile::{ProfileBuilder, ScoreDistribution};
use crate::scoring::{self, GapCosts, KarlinStatistics, ScoringScheme, SearchSpace};
use crate::sequence::{Alphabet, Sequence};

/// A database as reports describe it. It has no name, which would depend on where the search ran.
#[derive(Clone)]
pub struct DatabaseInfo {
    pub alphabet: Alphabet,
    pub records: u64,
    pub residues: u64,
    pub origin: BlastOrigin,
}

impl DatabaseInfo {
    pub fn search_space(&self) -> SearchSpace {
        SearchSpace { records: self.records, residues: self.residues }
    }
}

impl From<&DatabaseSummary> for DatabaseInfo {
    fn from(DatabaseSummary { alphabet, records, residues, origin, .. }: &DatabaseSummary) -> Self {
        Self { alphabet: *alphabet, records: (*records).into(), residues: *residues, origin: origin.clone() }
    }
}

impl fmt::Display for DatabaseInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} {} sequences, {} letters", self.records, self.alphabet, self.residues)
    }
}

/// What BLAST's flags say of the output.
#[derive(Clone)]
pub struct BlastOutputOptions {
    pub program: BlastProgram,
    /// As `-db` or `-subject` has it.
    pub database_name: String,
    pub is_subject_file: bool,
    pub parses_ids: bool,
    pub shows_gis: bool,
    /// How many hits get a line in format 0's summary, and how many their alignments.
    pub max_descriptions: usize,
    pub max_alignments: usize,
    pub line_length: usize,
    pub evalue: f64,
    pub search_space: Option<f64>,
    /// Megablast's gaps can cost half points. The search then has all scores doubled, and the hits have them halved again.
    pub has_doubled_scores: bool,
}

impl BlastOutputOptions {
    pub(super) fn database_label(&self) -> String {
        let name = one_line(&self.database_name);
        if self.is_subject_file { format!("User specified sequence set (Input: {name})") } else { name }
    }
}

pub struct QueryInfo<'a> {
    /// The part that was searched.
    pub query: &'a Sequence,
    /// From 1.
    pub number: usize,
    /// Of the whole.
    pub full_length: usize,
    /// Whether it had no header.
    pub is_headerless: bool,
    pub round: Option<RoundInfo<'a>>,
}

/// One of psiblast's.
pub struct RoundInfo<'a> {
    /// From 1.
    pub number: u32,
    /// The records in the profile.
    pub included: &'a HashSet<u32>,
    pub has_converged: bool,
}

/// Of a search.
pub struct SearchInfo {
    pub program: BlastProgram,
    pub blast_output: Option<BlastOutputOptions>,
    pub options: SearchOptions,
    /// As they are printed.
    pub statistics: Option<KarlinStatistics>,
    scheme: ScoringScheme,
    space: SearchSpace,
}

impl SearchInfo {
    pub fn new(
        database_info: &DatabaseInfo,
        options: &SearchOptions,
        blast_output: Option<BlastOutputOptions>,
    ) -> Result<Self> {
        let program = blast_output
            .as_ref()
            .map_or(BlastProgram::for_search(options, database_info.alphabet), |blast_output| blast_output.program);
        let scheme = ScoringScheme::new(&options.scoring.choice()?, program.aligned_alphabet())?;
        let options = SearchOptions { lists: Default::default(), ..options.clone() };
        let search_info = Self {
            program,
            blast_output,
            statistics: None,
            scheme,
            space: options.search_space(database_info.search_space()),
            options,
        };
        Ok(Self { statistics: search_info.statistics_with(search_info.scheme.gaps), ..search_info })
    }

    pub fn set_selected_space(&mut self, selected: SearchSpace) {
        self.space = self.options.search_space(selected);
    }

    pub fn naming(&self) -> NamingRules {
        let of = |blast_output: &BlastOutputOptions| NamingRules {
            is_blast: true,
            is_subject_file: blast_output.is_subject_file,
            parses_ids: blast_output.parses_ids,
        };
        self.blast_output.as_ref().map(of).unwrap_or_default()
    }

    fn score_scale(&self) -> u32 {
        1 + u32::from(self.blast_output.as_ref().is_some_and(|blast_output| blast_output.has_doubled_scores))
    }

    fn statistics_with(&self, gaps: GapCosts) -> Option<KarlinStatistics> {
        let statistics =
            KarlinStatistics::new(&ScoringScheme { gaps, ..self.scheme.clone() }, self.program.aligned_alphabet());
        statistics.ok().map(|statistics| statistics.for_divided_scores(self.score_scale()))
    }

    /// K, λ and H without gaps. As in BLAST, those of a protein follow its composition.
    pub fn ungapped_parameters(&self, query: &Sequence) -> Option<[f64; 3]> {
        match self.program {
            BlastProgram::Blastn => {
                let statistics = self.statistics_with(GapCosts { open: 1 << 20, extend: 1 << 20 })?;
                let [k, lambda] = statistics.k_and_lambda();
                Some([k, lambda, statistics.entropy])
            }
            program if program.translates_query() => {
                ScoreDistribution::of_matrix(&self.scheme.matrix).karlin_parameters()
            }
            _ => {
                let (matrix, mask) = (self.scheme.matrix.clone(), self.options.mask);
                let builder = ProfileBuilder { matrix, alphabet: Alphabet::Protein, mask, composition: false };
                ScoreDistribution::of_letters(&builder.matrix, &builder.masked_residues(query.into()))
                    .karlin_parameters()
            }
        }
    }

    /// BLAST's length adjustment and effective search space.
    pub fn effective_space(&self, query: &Sequence) -> (f64, f64) {
        let letters = query.residues.len() / if self.program.translates_query() { 3 } else { 1 };
        let (length, size) =
            self.statistics.map(|statistics| statistics.effective_space(letters, self.space)).unwrap_or_default();
        (length, self.blast_output.as_ref().and_then(|blast_output| blast_output.search_space).unwrap_or(size))
    }

    /// The matrix's name, or the scores of a match and a mismatch.
    pub fn substitution(&self) -> Result<&'static str, [i32; 2]> {
        match self.scheme.matrix.kind() {
            scoring::MatrixKind::BuiltIn(name) => Ok(name),
            scoring::MatrixKind::Uniform { matched, mismatched } => {
                Err([matched, mismatched].map(|score| i32::from(score) / self.score_scale() as i32))
            }
            scoring::MatrixKind::Custom => Ok("custom"),
        }
    }

    /// To open, and to extend.
    pub fn gap_costs(&self) -> [f64; 2] {
        [self.scheme.gaps.open, self.scheme.gaps.extend].map(|cost| f64::from(cost) / f64::from(self.score_scale()))
    }
}
