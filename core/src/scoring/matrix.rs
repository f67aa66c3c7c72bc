//! Substitution matrices: built in, read from a file, or made from a match and a mismatch score. Query profiles take
//! their scores from them. Rows are query letters and columns are subject letters.

use std::sync::Arc;

use swoop_simd::{GapCosts, LETTERS, QueryProfile, UniqueRows};

use crate::error::{Error, Result};
use crate::sequence::{Alphabet, bases, code, complement, letter};

/// The largest matrix file, in bytes.
pub const MAX_MATRIX_FILE: usize = 64 << 10;

/// NCBI's matrices, with the gap costs that blastp uses for each.
const BUILT_IN: [(&str, &str, GapCosts); 8] = [
    ("BLOSUM45", include_str!("matrices/BLOSUM45"), GapCosts { open: 14, extend: 2 }),
    ("BLOSUM50", include_str!("matrices/BLOSUM50"), GapCosts { open: 13, extend: 2 }),
    ("BLOSUM62", include_str!("matrices/BLOSUM62"), GapCosts { open: 11, extend: 1 }),
    ("BLOSUM80", include_str!("matrices/BLOSUM80"), GapCosts { open: 10, extend: 1 }),
    ("BLOSUM90", include_str!("matrices/BLOSUM90"), GapCosts { open: 10, extend: 1 }),
    ("PAM30", include_str!("matrices/PAM30"), GapCosts { open: 9, extend: 1 }),
    ("PAM70", include_str!("matrices/PAM70"), GapCosts { open: 10, extend: 1 }),
    ("PAM250", include_str!("matrices/PAM250"), GapCosts { open: 14, extend: 2 }),
];

/// Where a matrix came from, which decides its statistics, its default gap costs and its name in reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatrixKind {
    BuiltIn(&'static str),
    Uniform { matched: i8, mismatched: i8 },
    Custom,
}

/// A substitution matrix with a score for every pair of letters. Clones share the scores.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScoreMatrix {
    kind: MatrixKind,
    unique_rows: Arc<UniqueRows>,
}

impl ScoreMatrix {
    pub fn is_built_in(name: &str) -> bool {
        BUILT_IN.iter().any(|(known, ..)| known.eq_ignore_ascii_case(name))
    }

