//! The first step of a GPU scan: cuts its tasks into batches of sequences, and each batch into jobs whose launches fit
//! the [`GpuBudget`] in memory and in work. It makes no call to the driver.

use std::collections::BTreeMap;
use std::ops::Range;

use swoop_core::internal::bundle::MAX_SPAN;
use swoop_core::internal::database::Segment;
use swoop_core::internal::engine::{ScanContext, ScanPrecision, ScanTask, SubjectList};
use swoop_simd::ProfileSlice;

use super::abi::{ALIGNMENT, KernelScore, WorkItem};
use super::batch::{BatchSequences, GpuBatch, KernelJob, range_bytes, segment_bytes, sequence_overhead};
use super::budget::GpuBudget;
use super::kernel::{CudaKernel, KernelFamily};
use super::profiles::JobProfiles;

/// The longest subject for a narrow kernel, unless the query is short. By estimate, one longer pair would take about
/// as long as the query's whole scan.
const MAX_NARROW_LENGTH: usize = 1536;
/// The most rows of a short query, for which a wide kernel would not shorten a pair.
const SHORT_QUERY_ROWS: usize = 64;
/// Subjects past this length are cut into segments, if the query's `max_span` allows.
const LONG_SUBJECT: usize = 8 << 10;
const _: () = assert!(2 * MAX_SPAN <= LONG_SUBJECT, "no bundle may be cut, or take more bytes than a long subject");

/// All the work of one scan, divided between the GPUs and the CPU.
#[derive(Default)]
pub struct GpuScanPlan<'a> {
    pub batches: Vec<GpuBatch<'a>>,
    /// By the index of their task, the segments that no launch can take within the budget.
    pub cpu_segments: BTreeMap<usize, Vec<Segment>>,
}

/// Builds one [`GpuScanPlan`].
pub struct GpuScanPlanner<'a> {
    context: ScanContext<'a>,
    budget: GpuBudget,
    /// Whether to use the packed kernels.
    use_packed: bool,
    /// Whether the jobs output row scores in place of one score for each pair.
    outputs_row_scores: bool,
    plan: GpuScanPlan<'a>,
    /// The bytes of the plan's last batch, if that is a list that more segments may join.
    open_list_bytes: Option<usize>,
}

