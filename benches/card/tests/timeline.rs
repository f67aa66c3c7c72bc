//! Tests of the timeline, on cases that can be worked out on paper.

use cardmodel::spec::ModeledGpuSpec;
use cardmodel::timeline::{ModeledBlockCost, ModeledOperation, Timeline};

/// When each stream's work is done, on two multiprocessors that hold four blocks each.
fn ends(streams: Vec<(i32, Vec<ModeledOperation>)>) -> Vec<f64> {
    let spec =
        ModeledGpuSpec { gpus: 1, processors: 2, bus: 10.0, launch: 0.5, copy: 0.25, ..ModeledGpuSpec::default() };
    let mut timeline = Timeline::new(&spec);
    let mut waiters = Vec::new();
    for (priority, operations) in streams {
        let stream = timeline.stream(0, priority);
        operations.into_iter().for_each(|operation| timeline.enqueue(stream, 0.0, operation));
        let mark = timeline.mark(stream, 0.0);
        waiters.push(timeline.wait(mark, 0.0));
    }
    let mut ends = vec![0.0; waiters.len()];
    while let woken @ Some(_) = timeline.advance() {
        ends[waiters.iter().position(|&waiter| waiter == woken).unwrap()] = timeline.now;
    }
    ends
}

fn kernel(blocks: usize) -> ModeledOperation {
    ModeledOperation::Kernel { blocks: vec![ModeledBlockCost { work: 1.0, min_time: 2.0 }; blocks].into(), share: 0.25 }
}

#[test]
fn blocks_slow_each_other_only_once_they_saturate_a_multiprocessor() {
    let time = |blocks| ends(vec![(0, vec![kernel(blocks)])])[0];
    assert_eq!([1, 4, 8, 9, 16].map(time), [2.5, 2.5, 4.5, 6.5, 8.5]);
}

#[test]
fn streams_overlap_but_each_runs_its_operations_in_order() {
    assert_eq!(ends(vec![(0, vec![kernel(2), kernel(2)])]), [5.0]);
    assert_eq!(ends(vec![(0, vec![kernel(2)]), (0, vec![kernel(2)])]), [2.5, 2.5]);
    let copy = |is_upload| (0, vec![ModeledOperation::Copy { is_upload, bytes: 10 }]);
    assert_eq!(ends(vec![copy(true), copy(true), copy(false)]), [1.25, 2.25, 1.25]);
    assert_eq!(ends(vec![(0, vec![kernel(1)]), (0, vec![ModeledOperation::Await(1), kernel(1)])]), [2.5, 5.0]);
}

#[test]
fn an_urgent_kernel_waits_for_a_block_and_not_for_a_launch() {
    let second = |priority| ends(vec![(0, vec![kernel(80)]), (priority, vec![kernel(8)])])[1];
    assert_eq!([second(0), second(-1)], [44.5, 8.5]);
}
