//! The options that choose the scores.

use std::path::Path;

use super::declare::declare;
use crate::error::{Error, ErrorContext, Result};
use crate::scoring::{MAX_MATRIX_FILE, MatrixChoice, ScoreMatrix, ScoringChoice, ScoringScheme};
use crate::sequence::{Alphabet, TextSource};

declare! {
    #[command(next_help_heading = "Scoring")]
    ScoringOptions, fields in scoring_option_fields;
    flags {
        /// BLOSUM45, 50, 62, 80 or 90, PAM30, 70 or 250, or a file in NCBI's format [default: BLOSUM62]
        #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["match", "mismatch"])]
        matrix: Option<String> => matrix,
        /// The content of a matrix file, since a server opens none.
        #[arg(skip)]
        matrix_text: Option<String> => matrix_text,
        /// Score of equal letters, in place of a matrix [default for DNA: 2]
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        r#match: Option<i32> => r#match,
        /// Score of unequal letters [default for DNA: -3]
        #[arg(long, value_name = "-N", allow_negative_numbers = true)]
        mismatch: Option<i32> => mismatch,
        /// A gap of k letters costs OPEN + k × EXTEND [default: BLAST's for the matrix, 11; DNA 5]
        #[arg(long, value_name = "OPEN", allow_negative_numbers = true, value_parser = cost)]
        gap_open: Option<u32> => gap_open,
        /// [default: BLAST's for the matrix, 1; DNA 2]
        #[arg(long, value_name = "EXTEND", allow_negative_numbers = true, value_parser = cost)]
        gap_extend: Option<u32> => gap_extend,
    }
    groups {}
    implied {}
}

#[cfg(feature = "clap")]
fn cost(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "expected a whole number of 0 or more, as in BLAST")
}

impl ScoringOptions {
    /// The flag's value, if it may name a file.
    pub fn matrix_file(&self) -> Option<&Path> {
        self.matrix.as_deref().filter(|name| !ScoreMatrix::is_built_in(name)).map(Path::new)
    }

    /// For the command line alone: puts the content of a matrix file in place of its name.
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

    /// The matrix, if the letters are those of proteins.
    pub fn protein_matrix(&self) -> Result<ScoreMatrix> {
        Ok(ScoringScheme::new(&self.choice()?, Alphabet::Protein)?.matrix)
    }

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
