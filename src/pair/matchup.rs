//! One view of a query against one frame of a subject, and the way back to the positions of both.

use std::borrow::Cow;
use std::ops::Range;

use swoop_simd::Rows;

use super::alignment::Alignment;
use super::path::Path;
use super::{Aligner, on_grid};
use crate::error::Result;
use crate::scoring::Matrix;
use crate::sequence::{Alphabet, COMPLEMENTS, Frame, Pairing, reverse_complement};

/// Its columns, and those of its paths, count along the subject's frame.
#[derive(Clone, Copy)]
pub struct Matchup<'a> {
    pub pairing: Pairing,
    pub rows: Rows<'a>,
    /// The letter of each row.
    pub query: &'a [u8],
    /// As its bank has it, which for [`Frame::REVERSE`] is the other strand.
    pub subject: &'a [u8],
    /// Of the query and the subject themselves.
    pub lengths: [usize; 2],
}

impl<'a> Matchup<'a> {
    /// Turns a part of the bank's letters into columns, and back.
    pub fn turned(&self, part: Range<usize>) -> Range<usize> {
        let length = self.subject.len();
        if self.pairing.subject == Frame::REVERSE { length - part.end..length - part.start } else { part }
    }

    pub fn letters(&self, columns: Range<usize>) -> Cow<'a, [u8]> {
        let stored = &self.subject[self.turned(columns)];
        if self.pairing.subject == Frame::REVERSE { reverse_complement(stored).into() } else { stored.into() }
    }

    /// What gives the letter in a column.
    pub(super) fn reader(&self) -> impl Fn(usize) -> u8 {
        let (subject, is_turned, complements) = (self.subject, self.pairing.subject == Frame::REVERSE, &*COMPLEMENTS);
        #[inline(always)]
        move |column| {
            if is_turned { complements[usize::from(subject[subject.len() - 1 - column])] } else { subject[column] }
        }
    }

    /// The best alignment that ends within some columns.
    pub fn align(&self, aligner: &Aligner, columns: Range<usize>) -> Result<Path> {
        let start = on_grid(columns.start);
        Ok(aligner.align(self.rows, &self.letters(start..columns.end))?.shifted(start))
    }

    /// A path's first and last position in the query, and in the subject.
    pub(super) fn places(&self, path: &Path) -> [(u32, u32); 2] {
        let [rows, columns] = path.spans();
        [self.pairing.query.place(rows, self.lengths[0]), self.pairing.subject.place(columns, self.lengths[1])]
    }

    /// The midline and the counts follow the letters and the matrix, whatever the table.
    pub fn alignment(&self, path: &Path, matrix: &Matrix, alphabet: Alphabet) -> Alignment {
        let ([rows, columns], [(query_start, query_end), (subject_start, subject_end)]) =
            (path.spans(), self.places(path));
        let unplaced = Alignment::new(&path.steps, &self.query[rows], &self.letters(columns), matrix, alphabet);
        Alignment { query_start, query_end, subject_start, subject_end, ..unplaced }
    }
}
