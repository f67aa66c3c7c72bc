//! The options that choose the matrix and the gap costs, which `search` and `align` share.

use std::path::Path;

use super::declare::declare;
use crate::error::{Error, ErrorContext, Result};
use crate::scoring::{MAX_MATRIX_FILE, MatrixChoice, ScoreMatrix, ScoringChoice, ScoringScheme};
use crate::sequence::{Alphabet, TextSource};

declare! {
    // The scoring options as they were given. `choice` checks them, and `ScoringScheme::new` fills in the defaults.
    #[command(next_help_heading = "Scoring")]
    ScoringOptions, fields in scoring_option_fields;
    flags {
        /// Substitution matrix: BLOSUM45, 50, 62, 80 or 90, PAM30, 70 or 250, or a file in NCBI's format [default:
        /// BLOSUM62]
        #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["match", "mismatch"])]
        matrix: Option<String> => matrix,
        /// The content of a matrix file. Requests carry this, because a server opens no file that a client names.
        #[arg(skip)]
        matrix_text: Option<String> => matrix_text,
        /// Score for a pair of equal letters, in place of a matrix [default for DNA: 2]
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        r#match: Option<i32> => r#match,
        /// Score for a pair of unequal letters, in place of a matrix [default for DNA: -3]
        #[arg(long, value_name = "-N", allow_negative_numbers = true)]
        mismatch: Option<i32> => mismatch,
        /// Cost of opening a gap; a gap of k letters costs OPEN + k × EXTEND [default: BLAST's for the matrix, 11 for
        /// BLOSUM62; 5 for DNA]
        #[arg(long, value_name = "OPEN", allow_negative_numbers = true, value_parser = parse_gap_cost)]
        gap_open: Option<u32> => gap_open,
        /// Cost of each letter of a gap [default: BLAST's for the matrix, 1 for BLOSUM62; 2 for DNA]
        #[arg(long, value_name = "EXTEND", allow_negative_numbers = true, value_parser = parse_gap_cost)]
        gap_extend: Option<u32> => gap_extend,
    }
    groups {}
    implied {}
}

#[cfg(feature = "clap")]
fn parse_gap_cost(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "expected a whole number of 0 or more, as in BLAST")
}

impl ScoringOptions {
    /// The value of `--matrix` as a path, unless it names a built-in matrix.
    pub fn matrix_file(&self) -> Option<&Path> {
        self.matrix.as_deref().filter(|name| !ScoreMatrix::is_built_in(name)).map(Path::new)
    }

    /// If `--matrix` names a file, replaces the name by the file's content. Only the command line may call this.
    pub fn read_matrix_file(&mut self) -> Result<()> {
        match &self.matrix {
            Some(path)
                if !ScoreMatrix::is_built_in(path) && (Path::new(path).exists() || path.contains(['/', '.'])) =>
            {
                let text = TextSource::open(Path::new(path))?.read_all(MAX_MATRIX_FILE)?;
                ScoreMatrix::check_syntax(&text).context(path)?;
                (self.matrix, self.matrix_text) = (None, Some(text));
                Ok(())
            }
            Some(name) => ScoreMatrix::named(name).map(drop),
            None => Ok(()),
        }
    }

    /// The matrix that these options give for proteins.
    pub fn protein_matrix(&self) -> Result<ScoreMatrix> {
        Ok(ScoringScheme::new(&self.choice()?, Alphabet::Protein)?.matrix)
    }

    /// The options as a [`ScoringChoice`]. It is an error if they give the substitution scores in more than one way.
    pub fn choice(&self) -> Result<ScoringChoice> {
        let Self { matrix, matrix_text, r#match: matched, mismatch: mismatched, gap_open, gap_extend } = self.clone();
        let substitution = match (matrix, matrix_text, matched.or(mismatched)) {
            (_, Some(text), _) if text.len() > MAX_MATRIX_FILE => {
                return Err(Error::limit(format!("matrix_text is over the limit of {MAX_MATRIX_FILE} bytes")));
            }
            (None, None, None) => None,
            (Some(name), None, None) => Some(MatrixChoice::Named(name)),
            (None, Some(text), None) => Some(MatrixChoice::Text(text)),
            (None, None, Some(_)) => Some(MatrixChoice::Uniform { matched, mismatched }),
            _ => return Err(Error::usage("set only one of matrix, matrix_text, and match with mismatch")),
        };
        Ok(ScoringChoice { substitution, gap_open, gap_extend })
    }
}
