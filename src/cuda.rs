//! The CUDA engine: runs the scans of the ranking stage, and the row scores that traceback asks for, on one or several
//! GPUs with the kernels of `kernels/`. [`crate::engine_selector`] opens it.
//!
//! A scan is cut into *batches* (sequences that are uploaded together), and each batch into *jobs* (one kernel on some
//! of the batch). A job runs in one of a GPU's *stream slots* (a CUDA stream with its buffers). The files in `cuda/`:
//!
//! | Step | File | Role |
//! |---|---|---|
//! | Open | `libcuda` | Finds the driver's library and checks its version |
//! | | `driver`, `errors` | Safe wrappers of the driver's calls; messages for its errors |
//! | | `budget` | Divides a GPU's memory, and limits the size of a launch |
//! | Plan | `plan` | Cuts a scan's tasks into batches and jobs |
//! | | `kernel` | Chooses a kernel for a query's length, and estimates its cost |
//! | | `batch`, `profiles`, `abi` | Batches and jobs, and their layout in GPU memory |
//! | Run | `device_pool` | Runs the jobs of all concurrent scans, each job on its own thread |
//! | | `scheduler` | Decides which job gets which GPU and slot, and which batches stay in GPU memory |
//! | | `pipeline` | Uploads, launches and downloads one job on one GPU |

mod abi;
mod batch;
mod budget;
mod device_pool;
mod driver;
mod errors;
mod kernel;
mod libcuda;
mod pipeline;
mod plan;
mod profiles;
mod scheduler;

use std::sync::{Arc, Once};

use swoop_core::internal::engine::cpu::CpuEngine;
use swoop_core::internal::engine::{
    Engine, GpuCapacity, ScanContext, ScanLimits, ScanPrecision, ScanTask, ScoredSegment, SubjectList, UNBOUNDED,
    selftest,
};
use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::threads::{map_on_threads, single_thread_pool};
use swoop_simd::{ProfileSlice, SimdLevel};

pub use budget::MIN_MEMORY;
use device_pool::DevicePool;
use driver::CudaDevice;
pub use driver::device_count;
use errors::corrupt_output;
pub use errors::fatal_error;
pub use libcuda::{driver_version, is_gpu_expected};
use plan::{GpuScanPlan, GpuScanPlanner};

/// Which GPUs a [`CudaEngine`] opens, and how it uses them.
#[derive(Clone, Debug)]
pub struct CudaSettings {
    /// The SIMD instructions for the work that stays on the CPU.
    pub level: SimdLevel,
    /// The numbers of the CUDA devices to open. Empty means all.
    pub devices: Vec<usize>,
    /// The most bytes of memory to use on each GPU.
    pub memory: Option<usize>,
    /// Whether to go on without a device that does not work, as long as another works.
    pub skip_failed: bool,
    /// Whether to use only the 32-bit antidiagonal kernel, and none of the packed 16-bit kernels.
    pub antidiagonal_only: bool,
}

/// The [`Engine`] that computes on GPUs. Several threads may scan with it at once.
pub struct CudaEngine {
    pool: DevicePool,
    use_packed: bool,
    /// Scores the pairs that are too long for one launch or for the GPU's memory budget.
    cpu: CpuEngine,
    cpu_fallback_warning: Once,
}

impl CudaEngine {
    /// Opens and self-tests the devices in parallel, and keeps those that pass.
    pub fn open(settings: &CudaSettings) -> Result<Self> {
        let ordinals =
            if settings.devices.is_empty() { (0..device_count()?).collect() } else { settings.devices.clone() };
        let results = map_on_threads(ordinals, |ordinal| Ok(open_and_test(ordinal, settings)))?;
        let mut devices = Vec::new();
        let mut failures = Vec::new();
        for result in results {
            match result {
                Ok(device) => devices.push(device),
                Err(error) if settings.skip_failed => failures.push(error.to_string()),
                Err(error) => return Err(Error::unavailable(error)),
            }
        }
        if devices.is_empty() || fatal_error().is_some() {
            return Err(fatal_error()
                .filter(|_| failures.is_empty())
                .unwrap_or(Error::unavailable(failures.join("; "))));
        }
        failures.iter().for_each(|failure| tracing::warn!("not using {failure}"));
        Ok(Self::with_devices(&devices, settings))
    }

    fn with_devices(devices: &[Arc<CudaDevice>], settings: &CudaSettings) -> Self {
        let pool = DevicePool::new(devices, settings.memory);
        let cpu = CpuEngine { level: settings.level };
        Self { pool, use_packed: !settings.antidiagonal_only, cpu, cpu_fallback_warning: Once::new() }
    }

    /// Whether one of the GPUs has failed. Every later scan of this engine then fails too.
    pub fn has_failed(&self) -> bool {
        self.pool.failure().is_some()
    }

    /// Frees the batches in GPU memory if a GPU has failed, so that a new engine can use that memory.
    pub fn free_if_failed(&self) {
        self.pool.free_if_failed();
    }

    /// For each GPU, a line with its multiprocessors, clock rate and free memory.
    pub fn device_summaries(&self) -> Vec<String> {
        self.pool.devices().map(|device| device.info.summary()).collect()
    }

