//! Cuts tasks into batches, and those into jobs that each end soon.

use std::collections::BTreeMap;
use std::ops::Range;

use swoop_core::internal::bundle::MAX_SPAN;
use swoop_core::internal::database::Segment;
use swoop_core::internal::engine::{Precision, ScanContext, ScanTask, SubjectList};
use swoop_simd::ProfileSlice;

use super::abi::{ALIGNMENT, ReportedScore, WorkItem};
use super::batch::{BatchSequences, GpuBatch, KernelJob, range_bytes, segment_bytes, sequence_overhead};
use super::budget::GpuBudget;
use super::kernel::{Kernel, KernelFamily};
use super::profiles::JobProfiles;

/// Past this length a narrow kernel would take about as long for one pair as the whole card does for a query.
const MAX_NARROW_LENGTH: usize = 1536;
/// Up to this many rows, a wide kernel is no sooner done.
const SHORT_QUERY_ROWS: usize = 64;
/// Subjects past this length are cut into pieces where the query's reach allows.
const LONG_SUBJECT: usize = 8 << 10;
const _: () = assert!(2 * MAX_SPAN <= LONG_SUBJECT, "no bundle may be cut, or take more bytes than a long subject");

#[derive(Default)]
pub struct ScanPlan<'a> {
    pub batches: Vec<GpuBatch<'a>>,
    /// By task, the pieces for which a card has no room.
    pub cpu_segments: BTreeMap<usize, Vec<Segment>>,
}

pub struct ScanPlanner<'a> {
    context: ScanContext<'a>,
    budget: GpuBudget,
    /// Whether to use the packed kernels.
    use_packed: bool,
    row_scores: bool,
    plan: ScanPlan<'a>,
    /// The bytes of the last batch, while more lists may join it.
    open_list_bytes: Option<usize>,
}

