//! Runs jobs on one card. Each has a lane, with its own stream and buffers, and a thread that waits for it.
//!
//! ```text
//! lane 0:   stage 0  upload 0  job 0a ........ collect    stage 2  upload 2  job 2a ...
//! lane 1:                      job 0b .......... collect  job 1b ........
//! lane 2:            stage 1   upload 1  job 1a ............ collect
//! ```
//!
//! So the next batch is staged and copied while kernels run on the last (Munekawa, Ino and Hagihara, section 5.4), and one
//! kernel's last blocks run beside another's first.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use cudarc::driver::sys::CUevent_flags;
use cudarc::driver::{CudaEvent, CudaStream};
use swoop_core::internal::engine::ScanContext;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::lock;

use super::abi::{self, EDGE_VECTOR_BYTES, ReportedScore, SequenceSpan};
use super::batch::{GpuBatch, KernelJob, residues_offset};
use super::budget::GpuBudget;
use super::driver::{self, CudaDevice, DeviceMemory, PinnedMemory};
use super::errors::Explain;
use super::scheduler::{BufferId, JobAssignment};

/// The driver takes a number past its range as the end of that.
const HIGHEST_STREAM_PRIORITY: i32 = -100;

/// Each part is made when it is first needed.
#[derive(Default)]
struct StreamSlot {
    /// For patient work and for urgent work.
    streams: [Option<(Arc<CudaStream>, CudaEvent)>; 2],
    /// The last is the largest. Freeing one would wait for the whole card.
    staging: Vec<PinnedMemory>,
    input: Option<DeviceMemory>,
    output: Option<DeviceMemory>,
    edges: Option<DeviceMemory>,
}

pub struct GpuPipeline {
    slots: Vec<Mutex<StreamSlot>>,
    buffers: Mutex<HashMap<BufferId, Arc<DeviceMemory>>>,
    budget: GpuBudget,
    pub device: Arc<CudaDevice>,
}

impl GpuPipeline {
    pub fn new(device: Arc<CudaDevice>, budget: GpuBudget) -> Self {
        Self { slots: (0..budget.slots).map(|_| Mutex::default()).collect(), buffers: Mutex::default(), budget, device }
    }

