//! Decides which job runs next on which GPU, and which buffer holds its batch. The device pool calls it under a lock.
//! It makes no call to the driver.
//!
//! A running job holds one of a GPU's stream slots. Its batch is either *resident* (cached for later scans), or in a
//! *transient* buffer that is released after the batch's last job. The first job of a batch on a GPU uploads it. The
//! batch's other jobs get no slot until then, so the next batch's upload can run beside their kernels.
//!
//! Urgent scans go first. Next come scans with no cacheable batch, such as lists of candidates, because other scans
//! wait for their results. Among equals the oldest goes first.

use std::collections::{BTreeMap, HashMap};

use super::budget::GpuBudget;

/// Identifies a resident batch: the id of its sequence set, and the start and end of its range of subjects.
pub type BatchKey = (u64, u32, u32);

/// The cache key and size of a batch that may remain in GPU memory.
#[derive(Clone, Copy)]
pub struct CacheableBatch {
    pub key: BatchKey,
    /// The database's id. Batches of one database never evict each other, as a pass would then evict each just before
    /// it is needed.
    pub database: u64,
    pub bytes: usize,
    /// Whether the database is small enough for every GPU to cache a copy. If not, one GPU at most caches the batch.
    pub fits_every_gpu: bool,
}

/// Identifies a buffer of sequences on one GPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BufferId {
    /// One of the GPU's reusable buffers, of which there are as many as slots.
    TransientBatch(usize),
    /// The buffer of a cached batch. Its number is never reused.
    Resident(u64),
}

/// The scheduler's decision to run a job now, with the GPU, slot and buffer to use.
#[derive(Clone, Debug)]
pub struct KernelJobAssignment {
    pub batch: usize,
    pub job: usize,
    pub gpu: usize,
    pub slot: usize,
    pub buffer: BufferId,
    /// Whether this job must upload the batch to `buffer`.
    pub uploads: bool,
    /// The buffers of evicted batches, which the job must free before it allocates.
    pub evicted: Vec<BufferId>,
}

/// A batch in a GPU's cache.
struct ResidentBatch {
    cacheable: CacheableBatch,
    buffer: BufferId,
    /// Whether the upload has finished.
    is_ready: bool,
    /// The running jobs that use the batch.
    users: usize,
}

/// The free slots, free transient buffers and cache of one GPU.
struct SchedulerGpuState {
    free_slots: Vec<usize>,
    free_transients: Vec<usize>,
    resident: HashMap<BatchKey, ResidentBatch>,
    cache_capacity: usize,
    /// Buffers that the next job on this GPU will free.
    evicted: Vec<BufferId>,
}

/// The progress of one batch of a scan.
struct GpuBatchProgress {
    cacheable: Option<CacheableBatch>,
    /// The jobs that have no slot yet. The last runs next.
    waiting_jobs: Vec<usize>,
    running_jobs: usize,
    /// If the batch has a transient buffer: the GPU, the buffer's index, and whether the upload has finished.
    transient: Option<(usize, usize, bool)>,
}

struct PendingGpuScan {
    pending_batches: Vec<GpuBatchProgress>,
    /// The assignments that the scan has not taken yet.
    assignments: Vec<KernelJobAssignment>,
}

/// Identifies a submitted scan. Scans are served in the order of their ids, so the order of the fields matters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScanId {
    pub is_bulk: bool,
    has_cacheable: bool,
    number: u64,
}

/// The state of all GPUs' slots and buffers, and the scans that wait for them.
pub struct GpuScheduler {
    budget: GpuBudget,
    gpus: Vec<SchedulerGpuState>,
    scans: BTreeMap<ScanId, PendingGpuScan>,
    last_id: u64,
}

impl SchedulerGpuState {
    fn resident_bytes(&self) -> usize {
        self.resident.values().map(|resident| resident.cacheable.bytes).sum()
    }

    /// Evicts unused batches that `may_evict` accepts until `bytes` are free, and returns whether they are.
    fn evict_for(&mut self, bytes: usize, may_evict: impl Fn(&CacheableBatch) -> bool) -> bool {
        let mut used = self.resident_bytes();
        self.resident.retain(|_, resident| {
            let evicts = used + bytes > self.cache_capacity && resident.users == 0 && may_evict(&resident.cacheable);
            used -= usize::from(evicts) * resident.cacheable.bytes;
            self.evicted.extend(evicts.then_some(resident.buffer));
            !evicts
        });
        used + bytes <= self.cache_capacity
    }
}