/// A task's number, the task, and the rows that it computes.
type IndexedTask<'a, 'b> = (usize, &'b ScanTask<'a>, ProfileSlice<'a>);

impl<'a> ScanPlanner<'a> {
    pub fn new(context: ScanContext<'a>, budget: GpuBudget, use_packed: bool) -> Self {
        Self { context, budget, use_packed, row_scores: false, plan: ScanPlan::default(), open_list_bytes: None }
    }

    /// Long subjects come first, so that short ones fill the gaps at the end.
    pub fn plan_scan(mut self, tasks: &[ScanTask<'a>]) -> ScanPlan<'a> {
        let set = self.context.sequences;
        let long = set.first_where(|subject| set.max_length_through(subject) > LONG_SUBJECT);
        let (mut range_batches, mut long_ranges) = (BTreeMap::new(), BTreeMap::<_, Vec<IndexedTask>>::new());
        for (index, task) in tasks.iter().enumerate() {
            let (indexed_task, max_span) =
                ((index, task, task.required_rows()), || task.query.max_span(self.context.gaps));
            match &task.subjects {
                SubjectList::List(list) => {
                    self.add_list(&[indexed_task], self.split_long(list.iter().copied(), max_span()))
                }
                SubjectList::Range(range) => {
                    let (mut start, split) = (range.start, long.clamp(range.start, range.end));
                    if split < range.end {
                        // Queries of like reach share their pieces.
                        let class = max_span().map(|max_span| max_span.max(LONG_SUBJECT / 2).next_power_of_two());
                        long_ranges.entry((split, range.end, class)).or_default().push(indexed_task);
                    }
                    while start < split {
                        let subjects = self.batch_range(start, long);
                        let (first, end) = (subjects.start, subjects.end.min(split));
                        let batch = range_batches
                            .entry(first)
                            .or_insert(GpuBatch { sequences: BatchSequences::Range(subjects), jobs: Vec::new() });
                        self.add_task(batch, indexed_task, (start - first) as usize..(end - first) as usize);
                        start = end;
                    }
                }
            }
        }
        for ((start, end, _), indexed_tasks) in long_ranges {
            let max_span = indexed_tasks.iter().filter_map(|(_, task, _)| task.query.max_span(self.context.gaps)).max();
            self.add_list(
                &indexed_tasks,
                self.split_long((start..end).map(|subject| set.whole_segment(subject)), max_span),
            );
        }
        self.plan.batches.extend(range_batches.into_values().rev());
        self.finish()
    }

    /// For the pieces that overflowed, by task.
    pub fn plan_overflows(mut self, tasks: &[ScanTask<'a>], overflows: Vec<Vec<Segment>>) -> ScanPlan<'a> {
        for ((index, task), mut segments) in tasks.iter().enumerate().zip(overflows) {
            segments.sort_by_key(|segment| segment.len());
            self.add_list(&[(index, task, task.query)], segments);
        }
        self.finish()
    }

    pub fn row_scores(mut self, query: ProfileSlice<'a>, subjects: &[u32]) -> ScanPlan<'a> {
        let task =
            ScanTask { query, subjects: SubjectList::List(Vec::new()), min_score: 0, precision: Precision::ExactHigh };
        let wholes = subjects.iter().map(|&subject| self.context.sequences.whole_segment(subject));
        let segments = self.split_long(wholes, query.max_span(self.context.gaps));
        self.row_scores = true;
        self.add_list(&[(0, &task, query)], segments);
        self.finish()
    }

    fn finish(mut self) -> ScanPlan<'a> {
        self.plan.batches.retain(|batch| !batch.jobs.is_empty());
        self.plan
    }

    /// The batch of the bank that holds a subject. It is the same for every search.
    fn batch_range(&self, subject: u32, end: u32) -> Range<u32> {
        let set = self.context.sequences;
        let number = |subject: u32| {
            range_bytes(set, 0..subject) / (self.batch_capacity() - LONG_SUBJECT - sequence_overhead(set))
        };
        let own = number(subject);
        set.first_where(|other| number(other) >= own)..set.first_where(|other| number(other) > own).min(end)
    }

    fn batch_capacity(&self) -> usize {
        self.budget.sequence_bytes - ALIGNMENT
    }

    /// In order of length. Pieces overlap by up to a half, and by less once they are enough to fill a card.
    fn split_long(&self, segments: impl Iterator<Item = Segment> + Clone, max_span: Option<usize>) -> Vec<Segment> {
        let share = segments.clone().map(Segment::len).sum::<usize>() / (8 * self.budget.max_blocks(0));
        let (least, most) =
            (LONG_SUBJECT.max(2 * max_span.unwrap_or(0)), self.budget.max_columns().min(self.batch_capacity() / 2));
        let length = share.min(4 * least).min(most).max(least);
        let mut segments: Vec<_> = segments.flat_map(|segment| segment.split(max_span, length)).collect();
        segments.sort_by_key(|segment| segment.len());
        segments
    }

    /// The pieces are in order of length. Short lists of several tasks go into one batch.
    fn add_list(&mut self, indexed_tasks: &[IndexedTask<'a, '_>], mut segments: Vec<Segment>) {
        let (set, capacity) = (self.context.sequences, self.batch_capacity());
        let huge = segments.split_off(segments.partition_point(|&segment| segment_bytes(set, segment) <= capacity));
        indexed_tasks.iter().for_each(|indexed_task| self.leave_to_cpu(indexed_task.0, huge.iter().copied()));
        while let Some(&longest) = segments.last() {
            let open = self.open_list_bytes.filter(|bytes| bytes + segment_bytes(set, longest) <= capacity);
            let empty = GpuBatch { sequences: BatchSequences::List(Vec::new()), jobs: Vec::new() };
            let mut batch = self.plan.batches.pop_if(|_| open.is_some()).unwrap_or(empty);
            let (first, mut bytes, mut rest) = (batch.sequences.len(), open.unwrap_or(0), segments.len());
            while rest > 0 && bytes + segment_bytes(set, segments[rest - 1]) <= capacity {
                (bytes, rest) = (bytes + segment_bytes(set, segments[rest - 1]), rest - 1);
            }
            if let BatchSequences::List(list) = &mut batch.sequences {
                list.extend(segments.drain(rest..));
            }
            let indices = first..batch.sequences.len();
            indexed_tasks.iter().for_each(|&indexed_task| self.add_task(&mut batch, indexed_task, indices.clone()));
            self.plan.batches.push(batch);
            self.open_list_bytes = Some(bytes);
        }
    }

    fn leave_to_cpu(&mut self, task: usize, segments: impl Iterator<Item = Segment>) {
        segments.for_each(|segment| self.plan.cpu_segments.entry(task).or_default().push(segment));
    }

    /// The kernels for a task, in the order in which they are preferred, each with the longest sequence that it should take.
    fn kernel_choices(&self, (_, task, profile): IndexedTask, is_list: bool) -> Vec<(Kernel, usize)> {
        let (query_len, is_bound) = (profile.len(), matches!(task.precision, Precision::Bound { .. }));
        let family = if is_bound { KernelFamily::Screen } else { KernelFamily::Exact };
        let mut kernel_choices = Vec::new();
        if self.context.sequences.holds_bundles {
            kernel_choices.push((Kernel::narrow(KernelFamily::Bundle, query_len), self.budget.max_columns()));
        } else {
            if self.use_packed && task.precision != Precision::ExactHigh {
                // A list is seldom long enough to fill a card, so its time is that of one pair.
                let longest = if query_len <= SHORT_QUERY_ROWS {
                    self.budget.max_columns()
                } else {
                    usize::from(!is_list) * MAX_NARROW_LENGTH
                };
                kernel_choices.extend([
                    (Kernel::narrow(family, query_len), longest),
                    (Kernel::wide(family, query_len), self.budget.max_columns()),
                ]);
            }
            kernel_choices.push((Kernel::antidiagonal(query_len), self.budget.max_columns()));
        }
        for (kernel, longest) in kernel_choices.iter_mut().filter(|(kernel, _)| kernel.bands(query_len) > 1) {
            *longest = kernel.max_length_within(self.budget.edge_bytes).min(*longest);
        }
        let input_bytes = KernelJob::PROFILES_OFFSET + JobProfiles::max_added_bytes(profile) + size_of::<WorkItem>();
        kernel_choices.retain(|_| {
            input_bytes <= self.budget.input_bytes && self.output_bytes(profile) <= self.budget.output_bytes
        });
        kernel_choices
    }

    /// The most bytes for one sequence.
    fn output_bytes(&self, profile: ProfileSlice) -> usize {
        if self.row_scores { profile.len() * size_of::<u32>() } else { size_of::<ReportedScore>() }
    }

    /// No sequence of a part is longer, up to and with this one.
    fn longest_until(&self, sequences: &BatchSequences, index: usize) -> usize {
        match sequences {
            BatchSequences::Range(subjects) => self.context.sequences.max_length_through(subjects.start + index as u32),
            BatchSequences::List(segments) => segments[index].len(),
        }
    }

    /// Orders a query against a part of the batch.
    fn add_task(
        &mut self,
        batch: &mut GpuBatch<'a>,
        indexed_task: IndexedTask<'a, '_>,
        Range { mut start, end }: Range<usize>,
    ) {
        let mut kernel_ranges = Vec::new();
        for (kernel, longest) in self.kernel_choices(indexed_task, matches!(batch.sequences, BatchSequences::List(_))) {
            let (first, mut beyond) = (start, end);
            while start < beyond {
                let middle = start.midpoint(beyond);
                if self.longest_until(&batch.sequences, middle) <= longest {
                    start = middle + 1
                } else {
                    beyond = middle
                }
            }
            kernel_ranges.push((kernel, first..start));
        }
        let set = self.context.sequences;
        self.leave_to_cpu(indexed_task.0, (start..end).filter_map(|index| batch.sequences.get(set, index)));
        for (kernel, mut indices) in kernel_ranges.into_iter().rev() {
            while !indices.is_empty() {
                indices.end -= self.add_item(batch, indexed_task, kernel, indices.clone());
            }
        }
    }

    /// Takes as many from the part's end as fit a job, and gives their number.
    fn add_item(
        &self,
        batch: &mut GpuBatch<'a>,
        indexed_task: IndexedTask<'a, '_>,
        kernel: Kernel,
        indices: Range<usize>,
    ) -> usize {
        let ((number, task, profile), budget) = (indexed_task, &self.budget);
        let (longest, bands, output_bytes) = (
            self.longest_until(&batch.sequences, indices.end - 1),
            kernel.bands(profile.len()),
            self.output_bytes(profile),
        );
        let edge_bytes = if bands > 1 { kernel.edge_bytes(longest) } else { 0 };
        let bands_per_launch = (self.budget.max_columns() / (longest + kernel.threads())).clamp(1, bands);
        let (is_tall, cost) = (bands_per_launch < bands, kernel.band_cost(longest) * bands_per_launch);
        let fitting = |job: &KernelJob| {
            let by_cost = budget.max_cost().saturating_sub(job.cost) / cost / kernel.chunk_size() * kernel.chunk_size();
            by_cost.min((budget.output_bytes - job.output_bytes) / output_bytes)
        };
        let can_extend = |job: &KernelJob| {
            job.bands_per_launch.is_none()
                && fitting(job) >= indices.len().min(kernel.chunk_size())
                && job.input_bytes() + JobProfiles::max_added_bytes(profile) + size_of::<WorkItem>()
                    <= budget.input_bytes
        };
        let last = batch.jobs.iter().rposition(|job| job.kernel == kernel);
        let job_index =
            last.filter(|&last| !is_tall && !self.row_scores && can_extend(&batch.jobs[last])).unwrap_or_else(|| {
                batch.jobs.push(KernelJob::new(kernel, is_tall.then_some(bands_per_launch), self.row_scores));
                batch.jobs.len() - 1
            });

        let job = &mut batch.jobs[job_index];
        // Every processor gets a chunk, however long that takes.
        let least = if job.items.is_empty() {
            (kernel.chunk_size() * budget.multiprocessors).min(budget.output_bytes / output_bytes)
        } else {
            1
        };
        let most = if is_tall { kernel.chunk_size() * budget.max_blocks(edge_bytes) } else { usize::MAX };
        let count = fitting(job).max(least).min(most).min(indices.len());
        let [unique_rows_offset, row_ids_offset] = job.profiles.insert(profile);
        job.items.push(WorkItem {
            task: number as u32,
            unique_rows_offset,
            row_ids_offset,
            rows: profile.len() as u32,
            first: (indices.end - count) as u32,
            count: count as u32,
            min_score: task.min_score,
            slack: task.slack(),
            first_chunk: job.chunks as u32,
        });
        job.chunks += count.div_ceil(kernel.chunk_size());
        job.edge_bytes = job.edge_bytes.max(edge_bytes);
        (job.output_bytes, job.cost) = (job.output_bytes + count * output_bytes, job.cost + count * cost);
        count
    }
}

#[cfg(test)]
mod tests;
