//! The options of `align`.

use super::declare::declare;
use super::scoring::ScoringOptions;
use super::values::CountLimit;
use crate::pair::AlignMode;
use crate::sequence::Alphabet;

declare! {
    AlignOptions, fields in align_option_fields;
    flags {
        #[arg(long, value_enum)]
        mode: AlignMode = "local" => mode,
        /// [default: DNA if the letters look like it]
        #[arg(long, value_enum)]
        alphabet: Option<Alphabet> => alphabet,
        /// Alignments reported for each pair; they share no aligned pair of letters
        #[arg(long, value_name = "N|all", help_heading = "Local mode")]
        max_hsps: CountLimit = "1" => max_hsps all_hsps,
        /// Cut an alignment wherever its score falls more than N below its best so far
        #[arg(long, value_name = "N", help_heading = "Local mode")]
        split_drop: Option<u32> => split_drop,
        /// Highest E-value of an alignment after the first [default: 10]
        #[arg(long, value_name = "X", help_heading = "Local mode")]
        evalue: Option<f64> => evalue,
        /// Lowest raw score of an alignment after the first
        #[arg(long, value_name = "N", help_heading = "Local mode")]
        min_score: u32 = "1" => min_score,
    }
    groups {
        scoring: ScoringOptions => scoring,
    }
    implied { alignments row_scores }
}

impl AlignOptions {
    /// Whether a pair's alignments after the optimum matter.
    pub fn needs_secondary_hsps(&self) -> bool {
        self.max_hsps.get() > 1 || self.split_drop.is_some()
    }
}