impl GpuScheduler {
    pub fn new(budget: GpuBudget, gpus: usize) -> Self {
        let all = || Vec::from_iter((0..budget.slots).rev());
        let gpu = |_| SchedulerGpuState {
            free_slots: all(),
            free_transients: all(),
            resident: HashMap::new(),
            cache_capacity: budget.resident_bytes,
            evicted: Vec::new(),
        };
        Self { budget, gpus: (0..gpus).map(gpu).collect(), scans: BTreeMap::new(), last_id: 0 }
    }

    /// Queues a scan. Each of its batches is given as its cache entry, if it can have one, and its number of jobs.
    pub fn submit(
        &mut self,
        is_urgent: bool,
        batches: impl Iterator<Item = (Option<CacheableBatch>, usize)>,
    ) -> ScanId {
        let pending = |(cacheable, jobs)| GpuBatchProgress {
            cacheable,
            waiting_jobs: (0..jobs).rev().collect(),
            running_jobs: 0,
            transient: None,
        };
        let pending_batches = Vec::from_iter(batches.map(pending));
        self.last_id += 1;
        let has_cacheable = pending_batches.iter().any(|pending| pending.cacheable.is_some());
        let scan_id = ScanId { is_bulk: !is_urgent, has_cacheable, number: self.last_id };
        self.scans.insert(scan_id, PendingGpuScan { pending_batches, assignments: Vec::new() });
        self.assign_jobs();
        scan_id
    }

    /// The scan's assignments since the last call. Once all its jobs have ended, forgets the scan and returns `None`.
    pub fn take_assignments(&mut self, scan_id: ScanId) -> Option<Vec<KernelJobAssignment>> {
        let scan = self.scans.get_mut(&scan_id)?;
        if scan.pending_batches.iter().all(|pending| pending.waiting_jobs.is_empty() && pending.running_jobs == 0) {
            self.scans.remove(&scan_id);
            return None;
        }
        Some(std::mem::take(&mut scan.assignments))
    }

    /// Drops the scan's jobs that have no slot yet. Those that have one must still be finished.
    pub fn cancel(&mut self, scan_id: ScanId) {
        for pending in self.scans.get_mut(&scan_id).into_iter().flat_map(|scan| &mut scan.pending_batches) {
            pending.waiting_jobs.clear();
            pending
                .transient
                .take_if(|_| pending.running_jobs == 0)
                .inspect(|&(gpu, transient, _)| self.gpus[gpu].free_transients.push(transient));
        }
        self.assign_jobs();
    }

    /// Records that the job has uploaded its batch, which other jobs may then read.
    pub fn mark_uploaded(&mut self, scan_id: ScanId, assignment: &KernelJobAssignment) {
        match self.batch_state(scan_id, assignment) {
            (_, Some(resident)) => resident.is_ready = true,
            (pending, None) => pending.transient = pending.transient.map(|(gpu, transient, _)| (gpu, transient, true)),
        }
        self.assign_jobs();
    }

    /// Releases the job's slot. Releases its buffer too if the upload never finished, or if the buffer is transient
    /// and this was the batch's last job. `retry` queues the job again.
    pub fn finish_job(&mut self, scan_id: ScanId, assignment: &KernelJobAssignment, retry: bool) {
        let (pending, resident) = self.batch_state(scan_id, assignment);
        pending.running_jobs -= 1;
        pending.waiting_jobs.extend(retry.then_some(assignment.job));
        let is_done = pending.running_jobs == 0 && pending.waiting_jobs.is_empty();
        let transient = pending.transient.take_if(|&mut (_, _, is_ready)| is_done || (!is_ready && resident.is_none()));
        resident.into_iter().for_each(|resident| resident.users -= 1);
        let gpu = &mut self.gpus[assignment.gpu];
        let unfilled = gpu.resident.extract_if(|_, resident| !resident.is_ready && resident.users == 0);
        gpu.evicted.extend(unfilled.map(|(_, resident)| resident.buffer));
        gpu.free_slots.push(assignment.slot);
        transient.inspect(|&(gpu, transient, _)| self.gpus[gpu].free_transients.push(transient));
        self.assign_jobs();
    }