    /// Gives the job's output. `uploaded` is called once other jobs may read the batch.
    pub fn run(
        &self,
        context: ScanContext,
        batch: &GpuBatch,
        assignment: &JobAssignment,
        on_uploaded: impl FnOnce(),
    ) -> Result<Vec<u32>> {
        let (job, cuda) = (&batch.jobs[assignment.job], &self.device.context);
        cuda.bind_to_thread().explain()?;
        let evicted = Vec::from_iter(assignment.evicted.iter().map(|buffer| lock(&self.buffers).remove(buffer)));
        drop(evicted);
        context.control.check()?;

        // Nothing is enqueued until all that can run out of memory is done.
        let indices = if matches!(assignment.buffer, BufferId::TransientBatch(_)) {
            batch.used_range()
        } else {
            0..batch.sequences.len()
        };
        let bytes = if assignment.uploads { batch.sequences.bytes(context.sequences, indices.clone()) } else { 0 };
        let (buffer, function) = (self.get_or_allocate(assignment.buffer, bytes)?, self.device.function(job.kernel)?);
        let StreamSlot { streams, staging, input, output, edges } = &mut *lock(&self.slots[assignment.slot]);
        let (stream, done) = get_or_try_init(&mut streams[usize::from(context.control.is_urgent())], || {
            let stream = cuda
                .new_stream_with_priority(if context.control.is_urgent() { HIGHEST_STREAM_PRIORITY } else { 0 })
                .explain()?;
            // A blocking event lets the thread sleep, where it would otherwise spin on a core.
            Ok((stream, cuda.new_event(Some(CUevent_flags::CU_EVENT_BLOCKING_SYNC)).explain()?))
        })?;
        let memory = |cell, bytes| get_or_try_init(cell, || DeviceMemory::new(cuda, bytes).explain());
        let (input, output) = (memory(input, self.budget.input_bytes)?, memory(output, self.budget.output_bytes)?);
        let edges = if job.edge_bytes > 0 { memory(edges, self.budget.edge_bytes)?.address } else { 0 };
        if staging.last().is_none_or(|staging| staging.bytes < job.input_bytes() + bytes) {
            let size = (job.input_bytes() + bytes).max(1 << 20).next_power_of_two();
            staging.push(
                PinnedMemory::new(cuda, size.min(self.budget.input_bytes + self.budget.sequence_bytes)).explain()?,
            );
        }
        let staging = staging.last_mut().ok_or_else(Error::internal)?;
        let synchronize = || done.record(stream).and_then(|()| done.synchronize()).explain();

        job.write_input(staging.as_mut_slice());
        if assignment.uploads {
            let start = job.input_bytes();
            let end = start
                + batch.sequences.write(context.sequences, indices.clone(), &mut staging.as_mut_slice()[start..])?;
            staging.upload(start..end, &buffer, stream)?;
            // A batch with no other job need not be waited for, unless it stays.
            if batch.jobs.len() > 1 || !matches!(assignment.buffer, BufferId::TransientBatch(_)) {
                synchronize()?;
                on_uploaded();
            }
        }
        staging.upload(0..job.input_bytes(), input, stream)?;
        for bands in job.launch_bands() {
            let launch_args = launch_args(
                context,
                job,
                bands,
                indices.clone(),
                [buffer.address, input.address, output.address, edges],
            );
            let blocks = job.chunks.min(self.budget.max_blocks(job.edge_bytes));
            driver::launch(&function, stream, blocks, job.kernel.threads(), launch_args)?;
            synchronize()?;
            context.control.check()?;
        }
        // Only what the kernel reported is copied back.
        let bytes = if job.outputs_row_scores {
            job.output_bytes
        } else {
            input.download(stream, 1)?[0] as usize * size_of::<ReportedScore>()
        };
        output.download(stream, bytes / size_of::<u32>())
    }

    /// Gives back the memory of all batches that no job is reading.
    pub fn free_buffers(&self) {
        let buffers = std::mem::take(&mut *lock(&self.buffers));
        drop(buffers);
    }

    fn get_or_allocate(&self, buffer: BufferId, bytes: usize) -> Result<Arc<DeviceMemory>> {
        if let Some(memory) = lock(&self.buffers).get(&buffer) {
            return Ok(memory.clone());
        }
        let bytes = if matches!(buffer, BufferId::TransientBatch(_)) { self.budget.sequence_bytes } else { bytes };
        let memory = Arc::new(DeviceMemory::new(&self.device.context, bytes).explain()?);
        lock(&self.buffers).insert(buffer, memory.clone());
        Ok(memory)
    }
}

impl Drop for GpuPipeline {
    /// Its parts are destroyed in the current context, and this may be a thread that has none.
    fn drop(&mut self) {
        self.device.context.bind_to_thread().ok();
    }
}

fn get_or_try_init<T>(cell: &mut Option<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    let value = cell.take().map_or_else(make, Ok)?;
    Ok(cell.insert(value))
}

/// `part` is that of the batch's sequences which is at `home`.
fn launch_args(
    context: ScanContext,
    job: &KernelJob,
    bands: Range<usize>,
    indices: Range<usize>,
    [buffer, input, output, edges]: [u64; 4],
) -> abi::LaunchArgs {
    abi::LaunchArgs {
        residues: buffer + residues_offset(indices.len()) as u64,
        spans: buffer.wrapping_sub((indices.start * size_of::<SequenceSpan>()) as u64),
        profiles: input + KernelJob::PROFILES_OFFSET as u64,
        items: input + job.items_offset() as u64,
        reported_count: input,
        reported: output,
        row_scores: if job.outputs_row_scores { output } else { 0 },
        edges,
        edge_stride: (job.edge_bytes / EDGE_VECTOR_BYTES) as u32,
        item_count: job.items.len() as u32,
        chunk_count: job.chunks as u32,
        first_band: bands.start as u32,
        end_band: bands.end as u32,
        open: context.gaps.open,
        extend: context.gaps.extend,
        padding: 0,
    }
}
