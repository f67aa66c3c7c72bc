//! The options of `search`.

use std::num::{NonZeroU32, NonZeroU64};

use super::declare::declare;
use super::record_lists::RecordLists;
use super::scoring::ScoringOptions;
use super::values::{CountLimit, StrandChoice, TranslatedSide};
use crate::profile::MaskMode;
use crate::scoring::SearchSpace;
use crate::sequence::{Alphabet, GeneticCode};

declare! {
    SearchOptions, fields in search_option_fields;
    flags {
        /// The database's [default: for sequence files, DNA if the letters look like it]
        #[arg(long, value_enum, help_heading = None)]
        alphabet: Option<Alphabet> => alphabet,
        /// Records kept for each query
        #[arg(long, value_name = "N|all", help_heading = "Hits")]
        top: CountLimit = "25" => top all_hits,
        /// Lowest raw score kept
        #[arg(long, value_name = "N", help_heading = "Hits")]
        min_score: u32 = "1" => min_score,
        /// Highest E-value kept [default: no cut, but 10 for a record's further alignments]
        #[arg(long, value_name = "X", help_heading = "Hits")]
        evalue: Option<f64> => evalue,
        /// The residues that E-values are relative to [default: those searched]
        #[arg(long, value_name = "N", value_parser = <NonZeroU64 as super::FromParameter>::parse, help_heading = "Hits")]
        dbsize: Option<NonZeroU64> => database_size,
        /// For DNA; with --translate, the strands whose frames are searched
        #[arg(long, value_enum, help_heading = "Hits")]
        strand: StrandChoice = "both" => strand,
        /// Alignments reported for each record; they share no aligned pair
        #[arg(long, value_name = "N|all", help_heading = "Hits")]
        max_hsps: CountLimit = "1" => max_hsps all_hsps,
        /// Cut an alignment wherever its score falls more than N below its best so far
        #[arg(long, value_name = "N", help_heading = "Hits")]
        split_drop: Option<u32> => split_drop,
        /// For DNA: search only around exact matches of N bases, and exactly there
        #[arg(long, value_name = "N", help_heading = "Hits")]
        require_word: Option<u32> => require_word,
        /// Correct the scores for the query's local composition, so that a small E-value means homology
        #[arg(long, help_heading = "Position-specific scores")]
        composition: bool => composition,
        /// Score some of the query's positions as X or N
        #[arg(long, value_enum, value_name = "WHAT", help_heading = "Position-specific scores")]
        mask: Option<MaskMode> => mask,
        /// Choose the records with the mask, and align them without
        #[arg(long, help_heading = "Position-specific scores")]
        soft_mask: bool => soft_mask,
        /// Search again with a profile of the hits, up to N rounds or until none is new; the last round is reported
        #[arg(long, value_name = "N", value_parser = <NonZeroU32 as super::FromParameter>::parse, help_heading = "Position-specific scores")]
        iterations: NonZeroU32 = "1" => iterations,
        /// Highest E-value of the hits that go into the next round's profile
        #[arg(long, value_name = "X", help_heading = "Position-specific scores")]
        inclusion_evalue: f64 = "0.002" => inclusion_evalue,
        /// Search DNA as protein, in six frames
        #[arg(long, value_enum, value_name = "SIDE", help_heading = "Translation")]
        translate: Option<TranslatedSide> => translate,
        /// NCBI's genetic code for translated queries
        #[arg(long, value_name = "N", help_heading = "Translation")]
        query_gencode: GeneticCode = "1" => query_gencode,
        /// NCBI's genetic code for a translated database
        #[arg(long, value_name = "N", help_heading = "Translation")]
        db_gencode: GeneticCode = "1" => db_gencode,
        /// Score every subject exactly, with no screen in front; the answer is the same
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
    /// Whether a record's alignments after the optimum matter.
    pub fn needs_secondary_hsps(&self) -> bool {
        self.max_hsps.get() > 1 || self.split_drop.is_some()
    }

    pub fn translates_query(&self) -> bool {
        matches!(self.translate, Some(TranslatedSide::Query | TranslatedSide::Both))
    }

    pub fn translates_database(&self) -> bool {
        matches!(self.translate, Some(TranslatedSide::Database | TranslatedSide::Both))
    }

    pub fn keeps_case(&self) -> bool {
        matches!(self.mask, Some(MaskMode::Lowercase | MaskMode::Both))
    }

    /// What E-values are relative to, given the records that are searched. As in tblastn, a translated database counts as one frame.
    pub fn search_space(&self, SearchSpace { records, residues }: SearchSpace) -> SearchSpace {
        let stride = if self.translates_database() { 3 } else { 1 };
        SearchSpace { records, residues: (self.dbsize.map_or(residues, u64::from) / stride).max(1) }
    }

    pub fn query_alphabet(&self, database: Alphabet) -> Alphabet {
        match self.translate {
            None => database,
            Some(TranslatedSide::Database) => Alphabet::Protein,
            Some(TranslatedSide::Query | TranslatedSide::Both) => Alphabet::Dna,
        }
    }
}
