//! Tests recovery from a GPU's failure, on the simulated driver.

use std::sync::{Barrier, mpsc};
use std::time::Duration;

use swoop_core::internal::database::Database;
use swoop_core::internal::engine::{ScanPrecision, SubjectList};
use swoop_core::internal::sequence::Alphabet;
use swoop_core::internal::testing::{CaseGenerator, scheme};
use swoop_core::internal::threads::SearchControl;

use super::*;
use crate::simulator::{is_simulated, run_on_simulator};

/// One thread opens a failed GPU again, while all of the rayon pool's threads wait for that GPU.
#[test]
fn a_gpu_is_opened_again_while_the_threads_of_the_pool_wait_for_it() {
    if !is_simulated() {
        let name = "engine_selector::tests::a_gpu_is_opened_again".to_owned();
        return run_on_simulator(&[name], 1, &[("GPUSIM_FAIL", "cuLaunchKernel:40:701".to_owned())]);
    }
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        scan_after_a_transient_fault();
        sender.send(())
    });
    receiver.recv_timeout(Duration::from_secs(120)).expect("the scans end");
}

fn scan_after_a_transient_fault() {
    let mut cases = CaseGenerator::new(52);
    let scheme = scheme("BLOSUM62", 11, 1);
    let sequences = Vec::from_iter((0..8).map(|_| cases.sequence(9)));
    let database = &Database::from_residues(Alphabet::Protein, &sequences).unwrap();
    let profile = scheme.matrix.query_profile(&sequences[0]);
    let context =
        ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() };
    let subjects = SubjectList::Range(0..database.subject_count());
    let tasks = &[ScanTask { query: profile.as_slice(), subjects, min_score: 1, precision: ScanPrecision::Exact }];
    let level = SimdLevel::available()[0];
    let want = CpuEngine { level }.scan(context, tasks).unwrap();

    let settings = CudaSettings {
        level,
        devices: Vec::new(),
        memory: Some(4 << 20),
        skip_failed: false,
        antidiagonal_only: false,
    };
    let selector = EngineSelector::open(&DeviceChoice::Cuda(Vec::new()), settings, 0).unwrap();
    let scan = || selector.request_engine()?.scan(context, tasks);
    assert!((0..40).any(|_| scan().is_err()));

    let all_are_busy = Barrier::new(rayon::current_num_threads() + 1);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            all_are_busy.wait();
            assert_eq!(scan().unwrap(), want);
        });
        rayon::broadcast(|_| {
            all_are_busy.wait();
            // The delay lets the thread outside the pool be the one that opens the GPU.
            std::thread::sleep(Duration::from_millis(300));
            assert_eq!(scan().unwrap(), want);
        });
    });
}
