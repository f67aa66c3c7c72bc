//! Divides the subjects that a search selects into the partitions that ranking scans: the unbundled subjects, the
//! bundles, and the bundles' members.
//!
//! A pass moves through the subjects in order of length. Each partition is in that order too, so a range of subjects
//! maps to a range of each partition. The mapped ranges do not hold exactly the same subjects. But ranges that cover
//! the scope without overlap map to ranges that cover each partition without overlap, so each subject is scanned once.

use std::ops::{Range, RangeInclusive};

use super::Database;
use super::sequence_set::{SequenceSet, Subset};
use crate::bundle::BundleMember;

/// Ranges of unbundled subjects and of bundles meet at multiples of this, so that they split no SIMD vector of
/// sequences.
pub const RANGE_ALIGNMENT: u32 = 64;

/// One of the three sequence sets of [`SubjectPartitions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubjectPartition {
    /// The selected subjects that are in none of the bundles in use.
    Unbundled,
    Bundles,
    /// The selected members of the bundles, in the bundles' order.
    Members,
}

/// A selection of subjects, divided into unbundled subjects, bundles and the bundles' members.
pub struct SubjectPartitions {
    /// The range of subjects that the selection was made from.
    pub scope: Range<u32>,
    unbundled: Subset,
    bundles: Subset,
    members: Subset,
    /// Where each bundle's members start in `members`, and where the last bundle's end.
    member_starts: Vec<u32>,
    /// The length of each bundle's shortest member.
    min_lengths: Vec<u16>,
}

impl SubjectPartitions {
    pub fn new(database: &Database, scope: Range<u32>, is_selected: impl Fn(u32) -> bool) -> Self {
        let sequences = database.sequences();
        let mut is_bundled = vec![false; scope.len()];
        let mut bundles = Vec::new();
        let mut members = Vec::new();
        let mut member_starts = vec![0];
        let mut min_lengths = Vec::new();
        if let Some(stored) = database.bundles() {
            for bundle in 0..stored.sequences.count() {
                let first = members.len();
                let mut residues = 0;
                let mut min_length = usize::MAX;
                for &BundleMember { sequence, .. } in stored.members(bundle) {
                    if scope.contains(&sequence) && is_selected(sequence) {
                        members.push(sequence);
                        residues += sequences.length(sequence);
                        min_length = min_length.min(sequences.length(sequence));
                    }
                }
                // A bundle saves nothing unless it is shorter than its selected members together.
                if residues <= stored.sequences.length(bundle) {
                    members.truncate(first);
                    continue;
                }
                for subject in &members[first..] {
                    is_bundled[(subject - scope.start) as usize] = true;
                }
                min_lengths.push(min_length as u16);
                bundles.push(bundle);
                member_starts.push(members.len() as u32);
            }
        }
        let mut unbundled = Vec::with_capacity(scope.len() - members.len());
        for (subject, is_bundled) in scope.clone().zip(is_bundled) {
            if !is_bundled && is_selected(subject) {
                unbundled.push(subject);
            }
        }
        let unbundled = Subset::new(sequences, unbundled);
        let bundles = Subset::new(database.bundles().map_or(sequences, |stored| stored.sequences), bundles);
        Self { scope, unbundled, bundles, members: Subset::new(sequences, members), member_starts, min_lengths }
    }

    /// Marks the partitions as serving many searches. This is for the partitions that a database keeps.
    pub(super) fn long_lived(mut self) -> Self {
        (self.unbundled.is_long_lived, self.bundles.is_long_lived, self.members.is_long_lived) = (true, true, true);
        self
    }

    pub fn sequences<'a>(&'a self, database: &'a Database, partition: SubjectPartition) -> SequenceSet<'a> {
        match (partition, database.bundles()) {
            (SubjectPartition::Unbundled, _) => database.sequences().with_subset(&self.unbundled),
            (SubjectPartition::Bundles, Some(stored)) => stored.sequences.with_subset(&self.bundles),
            _ => database.sequences().with_subset(&self.members),
        }
    }

    /// Maps a range of subjects in the scope to a range of [`SubjectPartition::Unbundled`].
    pub fn unbundled(&self, subjects: &Range<u32>) -> Range<u32> {
        let indices = &self.unbundled.indices;
        self.aligned_range(subjects, indices.len(), |subject| indices.partition_point(|&other| other < subject) as u32)
    }

    /// Maps a range of subjects in the scope to a range of [`SubjectPartition::Bundles`], by length.
    pub fn bundles(&self, database: &Database, subjects: &Range<u32>) -> Range<u32> {
        let sequences = self.sequences(database, SubjectPartition::Bundles);
        let index_of = |subject| sequences.first_where(|bundle| sequences.length(bundle) >= database.length(subject));
        self.aligned_range(subjects, self.bundles.indices.len(), index_of)
    }

    /// Maps `subjects` by `index_of` to a range of a partition of `count` sequences. The ends of the scope map to the
    /// ends of the partition, and any other index is rounded down to [`RANGE_ALIGNMENT`].
    fn aligned_range(&self, subjects: &Range<u32>, count: usize, index_of: impl Fn(u32) -> u32) -> Range<u32> {
        let index_of = |subject: u32| match subject {
            _ if subject >= self.scope.end => count as u32,
            _ if subject <= self.scope.start => 0,
            _ => index_of(subject) / RANGE_ALIGNMENT * RANGE_ALIGNMENT,
        };
        index_of(subjects.start)..index_of(subjects.end)
    }

    /// The range of [`SubjectPartition::Members`] that holds the members of these bundles.
    pub fn members(&self, bundles: &Range<u32>) -> Range<u32> {
        self.member_starts[bundles.start as usize]..self.member_starts[bundles.end as usize]
    }

    /// All lengths that a member of these bundles can have. `bundles` must not be empty.
    pub fn member_lengths(&self, database: &Database, bundles: &Range<u32>) -> RangeInclusive<usize> {
        let shortest =
            self.min_lengths[bundles.start as usize..bundles.end as usize].iter().copied().fold(u16::MAX, u16::min);
        shortest.into()..=self.sequences(database, SubjectPartition::Bundles).length(bundles.end - 1)
    }

    /// The subjects behind a partition's sequence: a bundle's selected members, or else the one subject.
    #[inline]
    pub fn subjects_of(&self, partition: SubjectPartition, index: u32) -> &[u32] {
        let index = index as usize;
        match partition {
            SubjectPartition::Unbundled => &self.unbundled.indices[index..=index],
            SubjectPartition::Members => &self.members.indices[index..=index],
            SubjectPartition::Bundles => {
                &self.members.indices[self.member_starts[index] as usize..self.member_starts[index + 1] as usize]
            }
        }
    }
}
