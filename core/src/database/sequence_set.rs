//! The sequences that engines read during a scan: a [`SequenceSet`], a [`Subset`] of one, and the [`Segment`]s into
//! which long subjects are split.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::block_verifier::BlockVerifier;
use crate::error::Result;

/// Sequences in order of length: a database's subjects as they are stored or in one frame, its bundles, or a subset of
/// any of these.
#[derive(Clone, Copy)]
pub struct SequenceSet<'a> {
    residues: &'a [u8],
    /// Where each sequence starts, and where the last ends, in columns. A column is a letter, or a bundle's two codes.
    starts: &'a [u64],
    /// Verifies the letters as they are read. `None` for a translation, which is made in memory.
    verifier: Option<&'a BlockVerifier>,
    subset: Option<&'a Subset>,
    /// Whether the sequences are bundles, which have two codes for each column.
    pub holds_bundles: bool,
    /// Differs from the id of every other sequence set that this process has had, so a GPU's cache can use it as a key.
    pub id: u64,
    /// Identifies the set's database. `None` if the set serves only one search, and so is not worth caching.
    pub database_id: Option<u64>,
}

/// A selection from a [`SequenceSet`]. It makes a sequence set of its own, in which the sequences are numbered from 0.
pub struct Subset {
    /// Each selected sequence's number in the full set.
    pub indices: Vec<u32>,
    /// The sum of the lengths before every [`SUM_STRIDE`]th sequence.
    length_sums: Vec<usize>,
    /// For each sequence, the greatest length up to and including its own. Empty if `indices` is sorted.
    max_lengths: Vec<u32>,
    id: u64,
    /// Whether the subset serves more than one search.
    pub is_long_lived: bool,
}

const SUM_STRIDE: usize = 16;

impl Subset {
    pub fn new(sequences: SequenceSet, indices: Vec<u32>) -> Self {
        let mut length_sums = vec![0];
        let mut total_length = 0;
        for chunk in indices.chunks_exact(SUM_STRIDE) {
            for &index in chunk {
                total_length += sequences.length(index);
            }
            length_sums.push(total_length);
        }
        let running_max = |max_length: &mut u32, &index: &u32| {
            *max_length = (sequences.length(index) as u32).max(*max_length);
            Some(*max_length)
        };
        let max_lengths = if indices.is_sorted() { Vec::new() } else { indices.iter().scan(0, running_max).collect() };
        Self { indices, length_sums, max_lengths, id: next_set_id(), is_long_lived: false }
    }
}

impl<'a> SequenceSet<'a> {
    #[inline]
    pub(super) fn new(
        residues: &'a [u8],
        starts: &'a [u64],
        verifier: Option<&'a BlockVerifier>,
        [database_id, id]: [u64; 2],
    ) -> Self {
        Self { residues, starts, verifier, subset: None, holds_bundles: false, id, database_id: Some(database_id) }
    }

    #[inline]
    pub fn with_subset(self, subset: &'a Subset) -> Self {
        Self {
            subset: Some(subset),
            id: subset.id,
            database_id: self.database_id.filter(|_| subset.is_long_lived),
            ..self
        }
    }

    pub fn count(self) -> u32 {
        self.subset.map_or(self.starts.len() - 1, |subset| subset.indices.len()) as u32
    }

    #[inline]
    fn column_range(self, subject: u32) -> Range<usize> {
        let stored = self.subset.map_or(subject, |subset| subset.indices[subject as usize]) as usize;
        self.starts[stored] as usize..self.starts[stored + 1] as usize
    }

    #[inline]
    pub fn length(self, subject: u32) -> usize {
        self.column_range(subject).len()
    }

    /// The greatest length among the sequences `0..=subject`. It can exceed the subject's own length, because the
    /// members of bundles are only nearly in order of length.
    #[inline]
    pub fn max_length_through(self, subject: u32) -> usize {
        let known = self.subset.and_then(|subset| subset.max_lengths.get(subject as usize));
        known.map_or_else(|| self.length(subject), |&longest| longest as usize)
    }

    /// The sum of the subjects' lengths.
    #[inline]
    pub fn total_length(self, subjects: Range<u32>) -> usize {
        let before = |end: u32| match self.subset {
            Some(subset) => {
                let rest = (end - end % SUM_STRIDE as u32..end).map(|subject| self.length(subject));
                subset.length_sums[end as usize / SUM_STRIDE] + rest.sum::<usize>()
            }
            None => self.starts[end as usize] as usize,
        };
        before(subjects.end) - before(subjects.start)
    }

    /// The first subject for which `predicate` holds, or the count if there is none. This is a binary search, so
    /// `predicate` must hold for all later subjects too.
    pub fn first_where(self, predicate: impl Fn(u32) -> bool) -> u32 {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low + (high - low) / 2;
            if predicate(middle) { high = middle } else { low = middle + 1 }
        }
        low
    }

    #[inline]
    pub fn whole_segment(self, subject: u32) -> Segment {
        Segment { subject, start: 0, end: self.length(subject) as u32 }
    }

    /// The bytes of a range of columns. Every read of a set's letters goes through here, so that all are verified.
    #[inline(always)]
    fn read_verified(self, columns: Range<usize>) -> Result<&'a [u8]> {
        let bytes = columns.start << u8::from(self.holds_bundles)..columns.end << u8::from(self.holds_bundles);
        match self.verifier {
            Some(verifier) => verifier.read(self.residues, bytes),
            None => Ok(&self.residues[bytes]),
        }
    }

    #[inline]
    pub fn residues(self, subject: u32) -> Result<&'a [u8]> {
        self.read_verified(self.column_range(subject))
    }

    #[inline]
    pub fn segment_residues(self, segment: Segment) -> Result<&'a [u8]> {
        let start = self.column_range(segment.subject).start;
        self.read_verified(start + segment.start as usize..start + segment.end as usize)
    }
}

pub(super) fn next_set_id() -> u64 {
    static NEXT_ID: AtomicU64 = AtomicU64::new(0);
    NEXT_ID.fetch_add(1, Ordering::Relaxed)
}

/// A subject, or a part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Segment {
    pub subject: u32,
    pub start: u32,
    pub end: u32,
}

impl Segment {
    #[inline]
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    /// Splits the segment into segments of at most `length` letters, so that a chromosome fills as many lanes as a
    /// proteome. They overlap by `max_span`, the most subject letters that a local alignment can span, so every
    /// alignment lies whole in one of them. Nothing is split if `max_span` is `None` or over half of `length`.
    pub fn split(self, max_span: Option<usize>, length: usize) -> impl Iterator<Item = Self> {
        let total = self.len();
        let (step, overlap) = match max_span {
            Some(max_span) if total > length && max_span <= length / 2 => {
                let count = (total - max_span).div_ceil(length - max_span);
                ((total - max_span).div_ceil(count), max_span)
            }
            _ => (total.max(1), 0),
        };
        let segment = move |start: usize| Self {
            start: self.start + start as u32,
            end: self.start + total.min(start + step + overlap) as u32,
            ..self
        };
        (0..total - overlap).step_by(step).map(segment)
    }
}
