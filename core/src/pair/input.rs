//! The input of traceback for one frame pair, and the mapping from its matrix back to positions in both sequences.

use std::borrow::Cow;
use std::ops::Range;

use swoop_simd::ProfileSlice;

use super::alignment::Alignment;
use super::path::AlignmentPath;
use super::{Aligner, tile_start};
use crate::error::Result;
use crate::scoring::ScoreMatrix;
use crate::sequence::{Alphabet, COMPLEMENTS, Frame, FramePair, reverse_complement};

/// One query context against one frame of a subject. Columns, here and in paths, count along the subject's frame.
#[derive(Clone, Copy)]
pub struct AlignInput<'a> {
    pub frame_pair: FramePair,
    pub profile: ProfileSlice<'a>,
    /// The letter of each row.
    pub query: &'a [u8],
    /// The subject's letters as its sequence set stores them, which for [`Frame::REVERSE`] is the other strand.
    pub subject: &'a [u8],
    /// The lengths of the query and of the subject before any translation.
    pub lengths: [usize; 2],
}

impl<'a> AlignInput<'a> {
    /// Turns a range of the stored letters into columns, and back.
    pub fn flip_if_reverse(&self, range: Range<usize>) -> Range<usize> {
        let length = self.subject.len();
        if self.frame_pair.subject == Frame::REVERSE { length - range.end..length - range.start } else { range }
    }

    /// The subject's letters in these columns.
    pub fn letters(&self, columns: Range<usize>) -> Cow<'a, [u8]> {
        let stored = &self.subject[self.flip_if_reverse(columns)];
        if self.frame_pair.subject == Frame::REVERSE { reverse_complement(stored).into() } else { stored.into() }
    }

    /// A function from a column to its letter, which copies nothing.
    pub(super) fn letter_reader(&self) -> impl Fn(usize) -> u8 {
        let subject = self.subject;
        let is_reverse = self.frame_pair.subject == Frame::REVERSE;
        let complements = &COMPLEMENTS;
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

    /// A path as reports show it. The midline and the counts follow the letters and `matrix`, even if the profile has
    /// other scores.
    pub fn alignment(&self, path: &AlignmentPath, matrix: &ScoreMatrix, alphabet: Alphabet) -> Alignment {
        let [rows, columns] = path.spans();
        let [(query_start, query_end), (subject_start, subject_end)] = self.coordinates(path);
        let without_positions = Alignment::new(&path.ops, &self.query[rows], &self.letters(columns), matrix, alphabet);
        Alignment { query_start, query_end, subject_start, subject_end, ..without_positions }
    }
}
