//! Decides which job runs next on which card, and where its sequences are. It makes no call to a driver.
//!
//! A job holds one of a card's *lanes*. Its batch is *resident* there, or lies on one of the card's *trays* until its last job
//! is done. The first job of a batch on a card uploads it, and the others wait for that, so that the next batch's upload runs
//! beside their kernels. Urgent scans go first, then those of lists, which others wait for, and then the oldest.

use std::collections::{BTreeMap, HashMap};

use super::budget::GpuBudget;

/// A bank's identity, and the first subject and the end of one of its batches.
pub type BatchKey = (u64, u32, u32);

/// What a batch may stay on a card as.
#[derive(Clone, Copy)]
pub struct CacheableBatch {
    pub key: BatchKey,
    /// Batches of one database never displace each other, as a pass would then evict each just before it is needed.
    pub database: u64,
    pub bytes: usize,
    /// Whether there is room for a copy on every card.
    pub fits_every_gpu: bool,
}

/// A buffer of sequences on one card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BufferId {
    TransientBatch(usize),
    /// Numbers are not reused.
    Resident(u64),
}

#[derive(Clone, Debug)]
pub struct JobAssignment {
    pub batch: usize,
    pub job: usize,
    pub gpu: usize,
    pub slot: usize,
    pub buffer: BufferId,
    pub uploads: bool,
    /// To be freed first.
    pub evicted: Vec<BufferId>,
}

struct ResidentBatch {
    cacheable: CacheableBatch,
    buffer: BufferId,
    is_ready: bool,
    users: usize,
}

struct GpuResources {
    free_slots: Vec<usize>,
    free_transients: Vec<usize>,
    resident: HashMap<BatchKey, ResidentBatch>,
    cache_capacity: usize,
    evicted: Vec<BufferId>,
}

struct PendingBatch {
    cacheable: Option<CacheableBatch>,
    /// The jobs that have not been granted, the next one last.
    waiting_jobs: Vec<usize>,
    running_jobs: usize,
    /// The card, the tray, and whether the batch is there yet.
    transient: Option<(usize, usize, bool)>,
}

struct PendingScan {
    pending_batches: Vec<PendingBatch>,
    assignments: Vec<JobAssignment>,
}

/// Scans are served in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScanId {
    pub is_bulk: bool,
    has_cacheable: bool,
    number: u64,
}

pub struct GpuScheduler {
    budget: GpuBudget,
    gpus: Vec<GpuResources>,
    scans: BTreeMap<ScanId, PendingScan>,
    last_id: u64,
}

impl GpuResources {
    fn resident_bytes(&self) -> usize {
        self.resident.values().map(|resident| resident.cacheable.bytes).sum()
    }

