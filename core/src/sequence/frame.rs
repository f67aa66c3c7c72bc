//! Frames: the strands and translations in which a search compares a sequence. Ranking and traceback work on a frame's
//! letters, and an HSP's positions are then mapped back to the sequence.

use std::ops::Range;

use super::alphabet::Strand;

/// A strand or a translation of a sequence. Frames sort in the order that breaks ties: 1, 2, 3, -1, -2, -3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Frame {
    pub strand: Strand,
    /// For a translation, the number of bases before the first codon. `None` if the frame is not translated.
    pub phase: Option<u8>,
}

impl Frame {
    /// The sequence as it is.
    pub const FORWARD: Self = Self { strand: Strand::Plus, phase: None };
    pub const REVERSE: Self = Self { strand: Strand::Minus, phase: None };

    /// Every frame along these strands.
    pub fn all(strands: &[Strand], translated: bool) -> Vec<Self> {
        let phases: &[Option<u8>] = if translated { &[Some(0), Some(1), Some(2)] } else { &[None] };
        strands.iter().flat_map(|&strand| phases.iter().map(move |&phase| Self { strand, phase })).collect()
    }

    /// BLAST's number for a translation, and otherwise 0.
    pub fn number(self) -> i8 {
        self.phase.map_or(0, |phase| (phase as i8 + 1) * if self.strand == Strand::Plus { 1 } else { -1 })
    }

    /// The number of letters in this frame of a sequence of `length` letters.
    pub fn framed_length(self, length: usize) -> usize {
        self.phase.map_or(length, |phase| length.saturating_sub(phase.into()) / 3)
    }

    /// Maps a range of the frame's letters to its first and last position, from 1, in a sequence of `length` letters.
    /// On the minus strand the first position is the higher. An empty range gives (0, 0).
    pub fn to_coordinates(self, letters: Range<usize>, length: usize) -> (u32, u32) {
        let to_offset = |letters: usize| self.phase.map_or(letters, |phase| usize::from(phase) + 3 * letters);
        let (start, end) = (to_offset(letters.start), to_offset(letters.end));
        match self.strand {
            _ if letters.is_empty() => (0, 0),
            Strand::Plus => (start as u32 + 1, end as u32),
            Strand::Minus => ((length - start) as u32, (length + 1 - end) as u32),
        }
    }
}

/// A frame of the query with a frame of the subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FramePair {
    pub query: Frame,
    pub subject: Frame,
}

impl FramePair {
    pub const FORWARD: Self = Self { query: Frame::FORWARD, subject: Frame::FORWARD };
}