    /// The built-in matrix of this name, in any case.
    pub fn named(name: &str) -> Result<Self> {
        let Some((name, text, _)) = BUILT_IN.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name)) else {
            let names = BUILT_IN.map(|(name, ..)| name).join(", ");
            return Err(Error::usage(format!("there is no matrix {name:?}; the built-in ones are {names}")));
        };
        Ok(Self::from_parsed(MatrixKind::BuiltIn(name), &ParsedMatrix::parse(text)?, Alphabet::Protein))
    }

    /// Finds the faults of a matrix file that do not depend on the alphabet.
    pub fn check_syntax(text: &str) -> Result<()> {
        ParsedMatrix::parse(text).map(drop)
    }

    /// Reads a matrix in NCBI's format. A copy of a built-in matrix is recognised, and gets that matrix's default gap
    /// costs and statistics.
    pub fn parse(text: &str, alphabet: Alphabet) -> Result<Self> {
        let parsed = ParsedMatrix::parse(text)?;
        let common: &[u8] = if alphabet == Alphabet::Dna { b"ACGT" } else { b"ARNDCQEGHILKMFPSTWYV" };
        if let Some(&missing) = common.iter().find(|&&letter| parsed.index_of(code(letter), alphabet).is_none()) {
            return Err(Error::input(format!(
                "the matrix has no scores for the {alphabet} letter {}",
                char::from(missing)
            )));
        }
        let matrix = Self::from_parsed(MatrixKind::Custom, &parsed, alphabet);
        let mut built_in = BUILT_IN.iter().filter_map(|(name, ..)| Self::named(name).ok());
        Ok(built_in.find(|known| known.unique_rows == matrix.unique_rows).unwrap_or(matrix))
    }

    /// The matrix with one score for equal letters and one for unequal letters.
    pub fn uniform(matched: i32, mismatched: i32, alphabet: Alphabet) -> Result<Self> {
        if !(0..=127).contains(&matched) {
            return Err(Error::usage(format!("the match score is {matched}; it must be from 0 to 127")));
        }
        if !(-127..=0).contains(&mismatched) {
            return Err(Error::usage(format!("the mismatch score is {mismatched}; it must be from -127 to 0")));
        }
        let kind = MatrixKind::Uniform { matched: matched as i8, mismatched: mismatched as i8 };
        Ok(Self::from_fn(kind, |a, b| match alphabet {
            Alphabet::Protein if canonical_residue(a, alphabet) == canonical_residue(b, alphabet) => matched as i8,
            // As in blastn: the mean over the bases of the more ambiguous letter, of which one matches.
            Alphabet::Dna if bases(a) & bases(b) != 0 => {
                let choices = bases(a).count_ones().max(bases(b).count_ones()) as i32;
                (f64::from(matched + (choices - 1) * mismatched) / f64::from(choices)).round() as i8
            }
            _ => mismatched as i8,
        }))
    }

    /// The matrix with 0 for equal letters and -1 for all other pairs, however alike.
    pub(super) fn identity() -> Self {
        Self::from_fn(MatrixKind::Custom, |a, b| -i8::from(a != b))
    }

    /// The matrix that scores the complements of two letters as this matrix scores the letters.
    pub fn complemented(&self) -> Self {
        let other = Self::from_fn(self.kind, |a, b| self.score(complement(a), complement(b)) as i8);
        // If both strands share one `UniqueRows`, a GPU needs only one copy of them.
        if other == *self { self.clone() } else { other }
    }

    pub fn kind(&self) -> MatrixKind {
        self.kind
    }

    /// A letter that the file lacks scores as X (in DNA, N). If the file lacks that too, the letter gets the file's
    /// lowest score.
    fn from_parsed(kind: MatrixKind, parsed: &ParsedMatrix, alphabet: Alphabet) -> Self {
        let unknown = code(if alphabet == Alphabet::Dna { b'N' } else { b'X' });
        let find = |residue: u8| parsed.index_of(residue, alphabet).or(parsed.index_of(unknown, alphabet));
        let lowest = parsed.rows.iter().flatten().copied().min().unwrap_or(0);
        Self::from_fn(kind, |a, b| find(a).zip(find(b)).map_or(lowest, |(row, column)| parsed.rows[row][column]))
    }

    fn from_fn(kind: MatrixKind, score: impl Fn(u8, u8) -> i8) -> Self {
        let row = |a: usize| std::array::from_fn(|b| score(a as u8, b as u8));
        Self { kind, unique_rows: Arc::new(UniqueRows::new(&std::array::from_fn::<_, LETTERS, _>(row))) }
    }

    #[inline]
    pub fn score(&self, query: u8, subject: u8) -> i32 {
        self.unique_rows.rows()[usize::from(query)][usize::from(subject)].into()
    }

    pub fn is_symmetric(&self) -> bool {
        (0..LETTERS as u8).all(|a| (0..a).all(|b| self.score(a, b) == self.score(b, a)))
    }

    /// The query profile with the matrix's row for each letter of a query.
    pub fn query_profile(&self, query: &[u8]) -> QueryProfile {
        QueryProfile::new(&self.unique_rows, query)
    }

    pub fn unique_rows(&self) -> &UniqueRows {
        &self.unique_rows
    }

    pub(super) fn default_gaps(&self, alphabet: Alphabet) -> GapCosts {
        let named = BUILT_IN.iter().find(|(name, ..)| self.kind == MatrixKind::BuiltIn(name));
        match (named, alphabet) {
            (Some(&(.., gaps)), _) => gaps,
            (None, Alphabet::Protein) => GapCosts { open: 11, extend: 1 },
            (None, Alphabet::Dna) => GapCosts { open: 5, extend: 2 },
        }
    }
}

/// The letter whose scores a letter takes, as in BLAST+.
fn canonical_residue(residue: u8, alphabet: Alphabet) -> u8 {
    match (letter(residue), alphabet) {
        ('U', Alphabet::Protein) => code(b'C'),
        ('O', Alphabet::Protein) => code(b'X'),
        ('U', Alphabet::Dna) => code(b'T'),
        _ => residue,
    }
}

/// A matrix as its file has it, with the rows put in the order of the columns.
struct ParsedMatrix {
    letters: Vec<u8>,
    rows: Vec<Vec<i8>>,
}

impl ParsedMatrix {
    fn parse(text: &str) -> Result<Self> {
        let text = text.replace("\r\n", "\n");
        let mut parsed = Self { letters: Vec::new(), rows: Vec::new() };
        for (index, line) in text.split(['\n', '\r']).enumerate() {
            let content = line.split('#').next().unwrap_or_default();
            let words: Vec<&str> = content.split_whitespace().collect();
            parsed
                .add_line(&words)
                .map_err(|cause| Error::input(format!("line {} of the matrix: {cause}", index + 1)))?;
        }
        match parsed.rows.iter().position(Vec::is_empty) {
            Some(row) => Err(Error::input(format!("the matrix has no row for {}", letter(parsed.letters[row])))),
            None if parsed.letters.is_empty() => Err(Error::input("the matrix is empty")),
            None => Ok(parsed),
        }
    }

