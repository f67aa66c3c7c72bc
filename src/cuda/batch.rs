//! A batch: sequences that go to a card together, and the jobs to run on them.
//!
//! ```text
//! sequences:  spans | residues, each padded to 32 bytes       may stay resident
//! orders:     counter | tables | items                         sent with every job
//! ```

use std::ops::Range;

use swoop_core::internal::database::{Segment, SequenceSet};
use swoop_core::internal::error::Result;
use swoop_simd::PAD;

use super::abi::{ALIGNMENT, SequenceSpan, WorkItem};
use super::kernel::Kernel;
use super::profiles::JobProfiles;

pub enum BatchSequences {
    /// Consecutive subjects, which later searches will want in the same batch again.
    Range(Range<u32>),
    /// In no order.
    List(Vec<Segment>),
}

/// The most that a sequence takes beyond its codes.
pub fn sequence_overhead(set: SequenceSet) -> usize {
    size_of::<SequenceSpan>() + ((ALIGNMENT - 1) << u8::from(set.holds_bundles))
}

/// At least as many bytes as some of a bank's subjects take.
pub fn range_bytes(set: SequenceSet, subjects: Range<u32>) -> usize {
    subjects.len() * sequence_overhead(set) + (set.total_length(subjects) << u8::from(set.holds_bundles))
}

pub fn segment_bytes(set: SequenceSet, segment: Segment) -> usize {
    sequence_overhead(set) + (segment.len() << u8::from(set.holds_bundles))
}

/// Where the residues of so many sequences start.
pub fn residues_offset(count: usize) -> usize {
    (count * size_of::<SequenceSpan>()).next_multiple_of(ALIGNMENT)
}

impl BatchSequences {
    pub fn len(&self) -> usize {
        match self {
            Self::Range(subjects) => subjects.len(),
            Self::List(segments) => segments.len(),
        }
    }

    #[inline]
    pub fn get(&self, set: SequenceSet, index: usize) -> Option<Segment> {
        match self {
            Self::Range(subjects) => subjects.clone().nth(index).map(|subject| set.whole_segment(subject)),
            Self::List(segments) => segments.get(index).copied(),
        }
    }

    /// At least as many as [`Self::write`] needs for a part.
    pub fn bytes(&self, set: SequenceSet, indices: Range<usize>) -> usize {
        ALIGNMENT
            + match self {
                Self::Range(subjects) => {
                    range_bytes(set, subjects.start + indices.start as u32..subjects.start + indices.end as u32)
                }
                Self::List(segments) => segments[indices].iter().map(|&segment| segment_bytes(set, segment)).sum(),
            }
    }

    /// Gives the number of bytes written.
    pub fn write(&self, set: SequenceSet, indices: Range<usize>, buffer: &mut [u8]) -> Result<usize> {
        let (spans, residues) = buffer.split_at_mut(residues_offset(indices.len()));
        let (mut offset, planes) = (0, 1 + usize::from(set.holds_bundles));
        for (segment, span) in indices.filter_map(|index| self.get(set, index)).zip(spans.as_chunks_mut().0) {
            *span = bytemuck::cast::<_, [u8; 8]>(SequenceSpan { offset: offset as u32, length: segment.len() as u32 });
            let (letters, padded) = (set.segment_residues(segment)?, segment.len().next_multiple_of(ALIGNMENT));
            for plane in 0..planes {
                let (codes, padding) = residues[offset..][..padded].split_at_mut(segment.len());
                match set.holds_bundles {
                    true => {
                        codes.iter_mut().zip(letters.as_chunks::<2>().0).for_each(|(code, pair)| *code = pair[plane])
                    }
                    false => codes.copy_from_slice(letters),
                }
                padding.fill(PAD);
                offset += padded;
            }
        }
        Ok(spans.len() + offset)
    }
}

pub struct GpuBatch<'a> {
    pub sequences: BatchSequences,
    pub jobs: Vec<KernelJob<'a>>,
}

impl GpuBatch<'_> {
    /// The part of the sequences that holds all that the jobs read.
    pub fn used_range(&self) -> Range<usize> {
        let items = || self.jobs.iter().flat_map(|job| &job.items);
        let (start, end) = (items().map(|item| item.first).min(), items().map(|item| item.first + item.count).max());
        start.unwrap_or(0) as usize..end.unwrap_or(0) as usize
    }
}

/// One launch, or for a tall query one for every few bands.
pub struct KernelJob<'a> {
    pub kernel: Kernel,
    pub profiles: JobProfiles<'a>,
    pub items: Vec<WorkItem>,
    pub chunks: usize,
    /// For each block.
    pub edge_bytes: usize,
    /// The most bytes that it can write.
    pub output_bytes: usize,
    /// In cells of the screen.
    pub cost: usize,
    /// If the query is tall: the bands of one launch. There is then one item.
    pub bands_per_launch: Option<usize>,
    /// Whether the output is the row scores of the one item, and not what it found.
    pub outputs_row_scores: bool,
}

impl KernelJob<'_> {
    pub const PROFILES_OFFSET: usize = ALIGNMENT;

    pub fn new(kernel: Kernel, bands_per_launch: Option<usize>, outputs_row_scores: bool) -> Self {
        let (profiles, items) = Default::default();
        Self {
            kernel,
            profiles,
            items,
            chunks: 0,
            edge_bytes: 0,
            output_bytes: 0,
            cost: 0,
            bands_per_launch,
            outputs_row_scores,
        }
    }

    pub fn items_offset(&self) -> usize {
        Self::PROFILES_OFFSET + self.profiles.bytes
    }

    pub fn input_bytes(&self) -> usize {
        self.items_offset() + size_of_val(&self.items[..])
    }

    pub fn write_input(&self, buffer: &mut [u8]) {
        buffer[..Self::PROFILES_OFFSET].fill(0);
        self.profiles.write(&mut buffer[Self::PROFILES_OFFSET..]);
        buffer[self.items_offset()..self.input_bytes()].copy_from_slice(bytemuck::cast_slice(&self.items));
    }

    /// The bands of each launch.
    pub fn launch_bands(&self) -> impl Iterator<Item = Range<usize>> {
        let bands = self.items.iter().map(|item| self.kernel.bands(item.rows as usize)).fold(1, usize::max);
        let step = self.bands_per_launch.unwrap_or(bands);
        (0..bands).step_by(step).map(move |band| band..band + step)
    }
}
