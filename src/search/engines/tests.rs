use std::sync::{Barrier, mpsc};
use std::time::Duration;

use super::*;
use crate::database::Database;
use crate::engine::{Precision, Subjects};
use crate::sequence::Alphabet;
use crate::testing::{Cases, is_simulated, on_the_simulator, scheme};
use crate::threads::Control;

/// One thread opens a failed card again, while all of the pool's threads wait for that card.
#[test]
fn a_card_is_opened_again_while_the_threads_of_the_pool_wait_for_it() {
    if !is_simulated() {
        let name = "search::engines::tests::a_card_is_opened_again".to_owned();
        return on_the_simulator(&[name], 1, &[("GPUSIM_FAIL", "cuLaunchKernel:40:701".to_owned())]);
    }
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        scan_after_a_passing_fault();
        sender.send(())
    });
    receiver.recv_timeout(Duration::from_secs(120)).expect("the scans end");
}

fn scan_after_a_passing_fault() {
    let mut cases = Cases::new(52);
    let (scheme, sequences) = (scheme("BLOSUM62", 11, 1), Vec::from_iter((0..8).map(|_| cases.sequence(9))));
    let (database, table) = (&Database::of(Alphabet::Protein, &sequences).unwrap(), scheme.matrix.table(&sequences[0]));
    let work = Work { bank: database.bank(), gaps: scheme.gaps, control: &Control::default() };
    let subjects = Subjects::Range(0..database.subject_count());
    let tasks = &[Task { query: table.rows(), subjects, floor: 1, precision: Precision::Exact }];
    let (level, devices) = (Level::available()[0], Vec::new());
    let want = Cpu { level }.scan(work, tasks).unwrap();

    let settings = Settings { level, devices, memory: Some(4 << 20), lenient: false, antidiagonal_only: false };
    let engines = Engines::open(&Device::Cuda(Vec::new()), settings, 0).unwrap();
    let scan = || engines.session()?.scan(work, tasks);
    assert!((0..40).any(|_| scan().is_err()));

    let all_are_busy = Barrier::new(rayon::current_num_threads() + 1);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            all_are_busy.wait();
            assert_eq!(scan().unwrap(), want);
        });
        rayon::broadcast(|_| {
            all_are_busy.wait();
            // So that the other thread is the one to open the card.
            std::thread::sleep(Duration::from_millis(300));
            assert_eq!(scan().unwrap(), want);
        });
    });
}