/// A task's index in the scan, the task, and the rows of its query profile that must be computed.
type IndexedGpuTask<'a, 'b> = (usize, &'b ScanTask<'a>, ProfileSlice<'a>);

impl<'a> GpuScanPlanner<'a> {
    pub fn new(context: ScanContext<'a>, budget: GpuBudget, use_packed: bool) -> Self {
        Self {
            context,
            budget,
            use_packed,
            outputs_row_scores: false,
            plan: GpuScanPlan::default(),
            open_list_bytes: None,
        }
    }

    /// Plans the tasks of a scan. Long subjects come first, so that short ones fill idle multiprocessors at the end.
    pub fn plan_scan(mut self, tasks: &[ScanTask<'a>]) -> GpuScanPlan<'a> {
        let set = self.context.sequences;
        let first_long = set.first_where(|subject| set.max_length_through(subject) > LONG_SUBJECT);
        let mut range_batches = BTreeMap::new();
        let mut long_ranges = BTreeMap::<_, Vec<IndexedGpuTask>>::new();
        for (index, task) in tasks.iter().enumerate() {
            let indexed_task = (index, task, task.required_rows());
            let max_span = || task.query.max_span(self.context.gaps);
            match &task.subjects {
                SubjectList::List(list) => {
                    self.add_list(&[indexed_task], self.split_long(list.iter().copied(), max_span()))
                }
                SubjectList::Range(range) => {
                    let (mut start, split) = (range.start, first_long.clamp(range.start, range.end));
                    if split < range.end {
                        // Queries with a similar `max_span` share the segments of long subjects.
                        let class = max_span().map(|max_span| max_span.max(LONG_SUBJECT / 2).next_power_of_two());
                        long_ranges.entry((split, range.end, class)).or_default().push(indexed_task);
                    }
                    while start < split {
                        let subjects = self.batch_range(start, first_long);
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

    /// Plans a second run for the segments that overflowed a packed kernel. `overflows` has a list for each task.
    pub fn plan_overflows(mut self, tasks: &[ScanTask<'a>], overflows: Vec<Vec<Segment>>) -> GpuScanPlan<'a> {
        for ((index, task), mut segments) in tasks.iter().enumerate().zip(overflows) {
            segments.sort_by_key(|segment| segment.len());
            self.add_list(&[(index, task, task.query)], segments);
        }
        self.finish()
    }

    /// Plans jobs that output the highest H in each query row, for each segment of `subjects`.
    pub fn plan_row_scores(mut self, query: ProfileSlice<'a>, subjects: &[u32]) -> GpuScanPlan<'a> {
        let task = ScanTask {
            query,
            subjects: SubjectList::List(Vec::new()),
            min_score: 0,
            precision: ScanPrecision::ExactHigh,
        };
        let whole_subjects = subjects.iter().map(|&subject| self.context.sequences.whole_segment(subject));
        let segments = self.split_long(whole_subjects, query.max_span(self.context.gaps));
        self.outputs_row_scores = true;
        self.add_list(&[(0, &task, query)], segments);
        self.finish()
    }

    fn finish(mut self) -> GpuScanPlan<'a> {
        self.plan.batches.retain(|batch| !batch.jobs.is_empty());
        self.plan
    }

    /// The subjects, below `end`, of the batch that holds `subject`. The range is the same for every search.
    fn batch_range(&self, subject: u32, end: u32) -> Range<u32> {
        let set = self.context.sequences;
        let batch_of = |subject: u32| {
            range_bytes(set, 0..subject) / (self.batch_capacity() - LONG_SUBJECT - sequence_overhead(set))
        };
        let batch = batch_of(subject);
        set.first_where(|other| batch_of(other) >= batch)..set.first_where(|other| batch_of(other) > batch).min(end)
    }

    fn batch_capacity(&self) -> usize {
        self.budget.sequence_bytes - ALIGNMENT
    }

    /// Cuts long segments into overlapping ones, and sorts all by length. The overlap is up to half of a segment.
    /// Segments are made longer, so that less is computed twice, once there are enough of them to fill a GPU.
    fn split_long(&self, segments: impl Iterator<Item = Segment> + Clone, max_span: Option<usize>) -> Vec<Segment> {
        let even_length = segments.clone().map(Segment::len).sum::<usize>() / (8 * self.budget.max_blocks(0));
        let min_length = LONG_SUBJECT.max(2 * max_span.unwrap_or(0));
        let max_length = self.budget.max_columns().min(self.batch_capacity() / 2);
        let length = even_length.min(4 * min_length).min(max_length).max(min_length);
        let mut segments: Vec<_> = segments.flat_map(|segment| segment.split(max_span, length)).collect();
        segments.sort_by_key(|segment| segment.len());
        segments
    }

    /// Plans each task against `segments`, which must be in order of length. Short lists share a batch.
    fn add_list(&mut self, indexed_tasks: &[IndexedGpuTask<'a, '_>], mut segments: Vec<Segment>) {
        let set = self.context.sequences;
        let capacity = self.batch_capacity();
        let huge = segments.split_off(segments.partition_point(|&segment| segment_bytes(set, segment) <= capacity));
        indexed_tasks.iter().for_each(|indexed_task| self.leave_to_cpu(indexed_task.0, huge.iter().copied()));
        while let Some(&longest) = segments.last() {
            let open_bytes = self.open_list_bytes.filter(|bytes| bytes + segment_bytes(set, longest) <= capacity);
            let empty = GpuBatch { sequences: BatchSequences::List(Vec::new()), jobs: Vec::new() };
            let mut batch = self.plan.batches.pop_if(|_| open_bytes.is_some()).unwrap_or(empty);
            let first = batch.sequences.len();
            let mut bytes = open_bytes.unwrap_or(0);
            let mut rest = segments.len();
            while rest > 0 && bytes + segment_bytes(set, segments[rest - 1]) <= capacity {
                bytes += segment_bytes(set, segments[rest - 1]);
                rest -= 1;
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

    /// The kernels for a task, in order of preference, each with the longest sequence that it should take.
    fn kernel_choices(&self, (_, task, profile): IndexedGpuTask, is_list: bool) -> Vec<(CudaKernel, usize)> {
        let query_len = profile.len();
        let is_bound = matches!(task.precision, ScanPrecision::Bound { .. });
        let family = if is_bound { KernelFamily::Screen } else { KernelFamily::Exact };
        let mut kernel_choices = Vec::new();
        if self.context.sequences.holds_bundles {
            kernel_choices.push((CudaKernel::narrow(KernelFamily::Bundle, query_len), self.budget.max_columns()));
        } else {
            if self.use_packed && task.precision != ScanPrecision::ExactHigh {
                // A list seldom fills a GPU, so it takes as long as one pair, which a wide kernel spreads over more
                // lanes.
                let longest = if query_len <= SHORT_QUERY_ROWS {
                    self.budget.max_columns()
                } else {
                    usize::from(!is_list) * MAX_NARROW_LENGTH
                };
                kernel_choices.extend([
                    (CudaKernel::narrow(family, query_len), longest),
                    (CudaKernel::wide(family, query_len), self.budget.max_columns()),
                ]);
            }
            kernel_choices.push((CudaKernel::antidiagonal(query_len), self.budget.max_columns()));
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

    /// The most bytes of output for one sequence.
    fn output_bytes(&self, profile: ProfileSlice) -> usize {
        if self.outputs_row_scores { profile.len() * size_of::<u32>() } else { size_of::<KernelScore>() }
    }

    /// An upper bound of the lengths of a task's sequences in the batch, up to and including that at `index`.
    fn longest_until(&self, sequences: &BatchSequences, index: usize) -> usize {
        match sequences {
            BatchSequences::Range(subjects) => self.context.sequences.max_length_through(subjects.start + index as u32),
            BatchSequences::List(segments) => segments[index].len(),
        }
    }

    /// Adds work items for a task against a range of the batch's sequences. Each sequence goes to the first kernel
    /// that takes its length, or else to the CPU.
    fn add_task(
        &mut self,
        batch: &mut GpuBatch<'a>,
        indexed_task: IndexedGpuTask<'a, '_>,
        Range { mut start, end }: Range<usize>,
    ) {
        let mut kernel_ranges = Vec::new();
        for (kernel, longest) in self.kernel_choices(indexed_task, matches!(batch.sequences, BatchSequences::List(_))) {
            let first = start;
            let mut search_end = end;
            while start < search_end {
                let middle = start.midpoint(search_end);
                if self.longest_until(&batch.sequences, middle) <= longest {
                    start = middle + 1
                } else {
                    search_end = middle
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

    /// Adds one work item with as many sequences from the end of `indices` as fit in a job, and returns their number.
    fn add_item(
        &self,
        batch: &mut GpuBatch<'a>,
        indexed_task: IndexedGpuTask<'a, '_>,
        kernel: CudaKernel,
        indices: Range<usize>,
    ) -> usize {
        let (task_index, task, profile) = indexed_task;
        let budget = &self.budget;
        let longest = self.longest_until(&batch.sequences, indices.end - 1);
        let bands = kernel.bands(profile.len());
        let output_bytes = self.output_bytes(profile);
        let edge_bytes = if bands > 1 { kernel.edge_bytes(longest) } else { 0 };
        let bands_per_launch = (self.budget.max_columns() / (longest + kernel.threads())).clamp(1, bands);
        let needs_several_launches = bands_per_launch < bands;
        let cost = kernel.band_cost(longest) * bands_per_launch;
        let count_that_fits = |job: &KernelJob| {
            let by_cost = budget.max_cost().saturating_sub(job.cost) / cost / kernel.chunk_size() * kernel.chunk_size();
            by_cost.min((budget.output_bytes - job.output_bytes) / output_bytes)
        };
        let can_extend = |job: &KernelJob| {
            job.bands_per_launch.is_none()
                && count_that_fits(job) >= indices.len().min(kernel.chunk_size())
                && job.input_bytes() + JobProfiles::max_added_bytes(profile) + size_of::<WorkItem>()
                    <= budget.input_bytes
        };
        let last = batch.jobs.iter().rposition(|job| job.kernel == kernel);
        let job_index = last
            .filter(|&last| !needs_several_launches && !self.outputs_row_scores && can_extend(&batch.jobs[last]))
            .unwrap_or_else(|| {
                batch.jobs.push(KernelJob::new(
                    kernel,
                    needs_several_launches.then_some(bands_per_launch),
                    self.outputs_row_scores,
                ));
                batch.jobs.len() - 1
            });

        let job = &mut batch.jobs[job_index];
        // A new job has a chunk for every multiprocessor, even if that exceeds the limit on its cost.
        let min_count = if job.items.is_empty() {
            (kernel.chunk_size() * budget.multiprocessors).min(budget.output_bytes / output_bytes)
        } else {
            1
        };
        // Over several launches a block carries the state of its chunk, so each chunk needs its own block.
        let max_count =
            if needs_several_launches { kernel.chunk_size() * budget.max_blocks(edge_bytes) } else { usize::MAX };
        let count = count_that_fits(job).max(min_count).min(max_count).min(indices.len());
        let [unique_rows_offset, row_ids_offset] = job.profiles.insert(profile);
        job.items.push(WorkItem {
            task: task_index as u32,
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
        job.output_bytes += count * output_bytes;
        job.cost += count * cost;
        count
    }
}

#[cfg(test)]
mod tests;
