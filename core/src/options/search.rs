//! The options of `search`. The doc comments inside `declare!` are the text of `--help`.

use std::num::{NonZeroU32, NonZeroU64};

use super::declare::declare;
use super::record_lists::RecordLists;
use super::scoring::ScoringOptions;
use super::values::{CountLimit, StrandChoice, TranslatedSide};
use crate::profile::MaskSource;
use crate::scoring::DatabaseSize;
use crate::sequence::{Alphabet, GeneticCode};

declare! {
    // All that a search is asked, apart from its queries and its database.
    SearchOptions, fields in search_option_fields;
    flags {
        /// Whether the database holds proteins or DNA [default: for sequence files, DNA if the letters look like it]
        #[arg(long, value_enum, help_heading = None)]
        alphabet: Option<Alphabet> => alphabet,
        /// Maximum number of hits (database records) to report for each query
        #[arg(long, value_name = "N|all", help_heading = "Hits")]
        top: CountLimit = "25" => top all_hits,
        /// Lowest raw score to report
        #[arg(long, value_name = "N", help_heading = "Hits")]
        min_score: u32 = "1" => min_score,
        /// Highest E-value to report [default: no limit for a hit's best alignment, 10 for its others]
        #[arg(long, value_name = "X", help_heading = "Hits")]
        evalue: Option<f64> => evalue,
        /// Database size, in residues, to compute E-values for [default: the residues searched]
        #[arg(long, value_name = "N", help_heading = "Hits")]
        #[arg(value_parser = <NonZeroU64 as super::FromParameter>::parse)]
        dbsize: Option<NonZeroU64> => database_size,
        /// DNA strands to search; with --translate, the strands whose frames are searched
        #[arg(long, value_enum, help_heading = "Hits")]
        strand: StrandChoice = "both" => strand,
        /// Maximum number of alignments (HSPs) to report for each hit; no two share an aligned pair of letters
        #[arg(long, value_name = "N|all", help_heading = "Hits")]
        max_hsps: CountLimit = "1" => max_hsps all_hsps,
        /// Split an alignment wherever its raw score falls more than N below its best so far
        #[arg(long, value_name = "N", help_heading = "Hits")]
        split_drop: Option<u32> => split_drop,
        /// For DNA: align only the regions around exact matches of at least N bases; a record without such a match is
        /// no hit
        #[arg(long, value_name = "N", help_heading = "Hits")]
        require_word: Option<u32> => require_word,
        /// Correct the scores for the query's local composition, so that a small E-value means homology
        #[arg(long, help_heading = "Position-specific scores")]
        composition: bool => composition,
        /// Mask these letters of the query, so that they score as X (in DNA, N)
        #[arg(long, value_enum, value_name = "WHAT", help_heading = "Position-specific scores")]
        mask: Option<MaskSource> => mask,
        /// Apply --mask only to choose the hits; score and align them without it
        #[arg(long, help_heading = "Position-specific scores")]
        soft_mask: bool => soft_mask,
        /// Search up to N rounds, each with a PSSM from the hits of the round before, as psiblast does; stop when no
        /// hit is new, and report the last round
        #[arg(long, value_name = "N", help_heading = "Position-specific scores")]
        #[arg(value_parser = <NonZeroU32 as super::FromParameter>::parse)]
        iterations: NonZeroU32 = "1" => iterations,
        /// Highest E-value of the hits that go into the next round's PSSM
        #[arg(long, value_name = "X", help_heading = "Position-specific scores")]
        inclusion_evalue: f64 = "0.002" => inclusion_evalue,
        /// Translate the DNA of the queries, the database or both in six frames, and search it as protein
        #[arg(long, value_enum, value_name = "SIDE", help_heading = "Translation")]
        translate: Option<TranslatedSide> => translate,
        /// NCBI's number of the genetic code for translated queries
        #[arg(long, value_name = "N", help_heading = "Translation")]
        query_gencode: GeneticCode = "1" => query_gencode,
        /// NCBI's number of the genetic code for a translated database
        #[arg(long, value_name = "N", help_heading = "Translation")]
        db_gencode: GeneticCode = "1" => db_gencode,
        /// Score every database sequence exactly, without first ruling out those that cannot be hits; the results are
        /// the same
        #[arg(long, help_heading = "Hardware")]
        no_screen: bool => no_screen,
    }
    groups {
        lists: RecordLists => include exclude,
        scoring: ScoringOptions => scoring,
    }
    implied { alignments row_scores write_pssm taxon_names }
}

impl SearchOptions {
    /// Whether traceback must look beyond a hit's optimal alignment, to report more HSPs or to split it.
    pub fn needs_secondary_hsps(&self) -> bool {
        self.max_hsps.get() > 1 || self.split_drop.is_some()
    }

    pub fn translates_query(&self) -> bool {
        matches!(self.translate, Some(TranslatedSide::Query | TranslatedSide::Both))
    }

    pub fn translates_database(&self) -> bool {
        matches!(self.translate, Some(TranslatedSide::Database | TranslatedSide::Both))
    }

    /// Whether the reader of the queries must note which letters are in lower case, for the mask.
    pub fn keeps_case(&self) -> bool {
        matches!(self.mask, Some(MaskSource::Lowercase | MaskSource::Both))
    }

    /// The search space for E-values, given the records and residues that are searched. As in tblastn, a translated
    /// database counts as one frame.
    pub fn search_space(&self, DatabaseSize { records, residues }: DatabaseSize) -> DatabaseSize {
        let stride = if self.translates_database() { 3 } else { 1 };
        DatabaseSize { records, residues: (self.dbsize.map_or(residues, u64::from) / stride).max(1) }
    }

    /// The alphabet of the queries before any translation, given that of the database.
    pub fn query_alphabet(&self, database: Alphabet) -> Alphabet {
        match self.translate {
            None => database,
            Some(TranslatedSide::Database) => Alphabet::Protein,
            Some(TranslatedSide::Query | TranslatedSide::Both) => Alphabet::Dna,
        }
    }
}
