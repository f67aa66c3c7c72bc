//! Tests the scheduler without a GPU, by playing its events in random orders.

use std::collections::HashSet;

use super::*;

const BUDGET: GpuBudget = GpuBudget {
    slots: 6,
    sequence_bytes: 0,
    input_bytes: 0,
    output_bytes: 0,
    edge_bytes: 0,
    resident_bytes: 40,
    multiprocessors: 1,
};

fn cacheable(database: u64, batch: u32, fits_every_gpu: bool) -> Option<CacheableBatch> {
    Some(CacheableBatch { key: (database, batch, batch + 1), database, bytes: 10, fits_every_gpu })
}

/// Runs scans concurrently, with uploads and jobs ending in a random order, and returns each scan's assignments.
fn simulate(
    scheduler: &mut GpuScheduler,
    rng: &mut fastrand::Rng,
    scans: &[Vec<(Option<CacheableBatch>, usize)>],
) -> Vec<Vec<KernelJobAssignment>> {
    let mut scan_ids =
        Vec::from_iter(scans.iter().map(|scan| Some(scheduler.submit(rng.bool(), scan.iter().copied()))));
    let mut assigned = vec![Vec::new(); scans.len()];
    let mut running = Vec::<(ScanId, usize, KernelJobAssignment)>::new();
    let mut busy_slots = HashSet::new();
    // What each GPU's buffers hold. A resident batch is known by its key, and a transient one by its scan and index.
    let mut contents = HashMap::new();
    let content = |scan: usize, assignment: &KernelJobAssignment| match assignment.buffer {
        BufferId::TransientBatch(_) => (u64::MAX, scan as u32, assignment.batch as u32),
        BufferId::Resident(_) => scans[scan][assignment.batch].0.unwrap().key,
    };
    for (gpu, state) in scheduler.gpus.iter().enumerate() {
        contents.extend(state.resident.iter().map(|(&key, resident)| ((gpu, resident.buffer), key)));
    }
    loop {
        for (scan, entry) in scan_ids.iter_mut().enumerate() {
            let Some((scan_id, assignments)) =
                entry.and_then(|scan_id| Some((scan_id, scheduler.take_assignments(scan_id)?)))
            else {
                *entry = None;
                continue;
            };
            for assignment in assignments {
                assert!(busy_slots.insert((assignment.gpu, assignment.slot)));
                let is_read =
                    |buffer| running.iter().any(|(_, _, other)| (other.gpu, other.buffer) == (assignment.gpu, buffer));
                assert!(
                    !assignment
                        .evicted
                        .iter()
                        .copied()
                        .chain(assignment.uploads.then_some(assignment.buffer))
                        .any(is_read)
                );
                assert!(
                    assignment.uploads || contents[&(assignment.gpu, assignment.buffer)] == content(scan, &assignment)
                );
                assigned[scan].push(assignment.clone());
                running.push((scan_id, scan, assignment));
            }
        }
        assert!(scheduler.gpus.iter().all(|gpu| gpu.resident_bytes() <= BUDGET.resident_bytes));
        if running.is_empty() {
            assert!(scan_ids.iter().all(Option::is_none), "stuck");
            return assigned;
        }
        let (scan_id, scan, assignment) = running.swap_remove(rng.usize(..running.len()));
        if assignment.uploads {
            contents.insert((assignment.gpu, assignment.buffer), content(scan, &assignment));
            scheduler.mark_uploaded(scan_id, &assignment);
            running.push((scan_id, scan, KernelJobAssignment { uploads: false, ..assignment }));
        } else {
            busy_slots.remove(&(assignment.gpu, assignment.slot));
            scheduler.finish_job(scan_id, &assignment, false);
        }
    }
}

#[test]
fn every_job_runs_once_on_its_own_batch_in_any_order_of_events() {
    for seed in 0..300 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let mut scheduler = GpuScheduler::new(BUDGET, rng.usize(1..4));
        for _ in 0..3 {
            let mut scan = |_| {
                let database = rng.u64(..3);
                let count = rng.u32(..9);
                let batch =
                    |batch| (cacheable(database, batch, database == 0).filter(|_| database < 2), rng.usize(1..9));
                Vec::from_iter((0..count).map(batch))
            };
            let scans = Vec::from_iter((0..4).map(&mut scan));
            for (scan, assignments) in scans.iter().zip(simulate(&mut scheduler, rng, &scans)) {
                let mut jobs = Vec::from_iter(assignments.iter().map(|assignment| (assignment.batch, assignment.job)));
                jobs.sort_unstable();
                let all =
                    scan.iter().enumerate().flat_map(|(batch, &(_, jobs))| (0..jobs).map(move |job| (batch, job)));
                assert_eq!(jobs, Vec::from_iter(all));
            }
        }
        assert!(
            scheduler
                .gpus
                .iter()
                .all(|gpu| gpu.free_slots.len() == BUDGET.slots && gpu.free_transients.len() == BUDGET.slots)
        );
    }
}

#[test]
fn a_batch_that_is_not_resident_is_uploaded_once_for_each_scan() {
    for (gpus, resident_count) in [(1, 4), (2, 8), (3, 10)] {
        let mut scheduler = GpuScheduler::new(BUDGET, gpus);
        let rng = &mut fastrand::Rng::with_seed(1);
        let scan = [Vec::from_iter((0..10).map(|batch| (cacheable(0, batch, false), 7)))];
        let uploads = [(); 3]
            .map(|()| simulate(&mut scheduler, rng, &scan)[0].iter().filter(|assignment| assignment.uploads).count());
        assert!(uploads[0] == 10 && uploads[2] == 10 - resident_count, "{uploads:?} on {gpus}");
    }
}

#[test]
fn an_urgent_scan_gets_a_slot_at_once_beside_bulk_scans() {
    let mut scheduler = GpuScheduler::new(BUDGET, 1);
    let bulk = scheduler.submit(false, (0..50).map(|_| (None, 50)));
    assert_eq!(scheduler.take_assignments(bulk).unwrap().len(), BUDGET.slots - BUDGET.reserved_slots());
    let [second_bulk, urgent] = [false, true].map(|is_urgent| scheduler.submit(is_urgent, [(None, 1)].into_iter()));
    assert_eq!([second_bulk, urgent].map(|scan_id| scheduler.take_assignments(scan_id).unwrap().len()), [0, 1]);
}

#[test]
fn a_cancelled_scan_releases_its_slots_and_buffers() {
    let mut scheduler = GpuScheduler::new(BUDGET, 1);
    let scan_id = scheduler.submit(true, (0..9).map(|batch| (cacheable(0, batch, true), 3)));
    let assignments = scheduler.take_assignments(scan_id).unwrap();
    scheduler.cancel(scan_id);
    assignments.iter().for_each(|assignment| scheduler.finish_job(scan_id, assignment, false));
    let gpu = &scheduler.gpus[0];
    assert_eq!(
        (gpu.free_slots.len(), gpu.free_transients.len(), gpu.resident_bytes()),
        (BUDGET.slots, BUDGET.slots, 0)
    );
    assert!(scheduler.take_assignments(scan_id).is_none());
}
