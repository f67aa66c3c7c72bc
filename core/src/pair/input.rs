//! One view of a query against one frame of a subject, and the way back to the positions of both.

use std::borrow::Cow;
use std::ops::Range;

use swoop_simd::ProfileSlice;

use super::alignment::Alignment;
use super::path::AlignmentPath;
use super::{Aligner, tile_start};
use crate::error::Result;
use crate::scoring::ScoreMatrix;
use crate::sequence::{Alphabet, COMPLEMENTS, Frame, FramePair, reverse_complement};

/// Its columns, and those of its paths, count along the subject's frame.
#[derive(Clone, Copy)]
pub struct AlignInput<'a> {
    pub frame_pair: FramePair,
    pub profile: ProfileSlice<'a>,
    /// The letter of each row.
    pub query: &'a [u8],
    /// As its bank has it, which for [`Frame::REVERSE`] is the other strand.
    pub subject: &'a [u8],
    /// Of the query and the subject themselves.
    pub lengths: [usize; 2],
}

impl<'a> AlignInput<'a> {
    /// Turns a part of the bank's letters into columns, and back.
    pub fn flip_if_reverse(&self, part: Range<usize>) -> Range<usize> {
        let length = self.subject.len();
        if self.frame_pair.subject == Frame::REVERSE { length - part.end..length - part.start } else { part }
    }

    pub fn letters(&self, columns: Range<usize>) -> Cow<'a, [u8]> {
        let stored = &self.subject[self.flip_if_reverse(columns)];
        if self.frame_pair.subject == Frame::REVERSE { reverse_complement(stored).into() } else { stored.into() }
    }

    /// What gives the letter in a column.
    pub(super) fn letter_reader(&self) -> impl Fn(usize) -> u8 {
        let (subject, is_reverse, complements) =
            (self.subject, self.frame_pair.subject == Frame::REVERSE, &COMPLEMENTS);
        #[inline(always)]
        move |column| {
            if is_reverse { complements[usize::from(subject[subject.len() - 1 - column])] } else { subject[column] }
        }
    }

    /// The best alignment that ends within some columns.
    pub fn align(&self, aligner: &Aligner, columns: Range<usize>) -> Result<AlignmentPath> {
        let start = tile_start(columns.start);
        Ok(aligner.align(self.profile, &self.letters(start..columns.end))?.offset_columns(start))
    }

    /// A path's first and last position in the query, and in the subject.
    pub(super) fn coordinates(&self, path: &AlignmentPath) -> [(u32, u32); 2] {
        let [rows, columns] = path.spans();
        [
            self.frame_pair.query.to_coordinates(rows, self.lengths[0]),
            self.frame_pair.subject.to_coordinates(columns, self.lengths[1]),
        ]
    }

    /// The midline and the counts follow the letters and the matrix, whatever the table.
    pub fn alignment(&self, path: &AlignmentPath, matrix: &ScoreMatrix, alphabet: Alphabet) -> Alignment {
        let ([rows, columns], [(query_start, query_end), (subject_start, subject_end)]) =
            (path.spans(), self.coordinates(path));
        let unplaced = Alignment::new(&path.ops, &self.query[rows], &self.letters(columns), matrix, alphabet);
        Alignment { query_start, query_end, subject_start, subject_end, ..unplaced }
    }
}
