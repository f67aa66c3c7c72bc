//! Batches (sequences that are uploaded to a GPU together) and the jobs that run on them. The planner builds both, and
//! the pipeline writes them to GPU memory in this layout:
//!
//! ```text
//! sequences:  spans | residues, each sequence padded to 32 bytes      may stay in GPU memory
//! job input:  count of reported scores | query profiles | work items  uploaded for every job
//! ```

use std::ops::Range;

use swoop_core::internal::database::{Segment, SequenceSet};
use swoop_core::internal::error::Result;
use swoop_simd::PAD;

use super::abi::{ALIGNMENT, BatchSequenceSpan, WorkItem};
use super::kernel::CudaKernel;
use super::profiles::JobProfiles;

/// The sequences of a batch.
pub enum BatchSequences {
    /// Consecutive subjects. Every search cuts the same ranges, so the batch can be cached in GPU memory.
    Range(Range<u32>),
    /// Any segments, such as candidates or the parts of long subjects. The batch is never cached.
    List(Vec<Segment>),
}

/// The most bytes that a sequence needs beyond its codes: its span and its padding.
pub fn sequence_overhead(set: SequenceSet) -> usize {
    size_of::<BatchSequenceSpan>() + ((ALIGNMENT - 1) << u8::from(set.holds_bundles))
}

/// An upper bound of the bytes that a range of subjects takes in a batch.
pub fn range_bytes(set: SequenceSet, subjects: Range<u32>) -> usize {
    subjects.len() * sequence_overhead(set) + (set.total_length(subjects) << u8::from(set.holds_bundles))
}

/// An upper bound of the bytes that a segment takes in a batch.
pub fn segment_bytes(set: SequenceSet, segment: Segment) -> usize {
    sequence_overhead(set) + (segment.len() << u8::from(set.holds_bundles))
}

/// The offset of the residues in a batch of `count` sequences.
pub fn residues_offset(count: usize) -> usize {
    (count * size_of::<BatchSequenceSpan>()).next_multiple_of(ALIGNMENT)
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

    /// An upper bound of the bytes that [`Self::write`] needs for the sequences at `indices`.
    pub fn bytes(&self, set: SequenceSet, indices: Range<usize>) -> usize {
        ALIGNMENT
            + match self {
                Self::Range(subjects) => {
                    range_bytes(set, subjects.start + indices.start as u32..subjects.start + indices.end as u32)
                }
                Self::List(segments) => segments[indices].iter().map(|&segment| segment_bytes(set, segment)).sum(),
            }
    }

    /// Writes the spans and residues of the sequences at `indices`, and returns the number of bytes written.
    pub fn write(&self, set: SequenceSet, indices: Range<usize>, buffer: &mut [u8]) -> Result<usize> {
        let (spans, residues) = buffer.split_at_mut(residues_offset(indices.len()));
        // A bundle's two codes for each column are interleaved in the database, and in separate planes on the GPU.
        let planes = 1 + usize::from(set.holds_bundles);
        let mut offset = 0;
        for (segment, span) in indices.filter_map(|index| self.get(set, index)).zip(spans.as_chunks_mut().0) {
            *span =
                bytemuck::cast::<_, [u8; 8]>(BatchSequenceSpan { offset: offset as u32, length: segment.len() as u32 });
            let letters = set.segment_residues(segment)?;
            let padded = segment.len().next_multiple_of(ALIGNMENT);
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

/// Sequences that are uploaded together, and the jobs that read them.
pub struct GpuBatch<'a> {
    pub sequences: BatchSequences,
    pub jobs: Vec<KernelJob<'a>>,
}

impl GpuBatch<'_> {
    /// The smallest range of indices that covers every sequence that the jobs read.
    pub fn used_range(&self) -> Range<usize> {
        let items = || self.jobs.iter().flat_map(|job| &job.items);
        let (start, end) = (items().map(|item| item.first).min(), items().map(|item| item.first + item.count).max());
        start.unwrap_or(0) as usize..end.unwrap_or(0) as usize
    }
}

/// One kernel's work on a batch. It is one launch, unless `bands_per_launch` divides it into several.
pub struct KernelJob<'a> {
    pub kernel: CudaKernel,
    pub profiles: JobProfiles<'a>,
    pub items: Vec<WorkItem>,
    /// The chunks of all the items. A chunk is the sequences that a thread block takes at a time.
    pub chunks: usize,
    /// The bytes that each thread block needs for the edges between bands.
    pub edge_bytes: usize,
    /// The most bytes of output that the job can write.
    pub output_bytes: usize,
    /// The estimated work of one launch, in units of one cell of the screen.
    pub cost: usize,
    /// The bands in each launch, if the query has too many for one. The job then has a single item.
    pub bands_per_launch: Option<usize>,
    /// Whether the output is the row scores of the job's single item, in place of reported scores.
    pub outputs_row_scores: bool,
}

impl KernelJob<'_> {
    /// Where the profiles start in the job's input, after the count of reported scores.
    pub const PROFILES_OFFSET: usize = ALIGNMENT;

    pub fn new(kernel: CudaKernel, bands_per_launch: Option<usize>, outputs_row_scores: bool) -> Self {
        Self {
            kernel,
            profiles: JobProfiles::default(),
            items: Vec::new(),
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

    /// For each of the job's launches, the bands of query rows that it computes.
    pub fn launch_bands(&self) -> impl Iterator<Item = Range<usize>> {
        let bands = self.items.iter().map(|item| self.kernel.bands(item.rows as usize)).fold(1, usize::max);
        let step = self.bands_per_launch.unwrap_or(bands);
        (0..bands).step_by(step).map(move |band| band..band + step)
    }
}