    fn planner<'a>(&self, context: ScanContext<'a>, use_packed: bool) -> GpuScanPlanner<'a> {
        GpuScanPlanner::new(context, self.pool.budget, use_packed)
    }

    fn warn_of_cpu_fallback(&self, plan: &GpuScanPlan) {
        if !plan.cpu_segments.is_empty() {
            self.cpu_fallback_warning.call_once(|| {
                tracing::warn!("the CPU scores some pairs, which are too long for one launch or for --gpu-memory")
            });
        }
    }
}

fn open_and_test(ordinal: usize, settings: &CudaSettings) -> Result<Arc<CudaDevice>> {
    driver_version()?;
    let device = Arc::new(CudaDevice::open(ordinal).context(format_args!("CUDA device {ordinal}"))?);
    let test_settings = CudaSettings { memory: Some(MIN_MEMORY), ..settings.clone() };
    // The self-test needs its own rayon pool: all threads of any other may be waiting for this GPU to open.
    single_thread_pool()?
        .install(|| selftest::check(&CudaEngine::with_devices(std::slice::from_ref(&device), &test_settings)))?;
    Ok(device)
}

impl Engine for CudaEngine {
    fn describe(&self) -> String {
        Vec::from_iter(self.pool.devices().map(|device| device.info.to_string())).join(" and ")
    }

    fn scan_limits(&self) -> ScanLimits {
        let count = self.pool.devices().len();
        ScanLimits { cells: (self.pool.budget.max_cost() * count).max(1 << 34) * 32, pairs: count << 22 }
    }

    fn supports_bundles(&self) -> bool {
        self.use_packed
    }

    fn gpu_capacity(&self) -> Option<GpuCapacity> {
        let count = self.pool.devices().len();
        let budget = self.pool.budget;
        // Three blocks of 32 subjects fill a multiprocessor.
        Some(GpuCapacity {
            count,
            concurrent_pairs: 96 * budget.multiprocessors * count,
            min_cells: count << 32,
            cache_bytes: budget.resident_bytes * count,
        })
    }

    fn level(&self) -> SimdLevel {
        self.cpu.level
    }

    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>> {
        let mut plan = self.planner(context, self.use_packed).plan_scan(tasks);
        let mut scores = vec![Vec::new(); tasks.len()];
        // Exact scores that overflow a packed kernel are computed again by the 32-bit kernel, which cannot overflow.
        for is_retry in [false, true] {
            let mut overflows = vec![Vec::new(); tasks.len()];
            for (batch, _, output) in self.pool.run(context, &plan.batches)? {
                for &abi::KernelScore { task, sequence, score } in bytemuck::cast_slice(&output) {
                    let segment = plan.batches[batch]
                        .sequences
                        .get(context.sequences, sequence as usize)
                        .ok_or_else(corrupt_output)?;
                    let is_exact = !matches!(
                        tasks.get(task as usize).ok_or_else(corrupt_output)?.precision,
                        ScanPrecision::Bound { .. }
                    );
                    match is_exact && score == UNBOUNDED {
                        true if is_retry => return Err(corrupt_output()),
                        true => overflows[task as usize].push(segment),
                        false => scores[task as usize].push(ScoredSegment { segment, score }),
                    }
                }
            }
            self.warn_of_cpu_fallback(&plan);
            for (task, segments) in plan.cpu_segments {
                let cpu_task = ScanTask { subjects: SubjectList::List(segments), ..tasks[task] };
                scores[task].extend(self.cpu.scan(context, &[cpu_task])?.into_iter().flatten());
            }
            plan = self.planner(context, false).plan_overflows(tasks, overflows);
        }
        scores.iter_mut().for_each(|scores| scores.sort_unstable());
        Ok(scores)
    }

    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        let mut distinct = subjects.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let plan = self.planner(context, false).plan_row_scores(query, &distinct);
        let mut rows = vec![vec![0; query.len()]; distinct.len()];
        let index_of = |subject: u32| distinct.partition_point(|&other| other < subject);
        // A long subject has several segments, and each row takes the highest score of any.
        let mut merge_max = |subject: u32, scores: &[u32]| {
            rows[index_of(subject)].iter_mut().zip(scores).for_each(|(row, &score)| *row = score.max(*row))
        };
        for (batch, job, output) in self.pool.run(context, &plan.batches)? {
            let batch = &plan.batches[batch];
            for (index, scores) in (batch.jobs[job].items[0].first as usize..).zip(output.chunks(query.len())) {
                merge_max(batch.sequences.get(context.sequences, index).ok_or_else(corrupt_output)?.subject, scores);
            }
        }
        self.warn_of_cpu_fallback(&plan);
        let mut cpu_subjects = Vec::from_iter(plan.cpu_segments.values().flatten().map(|segment| segment.subject));
        cpu_subjects.sort_unstable();
        cpu_subjects.dedup();
        cpu_subjects
            .iter()
            .zip(self.cpu.row_scores(context, query, &cpu_subjects)?)
            .for_each(|(&subject, scores)| merge_max(subject, &scores));
        Ok(subjects.iter().map(|&subject| rows[index_of(subject)].clone()).collect())
    }
}

#[cfg(test)]
mod tests;
