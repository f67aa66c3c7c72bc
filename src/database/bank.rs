//! Subjects as engines read them.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

/// The letters of a database's subjects in order of length: as they are stored, or in one frame.
#[derive(Clone, Copy)]
pub struct Bank<'a> {
    pub(super) residues: &'a [u8],
    /// Where each subject starts, and where the last ends.
    pub(super) starts: &'a [u64],
    /// Differs from that of every other bank that this process has had.
    pub identity: u64,
}

impl<'a> Bank<'a> {
    pub fn count(self) -> u32 {
        self.starts.len() as u32 - 1
    }

    #[inline]
    pub fn residues(self, subject: u32) -> &'a [u8] {
        self.run(subject..subject + 1)
    }

    /// The residues of consecutive subjects, end to end.
    #[inline]
    pub fn run(self, subjects: Range<u32>) -> &'a [u8] {
        &self.residues[self.starts[subjects.start as usize] as usize..self.starts[subjects.end as usize] as usize]
    }

    /// The first subject that passes a test which, once passed, stays passed.
    pub fn first_subject(self, passes: impl Fn(u32) -> bool) -> u32 {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low + (high - low) / 2;
            if passes(middle) { high = middle } else { low = middle + 1 }
        }
        low
    }

    #[inline]
    pub fn whole(self, subject: u32) -> Piece {
        Piece { subject, start: 0, end: self.residues(subject).len() as u32 }
    }

    #[inline]
    pub fn letters(self, piece: Piece) -> &'a [u8] {
        &self.residues(piece.subject)[piece.start as usize..piece.end as usize]
    }
}

pub(super) fn new_identity() -> u64 {
    static ISSUED: AtomicU64 = AtomicU64::new(0);
    ISSUED.fetch_add(1, Ordering::Relaxed)
}

/// A subject, or a part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Piece {
    pub subject: u32,
    pub start: u32,
    pub end: u32,
}

impl Piece {
    #[inline]
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    /// Pieces of at most `length`, so that a chromosome fills as many lanes as a proteome. They overlap
    /// by the query's reach, so every local alignment lies whole in one of them. Nothing is cut if
    /// the overlap would be over half of `length`.
    pub fn cut(self, reach: Option<usize>, length: usize) -> impl Iterator<Item = Self> {
        let whole = self.len();
        let (step, overlap) = match reach {
            Some(reach) if whole > length && reach <= length / 2 => {
                let count = (whole - reach).div_ceil(length - reach);
                ((whole - reach).div_ceil(count), reach)
            }
            _ => (whole.max(1), 0),
        };
        let piece = move |start: usize| Self {
            start: self.start + start as u32,
            end: self.start + whole.min(start + step + overlap) as u32,
            ..self
        };
        (0..whole - overlap).step_by(step).map(piece)
    }
}
