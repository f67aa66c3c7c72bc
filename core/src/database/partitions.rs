//! The subjects that a search wants, divided into bundles and loners.
//!
//! A pass moves through the subjects in order of length. Each shelf is in that order too, so a range of subjects stands
//! for a range on each shelf. Those hold other subjects than the range does, but ranges that tile the scope tile the shelves.

use std::ops::{Range, RangeInclusive};

use super::Database;
use super::sequence_set::{SequenceSet, Subset};
use crate::bundle::BundleMember;

/// Ranges end at multiples of this, so that they split no vector of subjects.
pub const RANGE_ALIGNMENT: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    Unbundled,
    Bundles,
    /// Those of the bundles, in the bundles' order.
    Members,
}

pub struct Partitions {
    pub scope: Range<u32>,
    unbundled: Subset,
    bundles: Subset,
    members: Subset,
    /// Where each bundle's members start, and where the last one's end.
    member_starts: Vec<u32>,
    /// The length of each bundle's shortest member.
    min_lengths: Vec<u16>,
}

impl Partitions {
    pub fn new(database: &Database, scope: Range<u32>, is_selected: impl Fn(u32) -> bool) -> Self {
        let (sequences, mut is_bundled) = (database.sequences(), vec![false; scope.len()]);
        let (mut bundles, mut members, mut member_starts, mut min_lengths) =
            (Vec::new(), Vec::new(), vec![0], Vec::new());
        if let Some(stored) = database.bundles() {
            for bundle in 0..stored.sequences.count() {
                let (first, mut residues, mut least) = (members.len(), 0, usize::MAX);
                for &BundleMember { sequence, .. } in stored.members(bundle) {
                    if scope.contains(&sequence) && is_selected(sequence) {
                        members.push(sequence);
                        (residues, least) =
                            (residues + sequences.length(sequence), least.min(sequences.length(sequence)));
                    }
                }
                // With few of its members wanted, a bundle is longer than they are.
                if residues <= stored.sequences.length(bundle) {
                    members.truncate(first);
                    continue;
                }
                for subject in &members[first..] {
                    is_bundled[(subject - scope.start) as usize] = true;
                }
                min_lengths.push(least as u16);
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

    /// For those that a database keeps.
    pub(super) fn long_lived(mut self) -> Self {
        (self.unbundled.is_long_lived, self.bundles.is_long_lived, self.members.is_long_lived) = (true, true, true);
        self
    }

    pub fn sequences<'a>(&'a self, database: &'a Database, partition: Partition) -> SequenceSet<'a> {
        match (partition, database.bundles()) {
            (Partition::Unbundled, _) => database.sequences().with_subset(&self.unbundled),
            (Partition::Bundles, Some(stored)) => stored.sequences.with_subset(&self.bundles),
            _ => database.sequences().with_subset(&self.members),
        }
    }

    /// The loners that stand for some subjects in the scope.
    pub fn unbundled(&self, subjects: &Range<u32>) -> Range<u32> {
        let indices = &self.unbundled.indices;
        self.aligned_range(subjects, indices.len(), |subject| indices.partition_point(|&other| other < subject) as u32)
    }

    /// The bundles that stand for some subjects in the scope.
    pub fn bundles(&self, database: &Database, subjects: &Range<u32>) -> Range<u32> {
        let sequences = self.sequences(database, Partition::Bundles);
        let index_of = |subject| sequences.first_where(|bundle| sequences.length(bundle) >= database.length(subject));
        self.aligned_range(subjects, self.bundles.indices.len(), index_of)
    }

    fn aligned_range(&self, subjects: &Range<u32>, count: usize, index_of: impl Fn(u32) -> u32) -> Range<u32> {
        let index_of = |subject: u32| match subject {
            _ if subject >= self.scope.end => count as u32,
            _ if subject <= self.scope.start => 0,
            _ => index_of(subject) / RANGE_ALIGNMENT * RANGE_ALIGNMENT,
        };
        index_of(subjects.start)..index_of(subjects.end)
    }

    pub fn members(&self, bundles: &Range<u32>) -> Range<u32> {
        self.member_starts[bundles.start as usize]..self.member_starts[bundles.end as usize]
    }

    /// All lengths that a member of these bundles can have. There is at least one bundle.
    pub fn member_lengths(&self, database: &Database, bundles: &Range<u32>) -> RangeInclusive<usize> {
        let shortest =
            self.min_lengths[bundles.start as usize..bundles.end as usize].iter().copied().fold(u16::MAX, u16::min);
        shortest.into()..=self.sequences(database, Partition::Bundles).length(bundles.end - 1)
    }

    /// The subjects that one of a shelf's sequences is or stands for.
    #[inline]
    pub fn subjects_of(&self, partition: Partition, index: u32) -> &[u32] {
        let index = index as usize;
        match partition {
            Partition::Unbundled => &self.unbundled.indices[index..=index],
            Partition::Members => &self.members.indices[index..=index],
            Partition::Bundles => {
                &self.members.indices[self.member_starts[index] as usize..self.member_starts[index + 1] as usize]
            }
        }
    }
}
