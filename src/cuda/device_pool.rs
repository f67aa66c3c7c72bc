//! Runs the planned batches of any number of concurrent scans on all GPUs. Each scan asks the scheduler for stream
//! slots, and starts a thread for every job that gets one.
//!
//! No thread may call into rayon while it holds a lock or a slot here: rayon could hand that thread another scan, which
//! would wait for the same lock or slot.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use swoop_core::internal::engine::ScanContext;
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::threads::lock;

use super::batch::{BatchSequences, GpuBatch, range_bytes};
use super::budget::GpuBudget;
use super::driver::CudaDevice;
use super::pipeline::GpuPipeline;
use super::scheduler::{CacheableBatch, GpuScheduler, KernelJobAssignment, ScanId};

/// How often a scan that waits for a slot checks whether it has been cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// An engine's GPUs, with the scheduler that shares them between scans.
pub struct DevicePool {
    pub budget: GpuBudget,
    pipelines: Vec<GpuPipeline>,
    scheduler: Mutex<GpuScheduler>,
    /// Signalled after every change to the scheduler.
    changed: Condvar,
    /// The first failure of any GPU. Every later scan fails with it.
    failure: OnceLock<Error>,
}

/// The index of a batch, the index of a job in that batch, and the words that the job wrote.
pub type KernelJobOutput = (usize, usize, Vec<u32>);

impl DevicePool {
    /// `devices` must not be empty. All get the same budget, which fits the smallest.
    pub fn new(devices: &[Arc<CudaDevice>], memory: Option<usize>) -> Self {
        let usable_bytes = devices.iter().map(|device| device.info.usable_memory(memory)).fold(usize::MAX, usize::min);
        let budget = GpuBudget::new(
            usable_bytes,
            devices.iter().map(|device| device.info.multiprocessors).fold(usize::MAX, usize::min),
        );
        Self {
            budget,
            pipelines: devices.iter().map(|device| GpuPipeline::new(device.clone(), budget)).collect(),
            scheduler: Mutex::new(GpuScheduler::new(budget, devices.len())),
            changed: Condvar::new(),
            failure: OnceLock::new(),
        }
    }

    pub fn devices(&self) -> impl ExactSizeIterator<Item = &CudaDevice> {
        self.pipelines.iter().map(|pipeline| &*pipeline.device)
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// After a failure, frees the batches in GPU memory so that a new pool can use it. Dropping this pool would be too
    /// late, as waiting requests may keep it alive for long.
    pub fn free_if_failed(&self) {
        if self.failure().is_some() {
            self.pipelines.iter().for_each(GpuPipeline::free_buffers);
        }
    }

    /// Runs every job of one scan, and returns their outputs in no particular order.
    pub fn run(&self, context: ScanContext, batches: &[GpuBatch]) -> Result<Vec<KernelJobOutput>> {
        let requests = batches.iter().map(|batch| (self.cacheable(context, batch), batch.jobs.len()));
        let scan_id = self.update(|scheduler| scheduler.submit(context.control.is_urgent(), requests));
        let outputs = &Mutex::new(Vec::new());
        let failure = &OnceLock::new();
        let run_job = move |assignment: KernelJobAssignment| match self.run_job(context, batches, scan_id, &assignment)
        {
            Ok(output) => lock(outputs).extend(output.map(|output| (assignment.batch, assignment.job, output))),
            Err(error) => drop(failure.set(error)),
        };
        std::thread::scope(|scope| {
            while let Some(assignments) = self.next_assignments(context, scan_id) {
                for assignment in assignments {
                    let fallback = assignment.clone();
                    if std::thread::Builder::new().spawn_scoped(scope, move || run_job(assignment)).is_err() {
                        run_job(fallback);
                    }
                }
            }
        });
        match failure.get().or(self.failure()) {
            Some(error) => Err(error.clone()),
            None => context.control.check().map(|()| std::mem::take(&mut *lock(outputs))),
        }
    }

    /// `None` for a batch that no later scan can reuse.
    fn cacheable(&self, ScanContext { sequences, .. }: ScanContext, batch: &GpuBatch) -> Option<CacheableBatch> {
        let BatchSequences::Range(subjects) = &batch.sequences else { return None };
        Some(CacheableBatch {
            key: (sequences.id, subjects.start, subjects.end),
            database: sequences.database_id?,
            bytes: batch.sequences.bytes(sequences, 0..subjects.len()),
            // A database has up to six sequence sets: three partitions, or six frames.
            fits_every_gpu: range_bytes(sequences, 0..sequences.count()) <= self.budget.resident_bytes / 6,
        })
    }

    fn update<T>(&self, update: impl FnOnce(&mut GpuScheduler) -> T) -> T {
        let result = update(&mut lock(&self.scheduler));
        self.changed.notify_all();
        result
    }

    /// Waits until more of the scan's jobs have slots. Returns `None` once all its jobs have ended.
    fn next_assignments(&self, context: ScanContext, scan_id: ScanId) -> Option<Vec<KernelJobAssignment>> {
        let mut scheduler = lock(&self.scheduler);
        let mut is_wanted = true;
        loop {
            if is_wanted && (context.control.check().is_err() || self.failure().is_some()) {
                is_wanted = false;
                scheduler.cancel(scan_id);
                self.changed.notify_all();
            }
            match scheduler.take_assignments(scan_id)? {
                assignments if assignments.is_empty() => {}
                assignments => return Some(assignments),
            }
            scheduler = self.changed.wait_timeout(scheduler, POLL_INTERVAL).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Runs a job and releases its slot. Returns `None` if the job has been queued again for lack of GPU memory.
    fn run_job(
        &self,
        context: ScanContext,
        batches: &[GpuBatch],
        scan_id: ScanId,
        assignment: &KernelJobAssignment,
    ) -> Result<Option<Vec<u32>>> {
        let pipeline = &self.pipelines[assignment.gpu];
        let run = || match self.failure() {
            Some(error) => Err(error.clone()),
            None => pipeline.run(context, &batches[assignment.batch], assignment, || {
                self.update(|scheduler| scheduler.mark_uploaded(scan_id, assignment))
            }),
        };
        let result = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| Err(Error::internal()));
        self.update(|scheduler| {
            let result = match result {
                Ok(output) => Ok(Some(output)),
                // Another process has taken memory since the budget was set. A smaller cache may still fit.
                Err(error) if error.kind() == ErrorKind::Busy && scheduler.shrink_cache(assignment.gpu) => Ok(None),
                // Cancellation and a damaged database are not failures of the GPU.
                Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Input) => Err(error),
                Err(error) => {
                    Err(self.failure.get_or_init(|| Error::unavailable(error).context(&pipeline.device.info)).clone())
                }
            };
            if result.is_err() {
                scheduler.cancel(scan_id);
            }
            scheduler.finish_job(scan_id, assignment, matches!(result, Ok(None)));
            result
        })
    }
}