    /// Takes in one line of the file. The first line with any words names the columns, and each later one is a row.
    fn add_line(&mut self, words: &[&str]) -> Result<(), String> {
        let residue = |word: &str| match *word.as_bytes() {
            [byte] if byte.is_ascii_alphabetic() || byte == b'*' => Ok(code(byte)),
            _ => Err(format!("expected a letter, found {word:?}")),
        };
        let Some((label, scores)) = words.split_first() else { return Ok(()) };
        if self.letters.is_empty() {
            for word in words {
                if self.letters.contains(&residue(word)?) {
                    return Err(format!("there are two columns for {word}"));
                }
                self.letters.push(residue(word)?);
            }
            self.rows.resize(words.len(), Vec::new());
            return Ok(());
        }
        let wanted = residue(label)?;
        let row = self.letters.iter().position(|&known| known == wanted).ok_or(format!("{label} has no column"))?;
        if !self.rows[row].is_empty() {
            return Err(format!("there are two rows for {label}"));
        }
        if scores.len() != self.letters.len() {
            return Err(format!("{label} has {} scores for {} columns", scores.len(), self.letters.len()));
        }
        for word in scores {
            let score = word.replace('\u{2212}', "-").parse().ok().filter(|&score| score != i8::MIN);
            self.rows[row].push(score.ok_or(format!("{word:?} is not a whole number from -127 to 127"))?);
        }
        Ok(())
    }

    /// The row and column that hold a letter's scores.
    fn index_of(&self, residue: u8, alphabet: Alphabet) -> Option<usize> {
        let wanted = canonical_residue(residue, alphabet);
        let exact = self.letters.iter().position(|&known| known == wanted);
        // An RNA matrix names U where DNA has T.
        let as_rna = || {
            self.letters
                .iter()
                .position(|&known| alphabet == Alphabet::Dna && canonical_residue(known, alphabet) == wanted)
        };
        exact.or_else(as_rna)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[inline]
    fn score(matrix: &ScoreMatrix, pair: &[u8; 2]) -> i32 {
        matrix.score(code(pair[0]), code(pair[1]))
    }

    #[test]
    fn the_common_letters_match_an_independent_copy() {
        for (name, oracle) in
            [("blosum62", bio::scores::blosum62 as fn(u8, u8) -> i32), ("Pam250", bio::scores::pam250)]
        {
            let matrix = ScoreMatrix::named(name).unwrap();
            for &a in b"ARNDCQEGHILKMFPSTWYV" {
                for &b in b"ARNDCQEGHILKMFPSTWYV" {
                    assert_eq!(score(&matrix, &[a, b]), oracle(a, b));
                }
            }
        }
    }

    #[test]
    fn rare_letters_score_as_in_blast() {
        let blosum = ScoreMatrix::named("BLOSUM62").unwrap();
        assert_eq!([b"UC", b"UU", b"OO", b"JL", b"**", b"*A"].map(|pair| score(&blosum, pair)), [9, 9, -1, 3, 1, -4]);
        let dna = ScoreMatrix::uniform(2, -3, Alphabet::Dna).unwrap();
        assert_eq!(
            [b"AA", b"UT", b"AC", b"NA", b"NN", b"RA", b"RC"].map(|pair| score(&dna, pair)),
            [2, 2, -3, -2, -2, -1, -3]
        );
    }

    #[test]
    fn a_file_may_be_asymmetric_and_lack_rare_letters() {
        let matrix =
            ScoreMatrix::parse("# RNA\r A C G U\rU 0 0 0 7\rA 5 -1 -2 -3\rC -9 5 0 0\rG 0 0 5 0", Alphabet::Dna)
                .unwrap();
        assert_eq!([b"AC", b"CA", b"TT", b"NA"].map(|pair| score(&matrix, pair)), [-1, -9, 7, -9]);
    }

    #[test]
    fn a_copy_of_a_built_in_matrix_is_recognised() {
        for (name, text, gaps) in BUILT_IN {
            let matrix = ScoreMatrix::parse(text, Alphabet::Protein).unwrap();
            assert_eq!((matrix.kind, matrix.default_gaps(Alphabet::Protein)), (MatrixKind::BuiltIn(name), gaps));
        }
    }

    #[test]
    fn fuzzed_files_are_refused_or_in_range() {
        let mut cases = crate::testing::CaseGenerator::new(18);
        for trial in 0..crate::testing::CaseGenerator::fuzz_trials() {
            let bytes = cases
                .corrupt([BUILT_IN[2].1, "A C G T\nA 1 0 0 0\nC 0 1 0 0\nG 0 0 1 0\nT 0 0 0 1"][trial % 2].as_bytes());
            match ScoreMatrix::parse(&String::from_utf8_lossy(&bytes), [Alphabet::Protein, Alphabet::Dna][trial % 2]) {
                Ok(matrix) => assert!((-127..0).contains(&matrix.unique_rows().min_entry())),
                Err(error) => assert!(error.to_string().contains("matrix")),
            }
        }
    }

    #[test]
    fn bad_files_name_the_cause() {
        for (text, cause) in [
            ("", "empty"),
            ("A A", "two columns"),
            ("A C\nA 1", "line 2 of the matrix: A has 1 scores for 2"),
            ("A\nA 1.5", "\"1.5\" is not a whole number"),
            ("A\nA 128", "-127 to 127"),
            ("A C\nA 1 1", "no row for C"),
            ("A\nA 1", "no scores for the dna letter C"),
        ] {
            let error = ScoreMatrix::parse(text, Alphabet::Dna).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
