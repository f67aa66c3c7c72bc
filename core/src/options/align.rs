//! The options of `align`. The doc comments inside `declare!` are the text of `--help`.

use super::declare::declare;
use super::scoring::ScoringOptions;
use super::values::CountLimit;
use crate::pair::AlignMode;
use crate::sequence::Alphabet;

declare! {
    // All that `align` is asked, apart from its sequences.
    AlignOptions, fields in align_option_fields;
    flags {
        /// How much of each sequence the alignment must cover
        #[arg(long, value_enum)]
        mode: AlignMode = "local" => mode,
        /// Whether the sequences are proteins or DNA [default: DNA if the letters look like it]
        #[arg(long, value_enum)]
        alphabet: Option<Alphabet> => alphabet,
        /// Maximum number of alignments (HSPs) to report for each pair of sequences; no two share an aligned pair of
        /// letters
        #[arg(long, value_name = "N|all", help_heading = "Local mode")]
        max_hsps: CountLimit = "1" => max_hsps all_hsps,
        /// Split an alignment wherever its raw score falls more than N below its best so far
        #[arg(long, value_name = "N", help_heading = "Local mode")]
        split_drop: Option<u32> => split_drop,
        /// Highest E-value to report for the alignments after a pair's best [default: 10]
        #[arg(long, value_name = "X", help_heading = "Local mode")]
        evalue: Option<f64> => evalue,
        /// Lowest raw score to report for the alignments after a pair's best
        #[arg(long, value_name = "N", help_heading = "Local mode")]
        min_score: u32 = "1" => min_score,
    }
    groups {
        scoring: ScoringOptions => scoring,
    }
    implied { alignments row_scores }
}

impl AlignOptions {
    /// Whether traceback must look beyond a pair's optimal alignment, to report more HSPs or to split it.
    pub fn needs_secondary_hsps(&self) -> bool {
        self.max_hsps.get() > 1 || self.split_drop.is_some()
    }
}
