//! Checks that the simulator catches faults that are planted in the real kernels.

use super::{several_batches, simulated, simulator};
use crate::support::assert_output_status;

const SEARCH: &str = "search -q q.fa -d db.fa --gpu-memory 1M --top all --no-screen";

#[test]
fn a_removed_barrier_is_caught() {
    let Some(_) = simulator() else { return };
    let output = simulated(&several_batches(), "", SEARCH).env("GPUSIM_PATCH", "bar.sync 0;=>").output().unwrap();
    assert_output_status(&output, 1, &["gpusim: ", "shared"]);
}

#[test]
fn an_access_out_of_range_is_caught() {
    let Some(_) = simulator() else { return };
    let output = simulated(&several_batches(), "", SEARCH)
        .env("GPUSIM_PATCH", "profile[28672]=>profile[1024]")
        .output()
        .unwrap();
    assert_output_status(&output, 1, &["gpusim: ", "range"]);
}
