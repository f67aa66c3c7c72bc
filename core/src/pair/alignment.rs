//! An alignment as reports show it, which is what traceback ends with: positions, rows of text, counts, CIGAR and BTOP.

use std::fmt::Write;

use super::path::AlignOp;
use crate::scoring::ScoreMatrix;
use crate::sequence::msa::AlignedSequence;
use crate::sequence::{Alphabet, Strand, decode, letter};

/// An alignment with its positions in both sequences and its rows of text.
///
/// Positions are 1-based and inclusive, and all 0 if nothing is aligned. They count bases in DNA, translated
/// or not. On a minus strand the start is above the end, and the row is read along that strand.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alignment {
    pub query_start: u32,
    pub query_end: u32,
    pub subject_start: u32,
    pub subject_end: u32,
    /// The three rows, of equal length. The midline is BLAST's: `|` or the letter where they are
    /// equal, and `+` for another positive score. `find` may leave them empty.
    pub query: String,
    pub midline: String,
    pub subject: String,
    pub counts: AlignmentCounts,
}

/// The counts of an alignment's columns, as in BLAST's tabular output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AlignmentCounts {
    pub length: u32,
    pub identities: u32,
    pub positives: u32,
    pub mismatches: u32,
    pub gaps: u32,
    pub gap_opens: u32,
}

impl Alignment {
    /// The rows and counts of an alignment that covers all of `query` and `subject`. Positions are left at 0.
    pub(super) fn new(ops: &[AlignOp], query: &[u8], subject: &[u8], matrix: &ScoreMatrix, alphabet: Alphabet) -> Self {
        let (mut row, mut column) = (0, 0);
        let mut alignment = Self::default();
        for &op in ops {
            let a = (op != AlignOp::Deletion).then(|| query[row]);
            let b = (op != AlignOp::Insertion).then(|| subject[column]);
            (row, column) = (row + usize::from(a.is_some()), column + usize::from(b.is_some()));
            alignment.query.push(a.map_or('-', letter));
            alignment.subject.push(b.map_or('-', letter));
            alignment.midline.push(match (a.zip(b), alphabet) {
                (Some((a, b)), Alphabet::Dna) if a == b => '|',
                (Some((a, b)), _) if a == b => letter(a),
                (Some((a, b)), Alphabet::Protein) if matrix.score(a, b) > 0 => '+',
                _ => ' ',
            });
        }
        alignment.counts = alignment.count_columns();
        alignment
    }

    /// An exact match of a whole query, after `start` letters of the subject. The rows are left empty.
    pub fn exact(length: u32, start: u32, strand: Strand) -> Self {
        let (subject_start, subject_end) =
            if strand == Strand::Plus { (start + 1, start + length) } else { (start + length, start + 1) };
        let counts = AlignmentCounts { length, identities: length, positives: length, ..AlignmentCounts::default() };
        Self { query_start: 1, query_end: length, subject_start, subject_end, counts, ..Self::default() }
    }

    /// Adds the rows that [`Self::exact`] leaves empty.
    pub fn fill_exact_rows(&mut self, query: &[u8], subject: &[u8], alphabet: Alphabet) {
        (self.query, self.subject) = (decode(query), decode(subject));
        self.midline = if alphabet == Alphabet::Dna { "|".repeat(query.len()) } else { self.query.clone() };
    }

    fn columns(&self) -> impl Iterator<Item = (u8, u8)> {
        self.query.bytes().zip(self.subject.bytes())
    }

    /// The subject as a row of a multiple alignment that has one column for each query position.
    pub fn to_msa_row(&self) -> Option<AlignedSequence> {
        let letters = self.columns().filter(|&(query_letter, _)| query_letter != b'-').map(|(_, letter)| letter);
        AlignedSequence::new((self.query_start as usize).saturating_sub(1), letters)
    }

    /// Runs of M, I and D.
    pub fn cigar_runs(&self) -> Vec<(u32, char)> {
        let mut runs: Vec<(u32, char)> = Vec::new();
        for (a, b) in self.columns() {
            let operation = if a == b'-' {
                'D'
            } else if b == b'-' {
                'I'
            } else {
                'M'
            };
            match runs.last_mut() {
                Some((count, last)) if *last == operation => *count += 1,
                _ => runs.push((1, operation)),
            }
        }
        runs
    }

    fn count_columns(&self) -> AlignmentCounts {
        let gaps: Vec<u32> = self.cigar_runs().into_iter().filter(|run| run.1 != 'M').map(|run| run.0).collect();
        let length = self.columns().count() as u32;
        let identities = self.columns().filter(|(a, b)| a == b).count() as u32;
        let positives = self.midline.bytes().filter(|&mark| mark != b' ').count() as u32;
        let gap_letters = gaps.iter().sum();
        let mismatches = length.saturating_sub(identities + gap_letters);
        AlignmentCounts { length, identities, positives, mismatches, gaps: gap_letters, gap_opens: gaps.len() as u32 }
    }

    pub fn cigar(&self) -> String {
        cigar(&self.cigar_runs())
    }

    /// BLAST's traceback operations: counts of equal letters, and each other column's two letters.
    pub fn btop(&self) -> String {
        let mut text = String::new();
        let mut equal = 0;
        for (a, b) in self.columns() {
            if a == b {
                equal += 1;
                continue;
            }
            if equal > 0 {
                text += &std::mem::take(&mut equal).to_string();
            }
            text.extend([char::from(a), char::from(b)]);
        }
        if equal > 0 { text + &equal.to_string() } else { text }
    }
}

/// Writes runs as a CIGAR string, without those of length 0.
pub fn cigar(runs: &[(u32, char)]) -> String {
    runs.iter().filter(|run| run.0 > 0).fold(String::new(), |mut text, (count, operation)| {
        write!(text, "{count}{operation}").ok();
        text
    })
}
