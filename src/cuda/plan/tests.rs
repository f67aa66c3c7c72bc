//! Checks on random tasks and budgets that a plan covers every pair once and keeps within the budget.

use swoop_core::internal::database::Database;
use swoop_core::internal::engine::StripWidth;
use swoop_core::internal::sequence::Alphabet;
use swoop_core::internal::testing::{CaseGenerator, scheme};
use swoop_core::internal::threads::SearchControl;
use swoop_simd::GapCosts;

use super::*;

/// Checks that each job fits the budget in memory and in work, and returns each task's segments.
fn planned_segments(plan: &GpuScanPlan, context: ScanContext, budget: GpuBudget, tasks: usize) -> Vec<Vec<Segment>> {
    let mut segments = vec![Vec::new(); tasks];
    plan.cpu_segments.iter().for_each(|(&task, cpu_segments)| segments[task].extend(cpu_segments));
    for batch in &plan.batches {
        let all = 0..batch.sequences.len();
        assert!(batch.sequences.bytes(context.sequences, all.clone()) <= budget.sequence_bytes);
        batch
            .sequences
            .write(context.sequences, all.clone(), &mut vec![0; batch.sequences.bytes(context.sequences, all)])
            .unwrap();
        for job in &batch.jobs {
            assert!(
                job.input_bytes() <= budget.input_bytes
                    && job.output_bytes <= budget.output_bytes
                    && job.edge_bytes <= budget.edge_bytes
            );
            assert!(job.bands_per_launch.is_none() || job.chunks <= budget.max_blocks(job.edge_bytes));
            assert!(job.cost <= budget.max_cost() || job.chunks <= budget.multiprocessors);
            for item in &job.items {
                let item_segments = (item.first..item.first + item.count)
                    .map(|index| batch.sequences.get(context.sequences, index as usize));
                let item_segments = Vec::from_iter(item_segments.map(Option::unwrap));
                let longest = item_segments.iter().map(|segment| segment.len()).max().unwrap();
                let bands = job.kernel.bands(item.rows as usize);
                assert!(longest * job.bands_per_launch.unwrap_or(bands) <= budget.max_columns());
                assert!(bands == 1 || job.kernel.edge_bytes(longest) <= job.edge_bytes);
                segments[item.task as usize].extend(item_segments);
            }
        }
    }
    segments
}

#[test]
fn every_pair_is_planned_once_in_launches_that_fit_the_budget() {
    let mut cases = CaseGenerator::new(50);
    let mut lengths = vec![1535, 1536, 1537, LONG_SUBJECT, LONG_SUBJECT + 1, 30_000, 256 << 10, 1 + (256 << 10)];
    lengths.extend((0..3000).map(|index| 1 + index % 400));
    let database = &Database::from_residues(
        Alphabet::Protein,
        &Vec::from_iter(lengths.iter().map(|&length| cases.sequence(length))),
    )
    .unwrap();
    let matrix = scheme("BLOSUM62", 11, 1).matrix;
    let count = database.subject_count();
    let profiles = [1, 64, 65, 256, 375, 5000, 40_000].map(|length| matrix.query_profile(&cases.sequence(length)));
    for _ in 0..40 {
        let gaps = GapCosts { open: 11, extend: cases.pick(&[0, 1, 4]) };
        let context = ScanContext { sequences: database.sequences(), gaps, control: &SearchControl::default() };
        let budget = GpuBudget::new(cases.pick(&[1 << 20, 20 << 20, 40 << 30]), cases.pick(&[2, 142]));
        let tasks = Vec::from_iter(profiles.iter().map(|profile| {
            let start = cases.rng.u32(..count);
            let bound = ScanPrecision::Bound { slack: 30, strip_width: StripWidth::Narrow };
            let subjects = match cases.rng.u8(..3) {
                0 => SubjectList::List(
                    (start..count).step_by(2).map(|subject| context.sequences.whole_segment(subject)).collect(),
                ),
                1 => SubjectList::Range(start..cases.rng.u32(start..=count)),
                _ => SubjectList::Range(0..count),
            };
            ScanTask {
                query: profile.as_slice(),
                subjects,
                min_score: 50,
                precision: cases.pick(&[ScanPrecision::Exact, ScanPrecision::ExactHigh, bound]),
            }
        }));
        let plan = GpuScanPlanner::new(context, budget, cases.rng.u8(..4) > 0).plan_scan(&tasks);
        for (task, mut segments) in tasks.iter().zip(planned_segments(&plan, context, budget, tasks.len())) {
            segments.sort_unstable();
            let mut joined = Vec::new();
            for of_subject in segments.chunk_by(|a, b| a.subject == b.subject) {
                let overlaps = |pair: &[Segment]| {
                    pair[0].start < pair[1].start
                        && (pair[0].end - pair[1].start) as usize >= task.query.max_span(gaps).unwrap()
                };
                assert!(of_subject.windows(2).all(overlaps));
                joined.push(Segment { end: of_subject[of_subject.len() - 1].end, ..of_subject[0] });
            }
            match &task.subjects {
                SubjectList::Range(range) => {
                    assert!(
                        joined.into_iter().eq(range.clone().map(|subject| context.sequences.whole_segment(subject)))
                    )
                }
                SubjectList::List(list) => assert_eq!(&joined, list),
            }
        }
    }
}
