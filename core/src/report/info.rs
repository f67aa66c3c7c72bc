//! What a report prints besides the hits: descriptions of the database, the search and each query, which `ReportWriter`
//! passes to the formats.

use std::collections::HashSet;
use std::fmt;

use super::naming::NamingRules;
use super::{BlastProgram, one_line};
use crate::database::{BlastOrigin, DatabaseSummary};
use crate::error::Result;
use crate::options::SearchOptions;
use crate::profile::{ProfileBuilder, ScoreDistribution};
use crate::scoring::{self, DatabaseSize, GapCosts, KarlinStatistics, ScoringScheme};
use crate::sequence::{Alphabet, Sequence};

/// A database as reports describe it. Its name is left out, because that would depend on where the search ran.
#[derive(Clone)]
pub struct DatabaseInfo {
    pub alphabet: Alphabet,
    pub records: u64,
    pub residues: u64,
    pub origin: BlastOrigin,
}

impl DatabaseInfo {
    pub fn search_space(&self) -> DatabaseSize {
        DatabaseSize { records: self.records, residues: self.residues }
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

/// The BLAST flags that shape a report, for the commands that run under BLAST's names.
#[derive(Clone)]
pub struct BlastOutputOptions {
    pub program: BlastProgram,
    /// The value of `-db` or `-subject`.
    pub database_name: String,
    /// Whether the subjects came from `-subject`.
    pub is_subject_file: bool,
    /// `-parse_deflines`.
    pub parses_ids: bool,
    /// `-show_gis`.
    pub shows_gis: bool,
    /// How many hits get a line in format 0's list of descriptions.
    pub max_descriptions: usize,
    /// How many hits have their alignments printed in format 0.
    pub max_alignments: usize,
    pub line_length: usize,
    pub evalue: f64,
    /// The effective search space, if `-searchsp` sets it.
    pub search_space: Option<f64>,
    /// Whether the search runs with all scores doubled, because megablast's gaps can cost half points. The scores of
    /// the hits are halved again before they are reported.
    pub has_doubled_scores: bool,
}

impl BlastOutputOptions {
    pub(super) fn database_label(&self) -> String {
        let name = one_line(&self.database_name);
        if self.is_subject_file { format!("User specified sequence set (Input: {name})") } else { name }
    }
}

/// A query as reports describe it.
pub struct QueryInfo<'a> {
    /// The letters that were searched, which under `-query_loc` are a range of the query.
    pub query: &'a Sequence,
    /// The query's number in the input, from 1.
    pub number: usize,
    /// The length of the whole query.
    pub full_length: usize,
    /// Whether the query came as bare letters, with no header.
    pub is_headerless: bool,
    pub round: Option<RoundInfo<'a>>,
}

/// The round of psiblast that some hits belong to.
pub struct RoundInfo<'a> {
    /// The round's number, from 1.
    pub number: u32,
    /// The records that the round before included in the PSSM.
    pub included: &'a HashSet<u32>,
    pub has_converged: bool,
}

/// A search as reports describe it: its program, options, scoring and statistics.
pub struct SearchInfo {
    pub program: BlastProgram,
    /// `None` unless the output follows BLAST's.
    pub blast_output: Option<BlastOutputOptions>,
    pub options: SearchOptions,
    /// The statistics of the scores as they are printed, so after any doubling is undone.
    pub statistics: Option<KarlinStatistics>,
    scheme: ScoringScheme,
    space: DatabaseSize,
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

    /// Narrows the search space to the records that the lists of ids and taxa select.
    pub fn set_selected_space(&mut self, selected: DatabaseSize) {
        self.space = self.options.search_space(selected);
    }

    pub fn naming(&self) -> NamingRules {
        let rules = |blast_output: &BlastOutputOptions| NamingRules {
            is_blast: true,
            is_subject_file: blast_output.is_subject_file,
            parses_ids: blast_output.parses_ids,
        };
        self.blast_output.as_ref().map(rules).unwrap_or_default()
    }

    /// What the search's scores are divided by to be printed: 2 if they were doubled, else 1.
    fn score_scale(&self) -> u32 {
        1 + u32::from(self.blast_output.as_ref().is_some_and(|blast_output| blast_output.has_doubled_scores))
    }

    fn statistics_with(&self, gaps: GapCosts) -> Option<KarlinStatistics> {
        let statistics =
            KarlinStatistics::new(&ScoringScheme { gaps, ..self.scheme.clone() }, self.program.aligned_alphabet());
        statistics.ok().map(|statistics| statistics.for_divided_scores(self.score_scale()))
    }

    /// K, λ and H without gaps. As in BLAST, they depend on the query's composition if the query is a protein.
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
                let matrix = self.scheme.matrix.clone();
                let mask = self.options.mask;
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

    /// The costs of opening and of extending a gap, as they are printed.
    pub fn gap_costs(&self) -> [f64; 2] {
        [self.scheme.gaps.open, self.scheme.gaps.extend].map(|cost| f64::from(cost) / f64::from(self.score_scale()))
    }
}
