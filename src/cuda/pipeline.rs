//! Runs the jobs that the scheduler has assigned to one GPU. Each job has a stream slot, with its own CUDA stream and
//! buffers, and a thread that waits for it. Below, job 0a is the first job of batch 0, to stage a batch is to copy it
//! to pinned host memory, and `read` downloads a job's output.
//!
//! ```text
//! slot 0:   stage 0  upload 0  job 0a ........ read       stage 2  upload 2  job 2a ...
//! slot 1:                      job 0b .......... read     job 1b ........
//! slot 2:            stage 1   upload 1  job 1a ............ read
//! ```
//!
//! So the next batch is staged and uploaded while kernels run on the previous batch (Munekawa, Ino and Hagihara,
//! section 5.4), and one kernel's last blocks can run beside another's first.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use cudarc::driver::sys::CUevent_flags;
use cudarc::driver::{CudaEvent, CudaStream};
use swoop_core::internal::engine::ScanContext;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::lock;

use super::abi::{self, BatchSequenceSpan, EDGE_VECTOR_BYTES, KernelScore};
use super::batch::{GpuBatch, KernelJob, residues_offset};
use super::budget::GpuBudget;
use super::driver::{self, CudaDevice, DeviceMemory, PinnedMemory};
use super::errors::ExplainDriverError;
use super::scheduler::{BufferId, KernelJobAssignment};

/// Lower numbers are higher priorities, and the driver clamps this one to its range.
const HIGHEST_STREAM_PRIORITY: i32 = -100;

/// The streams and buffers that one job uses at a time. Each is created when it is first needed.
#[derive(Default)]
struct StreamSlot {
    /// A stream and its completion event for bulk work, and another pair for urgent work.
    streams: [Option<(Arc<CudaStream>, CudaEvent)>; 2],
    /// Host buffers for uploads. Only the last, the largest, is used: freeing the others would wait for the whole GPU.
    staging: Vec<PinnedMemory>,
    input: Option<DeviceMemory>,
    output: Option<DeviceMemory>,
    edges: Option<DeviceMemory>,
}

/// One GPU with its stream slots and the batches in its memory.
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

    /// Runs one job and returns its output. If the job uploads a batch that others may read, `on_uploaded` is called
    /// once the batch is in GPU memory.
    pub fn run(
        &self,
        context: ScanContext,
        batch: &GpuBatch,
        assignment: &KernelJobAssignment,
        on_uploaded: impl FnOnce(),
    ) -> Result<Vec<u32>> {
        let job = &batch.jobs[assignment.job];
        let cuda = &self.device.context;
        cuda.bind_to_thread().explain()?;
        let evicted = Vec::from_iter(assignment.evicted.iter().map(|buffer| lock(&self.buffers).remove(buffer)));
        drop(evicted);
        context.control.check()?;

        // All allocations come before anything is enqueued, so a job that runs out of memory can be tried again.
        let indices = if matches!(assignment.buffer, BufferId::TransientBatch(_)) {
            batch.used_range()
        } else {
            0..batch.sequences.len()
        };
        let bytes = if assignment.uploads { batch.sequences.bytes(context.sequences, indices.clone()) } else { 0 };
        let buffer = self.get_or_allocate(assignment.buffer, bytes)?;
        let function = self.device.function(job.kernel)?;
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
            // The upload is waited for only if another job may read it: one of this batch, or of a later scan.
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
            input.download(stream, 1)?[0] as usize * size_of::<KernelScore>()
        };
        output.download(stream, bytes / size_of::<u32>())
    }

    /// Frees the GPU memory of all batches. A batch that a job is reading is freed when that job ends.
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
    /// Streams and events are destroyed in the thread's current CUDA context, and this thread may have none yet.
    fn drop(&mut self) {
        self.device.context.bind_to_thread().ok();
    }
}

fn get_or_try_init<T>(cell: &mut Option<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    let value = cell.take().map_or_else(make, Ok)?;
    Ok(cell.insert(value))
}

/// The array holds GPU addresses. `buffer` has only the batch's sequences at `indices`, so `spans` is moved back to
/// where the span of sequence 0 would be.
fn launch_args(
    context: ScanContext,
    job: &KernelJob,
    bands: Range<usize>,
    indices: Range<usize>,
    [buffer, input, output, edges]: [u64; 4],
) -> abi::LaunchArgs {
    abi::LaunchArgs {
        residues: buffer + residues_offset(indices.len()) as u64,
        spans: buffer.wrapping_sub((indices.start * size_of::<BatchSequenceSpan>()) as u64),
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