    /// Halves the cache of a GPU that has less memory than its budget. Returns false if the cache was empty.
    pub fn shrink_cache(&mut self, gpu: usize) -> bool {
        let gpu = &mut self.gpus[gpu];
        let used = gpu.resident_bytes();
        gpu.cache_capacity = gpu.cache_capacity.min(used / 2);
        gpu.evict_for(0, |_| true);
        used > 0
    }

    /// The progress of the job's batch, and its cache entry if the job uses the resident copy.
    fn batch_state(
        &mut self,
        scan_id: ScanId,
        assignment: &KernelJobAssignment,
    ) -> (&mut GpuBatchProgress, Option<&mut ResidentBatch>) {
        let pending =
            &mut self.scans.get_mut(&scan_id).expect("a scan with a running job is still queued").pending_batches
                [assignment.batch];
        let resident =
            pending.cacheable.and_then(|cacheable| self.gpus[assignment.gpu].resident.get_mut(&cacheable.key));
        (pending, resident.filter(|resident| resident.buffer == assignment.buffer))
    }

    /// Gives free slots to waiting jobs, scan by scan, each time on the least busy GPU that can take one.
    fn assign_jobs(&mut self) {
        let mut scans = std::mem::take(&mut self.scans);
        for (scan_id, PendingGpuScan { pending_batches, assignments }) in &mut scans {
            let reserved = usize::from(scan_id.is_bulk) * self.budget.reserved_slots();
            loop {
                let mut gpus =
                    Vec::from_iter((0..self.gpus.len()).filter(|&gpu| self.gpus[gpu].free_slots.len() > reserved));
                gpus.sort_by_key(|&gpu| self.budget.slots - self.gpus[gpu].free_slots.len());
                let mut assign_on = |gpu| {
                    let mut waiting =
                        pending_batches.iter_mut().enumerate().filter(|(_, pending)| !pending.waiting_jobs.is_empty());
                    waiting.find_map(|(batch, pending)| self.try_assign(batch, pending, gpu, reserved))
                };
                let Some(assignment) = gpus.into_iter().find_map(&mut assign_on) else { break };
                assignments.push(assignment);
            }
        }
        self.scans = scans;
    }

    fn try_assign(
        &mut self,
        batch: usize,
        pending: &mut GpuBatchProgress,
        gpu: usize,
        reserved: usize,
    ) -> Option<KernelJobAssignment> {
        let (buffer, uploads) = self.acquire_buffer(pending, gpu, reserved)?;
        let job = pending.waiting_jobs.pop()?;
        let slot = self.gpus[gpu].free_slots.pop()?;
        pending.running_jobs += 1;
        Some(KernelJobAssignment {
            batch,
            job,
            gpu,
            slot,
            buffer,
            uploads,
            evicted: std::mem::take(&mut self.gpus[gpu].evicted),
        })
    }

    /// The buffer in which a GPU can hold the batch for one more job, and whether that job must upload it. `None` if
    /// the job must wait or go to another GPU. At least `reserved` transient buffers are left free.
    fn acquire_buffer(
        &mut self,
        pending: &mut GpuBatchProgress,
        gpu_index: usize,
        reserved: usize,
    ) -> Option<(BufferId, bool)> {
        if let Some((gpu, transient, is_ready)) = pending.transient {
            return (gpu == gpu_index && is_ready).then_some((BufferId::TransientBatch(transient), false));
        }
        if let Some(cacheable) = pending.cacheable {
            let is_elsewhere = self.gpus.iter().any(|gpu| gpu.resident.contains_key(&cacheable.key));
            let gpu = &mut self.gpus[gpu_index];
            if let Some(resident) = gpu.resident.get_mut(&cacheable.key) {
                resident.users += usize::from(resident.is_ready);
                return resident.is_ready.then_some((resident.buffer, false));
            }
            if (cacheable.fits_every_gpu || !is_elsewhere)
                && gpu.evict_for(cacheable.bytes, |other| other.database != cacheable.database)
            {
                self.last_id += 1;
                let buffer = BufferId::Resident(self.last_id);
                gpu.resident.insert(cacheable.key, ResidentBatch { cacheable, buffer, is_ready: false, users: 1 });
                return Some((buffer, true));
            }
            if is_elsewhere {
                return None;
            }
        }
        let free_transients = &mut self.gpus[gpu_index].free_transients;
        let transient = (free_transients.len() > reserved).then(|| free_transients.pop())??;
        pending.transient = Some((gpu_index, transient, false));
        Some((BufferId::TransientBatch(transient), true))
    }
}

#[cfg(test)]
mod tests;