    /// Evicts idle batches that pass a test, until so many bytes are free.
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
        let gpu = |_| GpuResources {
            free_slots: all(),
            free_transients: all(),
            resident: HashMap::new(),
            cache_capacity: budget.resident_bytes,
            evicted: Vec::new(),
        };
        Self { budget, gpus: (0..gpus).map(gpu).collect(), scans: BTreeMap::new(), last_id: 0 }
    }

    /// Takes each batch with its number of jobs.
    pub fn submit(
        &mut self,
        is_urgent: bool,
        batches: impl Iterator<Item = (Option<CacheableBatch>, usize)>,
    ) -> ScanId {
        let pending = |(cacheable, jobs)| PendingBatch {
            cacheable,
            waiting_jobs: (0..jobs).rev().collect(),
            running_jobs: 0,
            transient: None,
        };
        let pending_batches = Vec::from_iter(batches.map(pending));
        self.last_id += 1;
        let has_cacheable = pending_batches.iter().any(|pending| pending.cacheable.is_some());
        let scan_id = ScanId { is_bulk: !is_urgent, has_cacheable, number: self.last_id };
        self.scans.insert(scan_id, PendingScan { pending_batches, assignments: Vec::new() });
        self.assign_jobs();
        scan_id
    }

    /// What has been granted since the last call, or `None` once all is done.
    pub fn take_assignments(&mut self, scan_id: ScanId) -> Option<Vec<JobAssignment>> {
        let scan = self.scans.get_mut(&scan_id)?;
        if scan.pending_batches.iter().all(|pending| pending.waiting_jobs.is_empty() && pending.running_jobs == 0) {
            self.scans.remove(&scan_id);
            return None;
        }
        Some(std::mem::take(&mut scan.assignments))
    }

    /// Drops the jobs that have not been granted.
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

    pub fn mark_uploaded(&mut self, scan_id: ScanId, assignment: &JobAssignment) {
        match self.batch_state(scan_id, assignment) {
            (_, Some(resident)) => resident.is_ready = true,
            (pending, None) => pending.transient = pending.transient.map(|(gpu, transient, _)| (gpu, transient, true)),
        }
        self.assign_jobs();
    }

    /// Frees the lane, and the home too if nothing was uploaded to it. `again` puts the job back in line.
    pub fn finish_job(&mut self, scan_id: ScanId, assignment: &JobAssignment, retry: bool) {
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

    /// For a card that has less memory than its budget: halves what stays there. False if nothing does.
    pub fn shrink_cache(&mut self, gpu: usize) -> bool {
        let gpu = &mut self.gpus[gpu];
        let used = gpu.resident_bytes();
        gpu.cache_capacity = gpu.cache_capacity.min(used / 2);
        gpu.evict_for(0, |_| true);
        used > 0
    }

    fn batch_state(
        &mut self,
        scan_id: ScanId,
        assignment: &JobAssignment,
    ) -> (&mut PendingBatch, Option<&mut ResidentBatch>) {
        let pending =
            &mut self.scans.get_mut(&scan_id).expect("it has a running job").pending_batches[assignment.batch];
        let resident =
            pending.cacheable.and_then(|cacheable| self.gpus[assignment.gpu].resident.get_mut(&cacheable.key));
        (pending, resident.filter(|resident| resident.buffer == assignment.buffer))
    }

    fn assign_jobs(&mut self) {
        let mut scans = std::mem::take(&mut self.scans);
        for (scan_id, PendingScan { pending_batches, assignments }) in &mut scans {
            let reserved = usize::from(scan_id.is_bulk) * self.budget.reserved_slots();
            loop {
                let mut gpus =
                    Vec::from_iter((0..self.gpus.len()).filter(|&gpu| self.gpus[gpu].free_slots.len() > reserved));
                gpus.sort_by_key(|&gpu| self.budget.slots - self.gpus[gpu].free_slots.len());
                let mut first_for = |gpu| {
                    let mut open =
                        pending_batches.iter_mut().enumerate().filter(|(_, pending)| !pending.waiting_jobs.is_empty());
                    open.find_map(|(batch, pending)| self.try_assign(batch, pending, gpu, reserved))
                };
                let Some(assignment) = gpus.into_iter().find_map(&mut first_for) else { break };
                assignments.push(assignment);
            }
        }
        self.scans = scans;
    }

    fn try_assign(
        &mut self,
        batch: usize,
        pending: &mut PendingBatch,
        gpu: usize,
        reserved: usize,
    ) -> Option<JobAssignment> {
        let (buffer, uploads) = self.acquire_buffer(pending, gpu, reserved)?;
        let (job, slot) = (pending.waiting_jobs.pop()?, self.gpus[gpu].free_slots.pop()?);
        pending.running_jobs += 1;
        Some(JobAssignment {
            batch,
            job,
            gpu,
            slot,
            buffer,
            uploads,
            evicted: std::mem::take(&mut self.gpus[gpu].evicted),
        })
    }

    /// Where a card can have a batch for one more job, and whether that job must upload it.
    fn acquire_buffer(
        &mut self,
        pending: &mut PendingBatch,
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
