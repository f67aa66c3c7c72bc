//! The tests that every engine must pass, on the simulated driver.

use swoop_core::internal::testing::engine_suite::{self, EngineSuite};

use super::*;
use crate::simulator::{is_simulated, run_on_simulator};

/// The variable that tells the child process which fifteenth of the suite's cases to run.
const SHARE: &str = "SWOOP_TEST_SHARE";

/// Each run has its own seed, which sets the order in which the simulator runs streams, blocks and warps.
#[test]
fn the_engine_suite_on_the_simulator() {
    if is_simulated() {
        return run_suite();
    }
    let seed = std::env::var("SWOOP_TEST_SEED").map_or(0, |text| text.parse::<usize>().unwrap());
    for (run, architectures) in (3 * seed..).zip(["75", "89,120", "90"]) {
        let settings = [
            ("GPUSIM_ARCH", architectures.to_owned()),
            ("GPUSIM_SEED", run.to_string()),
            (SHARE, (run % 15).to_string()),
        ];
        run_on_simulator(&["cuda::tests::the_engine_suite".to_owned()], 1, &settings);
    }
}

fn run_suite() {
    let tests = [
        engine_suite::random_schemes_and_lengths_around_lanes_and_blocks,
        engine_suite::profiles_at_the_ends_of_the_screens_range_and_around_a_full_score_profile,
        engine_suite::bounds_hold_for_every_gap_at_every_position_in_a_strip,
        engine_suite::bounds_hold_when_the_whole_score_lies_in_the_part_left_out,
        engine_suite::a_bundles_bound_holds_for_each_member,
        engine_suite::scans_from_the_threads_of_a_pool_do_not_wait_for_themselves,
    ];
    let level = SimdLevel::available()[0];
    let settings = &CudaSettings {
        level,
        devices: Vec::new(),
        memory: Some(4 << 20),
        skip_failed: false,
        antidiagonal_only: false,
    };
    let share = Some(std::env::var(SHARE).unwrap().parse().unwrap());
    std::thread::scope(|scope| {
        for test in tests {
            scope.spawn(move || {
                test(&EngineSuite { engines: vec![Box::new(CudaEngine::open(settings).unwrap())], share })
            });
        }
    });
}
